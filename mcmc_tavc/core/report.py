"""The package's warning, and how a call gathers its remarks into one."""

import contextlib
import inspect
import itertools
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextvars import ContextVar
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.faults import EXPLANATIONS, Fault
from mcmc_tavc.core.text import NAMES_SHOWN, listing

_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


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


@runtime_checkable
class Labelled(Protocol):
    """A variable that can name each of its scalars."""

    @property
    def name(self) -> Hashable:
        """The variable's own name."""

    def label(self, index: int) -> str:
        """Give the name of one scalar."""


class Report:
    """Collects what one call has to say, so that it warns once.

    Given a variable's layout, it names the scalars at fault, or the variable if all are.
    """

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._notes = list(notes)
        # For each problem, what has it: a name, or a variable's name and a scalar's place.
        self._names: dict[str, dict[tuple[Hashable, int | None], Labelled | None]] = {}

    def add(self, name: Hashable | Labelled, faults: ArrayLike) -> None:
        """Record the faults of one variable, whose scalars are on the last axis."""
        if np.any(faults):
            for fault in np.unique(faults):
                if fault:
                    self.remark(name, EXPLANATIONS[Fault(int(fault))], np.equal(faults, fault))

    def remark(self, name: Hashable | Labelled, problem: str, where: ArrayLike = True) -> None:
        """Record any other problem of a variable, or of those scalars ``where`` it holds."""
        marked = np.atleast_1d(np.asarray(where, bool))
        if not marked.any():
            return
        marked = marked.reshape(-1, marked.shape[-1]).any(axis=0)
        names = self._names.setdefault(problem, {})
        if not isinstance(name, Labelled):
            names[name, None] = None
        elif marked.all():
            names[name.name, None] = None
        else:
            names.update({(name.name, index): name for index in np.flatnonzero(marked).tolist()})

    def note(self, sentence: str) -> None:
        """Record something that concerns the whole call."""
        self._notes.append(sentence)

    def sentences(self) -> list[str]:
        """Give all there is to say."""
        found = []
        for problem, names in self._names.items():
            # Only the scalars that are shown need a label, and there may be millions.
            shown = [
                name if layout is None or index is None else layout.label(index)
                for (name, index), layout in itertools.islice(names.items(), NAMES_SHOWN)
            ]
            found.append(f"{listing(shown + [None] * (len(names) - len(shown)))}: {problem}.")
        return self._notes + found

    def warn(self) -> None:
        """Give the warning, if there is anything to say."""
        if sentences := self.sentences():
            warn(" ".join(sentences))


def warn(message: str) -> None:
    """Give a `TAVCWarning` that points at the user's own line."""
    if (gathered := _gathered.get()) is not None:
        gathered.append(message)
        return
    ours = (os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TAVCWarning, stacklevel=level)


@contextlib.contextmanager
def one_warning() -> Iterator[None]:
    """Join the warnings that this thread's calls give inside the block into one."""
    messages: list[str] = []
    token = _gathered.set(messages)
    try:
        yield
    finally:
        _gathered.reset(token)
    if messages:
        warn(" ".join(dict.fromkeys(messages)))
