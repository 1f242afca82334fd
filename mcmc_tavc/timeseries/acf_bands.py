"""Standard errors and bands of autocorrelations, from Bartlett's formula."""

from typing import NamedTuple, Unpack, overload

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.kinds import Arrays, Data, Result, Variables
from mcmc_tavc.data.layout import CI_BOUNDS
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import check_fits
from mcmc_tavc.series import autocov
from mcmc_tavc.series.ar import YuleWalker
from mcmc_tavc.series.bartlett import MODEL_LAGS, ar1_variance, bartlett_variance
from mcmc_tavc.timeseries.lags import by_lag

BAND_MODELS = ("general", "iid", "ma", "ar1")


def _check_model(model: str, q: int | None) -> None:
    check_choice("model", model, BAND_MODELS)
    if q is not None:
        check_count("q", q)
        if model != "ma":
            raise ValueError(f"q is the order of model='ma'; model={model!r} has none.")


class _Band(NamedTuple):
    """The centre of a band and its standard error, both (scalar, lag)."""

    centre: Floats
    se: Floats


def _band(tile: Tile, rho: Floats, model: str, q: int | None) -> _Band:
    """Give the band of one chain's sample ACF ``rho`` (scalar, lag) under a model.

    The standard error is √(w / n), where w is the variance in Bartlett's formula.
    """
    lags = np.arange(rho.shape[1])
    max_lag = rho.shape[1] - 1
    if model == "iid":
        # Independent draws are MA(0).
        model = "ma"
        q = 0
    if model == "general":
        # The noise of the sample ACF would widen the bands, so w uses the ACF of an AR fit.
        fitted = YuleWalker.fit([tile.standard]).autocorrelation(min(tile.n, MODEL_LAGS))
        centre = rho
        w = bartlett_variance(fitted, max_lag)
    elif model == "ar1":
        phi = rho[:, min(1, max_lag)]
        centre = phi[:, None] ** lags
        w = ar1_variance(phi, max_lag)
    elif q is None:
        # Lag h is judged under MA(h - 1), so w = 1 + 2 (ρ₁² + ... + ρ²ₕ₋₁).
        # The products with masks keep the NaN of a scalar that has a fault.
        centre = rho * (lags == 0)
        w = (2 * np.cumsum(rho**2, axis=1) - 2 * rho**2 - 1) * (lags > 0)
    else:
        check_fits("q", q, tile.n)
        gamma = autocov.autocovariance([tile.standard], q)
        centre = rho * (lags <= q)
        w = bartlett_variance(gamma / gamma[:, :1], max_lag)
    se = np.sqrt(w / tile.n)
    return _Band(centre, tile.masked(se.T).T)


@overload
def acf_se(
    data: xr.DataArray,
    max_lag: int | None = ...,
    model: str = ...,
    q: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def acf_se(
    data: Variables,
    max_lag: int | None = ...,
    model: str = ...,
    q: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
@overload
def acf_se(
    data: Arrays,
    max_lag: int | None = ...,
    model: str = ...,
    q: int | None = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
def acf_se(
    data: Data,
    max_lag: int | None = None,
    model: str = "general",
    q: int | None = None,
    **selectors: Unpack[Selectors],
) -> Result:
    """Give standard errors of `acf` from Bartlett's formula, which holds for linear processes.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`.
    model : {"general", "iid", "ma", "ar1"}
        What the chain is taken to be. ``general`` uses the ACF of an AR model chosen by AIC.
    q : int, optional
        The order of ``ma``. Without it, lag h is judged under MA(h - 1).

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)
        The standard error at each lag.

    References
    ----------
    .. [1] Brockwell and Davis, Time Series: Theory and Methods, section 7.2.

    Examples
    --------
    >>> mt.acf_se(np.random.default_rng(0).normal(size=400), max_lag=2, model="iid")
    array([0.  , 0.05, 0.05])
    """
    _check_model(model, q)
    return by_lag(data, max_lag, selectors, lambda tile, rho: _band(tile, rho, model, q).se)


@overload
def acf_bands(
    data: xr.DataArray,
    max_lag: int | None = ...,
    model: str = ...,
    q: int | None = ...,
    ci_prob: float = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def acf_bands(
    data: Variables,
    max_lag: int | None = ...,
    model: str = ...,
    q: int | None = ...,
    ci_prob: float = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
@overload
def acf_bands(
    data: Arrays,
    max_lag: int | None = ...,
    model: str = ...,
    q: int | None = ...,
    ci_prob: float = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
def acf_bands(
    data: Data,
    max_lag: int | None = None,
    model: str = "general",
    q: int | None = None,
    ci_prob: float = 0.95,
    **selectors: Unpack[Selectors],
) -> Result:
    """Give pointwise bands for `acf` from Bartlett's formula.

    The ``general`` band lies around the sample ACF, and should hold the true one. The others
    lie around the fitted model's ACF, and should hold the sample ACF if the model is right.

    Parameters
    ----------
    data, max_lag, model, q, **selectors
        As in `acf_se`.
    ci_prob : float
        The probability that the band holds at each lag.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ..., ci_bound)
        The lower and upper bound at each lag.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=400)
    >>> mt.acf_bands(draws, max_lag=1, model="iid")[1].round(3)
    array([-0.098,  0.098])
    """
    _check_model(model, q)
    z = normal_quantile(ci_prob)

    def compute(tile: Tile, rho: Floats) -> Floats:
        centre, se = _band(tile, rho, model, q)
        return np.array([centre - z * se, centre + z * se])

    return by_lag(data, max_lag, selectors, compute, CI_BOUNDS)
