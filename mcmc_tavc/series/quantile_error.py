"""The MCSE of a quantile, from the ESS of its indicator (Vehtari et al. 2021)."""

from functools import cache

import numpy as np

from mcmc_tavc.core.types import Floats

# The probabilities one standard error either side of the middle, with ArviZ's digits.
ONE_SIGMA = np.array([0.1586553, 0.8413447])
# The slope of the sorted draws is taken over this many standard errors to either side.
WIDEST_SPAN = 2.5
# The span covers at most this share of the draws beyond the quantile, where the slope grows fast.
SHARE_OF_TAIL = 0.75
# Between two modes the slope is steep only near the quantile, which a wide span would average away.
# So the MCSE is at least this share of that from one standard error to either side.
LEAST_OF_NARROW = 0.9
# The density of a logit is integrated with this many nodes, up to this many sd on either side.
NODES = 20
INTEGRATED_SDS = 11.0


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
    # We work with the logit less its mode, which is log(a / b).
    mean = a / (a + b)

    def density(shift: Floats) -> Floats:
        """Give the logit's density this far from its mode, up to a factor."""
        return np.exp(a * shift - (a + b) * np.log1p(mean * np.expm1(shift)))

    def to_probability(shift: Floats) -> Floats:
        return np.asarray(1 / (1 + b / a * np.exp(-shift)))

    # The first guesses lie about one sd to either side of the logit's mean.
    centre = (1 / b - 1 / a) / 2
    rough_sd = np.sqrt(1 / a + 1 / b)
    sd = rough_sd * (1 + rough_sd**2 / 12)
    edges = centre + np.array([-INTEGRATED_SDS, -1, 1, INTEGRATED_SDS])[:, None] * sd
    guess = edges[1:-1]

    # Integrate the density below, between and above the two guesses.
    nodes, weights = _gauss_legendre()
    widths = np.diff(edges, axis=0)
    points = edges[:-1] + nodes[:, None, None] * widths
    masses = widths * np.tensordot(weights, density(points), 1)
    missing_mass = ONE_SIGMA[:, None] * masses.sum(axis=0) - masses.cumsum(axis=0)[:-1]

    newton_step = missing_mass / density(guess)
    log_density_slope = a - (a + b) * to_probability(guess)
    halley_step = newton_step / (1 + newton_step * log_density_slope / 2)
    return to_probability(guess + halley_step)


def quantile_error(ordered: Floats, prob: float | Floats, ess: Floats, as_arviz: bool) -> Floats:
    """Give how far the sorted draws move over one standard error of ``prob``.

    The probability below the estimated quantile is Beta(ess prob + 1, ess (1 - prob) + 1). ArviZ
    takes half the span of the draws over one standard error of it to either side. Few draws lie
    there, so by default their slope is taken over a wider span, which makes the MCSE less noisy.
    The last axis of ``ess`` runs over the rows of ``ordered``.
    """
    n = ordered.shape[1]
    known = np.isfinite(ess)
    rows = np.nonzero(known)[-1]

    def half_span(lowest: Floats, highest: Floats) -> Floats:
        """Give half the distance between the draws at two positions, rounded outwards."""
        first = np.floor(np.clip(lowest, 0, n - 1)).astype(np.intp)
        last = np.ceil(np.clip(highest, 0, n - 1)).astype(np.intp)
        return np.asarray(ordered[rows, last] - ordered[rows, first]) / 2

    a = (ess * prob + 1)[known]
    b = (ess * (1 - prob) + 1)[known]
    # These are positions among the sorted draws, counted from 0.
    low, high = beta_one_sigma(a, b) * n - 1
    narrow = half_span(low, high)
    errors = np.full(ess.shape, np.nan)
    if as_arviz:
        errors[known] = narrow
        return errors

    middle = (low + high) / 2
    sigma = (high - low) / 2
    room = SHARE_OF_TAIL * np.minimum(middle, n - 1 - middle)
    radius = np.clip(room, sigma, WIDEST_SPAN * sigma)
    wide = half_span(middle - radius, middle + radius) * sigma / radius
    errors[known] = np.maximum(wide, LEAST_OF_NARROW * narrow)
    return errors
