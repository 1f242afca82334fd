"""Minimum distance estimators: match sample autocorrelations to the model's.

The MDE matches them to the model's own. The bias-corrected BCMDE (arXiv:1809.07415) matches
them to E_k / E_0, the ratio of the expected sample autocovariances.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def chosen_lags(model: GaussianModel, lags: Any) -> list[int]:
    """Check the lags to match: a list of them, or the last."""
    size = len(model.free_bounds)
    given = range(1, check_count("lags", lags) + 1) if np.ndim(lags) == 0 else lags
    found = [check_count("Each lag", lag, 1) for lag in given]
    if len(set(found)) < len(found):
        raise ValueError(f"lags must be distinct, not {found}.")
    if len(found) < max(size, 1):
        raise ValueError(f"Too few lags: {model} needs {max(size, 1)}, and has {len(found)}.")
    return found


def chosen_weights(weights: Any, size: int) -> Floats | None:
    """Check the weight matrix. None stands for the optimal one."""
    if isinstance(weights, str):
        check_choice("weights", weights, ["identity", "optimal"])
        return np.eye(size) if weights == "identity" else None
    matrix = as_numbers(weights, "weights").astype(np.float64)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (size, size):
        raise ValueError(f"weights must be {size} by {size}, a row a lag, not {matrix.shape}.")
    if not np.allclose(matrix, matrix.T) or np.isnan(inverse(matrix)).any():
        raise ValueError("weights must be symmetric and positive definite.")
    return np.asarray(matrix / matrix.max())


def sample_autocovariance(residuals: Sequence[Floats], lags: list[int]) -> Floats:
    """Pool residuals' lag products (scalar, lag) over chains, with the divisor n - k."""
    columns = []
    for lag in lags:
        pairs = [(r[:, lag:], r[:, : r.shape[1] - lag]) for r in residuals if r.shape[1] > lag]
        products = sum(np.einsum("ij,ij->i", *pair) for pair in pairs)
        columns.append(products / sum(pair[0].shape[1] for pair in pairs))
    return np.stack(columns, axis=1)


def _log_covariance(rho: Floats, lags: list[int]) -> Floats:
    """Give n times the covariance of (log gamma_0, rho at each lag), for a Gaussian series."""
    k = np.array([0, *lags])
    s = products_of_acf(rho, 2 * int(k.max()))
    of_gamma = s[:, abs(k[:, None] - k)] + s[:, k[:, None] + k]
    linear = np.tile(np.eye(len(k)), (len(rho), 1, 1))
    linear[:, 1:, 0] = -rho[:, lags]
    return np.asarray(linear @ of_gamma @ np.swapaxes(linear, 1, 2))


def fit_distance(
    model: GaussianModel,
    residuals: Sequence[Floats],
    lags: list[int],
    weights: Floats | None,
    expectation: Floats | None,
) -> Fits:
    """Minimise (rho_hat - b)' W (rho_hat - b).

    ``expectation`` maps true autocovariances to the expected ones at lag 0 and ``lags``.
    Without it, this is the plain MDE.
    """
    observed = sample_autocovariance(residuals, [0, *lags])
    rho_hat, longest = observed[:, 1:] / observed[:, :1], max(r.shape[1] for r in residuals)

    def implied(free: Floats) -> Floats:
        """Give log(b_0), the variance per unit sigma², and then b at each lag."""
        if expectation is None:
            gamma = model.shape_acovf(model.shapes_of(free), max(lags))[:, [0, *lags]]
        else:
            gamma = model.shape_acovf(model.shapes_of(free), longest - 1) @ expectation.T
        return np.c_[np.log(gamma[:, 0]), gamma[:, 1:] / gamma[:, :1]]

    def distance(matrices: Floats) -> Objective:
        def objective(free: Floats, rows: NDArray[np.intp]) -> Floats:
            gap = rho_hat[rows] - implied(free)[:, 1:]
            return np.asarray(np.einsum("ri,rij,rj->r", gap, matrices[rows], gap))

        return objective

    def sampling_covariance(free: Floats) -> Floats:
        gamma = model.shape_acovf(model.shapes_of(free), longest - 1)
        return _log_covariance(gamma / gamma[:, :1], lags)

    first = np.eye(len(lags)) if weights is None else weights
    matrices = np.broadcast_to(first, (len(observed), *first.shape))
    found = minimise(distance(matrices), len(observed), model.free_bounds)
    if weights is None:
        optimal = inverse(sampling_covariance(found.free)[:, 1:, 1:])
        matrices = np.where(np.isnan(optimal), matrices, optimal)
        found = descend(distance(matrices), found.free, model.free_bounds)

    # Carry the errors of (log gamma_0, rho_hat) through the fit, to first order.
    slopes = jacobian(implied, found.free)
    weighted = np.swapaxes(slopes[:, 1:], 1, 2) @ matrices
    to_free = np.pad(inverse(weighted @ slopes[:, 1:]) @ weighted, [(0, 0), (0, 0), (1, 0)])
    sigma = np.sqrt(observed[:, 0] * np.exp(-implied(found.free)[:, 0]))
    to_sigma = (np.eye(len(lags) + 1)[:1] - slopes[:, :1] @ to_free) * sigma[:, None, None] / 2
    to_params = np.concatenate([jacobian(model.shapes_of, found.free) @ to_free, to_sigma], axis=1)
    variance = np.einsum("rai,rij,raj->ra", to_params, sampling_covariance(found.free), to_params)
    params = np.c_[model.shapes_of(found.free), sigma]
    return Fits(params, np.sqrt(variance / count(residuals)), found.converged, found.at_bound)
