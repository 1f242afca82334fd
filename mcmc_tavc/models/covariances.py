"""Autocovariances of ARMA and ARFIMA models with unit innovations, a row for each model."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.ar import continue_autocovariance, inverse_roots

# The splitting sum ends at the lag where the power of the largest AR root falls below this.
SPLITTING_TOLERANCE = 1e-16
# It ends at this lag at the latest, which a root of 0.9998 reaches.
SPLITTING_LAGS = 200_000


def _through_moving_average(gamma: Floats, theta: Floats, max_lag: int) -> Floats:
    """Give the autocovariances after an MA filter, from those up to max_lag + q before it."""
    q = theta.shape[1]
    lags = np.arange(max_lag + 1)
    if q == 0:
        return gamma[:, : max_lag + 1]
    psi = np.concatenate([np.ones((len(theta), 1)), theta], axis=1)
    filtered = (psi**2).sum(axis=1, keepdims=True) * gamma[:, : max_lag + 1]
    for j in range(1, q + 1):
        weight = (psi[:, j:] * psi[:, :-j]).sum(axis=1, keepdims=True)
        filtered += weight * (gamma[:, j : max_lag + 1 + j] + gamma[:, abs(lags - j)])
    return np.asarray(filtered)


def arma_autocovariance(phi: Floats, theta: Floats, max_lag: int) -> Floats:
    """Solve the Yule-Walker equations, continue by recursion, and apply the MA filter."""
    rows, p = phi.shape
    # Row h says gamma(h) - sum(phi_j gamma(|h - j|)) = 1 for h = 0, and 0 for the other lags.
    equations = np.tile(np.eye(p + 1), (rows, 1, 1))
    for lag in range(p + 1):
        for j in range(1, p + 1):
            equations[:, lag, abs(lag - j)] -= phi[:, j - 1]
    gamma = np.zeros((rows, max(max_lag + theta.shape[1], p) + 1))
    gamma[:, : p + 1] = np.linalg.solve(equations, np.eye(p + 1)[0])
    continue_autocovariance(gamma, np.ascontiguousarray(phi), np.full(rows, p))
    return _through_moving_average(gamma, theta, max_lag)


@kernel
def _filter_fractional_noise(
    gamma: Floats, phi: Floats, d: Floats, variance: Floats, margin: NDArray[np.intp]
) -> None:
    """Fill ``gamma`` with the autocovariances of fractional noise after an AR filter.

    The noise's own autocovariances f are laid out ``margin`` lags beyond both ends of those that
    are wanted, so that the recursions have forgotten their starts by then.
    """
    p = phi.shape[1]
    for row in range(len(gamma)):
        # Lag k is at f[zero + k]. Each end has p zeros, from which a recursion starts.
        zero = margin[row] + p
        positive_lags = gamma.shape[1] + margin[row]
        end = zero + positive_lags
        f = np.zeros(end + p)
        f[zero] = variance[row]
        for k in range(1, positive_lags):
            f[zero + k] = f[zero + k - 1] * ((k - 1 + d[row]) / (k - d[row]))
        for k in range(1, margin[row] + 1):
            f[zero - k] = f[zero + k]

        # Run the AR recursion forwards, and then backwards.
        for t in range(p, end):
            for j in range(p):
                f[t] += phi[row, j] * f[t - 1 - j]
        for t in range(end - 1, zero - 1, -1):
            for j in range(p):
                f[t] += phi[row, j] * f[t + 1 + j]
        for k in range(gamma.shape[1]):
            gamma[row, k] = f[zero + k]


def arfima_autocovariance(phi: Floats, theta: Floats, d: Floats, max_lag: int) -> Floats:
    """Use the splitting method: gamma_k is the sum over j of a_j f_(k - j).

    Here a and f are the autocovariances of the ARMA part and of fractional noise. The sum is
    taken by running the AR recursion over f forwards and backwards, in linear time.
    """
    largest_root = abs(inverse_roots(phi)).max(axis=1, initial=1e-16)
    decay_lags = np.log(SPLITTING_TOLERANCE) / np.log(np.minimum(largest_root, 1 - 1e-9))
    margin = np.minimum(decay_lags + phi.shape[1], SPLITTING_LAGS).astype(np.intp)
    # f_0 = Γ(1 - 2d) / Γ(1 - d)²
    variance = np.exp(gammaln(1 - 2 * d) - 2 * gammaln(1 - d))
    gamma = np.empty((len(d), max_lag + theta.shape[1] + 1))
    _filter_fractional_noise(
        gamma, np.ascontiguousarray(phi), np.ascontiguousarray(d), variance, margin
    )
    return _through_moving_average(gamma, theta, max_lag)
