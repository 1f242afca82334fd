"""A pair of scalars that lies along a curve, which no dense metric makes straight."""

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.subsample import MIN_TOTAL_DRAWS

# A variance inflation factor (VIF) is a scalar's variance over its variance given the other.
# A curve has a VIF above this,
CURVE_VIF = 10.0
# and this many times the VIF that a line gives.
GAIN_OVER_A_LINE = 3.0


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
    vif[vif * unexplained_by_line < GAIN_OVER_A_LINE] = 0
    return vif


def find_curve(values: Floats) -> tuple[NDArray[np.intp], float] | None:
    """Find the two columns of ``values`` (draw, scalar) that lie closest to a curve, and a VIF."""
    # A draw that is repeated would count as a perfect fit, and so would a discrete scalar.
    values = values[np.unique(values.sum(axis=1), return_index=True)[1]]
    continuous = (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) > 0.9 * len(values)
    values = values[:, continuous]
    if len(values) < MIN_TOTAL_DRAWS // 2 or values.shape[1] < 2:
        return None

    vif = _vif_along_curves(values)
    if vif.max() < CURVE_VIF:
        return None
    pair = np.sort(np.unravel_index(vif.argmax(), vif.shape))
    return np.flatnonzero(continuous)[pair], float(vif.max())
