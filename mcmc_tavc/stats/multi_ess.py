"""One effective sample size for several scalars."""

import math
from typing import Unpack

from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.stats.matrix_estimate import estimate_matrix


def multi_ess(
    data: Data,
    window: int | None = None,
    *,
    estimator: str | None = None,
    **selectors: Unpack[Selectors],
) -> float:
    """Estimate the multivariate ESS, N (det(covariance) / det(TAVC matrix))^(1/p).

    It is a geometric mean of the ESS over p directions, so it can hide one slow direction among
    many; look at `ess` too. Compare it with `min_ess`. With ``estimator="lugsail"`` it is
    mcmcse's ``multiESS``.

    Parameters
    ----------
    data, window, estimator, **selectors
        As in `tavc_matrix`.

    Returns
    -------
    float
        Scalars that are linear functions of the others, as in a simplex, add no direction.
        Those that are constant or not finite are left out, with a warning. It is NaN if there
        are no more batches than directions.

    References
    ----------
    Vats, Flegal and Jones (2019). Multivariate output analysis for Markov chain Monte Carlo.
    Biometrika 106.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(4, 5000, 3))
    >>> round(mt.multi_ess(np.repeat(draws, 2, axis=1)), -4)
    20000.0
    """
    result = estimate_matrix(select_draws(data, selectors), window, estimator)
    result.report.warn()
    return result.value.ess if result.value else math.nan
