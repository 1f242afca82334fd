"""A pair of scalars that lies along a curve, which no dense metric makes straight."""

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.funnels import MIN_TOTAL_DRAWS, to_real_line

# A variance inflation factor (VIF) is a scalar's variance over its variance given the other.
# A curve has a VIF above this,
CURVE_VIF = 10.0
# and this many times the VIF that a line gives.
GAIN_OVER_A_LINE = 3.0
# A pair above this VIF is a scalar and its Deterministic, since a curve so thin cannot be sampled.
MAX_CURVE_VIF = 3000.0
# So is a pair whose scatter about its curve comes from earlier scalars, except for this share.
UNEXPLAINED_SHARE = 0.1
# That is judged in pieces of the curve, each with about this many draws.
DRAWS_OF_A_PIECE = 200


def _vif_along_curves(values: Floats) -> Floats:
    """Give the VIF of each pair (given scalar, other scalar), or 0 if a line fits nearly as well.

    Sort the draws by one scalar. Half the mean square of the other's successive differences is
    then its variance given the first, whatever the curve (von Neumann 1941). Ranks stand in for
    the values, so that heavy tails do not matter.
    """
    orders = np.argsort(values, axis=0)
    ranks = np.argsort(orders, axis=0).astype(np.float32)
    residual_variance = [
        (np.diff(ranks[order], axis=0) ** 2).mean(axis=0) / 2 for order in orders.T
    ]
    vif: Floats = ranks[:, 0].var() / np.array(residual_variance)
    unexplained_by_line = 1 - np.corrcoef(values, rowvar=False) ** 2
    is_function = np.maximum(vif, vif.T) > MAX_CURVE_VIF
    vif[is_function | (vif * unexplained_by_line < GAIN_OVER_A_LINE)] = 0
    return vif


def _scatter(target: Floats, along: Floats, others: Floats) -> float:
    """Give the variance of ``target`` given ``along`` and ``others``, by piecewise regression.

    The slopes of the others may change along the curve, as that of sigma does in ``sigma * z``.
    """
    squares = 0.0
    freedom = 0
    for piece in np.array_split(np.argsort(along), max(len(along) // DRAWS_OF_A_PIECE, 1)):
        x = along[piece, None] - along[piece].mean()
        x /= x.std()
        terms = np.hstack([x ** np.arange(4), others[piece], x * others[piece]])
        slopes = np.linalg.lstsq(terms, target[piece], rcond=None)[0]
        squares += ((target[piece] - terms @ slopes) ** 2).sum()
        freedom += len(piece) - terms.shape[1]
    return squares / freedom


def _is_deterministic(values: Floats, variables: NDArray[np.intp], first: int, last: int) -> bool:
    """Tell whether the scalar ``last`` is a function of ``first`` and of earlier variables.

    ``exp(mu + sigma * z)`` lies along a curve with ``z``, but the sampler does not move on it.
    Its scatter about that curve all comes from ``mu`` and ``sigma``.
    PyMC and Stan list such functions after the variables that they sample.
    """
    is_other = variables < variables[last]
    is_other[first] = False
    standardised = (values - values.mean(axis=0)) / values.std(axis=0)
    along = standardised[:, first]
    others = standardised[:, is_other]
    none = standardised[:, :0]
    # A rate or a probability is a simpler function on the log or logit scale.
    return any(
        _scatter(target, along, others) < UNEXPLAINED_SHARE * _scatter(target, along, none)
        for target in (standardised[:, last], to_real_line(values)[:, last])
    )


def find_curve(
    values: Floats, variables: NDArray[np.intp]
) -> tuple[NDArray[np.intp], float] | None:
    """Find the two columns of ``values`` (draw, scalar) that lie closest to a curve, and the VIF.

    ``variables`` numbers each column's variable, in rising order.
    """
    # A draw that is repeated would count as a perfect fit, and so would a discrete scalar.
    values = values[np.unique(values.sum(axis=1), return_index=True)[1]]
    continuous = (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) > 0.9 * len(values)
    values = values[:, continuous]
    variables = variables[continuous]
    if len(values) < MIN_TOTAL_DRAWS // 2 or values.shape[1] < 2:
        return None

    vif = _vif_along_curves(values)
    while vif.max() >= CURVE_VIF:
        first, last = np.sort(np.unravel_index(vif.argmax(), vif.shape))
        if not _is_deterministic(values, variables, first, last):
            return np.flatnonzero(continuous)[[first, last]], float(vif.max())
        of_that_variable = variables == variables[last]
        vif[of_that_variable] = 0
        vif[:, of_that_variable] = 0
    return None
