"""The one gate for degenerate input, live and after the run.

A standard error that is silently too small is the worst result we can give. So a scalar
that cannot be estimated gets NaN, never a guess, and the caller gets one warning that
names it. "Constant" means exactly constant: any tolerance would mistake a small scale for
it.
"""

import contextlib
import inspect
import os
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator
from enum import IntEnum
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Faults = NDArray[np.int8]
Counter = NDArray[np.int64]

MIN_DRAWS = 20
NAMES_SHOWN = 10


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


class Fault(IntEnum):
    """Why a scalar has no ordinary estimate."""

    NONE = 0
    CAPPED = 1
    NOT_POSITIVE = 2
    TIED = 3
    CONSTANT = 4
    OUT_OF_RANGE = 5
    TOO_FEW = 6
    NON_FINITE = 7


EXPLANATIONS = {
    Fault.NON_FINITE: "NaN or infinite draws, so results are NaN",
    Fault.TOO_FEW: f"too few draws (a chain needs {MIN_DRAWS}), so results are NaN",
    Fault.OUT_OF_RANGE: "a spread outside 1e-150 to 1e150, so results are NaN; rescale",
    Fault.CONSTANT: "constant draws, so TAVC and MCSE are 0 and other results NaN",
    Fault.TIED: "so many tied draws that this quantity never varies, so its ESS is NaN",
    Fault.NOT_POSITIVE: "no positive TAVC from this estimator, so results are NaN",
    Fault.CAPPED: "the geyer estimator capped the ESS at n log10(n), as ArviZ does",
}


def screen(longest: int, finite: ArrayLike, moved: ArrayLike, variance: Floats) -> Faults:
    """Give each scalar its fault, from the longest chain's length and its own moments."""
    faults = np.zeros(variance.shape, np.int8)
    faults[~((variance > 1e-301) & (variance < 1e301))] = Fault.OUT_OF_RANGE
    faults[np.logical_not(moved)] = Fault.CONSTANT
    if longest < MIN_DRAWS:
        faults[:] = Fault.TOO_FEW
    faults[np.logical_not(finite)] = Fault.NON_FINITE
    return faults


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
    ours = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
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


def listing(names: Iterable[Hashable], most: int = NAMES_SHOWN) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest if quoted else "none"


def check_choice(what: str, value: Any, choices: Collection[Hashable]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(isinstance(value, Hashable) and value == choice for choice in choices):
        raise ValueError(f"Unknown {what} {value!r}. Valid choices: {listing(choices, 50)}.")


def check_count(what: str, value: Any, least: int = 0) -> int:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_between(what: str, value: Any, low: float = 0, high: float = np.inf) -> float:
    """Refuse anything but a number strictly between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{what} must be a finite number {span}, not {value!r}.")
    return float(value)


def is_numeric(dtype: Any) -> bool:
    """Tell whether values of this type can be averaged."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def as_array(values: Any) -> NDArray[Any]:
    """Convert to an array in which masked entries are NaN, not whatever lies beneath."""
    if isinstance(values, np.ma.MaskedArray) and is_numeric(values.dtype):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)


def as_numbers(values: Any, what: str) -> NDArray[Any]:
    """Convert to an array of real numbers, or say why that cannot be done."""
    array = as_array(values)
    if not is_numeric(array.dtype):
        raise TypeError(f"{what} must hold real numbers, not values of type {array.dtype}.")
    return array


def unpadded_length(chain: Any) -> int:
    """Count a chain's draws up to the last one that is not all NaN."""
    end, step = len(chain), 1
    if end and chain.size and not np.isnan(chain[(-1,) * chain.ndim]):
        return end
    while end and chain.dtype.kind == "f":
        start = max(0, end - step)
        missing = np.isnan(np.asarray(chain[start:end])).all(axis=tuple(range(1, chain.ndim)))
        if not missing.all():
            return start + int(np.flatnonzero(~missing)[-1]) + 1
        end, step = start, min(4 * step, 4096)
    return end


def padding_note(lengths: Iterable[int]) -> str:
    """Say that trailing NaN was read as an interrupted run."""
    return (
        "Chains that end in NaN in every variable were read as shorter chains, "
        f"with {', '.join(map(str, lengths))} draws."
    )
