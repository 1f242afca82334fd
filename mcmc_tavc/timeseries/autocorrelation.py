"""Each chain's autocovariances, autocorrelations and partial autocorrelations."""

from typing import Unpack, overload

import numpy as np
import xarray as xr

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.kinds import Arrays, Data, Result, Variables
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series.recursions import partial_autocorrelations
from mcmc_tavc.timeseries.lags import by_lag


@overload
def acf(
    data: xr.DataArray, max_lag: int | None = ..., **selectors: Unpack[Selectors]
) -> xr.DataArray: ...
@overload
def acf(
    data: Variables, max_lag: int | None = ..., **selectors: Unpack[Selectors]
) -> xr.Dataset: ...
@overload
def acf(data: Arrays, max_lag: int | None = ..., **selectors: Unpack[Selectors]) -> Floats: ...
def acf(data: Data, max_lag: int | None = None, **selectors: Unpack[Selectors]) -> Result:
    """Give each chain's sample autocorrelations, by FFT.

    The autocorrelation at lag h is γ(h) / γ(0), for the autocovariances γ of `acovf`.
    They are biased towards zero on short or slow chains; see `bcmde`.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    max_lag : int, optional
        100 by default, or a quarter of the chain length if that is less. Lags beyond a
        quarter, and chains under 50 draws, get a warning.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)
        Lags 0..max_lag take the place of the draws.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(2, 100_001))
    >>> abs(mt.acf(noise[:, 1:] + noise[:, :-1], max_lag=2).round(1))
    array([[1. , 0.5, 0. ],
           [1. , 0.5, 0. ]])
    """
    return by_lag(data, max_lag, selectors, lambda tile, rho: rho)


@overload
def acovf(
    data: xr.DataArray, max_lag: int | None = ..., **selectors: Unpack[Selectors]
) -> xr.DataArray: ...
@overload
def acovf(
    data: Variables, max_lag: int | None = ..., **selectors: Unpack[Selectors]
) -> xr.Dataset: ...
@overload
def acovf(data: Arrays, max_lag: int | None = ..., **selectors: Unpack[Selectors]) -> Floats: ...
def acovf(data: Data, max_lag: int | None = None, **selectors: Unpack[Selectors]) -> Result:
    """Give each chain's sample autocovariances, with the divisor n.

    At lag h that is γ(h) = Σ (x_t - mean) (x_(t+h) - mean) / n.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)
        Lags take the place of the draws, as in `acf`.

    Examples
    --------
    >>> mt.acovf(np.tile([2.0, -2.0], 50), max_lag=2)
    array([ 4.  , -3.96,  3.92])
    """

    def compute(tile: Tile, rho: Floats) -> Floats:
        # The tile's variance has the divisor n - 1.
        gamma0 = tile.variance * (1 - 1 / max(tile.n, 1))
        constant = tile.faults == Fault.CONSTANT
        return np.where(constant[:, None], 0.0, rho * gamma0[:, None])

    return by_lag(data, max_lag, selectors, compute)


@overload
def pacf(
    data: xr.DataArray, max_lag: int | None = ..., **selectors: Unpack[Selectors]
) -> xr.DataArray: ...
@overload
def pacf(
    data: Variables, max_lag: int | None = ..., **selectors: Unpack[Selectors]
) -> xr.Dataset: ...
@overload
def pacf(data: Arrays, max_lag: int | None = ..., **selectors: Unpack[Selectors]) -> Floats: ...
def pacf(data: Data, max_lag: int | None = None, **selectors: Unpack[Selectors]) -> Result:
    """Give each chain's partial autocorrelations, by the Durbin-Levinson recursion.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)
        Lags take the place of the draws, as in `acf`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=100_001)
    >>> mt.pacf(noise[1:] + noise[:-1], max_lag=2).round(1)
    array([ 1. ,  0.5, -0.3])
    """
    return by_lag(data, max_lag, selectors, lambda tile, rho: partial_autocorrelations(rho))
