"""A pytest plugin that fails a test if our own calls cause a deprecation warning.

A filter that turns them into errors would miss two kinds. Many libraries blame their own line
instead of the caller's. And a run catches errors of the monitor, so that no draw is lost.
So the call stack is read whenever a warning is shown or recorded.

A library that calls its own deprecated function cannot be told from this. Add such a warning
to `NOT_OURS`. Warnings in other processes are not seen.
"""

import inspect
import sys
import warnings

import pytest

CATEGORIES = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)
# Their frames stand between a caller and the function that it called.
WRAPPERS = {*sys.stdlib_module_names, "decorator", "typing_extensions", "wrapt"}
# Parts of the messages that no change of our calls would prevent.
NOT_OURS = (
    # PyMC forks its workers, and Python warns of that once any library has started a thread.
    "use of fork() may lead to deadlocks",
)

# A line for each warning since the last test. Those of an import or a fixture fail the next test.
found = []


def package_of(frame):
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def responsible_frame(frame, blamed_file):
    """Give our frame that caused a warning, or None. ``frame`` is the one that warned.

    The package causes it if only one library lies between it and the warning. With two, one
    library has called the other. A test causes it only if the warning blames the test's file.
    """
    libraries = set()
    while frame is not None:
        package = package_of(frame)
        is_blamed = frame.f_code.co_filename == blamed_file
        if package == "mcmc_tavc" and (is_blamed or len(libraries) <= 1):
            return frame
        if package == "tests" and is_blamed:
            return frame
        if package not in WRAPPERS:
            libraries.add(package)
        frame = frame.f_back
    return None


def pytest_configure(config):
    # Unlike `showwarning`, this function is also called inside `pytest.warns`.
    show = vars(warnings)["_showwarnmsg"]

    def note_and_show(warning):
        is_excused = any(part in str(warning.message) for part in NOT_OURS)
        if issubclass(warning.category, CATEGORIES) and not is_excused:
            frame = responsible_frame(inspect.currentframe().f_back, warning.filename)
            if frame is not None:
                place = f"{frame.f_code.co_filename}:{frame.f_lineno}"
                found.append(f"{place}: {warning.category.__name__}: {warning.message}")
        show(warning)

    patch = pytest.MonkeyPatch()
    patch.setattr(warnings, "_showwarnmsg", note_and_show)
    config.add_cleanup(patch.undo)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        result = yield
    finally:
        lines = sorted(set(found))
        found.clear()
    if lines:
        pytest.fail("Our own calls are deprecated:\n" + "\n".join(lines), pytrace=False)
    return result
