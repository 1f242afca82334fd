"""The check for deprecation warnings tells our own calls from those of other libraries."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.deprecations import responsible_frame

PROBE = """
import warnings
import pytest

library = {"__name__": "library", "warnings": warnings}
exec("def old(category): warnings.warn('It will go.', category)", library)
ours = {"__name__": "mcmc_tavc.probe", "old": library["old"]}
exec("def call(category): old(category)", ours)

@pytest.mark.parametrize("category", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_fails(category):
    with pytest.warns(category):
        ours["call"](category)

def test_passes():
    ours["call"](UserWarning)
"""


def stack(*modules):
    """Give the innermost frame of calls through these modules, each in a file of its own name."""
    frame = None
    for module in modules:
        code = SimpleNamespace(co_filename=module)
        frame = SimpleNamespace(f_globals={"__name__": module}, f_code=code, f_back=frame)
    return frame


@pytest.mark.parametrize(
    ("calls", "blamed", "is_ours"),
    [
        (["tests.a", "mcmc_tavc.b"], "mcmc_tavc.b", True),
        (["mcmc_tavc.b", "pymc.c", "contextlib", "pymc.d"], "pymc.d", True),
        (["mcmc_tavc.b", "pymc.c", "pytensor.d"], "mcmc_tavc.b", True),
        (["mcmc_tavc.b", "pymc.c", "pytensor.d"], "pymc.c", False),
        (["tests.a", "pymc.c"], "tests.a", True),
        (["tests.a", "pymc.c"], "pymc.c", False),
    ],
)
def test_who_caused_a_warning(calls, blamed, is_ours):
    assert (responsible_frame(stack(*calls), blamed) is not None) == is_ours


def test_a_warning_that_blames_the_library_and_is_caught_still_fails_the_test(tmp_path):
    (tmp_path / "test_probe.py").write_text(PROBE)
    command = [sys.executable, "-m", "pytest", "-p", "tests.deprecations", str(tmp_path)]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert "3 failed, 1 passed" in run.stdout
