"""Minimum distance estimators: match sample autocorrelations to the model's.

The MDE matches them to the model's own. The bias-corrected BCMDE (arXiv:1809.07415) matches
them to E_k / E_0, the ratio of the expected sample autocovariances.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.core.checks import as_numbers, check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits
from mcmc_tavc.models.newton import Objective, descend, inverse, jacobian, minimise
from mcmc_tavc.series.autocov import count
from mcmc_tavc.series.bartlett import products_of_acf

# From here on, sample autocorrelations converge more slowly than 1 / sqrt(n).
LONG_MEMORY_LIMIT = 0.25
MIXED_MODEL_LAGS = 10


def default_lags(model: GaussianModel, longest: int) -> int:
    """Give the number of lags to match on chains of this length.

    As many lags as parameters pin down a pure AR, MA or fractional model. In a mixed one the
    parts can nearly cancel, and only later lags show how slowly the correlation decays.
    """
    size = len(model.free_bounds)
    if not model.mixed:
        return max(size, 1)
    return max(size, min(max(MIXED_MODEL_LAGS, 3 * size), longest // 4))


def chosen_lags(model: GaussianModel, lags: int | Sequence[int]) -> list[int]:
    """Check the lags to match, which are given as a list or by the last of them."""
    if np.ndim(lags) == 0:
        lags = range(1, check_count("lags", lags) + 1)
    chosen = [check_count("Each lag", lag, 1) for lag in cast(Sequence[int], lags)]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"lags must be distinct, not {chosen}.")
    needed = max(len(model.free_bounds), 1)
    if len(chosen) < needed:
        raise ValueError(f"Too few lags: {model} needs {needed}, and has {len(chosen)}.")
    return chosen


def chosen_weights(weights: str | ArrayLike, size: int) -> Floats | None:
    """Check the weight matrix. None stands for the optimal one."""
    if isinstance(weights, str):
        check_choice("weights", weights, ["identity", "optimal"])
        return np.eye(size) if weights == "identity" else None
    matrix = as_numbers(weights, "weights").astype(np.float64)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (size, size):
        raise ValueError(
            f"weights must be {size} by {size}, with one row per lag, not {matrix.shape}."
        )
    if not np.allclose(matrix, matrix.T) or np.isnan(inverse(matrix)).any():
        raise ValueError("weights must be symmetric and positive definite.")
    return np.asarray(matrix / matrix.max())


def sample_autocovariance(residuals: Sequence[Floats], lags: list[int]) -> Floats:
    """Pool residuals' lag products (scalar, lag) over chains, with the divisor n - k."""
    gamma = np.zeros((len(residuals[0]), len(lags)))
    for column, lag in enumerate(lags):
        all_pairs = 0
        for chain in residuals:
            pairs = chain.shape[1] - lag
            if pairs > 0:
                gamma[:, column] += np.einsum("ij,ij->i", chain[:, lag:], chain[:, :pairs])
                all_pairs += pairs
        gamma[:, column] /= all_pairs
    return gamma


def _log_covariance(rho: Floats, lags: list[int]) -> Floats:
    """Give n times the covariance of (log gamma_0, rho at each lag), for a Gaussian series.

    In units of gamma_0², n Cov(gamma_i, gamma_j) is s_|i-j| + s_(i+j), with the s_h of
    `products_of_acf`. The delta method gives the rest.
    """
    k = np.array([0, *lags])
    s = products_of_acf(rho, 2 * int(k.max()))
    of_gamma = s[:, abs(k[:, None] - k)] + s[:, k[:, None] + k]
    derivative = np.tile(np.eye(len(k)), (len(rho), 1, 1))
    derivative[:, 1:, 0] = -rho[:, lags]
    return np.asarray(derivative @ of_gamma @ derivative.mT)


def fit_distance(
    model: GaussianModel,
    residuals: Sequence[Floats],
    lags: list[int],
    weights: Floats | None,
    expectation: Floats | None,
) -> Fits:
    """Minimise (rho_hat - b)' W (rho_hat - b), where b are the model's autocorrelations.

    ``expectation`` maps true autocovariances to the expected ones at lag 0 and ``lags``.
    Without it, this is the plain MDE. Without ``weights``, a first fit with W = I gives the
    covariance of rho_hat, and a second fit uses its inverse.
    """
    observed = sample_autocovariance(residuals, [0, *lags])
    rho_hat = observed[:, 1:] / observed[:, :1]
    scalars = len(observed)
    max_lag = max(chain.shape[1] for chain in residuals) - 1

    def implied(free: Floats) -> Floats:
        """Give log(b_0), the variance per unit sigma², and then b at each lag."""
        shapes = model.shapes_of(free)
        if expectation is None:
            gamma = model.shape_acovf(shapes, max(lags))[:, [0, *lags]]
        else:
            gamma = model.shape_acovf(shapes, max_lag) @ expectation.T
        return np.c_[np.log(gamma[:, 0]), gamma[:, 1:] / gamma[:, :1]]

    def distance(matrices: Floats) -> Objective:
        def objective(free: Floats, rows: NDArray[np.intp]) -> Floats:
            gap = rho_hat[rows] - implied(free)[:, 1:]
            return np.asarray(np.einsum("ri,rij,rj->r", gap, matrices[rows], gap))

        return objective

    def sampling_covariance(free: Floats) -> Floats:
        gamma = model.shape_acovf(model.shapes_of(free), max_lag)
        return _log_covariance(gamma / gamma[:, :1], lags)

    first_weights = np.eye(len(lags)) if weights is None else weights
    matrices = np.broadcast_to(first_weights, (scalars, *first_weights.shape))
    found = minimise(distance(matrices), scalars, model.free_bounds)
    if weights is None:
        optimal = inverse(sampling_covariance(found.free)[:, 1:, 1:])
        matrices = np.where(np.isnan(optimal), matrices, optimal)
        found = descend(distance(matrices), found.free, model.free_bounds)
    log_b0 = implied(found.free)[:, 0]
    sigma = np.sqrt(observed[:, 0] * np.exp(-log_b0))
    params = np.c_[model.shapes_of(found.free), sigma]

    # The standard errors come from the delta method. Each `to_` matrix is a derivative with
    # respect to (log gamma_0, rho_hat). With D the slopes of b, that of the free values is
    # inv(D' W D) D' W for rho_hat, and 0 for log gamma_0.
    slopes = jacobian(implied, found.free)
    slopes_of_log_b0 = slopes[:, :1]
    slopes_of_b = slopes[:, 1:]
    weighted_slopes = slopes_of_b.mT @ matrices
    rho_to_free = inverse(weighted_slopes @ slopes_of_b) @ weighted_slopes
    to_free = np.pad(rho_to_free, [(0, 0), (0, 0), (1, 0)])
    to_shapes = jacobian(model.shapes_of, found.free) @ to_free
    # log sigma = (log gamma_0 - log b_0) / 2
    to_log_gamma0 = np.eye(1, len(lags) + 1)
    to_sigma = (to_log_gamma0 - slopes_of_log_b0 @ to_free) * sigma[:, None, None] / 2
    to_params = np.concatenate([to_shapes, to_sigma], axis=1)
    variance = np.einsum("rai,rij,raj->ra", to_params, sampling_covariance(found.free), to_params)
    return Fits(params, np.sqrt(variance / count(residuals)), found.converged, found.at_bound)
