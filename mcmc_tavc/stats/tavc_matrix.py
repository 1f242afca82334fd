"""The TAVC of several scalars at once."""

from typing import Unpack, overload

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Arrays, Data, Variables
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.stats.matrix_estimate import estimate_matrix


@overload
def tavc_matrix(
    data: Arrays,
    window: int | None = ...,
    *,
    estimator: str | None = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
@overload
def tavc_matrix(
    data: xr.DataArray | Variables,
    window: int | None = ...,
    *,
    estimator: str | None = ...,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame: ...
def tavc_matrix(
    data: Data,
    window: int | None = None,
    *,
    estimator: str | None = None,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame | Floats:
    """Estimate the TAVC matrix: N times the Monte Carlo covariance of the means of N draws.

    With this matrix Σ of p scalars, the means m for which N (mean - m)' inv(Σ) (mean - m) is
    below the 95% quantile of chi-square(p) form a joint 95% confidence region.

    Parameters
    ----------
    data, **selectors
        As in `mcse`, with at most 2,000 scalars.
    window : int, optional
        The batch size of ``lugsail`` or ``batch_means``. By default it is mcmcse's, which
        depends on the scalars' units.
    estimator : {"multiscale", "lugsail", "batch_means"}, optional
        ``multiscale``, the default, splits the draws into uncorrelated combinations and gives
        each the estimator of `tavc`. The diagonal is near `tavc`, but not equal to it.
        ``lugsail``, the default if a window is given, is mcmcse's ``mcse.multi``, and
        ``batch_means`` is that with ``r=1``. Their joint regions are often too small.

    Returns
    -------
    DataFrame or ndarray
        A row and a column for each scalar; an array for an array. They are 0 for a constant
        scalar, and NaN for one that is not finite.

    Warns
    -----
    TAVCWarning
        If there are under five effective draws, or batches, for each scalar.

    References
    ----------
    Vats, Flegal and Jones (2019). Multivariate output analysis for Markov chain Monte Carlo.
    Biometrika 106.

    Vats and Flegal (2022). Lugsail lag windows for estimating time-average covariance matrices.
    Biometrika 109.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(4, 100_001))
    >>> a, b = noise[:, 1:] + noise[:, :-1], np.random.default_rng(1).normal(size=(4, 100_000))
    >>> mt.tavc_matrix({"a": a, "sum": a + b}).round()
           a  sum
    a    4.0  4.0
    sum  4.0  5.0
    """
    draws = select_draws(data, selectors)
    result = estimate_matrix(draws, window, estimator)
    result.report.warn()
    # A constant scalar gets a row and a column of zeros. Other faults give NaN.
    known = result.usable | (result.faults == Fault.CONSTANT)
    matrix = np.where(np.outer(known, known), 0.0, np.nan)
    if result.value:
        matrix[np.ix_(result.usable, result.usable)] = result.value.tavc
    if draws.container == "array":
        return matrix
    return pd.DataFrame(matrix, result.labels, result.labels)
