"""The MCSE of a quantile, from the ESS of its indicator (Vehtari et al. 2021).

The MCSE is a standard error in probability, times the slope of the quantile function.
We estimate that slope from the sorted draws in a window around the quantile.
The *narrow* window reaches one standard error to either side, as in ArviZ.
It holds few draws, so by default we use a *wide* window, which gives a less noisy slope.
"""

from functools import cache

import numpy as np

from mcmc_tavc.core.types import Floats

# These are Φ(-1) and Φ(1) for the normal CDF Φ, rounded as in ArviZ.
ONE_SIGMA = np.array([0.1586553, 0.8413447])
# The wide window reaches at most this many standard errors to either side.
WIDEST_SPAN = 2.5
# The slope grows fast in a tail.
# So the window widens over at most this share of the draws between the quantile and the nearer end.
SHARE_OF_TAIL = 0.75
# Between two modes the slope is steep only near the quantile, and the wide window underrates it.
# So the MCSE is at least this share of the narrow window's MCSE.
LEAST_OF_NARROW = 0.9
# Each integral in `beta_one_sigma` uses this many Gauss-Legendre nodes.
NODES = 20
# Those integrals ignore the mass that is more than this many sd from the mean.
INTEGRATED_SDS = 11.0


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    """Give the quadrature nodes and weights on (0, 1), by the method of Golub and Welsch."""
    orders = np.arange(1, NODES)
    off_diagonal = orders / np.sqrt(4 * orders**2 - 1)
    # The Jacobi matrix is symmetric, and `eigh` reads only its lower triangle.
    eigenvalues, eigenvectors = np.linalg.eigh(np.diag(off_diagonal, -1))
    nodes = (eigenvalues + 1) / 2
    weights = eigenvectors[0] ** 2
    return nodes, weights


def beta_one_sigma(a: Floats, b: Floats) -> Floats:
    """Give the 16% and 84% quantiles of Beta(a, b) as (2, len(a)), for 1-D arrays a, b ≥ 1.

    This replaces ``scipy.special.betaincinv``, whose import takes longer than a small summary.
    The logit of a beta variable is nearly normal, so its mean ± sd are good first guesses.
    One step of Halley's method on CDF(guess) = `ONE_SIGMA` then makes them accurate enough.
    """
    # A point x in (0, 1) is written as shift = logit(x) - log(a / b), so the mode is at shift 0.
    beta_mean = a / (a + b)

    def density(shift: Floats) -> Floats:
        """Give the density of the shift, x^a (1 - x)^b, divided by its value at the mode."""
        return np.exp(a * shift - (a + b) * np.log1p(beta_mean * np.expm1(shift)))

    def to_probability(shift: Floats) -> Floats:
        """Give the point x that has this shift."""
        return np.asarray(1 / (1 + b / a * np.exp(-shift)))

    # Approximate the mean and sd of the shift. The second factor corrects the sd for small a or b.
    shift_mean = (1 / b - 1 / a) / 2
    asymptotic_sd = np.sqrt(1 / a + 1 / b)
    shift_sd = asymptotic_sd * (1 + asymptotic_sd**2 / 12)

    # Four edges bound three intervals: below, between and above the two guesses.
    edges_in_sds = np.array([-INTEGRATED_SDS, -1, 1, INTEGRATED_SDS])
    edges = shift_mean + edges_in_sds[:, None] * shift_sd  # (4, len(a))
    guesses = edges[1:-1]

    # Integrate the density over each interval.
    nodes, weights = _gauss_legendre()
    widths = np.diff(edges, axis=0)
    points = edges[:-1] + nodes[:, None, None] * widths  # (NODES, 3, len(a))
    masses = widths * np.tensordot(weights, density(points), axes=1)  # (3, len(a))
    wanted_mass_below = ONE_SIGMA[:, None] * masses.sum(axis=0)
    mass_below = masses.cumsum(axis=0)[:-1]

    newton_step = (wanted_mass_below - mass_below) / density(guesses)
    log_density_slope = a - (a + b) * to_probability(guesses)
    halley_step = newton_step / (1 + newton_step * log_density_slope / 2)
    return to_probability(guesses + halley_step)


def quantile_error(ordered: Floats, prob: float | Floats, ess: Floats, as_arviz: bool) -> Floats:
    """Give the MCSE of each ``prob`` quantile, in the shape of ``ess``.

    The true probability below the estimated quantile is Beta(ess prob + 1, ess (1 - prob) + 1).
    The 16% and 84% quantiles of that distribution bound the narrow window.

    Parameters
    ----------
    ordered
        The sorted draws of all chains together, as (scalar, draw).
    prob
        The probability of each quantile, as one number or in the shape of ``ess``.
    ess
        The ESS of the indicator ``draw <= quantile``, as (..., scalar).
        Where it is not finite, the MCSE is NaN.
    as_arviz
        Whether to use only the narrow window, as ArviZ does.
    """
    n = ordered.shape[1]
    has_ess = np.isfinite(ess)
    # Indexing by `has_ess` gives a flat list of quantiles. This is the scalar of each one.
    scalars = np.nonzero(has_ess)[-1]

    def half_range(start: Floats, end: Floats) -> Floats:
        """Give half the range of the draws in a window, whose positions are rounded outwards."""
        first = np.floor(np.clip(start, 0, n - 1)).astype(np.intp)
        last = np.ceil(np.clip(end, 0, n - 1)).astype(np.intp)
        return np.asarray(ordered[scalars, last] - ordered[scalars, first]) / 2

    a = (ess * prob + 1)[has_ess]
    b = (ess * (1 - prob) + 1)[has_ess]
    # Windows are measured in positions among the sorted draws, counted from 0.
    narrow_start, narrow_end = beta_one_sigma(a, b) * n - 1
    narrow_mcse = half_range(narrow_start, narrow_end)
    mcse = np.full(ess.shape, np.nan)
    if as_arviz:
        mcse[has_ess] = narrow_mcse
        return mcse

    centre = (narrow_start + narrow_end) / 2
    narrow_radius = (narrow_end - narrow_start) / 2
    draws_in_tail = np.minimum(centre, n - 1 - centre)
    wide_radius = np.clip(SHARE_OF_TAIL * draws_in_tail, narrow_radius, WIDEST_SPAN * narrow_radius)
    wide_half_range = half_range(centre - wide_radius, centre + wide_radius)
    # The slope is wide_half_range / wide_radius, and one standard error is narrow_radius.
    wide_mcse = wide_half_range * narrow_radius / wide_radius
    mcse[has_ess] = np.maximum(wide_mcse, LEAST_OF_NARROW * narrow_mcse)
    return mcse
