"""The Durbin-Levinson recursion and the innovations algorithm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from mcmc_tavc.core.checks import as_numbers, check_count
from mcmc_tavc.core.compiled import kernel, unsigned
from mcmc_tavc.core.types import Floats

# Both recursions return a square table, and the innovations algorithm takes cubic time.
MAX_ORDER = 5000
# A partial autocorrelation under this is taken for zero.
NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Predictors:
    """The best linear one-step predictors of a series with mean zero.

    Attributes
    ----------
    coef : ndarray (..., m + 1, m)
        Row k holds the coefficients, at lags 1..k, of the predictor from k earlier values.
    variance : ndarray (..., m + 1)
        The mean squared error of each of those predictors.
    predictions, errors : ndarray (..., n) or None
        The prediction of each value of ``x`` from the earlier ones, and ``x`` less that.
    """

    coef: Floats
    variance: Floats
    predictions: Floats | None = None
    errors: Floats | None = None


@kernel
def _raise_order(gamma: Floats, phi: Floats, order: int, variance: float) -> float:
    """Turn ``phi`` from the predictor of order k - 1 into that of order k, and give its error v_k.

    This is one step of the Durbin-Levinson recursion:

        phi_kk = (gamma(k) - sum(phi_(k-1),j gamma(k - j))) / v_(k-1)
        phi_kj = phi_(k-1),j - phi_kk phi_(k-1),(k-j)
        v_k = v_(k-1) (1 - phi_kk²)
    """
    partial = gamma[order]
    for j in range(order - 1):
        partial -= phi[j] * gamma[unsigned(order - 1 - j)]
    partial /= variance
    # Each coefficient needs the old value of its mirror image, so the two change together.
    for j in range(order // 2):
        mirror = unsigned(order - 2 - j)
        phi[j], phi[mirror] = phi[j] - partial * phi[mirror], phi[mirror] - partial * phi[j]
    phi[order - 1] = partial
    return float(variance * (1 - partial * partial))


@kernel
def levinson_table(gamma: Floats) -> tuple[Floats, Floats]:
    """Give `Predictors.coef` and `Predictors.variance` for each row of autocovariances."""
    rows, size = gamma.shape
    coef = np.zeros((rows, size, size - 1))
    variance = np.empty((rows, size))
    for row in range(rows):
        variance[row, 0] = gamma[row, 0]
        for k in range(1, size):
            for j in range(k - 1):
                coef[row, k, j] = coef[row, k - 1, j]
            variance[row, k] = _raise_order(gamma[row], coef[row, k], k, variance[row, k - 1])
    return coef, variance


@kernel
def partial_autocorrelations(gamma: Floats) -> Floats:
    """Give the PACF at lags 0..m for each row of autocovariances, without the table."""
    partial = np.empty(gamma.shape)
    phi = np.zeros(gamma.shape[1])
    for row in range(len(gamma)):
        variance = gamma[row, 0]
        partial[row, 0] = variance / variance  # This is 1, or NaN for a row without variance.
        for k in range(1, gamma.shape[1]):
            variance = _raise_order(gamma[row], phi, k, variance)
            partial[row, k] = phi[k - 1]
    return partial


@kernel
def prediction_errors(gamma: Floats, x: Floats, settled_after: int) -> tuple[Floats, Floats]:
    """Give the one-step errors of series ``x`` (series, draw), and their variances.

    The order grows to ``len(gamma) - 1``, or until ``settled_after`` partial
    autocorrelations in a row are negligible, which makes an ARMA likelihood linear in time.
    """
    errors = x.copy()
    variances = np.empty(x.shape[1])
    phi = np.zeros(len(gamma))
    order = 0
    variance = gamma[0]
    negligible_in_a_row = 0
    for t in range(x.shape[1]):
        if t > 0 and order + 1 < len(gamma) and negligible_in_a_row < settled_after:
            order += 1
            variance = _raise_order(gamma, phi, order, variance)
            negligible_in_a_row = negligible_in_a_row + 1 if abs(phi[order - 1]) < NEGLIGIBLE else 0
        variances[t] = variance
        for s in range(len(x)):
            prediction = 0.0
            for j in range(order):
                prediction += phi[j] * x[s, unsigned(t - 1 - j)]
            errors[s, t] -= prediction
    return errors, variances


@kernel
def _innovations(kappa: Floats) -> tuple[Floats, Floats]:
    """Give theta[n, k], the weight of error k in prediction n, and the errors' variances."""
    theta = np.zeros(kappa.shape)
    variance = np.empty(len(kappa))
    for n in range(len(kappa)):
        for k in range(n + 1):
            remainder = kappa[n, k]
            for j in range(k):
                remainder -= theta[k, j] * theta[n, j] * variance[j]
            if k < n:
                theta[n, k] = remainder / variance[k]
            else:
                theta[n, n] = 1.0
                variance[n] = remainder
    return theta, variance


