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
        time = np.arange(n, dtype=np.float64)[:, None]
        regressors = time if trend == "linear" else np.empty((n, 0))
    else:
        regressors = as_numbers(trend, "trend").astype(np.float64)
        regressors = regressors[:, None] if regressors.ndim == 1 else regressors
        if regressors.ndim != 2 or len(regressors) != n or not np.isfinite(regressors).all():
            raise ValueError(
                f"Regressors must be finite, with a row for each of a chain's {n} draws; "
                f"they have shape {regressors.shape}."
            )
    # The intercept is always added. Standardising keeps units from deciding the rank.
    varying = regressors[:, np.ptp(regressors, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    return np.asarray(orth(np.c_[np.ones(n), centred / centred.std(axis=0)]))


def _with_constant_or_line(gamma: Floats, linear: bool) -> Floats:
    """Give E_k for all k in O(n), by the closed forms of the BCMDE paper.

    With r the row sums of G, removing the mean gives

        E_k = gamma_k + sum(r) / n² - 2 (r_1 + ... + r_(n-k)) / (n (n - k)).

    Removing a line adds terms of the same kind in the centred time z.
    """
    n = len(gamma)
    pairs = n - np.arange(n)

    def leading_sums(values: Floats) -> Floats:
        """Sum the first n - k values, for each k."""
        return np.cumsum(values)[::-1]

    running = np.cumsum(gamma)
    row_sums = running + running[::-1] - gamma[0]
    expected = gamma + row_sums.sum() / n**2 - 2 * leading_sums(row_sums) / (n * pairs)
    if linear:
        k: Floats = np.arange(n, dtype=np.float64)
        z: Floats = k - (n - 1) / 2
        moments = np.cumsum(k * gamma)
        g_z = z * row_sums + moments[::-1] - moments
        # z is a line and G z is odd about the middle, so both halves of the cross term agree.
        cross = 2 * (leading_sums(z * g_z) + k * leading_sums(g_z))
        z_products = leading_sums(z * z) + k * leading_sums(z)
        z_squares = z @ z
        expected += (-cross + (z @ g_z) / z_squares * z_products) / z_squares / pairs
    return np.asarray(expected)


def _removed_by_projection(basis: Floats, image: Floats) -> Floats:
    """Give the sums of the diagonals 0..n-1 of S - M S M, for a symmetric matrix S.

    Here M = I - Q Q' for the ``basis`` Q, and ``image`` is S Q. Then S - M S M = Q B' + B Q' with
    B = S Q - Q Q' S Q / 2, so the sums are cross-correlations, which an FFT gives.
    """
    n = len(basis)
    b = image - basis @ (basis.T @ image) / 2
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = (fft.rfft(basis, size, axis=0).conj() * fft.rfft(b, size, axis=0)).real.sum(axis=1)
    return np.asarray(2 * fft.irfft(spectrum, size)[:n])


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
        correction = _removed_by_projection(basis, matmul_toeplitz(gamma, basis))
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
            # Every diagonal but the main one occurs twice.
            row -= 2 * _removed_by_projection(basis, image)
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
