"""The MCSE of a quantile, from the ESS of its indicator (Vehtari et al. 2021)."""

from functools import cache
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats

# The probabilities one standard error either side of the middle, with ArviZ's digits.
ONE_SIGMA = np.array([0.1586553, 0.8413447])
# The slope of the sorted draws is taken over this many standard errors to either side, but over
# at most this share of the draws beyond the quantile, where the slope grows fast.
WIDEST_SPAN, SHARE_OF_TAIL = 2.5, 0.75
# Between two modes the slope is steep only near the quantile, which a wide span would average away.
# So the MCSE is at least this share of that from one standard error to either side.
LEAST_OF_NARROW = 0.9
NODES = 20
# The distribution of a logit is integrated this many of its sd to either side.
REACH = 11.0


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    """Give nodes and weights on (0, 1), by the method of Golub and Welsch."""
    orders = np.arange(1, NODES)
    nodes, vectors = np.linalg.eigh(np.diag(orders / np.sqrt(4 * orders**2 - 1), -1))
    return (nodes + 1) / 2, vectors[0] ** 2


def beta_one_sigma(a: Floats, b: Floats) -> Floats:
    """Give the two `ONE_SIGMA` quantiles of beta distributions with a, b ≥ 1, as (2, scalar).

    SciPy has them, but takes longer to load than a small summary does. The logit of a beta
    variable is close to normal, so one step of Halley's method from there is enough.
    """
    mode, spread = a / (a + b), np.sqrt(1 / a + 1 / b)

    def density(shift: Floats) -> Floats:
        """Give the logit's density this far from its mode, up to a factor."""
        return np.exp(a * shift - (a + b) * np.log1p(mode * np.expm1(shift)))

    centre = (1 / b - 1 / a) / 2
    half = spread * (1 + spread**2 / 12)
    edges = centre + np.array([-REACH, -1, 1, REACH])[:, None] * half
    nodes, weights = _gauss_legendre()
    widths = np.diff(edges, axis=0)
    masses = widths * np.tensordot(weights, density(edges[:-1] + nodes[:, None, None] * widths), 1)
    guess = edges[1:-1]
    step = (ONE_SIGMA[:, None] * masses.sum(axis=0) - masses.cumsum(axis=0)[:-1]) / density(guess)
    log_slope = a - (a + b) / (1 + b / a * np.exp(-guess))
    return np.asarray(1 / (1 + b / a * np.exp(-guess - step / (1 + step * log_slope / 2))))


def quantile_error(ordered: Floats, prob: Any, ess: Floats, as_arviz: bool) -> Floats:
    """Give how far the sorted draws move over one standard error of ``prob``.

    ArviZ takes half their span over one standard error to either side. Few draws lie there, so
    by default their slope is taken over a wider span, which makes the MCSE less noisy. The last
    axis of ``ess`` runs over the rows of ``ordered``.
    """
    n, known = ordered.shape[1], np.isfinite(ess)
    *_, rows = np.nonzero(known)
    errors = np.full(ess.shape, np.nan)
    low, high = beta_one_sigma((ess * prob + 1)[known], (ess * (1 - prob) + 1)[known]) * n - 1
    middle, sigma = (low + high) / 2, (high - low) / 2

    def half_span(lowest: Floats, highest: Floats) -> Floats:
        first = np.floor(np.clip(lowest, 0, n - 1)).astype(np.intp)
        last = np.ceil(np.clip(highest, 0, n - 1)).astype(np.intp)
        return np.asarray(ordered[rows, last] - ordered[rows, first]) / 2

    found = half_span(low, high)
    if not as_arviz:
        room = SHARE_OF_TAIL * np.minimum(middle, n - 1 - middle)
        half = np.clip(room, sigma, WIDEST_SPAN * sigma)
        wide = half_span(middle - half, middle + half) * sigma / half
        found = np.maximum(wide, LEAST_OF_NARROW * found)
    errors[known] = found
    return errors
