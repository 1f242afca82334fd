"""Bartlett's formula for the covariance of sample autocorrelations."""

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import as_numbers, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import lag_products

# A fitted ACF that goes into the formula is followed this far at most.
MODEL_LAGS = 2000


def products_of_acf(rho: Floats, max_lag: int) -> Floats:
    """Give s_h, the sum over all integers k of rho(k) rho(k + h), for h = 0..max_lag."""
    return lag_products(np.concatenate([rho[..., :0:-1], rho], axis=-1), max_lag)


def bartlett_entries(rho: Floats, i: np.ndarray, j: np.ndarray) -> Floats:
    """Give w_ij, with the sum over k of a_i(k) a_j(k) multiplied out so that one FFT serves."""
    most = int(max(i.max(initial=0), j.max(initial=0)))
    s = products_of_acf(rho, 2 * most)
    r = np.concatenate([rho, np.zeros((*rho.shape[:-1], most))], axis=-1)
    return np.asarray(
        s[..., abs(i - j)]
        + s[..., i + j]
        + 2 * r[..., i] * r[..., j] * s[..., 0 * (i + j)]
        - 2 * r[..., i] * s[..., j]
        - 2 * r[..., j] * s[..., i]
    )


def bartlett_variance(rho: Floats, max_lag: int) -> Floats:
    """Give w_hh for h = 0..max_lag."""
    lags = np.arange(max_lag + 1)
    return np.where(lags > 0, np.maximum(bartlett_entries(rho, lags, lags), 0), 0 * rho[..., :1])


def ar1_variance(phi: Floats, max_lag: int) -> Floats:
    """Give w_hh of AR(1) chains for h = 0..max_lag, in closed form."""
    lags, square = np.arange(max_lag + 1), phi[..., None] ** 2
    return np.asarray((1 - square**lags) * (1 + square) / (1 - square) - 2 * lags * square**lags)


def bartlett_cov(rho: ArrayLike, max_lag: int) -> Floats:
    """Give Bartlett's matrix w, where Cov(rho_hat(i), rho_hat(j)) is about w_ij / n.

    w_ij is the sum over k >= 1 of a_i(k) a_j(k), with
    a_i(k) = rho(k + i) + rho(k - i) - 2 rho(i) rho(k). It holds for linear processes.

    Parameters
    ----------
    rho : array_like (..., lags)
        The true autocorrelations from lag 0 on. Later ones are taken to be zero.
    max_lag : int
        The matrix covers lags 1..max_lag.

    Returns
    -------
    ndarray (..., max_lag, max_lag)
        Rows and columns are the lags 1..max_lag.

    Examples
    --------
    >>> mt.bartlett_cov([1, -0.0712], 2).diagonal().round(4)
    array([0.9849, 1.0101])
    """
    values = as_numbers(rho, "rho").astype(np.float64)
    if values.ndim == 0 or values.shape[-1] == 0 or (abs(values[..., 0] - 1) > 1e-6).any():
        raise ValueError("rho must start at lag 0, with the value 1.")
    if (abs(values) > 1 + 1e-6).any():
        raise ValueError("rho must hold autocorrelations, which lie between -1 and 1.")
    lags = np.arange(1, check_count("max_lag", max_lag, 1) + 1)
    return bartlett_entries(values, lags[:, None], lags[None, :])
