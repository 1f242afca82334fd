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
    two_sided = np.concatenate([rho[..., :0:-1], rho], axis=-1)
    return lag_products(two_sided, max_lag)


def bartlett_entries(rho: Floats, i: np.ndarray, j: np.ndarray) -> Floats:
    """Give the entries w_ij of `bartlett_cov`.

    Multiplied out, its sum needs only the s_h of `products_of_acf`, which one FFT gives:

        w_ij = s_|i-j| + s_(i+j) + 2 rho_i rho_j s_0 - 2 rho_i s_j - 2 rho_j s_i.
    """
    max_lag = int(max(i.max(initial=0), j.max(initial=0)))
    s = products_of_acf(rho, 2 * max_lag)
    s_0 = s[..., np.zeros_like(i + j)]
    # Autocorrelations beyond the given ones are zero.
    rho = np.concatenate([rho, np.zeros((*rho.shape[:-1], max_lag))], axis=-1)
    return np.asarray(
        s[..., abs(i - j)]
        + s[..., i + j]
        + 2 * rho[..., i] * rho[..., j] * s_0
        - 2 * rho[..., i] * s[..., j]
        - 2 * rho[..., j] * s[..., i]
    )


def bartlett_variance(rho: Floats, max_lag: int) -> Floats:
    """Give w_hh for h = 0..max_lag."""
    lags = np.arange(max_lag + 1)
    variance = np.maximum(bartlett_entries(rho, lags, lags), 0)
    # Lag 0 has no error. The product keeps the NaN of a scalar that has no ACF.
    variance[..., 0] = 0 * rho[..., 0]
    return variance


def ar1_variance(phi: Floats, max_lag: int) -> Floats:
    """Give w_hh of AR(1) chains for h = 0..max_lag.

    In closed form, it is (1 - phi^(2h)) (1 + phi²) / (1 - phi²) - 2 h phi^(2h).
    """
    lags = np.arange(max_lag + 1)
    square = phi[..., None] ** 2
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
