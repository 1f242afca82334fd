"""The package's warning, and how a call gathers its remarks into one."""

import contextlib
import inspect
import itertools
import math
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextvars import ContextVar
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.faults import EXPLANATIONS, Fault, constants_of_matrix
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

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one draw."""

    def label(self, index: int) -> str:
        """Give the name of one scalar."""


class Report:
    """Collects what one call has to say, so that it warns once.

    Given a variable's layout, it names the scalars that have a problem. If all of them have it,
    it names the variable.
    """

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._notes = list(notes)
        # For each problem, a dict from (variable's name, scalar's index) to the variable's layout.
        # The index and the layout are None where the whole variable is meant.
        self._names: dict[str, dict[tuple[Hashable, int | None], Labelled | None]] = {}

    def add(self, name: Hashable | Labelled, faults: ArrayLike) -> None:
        """Record the faults of one variable, whose scalars are on the last axis."""
        if not np.any(faults):
            return
        faults = np.atleast_1d(faults)
        if isinstance(name, Labelled) and faults.shape[-1] == math.prod(name.shape):
            is_constant = (faults == Fault.CONSTANT).reshape(-1, faults.shape[-1]).all(axis=0)
            faults = np.where(constants_of_matrix(name.shape, is_constant), Fault.NONE, faults)
        for fault in np.unique(faults):
            if fault != Fault.NONE:
                self.remark(name, EXPLANATIONS[Fault(int(fault))], np.equal(faults, fault))

    def remark(self, name: Hashable | Labelled, problem: str, where: ArrayLike = True) -> None:
        """Record any other problem of a variable, or of those scalars ``where`` it holds."""
        affected = np.atleast_1d(np.asarray(where, bool))
        if not affected.any():
            return
        # A scalar is affected if it is so anywhere on the leading axes, such as in any chain.
        affected = affected.reshape(-1, affected.shape[-1]).any(axis=0)
        names = self._names.setdefault(problem, {})
        if not isinstance(name, Labelled):
            names[name, None] = None
        elif affected.all():
            names[name.name, None] = None
        else:
            names.update({(name.name, index): name for index in np.flatnonzero(affected).tolist()})

    def excuse(self, name: Labelled, fault: Fault, where: ArrayLike) -> None:
        """Take back a fault that was recorded for some scalars of a variable, or for all."""
        excused = np.asarray(where, bool)
        names = self._names.get(EXPLANATIONS[fault], {})
        for index in [None] * bool(excused.all()) + np.flatnonzero(excused).tolist():
            names.pop((name.name, index), None)
        if not names:
            self._names.pop(EXPLANATIONS[fault], None)

    def note(self, sentence: str) -> None:
        """Record something that concerns the whole call."""
        self._notes.append(sentence)

    def sentences(self) -> list[str]:
        """Give the notes, and then one sentence for each problem."""
        sentences = list(self._notes)
        for problem, names in self._names.items():
            # Only the scalars that are shown need a label, and there may be millions.
            shown = [
                name if layout is None or index is None else layout.label(index)
                for (name, index), layout in itertools.islice(names.items(), NAMES_SHOWN)
            ]
            only_counted = [None] * (len(names) - len(shown))
            sentences.append(f"{listing(shown + only_counted)}: {problem}.")
        return sentences

    def warn(self) -> None:
        """Give the warning, if there is anything to say."""
        sentences = self.sentences()
        if sentences:
            warn(" ".join(sentences))


def warn(message: str) -> None:
    """Give a `TAVCWarning` that points at the user's own line."""
    gathered = _gathered.get()
    if gathered is not None:
        gathered.append(message)
        return

    package_folder = os.path.dirname(os.path.dirname(__file__)) + os.sep
    skipped_files = (package_folder, contextlib.__file__)
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None and frame.f_code.co_filename.startswith(skipped_files):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, TAVCWarning, stacklevel=stacklevel)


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
