"""The package's warning, and how a call gathers its remarks into one."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.faults import EXPLANATIONS, Fault
from mcmc_tavc.core.text import listing


class TAVCWarning(UserWarning):
    """A result is missing, or cannot be trusted as it stands.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", mt.TAVCWarning)
    ...     float(mt.mcse(np.ones(100)))
    0.0
    """


class Report:
    """Collects what one call has to say, so that it warns once."""

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._notes = list(notes)
        self._names: dict[str, dict[Hashable, None]] = {}

    def add(self, name: Hashable, faults: ArrayLike) -> None:
        """Record the faults of one variable's scalars."""
        if np.any(faults):
            for fault in np.unique(faults):
                if fault:
                    self.remark(name, EXPLANATIONS[Fault(int(fault))])

    def remark(self, name: Hashable, problem: str) -> None:
        """Record any other problem of a variable."""
        self._names.setdefault(problem, {})[name] = None

    def note(self, sentence: str) -> None:
        """Record something that concerns the whole call."""
        self._notes.append(sentence)

    def sentences(self) -> list[str]:
        """Give all there is to say."""
        found = [f"{listing(names)}: {problem}." for problem, names in self._names.items()]
        return self._notes + found

    def warn(self) -> None:
        """Give the warning, if there is anything to say."""
        if sentences := self.sentences():
            warn(" ".join(sentences))


def warn(message: str) -> None:
    """Give a `TAVCWarning` that points at the user's own line."""
    ours = (os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TAVCWarning, stacklevel=level)


@contextlib.contextmanager
def one_warning() -> Iterator[None]:
    """Join the TAVCWarnings of several calls into one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TAVCWarning)
        yield
    for other in caught:
        if other.category is not TAVCWarning:
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if ours := [str(each.message) for each in caught if each.category is TAVCWarning]:
        warn(" ".join(dict.fromkeys(ours)))