def covariance_root(kappa: Floats) -> Floats:
    """Give the matrix that turns independent unit normals into values of this covariance."""
    theta, variance = _innovations(np.ascontiguousarray(kappa))
    return np.asarray(theta * np.sqrt(np.maximum(variance, 0)))


def _finite(values: ArrayLike, what: str) -> Floats:
    array = as_numbers(values, what).astype(np.float64)
    if array.ndim == 0 or array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{what} must be a non-empty array of finite numbers.")
    return array


def _check_size(size: int) -> None:
    if size > MAX_ORDER + 1:
        raise ValueError(f"The covariance has {size - 1} lags; the limit is {MAX_ORDER}.")


def _check_positive(variance: Floats) -> None:
    if not (variance > 0).all():
        order = int(np.argwhere(~(variance > 0))[:, -1].min())
        raise ValueError(f"The covariance is not positive definite, from order {order} on.")


def durbin_levinson(acov: ArrayLike, x: ArrayLike | None = None) -> Predictors:
    """Find the best linear predictors of a stationary series from its autocovariances.

    Parameters
    ----------
    acov : array_like (..., m + 1)
        Autocovariances at lags 0..m.
    x : array_like (..., n), optional
        A series with mean zero, to predict from at most m earlier values.

    Returns
    -------
    Predictors
        ``coef[k, j - 1]`` is phi_kj, so the PACF at lag k is ``coef[k, k - 1]``. It also has
        ``variance`` and, given ``x``, ``predictions`` and ``errors``.

    Examples
    --------
    >>> fit = mt.durbin_levinson([4.0, 2.0, 1.0], x=[2.0, 1.0, 3.0])
    >>> fit.coef[-1], fit.variance, fit.predictions
    (array([0.5, 0. ]), array([4., 3., 3.]), array([0. , 1. , 0.5]))
    """
    gamma = _finite(acov, "acov")
    size = gamma.shape[-1]
    _check_size(size)
    coef, variance = levinson_table(np.ascontiguousarray(gamma.reshape(-1, size)))
    _check_positive(variance)
    coef = coef.reshape(*gamma.shape, size - 1)
    variance = variance.reshape(gamma.shape)
    if x is None:
        return Predictors(coef, variance)
    series = _finite(x, "x")
    batch = np.broadcast_shapes(gamma.shape[:-1], series.shape[:-1])
    gamma = np.broadcast_to(gamma, (*batch, size))
    errors = np.broadcast_to(series, (*batch, series.shape[-1])).copy()
    for index in np.ndindex(batch):
        own_errors, _ = prediction_errors(gamma[index].copy(), errors[index][None], size)
        errors[index] = own_errors[0]
    return Predictors(coef, variance, series - errors, errors)


def innovations(
    cov: ArrayLike | Callable[[int, int], float], x: ArrayLike | None = None, n: int | None = None
) -> Predictors:
    """Find the best linear predictors for any covariance, stationary or not.

    Parameters
    ----------
    cov : array_like or callable
        The covariance matrix, the autocovariances of a stationary series, or a function
        ``cov(i, j)`` of times counted from 1.
    x : array_like (..., n), optional
        Series with mean zero to predict, no longer than the covariance.
    n : int, optional
        The number of times, if ``cov`` is a function and there is no ``x``.

    Returns
    -------
    Predictors
        ``coef[k, j - 1]`` is theta_kj, the weight of the error j steps back. It also has
        ``variance`` and, given ``x``, ``predictions`` and ``errors``.

    Examples
    --------
    A random walk, whose covariance is ``min(i, j)``, is predicted by its last value.

    >>> mt.innovations(min, x=[1.0, 3.0, 2.0]).predictions
    array([0., 1., 3.])
    """
    series = None if x is None else _finite(x, "x")
    if callable(cov):
        if n is None and series is not None:
            n = series.shape[-1]
        size = check_count("n", n, 1)
        _check_size(size)
        cov = [[cov(i, j) for j in range(1, size + 1)] for i in range(1, size + 1)]
    kappa = _finite(cov, "cov")
    _check_size(len(kappa))
    times = np.arange(len(kappa))
    if kappa.ndim == 1:
        kappa = toeplitz(kappa)
    if kappa.shape != (len(times), len(times)) or not np.allclose(kappa, kappa.T, atol=0):
        raise ValueError(f"cov must be a symmetric matrix; it has shape {kappa.shape}.")
    theta, variance = _innovations(np.ascontiguousarray(kappa))
    _check_positive(variance)
    # theta is indexed by the time of an error, and coef by how many steps back that is.
    error_times = times[:, None] - times[1:]
    coef = np.where(error_times >= 0, theta[times[:, None], error_times], 0.0)
    if series is None:
        return Predictors(coef, variance)
    if series.shape[-1] > len(kappa):
        raise ValueError(f"x has {series.shape[-1]} values, but cov covers only {len(kappa)}.")
    errors = series.copy()
    for t in range(1, series.shape[-1]):
        errors[..., t] -= errors[..., :t] @ theta[t, :t]
    return Predictors(coef, variance, series - errors, errors)
