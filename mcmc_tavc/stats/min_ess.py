"""The multivariate ESS that a joint precision calls for."""

import math

from scipy.special import chdtri

from mcmc_tavc.core.checks import check_between, check_count


def min_ess(parameters: int, eps: float = 0.05, alpha: float = 0.05) -> int:
    """Give the `multi_ess` needed to know several means jointly to a given precision.

    For p scalars it is V^(2/p) χ² / eps², where V is the volume of the unit ball in p dimensions,
    and χ² is the 1 - alpha quantile of chi-square(p). This is mcmcse's ``minESS``. It needs no
    draws, so it can be computed before sampling.

    Parameters
    ----------
    parameters : int
        The number of scalars.
    eps : float
        The width of the confidence region of the means, as a share of the posterior's sd. For
        several scalars, both are taken as geometric means over all directions.
    alpha : float
        The region has the level 1 - ``alpha``.

    Returns
    -------
    int
        The ESS to compare `multi_ess` with.

    References
    ----------
    Vats, Flegal and Jones (2019). Multivariate output analysis for Markov chain Monte Carlo.
    Biometrika 106.

    Examples
    --------
    >>> mt.min_ess(1), mt.min_ess(10, eps=0.1)
    (6146, 2208)
    """
    p = check_count("parameters", parameters, 1)
    eps = check_between("eps", eps, 1e-100)
    alpha = check_between("alpha", alpha, 0, 1)
    log_ball_volume = p / 2 * math.log(math.pi) - math.lgamma(p / 2 + 1)
    return round(math.exp(2 / p * log_ball_volume) * float(chdtri(p, alpha)) / eps**2)
