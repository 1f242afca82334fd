"""The exact expectation of sample autocovariances after a mean or trend is removed.

With G the covariance matrix and M the residual-making projection, E_k is the average of the
k-th diagonal of M G M.
"""

from collections import Counter
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.linalg import matmul_toeplitz, orth

from mcmc_tavc.core.checks import as_numbers, check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import pair_counts

TRENDS = ("constant", "linear")
# One of those names, or regressors with a row for each draw.
TrendLike: TypeAlias = str | ArrayLike


def trend_basis(trend: TrendLike | None, n: int) -> Floats:
    """Give an orthonormal basis (n, rank) of the mean's model; None means a known mean."""
    if trend is None:
        return np.empty((n, 0))
    if isinstance(trend, str):
        check_choice("trend", trend, TRENDS)
        regressors = np.arange(n, dtype=np.float64)[:, None][:, : int(trend == "linear")]
    else:
        regressors = as_numbers(trend, "trend").astype(np.float64)
        regressors = regressors[:, None] if regressors.ndim == 1 else regressors
        if regressors.ndim != 2 or len(regressors) != n or not np.isfinite(regressors).all():
            raise ValueError(
                f"Regressors must be finite, with a row for each of a chain's {n} draws; "
                f"they have shape {regressors.shape}."
            )
    varying = regressors[:, np.ptp(regressors, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    return np.asarray(orth(np.c_[np.ones(n), centred / centred.std(axis=0)]))


def _with_constant_or_line(gamma: Floats, linear: bool) -> Floats:
    """Give E_k for all k in O(n), by the closed forms of the BCMDE paper."""
    n = len(gamma)
    pairs = n - np.arange(n)

    def up_to_n_less_k(values: Floats) -> Floats:
        return np.cumsum(values)[::-1]

    running = np.cumsum(gamma)
    row_sums = running + running[::-1] - gamma[0]
    expected = gamma + row_sums.sum() / n**2 - 2 * up_to_n_less_k(row_sums) / (n * pairs)
    if linear:
        k: Floats = np.arange(n, dtype=np.float64)
        z: Floats = k - (n - 1) / 2
        moments = np.cumsum(k * gamma)
        u = z * row_sums + moments[::-1] - moments  # G z
        # z is a line and u is odd about the middle, so both halves of the cross term agree.
        cross = 2 * (up_to_n_less_k(z * u) + k * up_to_n_less_k(u))
        z_products = up_to_n_less_k(z * z) + k * up_to_n_less_k(z)
        expected += (-cross + (z @ u) / (z @ z) * z_products) / (z @ z) / pairs
    return np.asarray(expected)


def _cross_products(a: Floats, b: Floats) -> Floats:
    """Give the sum over t and columns of a[t] b[t + h] + b[t] a[t + h], for h = 0..n-1."""
    size = fft.next_fast_len(2 * len(a), real=True)
    spectrum = (fft.rfft(a, size, axis=0).conj() * fft.rfft(b, size, axis=0)).real.sum(axis=1)
    return np.asarray(2 * fft.irfft(spectrum, size)[: len(a)])


def expected_acovf(
    acov: ArrayLike, max_lag: int | None = None, trend: TrendLike | None = "constant"
) -> Floats:
    """Give the exact expectation of the residuals' sample autocovariances, with divisor n - k.

    Parameters
    ----------
    acov : array_like (n,)
        The true autocovariances at lags 0..n-1, for a series of n values.
    max_lag : int, optional
        n - 1 by default.
    trend : {"constant", "linear"} or array_like (n, r)
        What is removed by least squares. An intercept is added to given regressors. The first
        two take O(n) time, and regressors O(r n log n).

    Returns
    -------
    ndarray (max_lag + 1,)
        The expectation at the lags 0..max_lag.

    Examples
    --------
    >>> expected = mt.expected_acovf(mt.ARMA(1, 0).acovf({"phi1": 0.8}, 49), max_lag=3)
    >>> (expected[1:] / expected[0]).round(4)
    array([0.7576, 0.5638, 0.4088])
    """
    gamma = as_numbers(acov, "acov").astype(np.float64)
    if gamma.ndim != 1 or len(gamma) < 3 or not np.isfinite(gamma).all():
        raise ValueError("acov must hold finite autocovariances at lags 0..n-1, with n >= 3.")
    n = len(gamma)
    if max_lag is not None and check_count("max_lag", max_lag) >= n:
        raise ValueError(f"max_lag={max_lag} must be less than the series length, {n}.")
    if isinstance(trend, str):
        check_choice("trend", trend, TRENDS)
        expected = _with_constant_or_line(gamma, trend == "linear")
    elif trend is None:
        expected = gamma
    else:
        basis = trend_basis(trend, n)
        image = matmul_toeplitz(gamma, basis)
        correction = _cross_products(basis, image - basis @ (basis.T @ image) / 2)
        expected = gamma - correction / (n - np.arange(n))
    return expected[: n if max_lag is None else max_lag + 1]


def _expectation_matrix(basis: Floats, lags: list[int]) -> Floats:
    """Give A (lag, n) such that A gamma is the expected sum of residual products at each lag.

    A fit needs those sums for many gamma but few lags. With S_k the symmetric lag operator,
    row k holds the sums of the diagonals of M S_k M.
    """
    n = len(basis)
    matrix = np.zeros((len(lags), n))
    for row, lag in zip(matrix, lags, strict=True):
        if lag < n:
            image = np.zeros_like(basis)
            image[lag:] += basis[: n - lag] / 2
            image[: n - lag] += basis[lag:] / 2
            row -= 2 * _cross_products(basis, image - basis @ (basis.T @ image) / 2)
            row[0] /= 2
            row[lag] += n - lag
    return matrix


def pooled_expectation(bases: list[Floats], lags: list[int]) -> Floats:
    """Give the matrix that maps gamma to the expected autocovariances, pooled over chains."""
    matrix = np.zeros((len(lags), max(map(len, bases))))
    by_length = {len(basis): basis for basis in bases}
    for n, chains in Counter(map(len, bases)).items():
        matrix[:, :n] += chains * _expectation_matrix(by_length[n], lags)
    return np.asarray(matrix / pair_counts([len(basis) for basis in bases], lags)[:, None])
