"""The one gate for degenerate input, live and after the run.

A standard error that is silently too small is the worst result we can give. So a scalar
that cannot be estimated gets NaN, never a guess, and the caller gets one warning that
names it.

A scalar is constant if it varies by rounding alone, as the sum of a simplex does. The test is
relative to the scalar's own mean, since any absolute tolerance would mistake a small scale for a
constant. The only absolute limit is a spread so small that a float cannot hold its square.
"""

from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mcmc_tavc.core.types import Faults, Floats

MIN_DRAWS = 20
# A variance outside these limits underflows or overflows in the estimators.
SMALLEST_VARIANCE = 1e-301
LARGEST_VARIANCE = 1e301
# This share of a float's bits, at its end, may be rounding error: 5 bits of a float64 and 2 of a
# float32. A fixed number of bits would take real spreads in float32 for constants.
ROUNDED_SHARE_OF_BITS = 0.1


class Fault(IntEnum):
    """Why a scalar has no ordinary estimate. A higher value is a graver fault."""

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
    Fault.OUT_OF_RANGE: "a spread above 1e150, so results are NaN; rescale the variable",
    Fault.CONSTANT: (
        "constant draws, so the ESS and R-hat are NaN (draws count as constant "
        "if they differ only by rounding error or their sd is under 1e-150; if such small "
        "differences matter, centre or rescale the variable). An event that has not occurred in "
        "n draws may still have a chance of up to 3 / n"
    ),
    Fault.TIED: "so many tied draws that this quantity never varies, so its ESS is NaN",
    Fault.NOT_POSITIVE: "no positive TAVC from this estimator, so results are NaN",
    Fault.CAPPED: "the geyer estimator capped the ESS at n log10(n), as ArviZ does",
}


def precision_of(dtype: DTypeLike) -> np.dtype:
    """Give the float type whose rounding the draws carry: their own if coarser than float64."""
    given = np.dtype(dtype)
    return given if given.kind == "f" and given.itemsize < 8 else np.dtype(np.float64)


@cache
def rounding_of(dtype: np.dtype) -> float:
    """Give the ratio sd / |mean| below which draws of this type vary by rounding alone.

    It is 8e-15 for float64, and 6e-7 for float32.
    """
    epsilon = float(np.finfo(precision_of(dtype)).eps)
    return float(epsilon ** (1 - ROUNDED_SHARE_OF_BITS))


FLOAT64_ROUNDING = rounding_of(np.dtype(np.float64))


def screen(
    longest: int,
    finite: ArrayLike,
    moved: ArrayLike,
    variance: Floats,
    mean: Floats | float = 0.0,
    rounding: Floats | float = FLOAT64_ROUNDING,
) -> Faults:
    """Give each scalar its `Fault`.

    Parameters
    ----------
    longest
        The length of the longest chain.
    finite, moved
        For each scalar, whether all draws are finite, and whether any two of them differ.
    variance, mean
        The moments of each scalar's draws.
    rounding
        `rounding_of` the type in which the draws came.
    """
    sd = np.sqrt(np.maximum(variance, 0))
    only_rounding = sd < rounding * np.abs(mean)
    is_constant = np.logical_not(moved) | only_rounding | (variance <= SMALLEST_VARIANCE)

    # Each line overrides those before it.
    faults = np.zeros(variance.shape, np.int8)
    faults[~(variance < LARGEST_VARIANCE)] = Fault.OUT_OF_RANGE
    faults[is_constant] = Fault.CONSTANT
    if longest < MIN_DRAWS:
        faults[:] = Fault.TOO_FEW
    faults[np.logical_not(finite)] = Fault.NON_FINITE
    return faults


def constants_of_matrix(
    shape: tuple[int, ...], is_constant: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the constants that a square matrix has by construction, among its flattened scalars.

    A correlation matrix has them on its diagonal, and a Cholesky factor above its diagonal.
    """
    if len(shape) < 2 or shape[-1] != shape[-2] or is_constant.all():
        return np.zeros_like(is_constant)
    constants = is_constant.reshape(-1, shape[-1], shape[-1])
    diagonal = np.eye(shape[-1], dtype=bool)
    above = ~np.tri(shape[-1], dtype=bool)
    is_triangular = constants[:, above].all() or constants[:, above.T].all()
    is_structural = is_triangular or constants[:, diagonal].all()
    return is_constant & is_structural
