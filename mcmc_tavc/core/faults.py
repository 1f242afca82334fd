"""The one gate for degenerate input, live and after the run.

A standard error that is silently too small is the worst result we can give. So a scalar
that cannot be estimated gets NaN, never a guess, and the caller gets one warning that
names it. "Constant" means exactly constant, or with a spread too small for a float to hold its
square: any wider tolerance would mistake a small scale for it.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.types import Faults, Floats

MIN_DRAWS = 20
SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-301, 1e301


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
    Fault.OUT_OF_RANGE: "a spread above 1e150, so results are NaN; rescale",
    Fault.CONSTANT: (
        "constant draws, so TAVC and MCSE are 0 and other results NaN "
        "(a spread under 1e-150 counts as none; rescale if it matters)"
    ),
    Fault.TIED: "so many tied draws that this quantity never varies, so its ESS is NaN",
    Fault.NOT_POSITIVE: "no positive TAVC from this estimator, so results are NaN",
    Fault.CAPPED: "the geyer estimator capped the ESS at n log10(n), as ArviZ does",
}


def screen(longest: int, finite: ArrayLike, moved: ArrayLike, variance: Floats) -> Faults:
    """Give each scalar its fault, from the longest chain's length and its own moments."""
    faults = np.zeros(variance.shape, np.int8)
    faults[~(variance < LARGEST_VARIANCE)] = Fault.OUT_OF_RANGE
    faults[np.logical_not(moved) | (variance <= SMALLEST_VARIANCE)] = Fault.CONSTANT
    if longest < MIN_DRAWS:
        faults[:] = Fault.TOO_FEW
    faults[np.logical_not(finite)] = Fault.NON_FINITE
    return faults
