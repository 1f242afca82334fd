"""Estimating the metric of NUTS from a few tuning draws and their gradients.

The inverse mass matrix S minimises the Fisher divergence between the posterior, scaled by S, and a
standard normal. With X the covariance of the positions and G that of the gradients, this is

    tr(S G) + tr(inverse(S) X),

and the minimum solves S G S = X. For a normal posterior, that is its covariance exactly, as soon
as the draws span the space. So it needs far fewer draws than their covariance alone. nutpie
adapts its metrics in the same way.
"""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.plan import Metric

# Added to both covariances after scaling, so that a direction without draws keeps the scale 1.
REGULARISATION = 1e-5
# A direction is rescaled only if its variance is off by more than this factor.
EIGENVALUE_CUTOFF = 2.0
# A dense metric is used if it leaves at most this share of the diagonal one's divergence,
MAX_DENSE_SHARE = 0.9
# on draws that neither was fitted to. That test needs this many distinct draws.
MIN_DRAWS_FOR_DENSE = 6
MIN_DRAWS = 3


def diagonal_inverse_mass(positions: Floats, gradients: Floats | None) -> Floats:
    """Give sqrt(var(position) / var(gradient)), or var(position) without a varying gradient."""
    variances = positions.var(axis=0)
    gradient_variances = np.zeros_like(variances) if gradients is None else gradients.var(axis=0)
    with np.errstate(all="ignore"):
        estimate = np.sqrt(variances / gradient_variances)
    estimate = np.where(gradient_variances > 0, estimate, variances)
    return np.where(np.isfinite(estimate) & (estimate > 0), estimate, 1.0)


def _power(matrix: Floats, exponent: float) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    eigenvalues = np.maximum(eigenvalues, REGULARISATION**2)
    return (vectors * eigenvalues**exponent) @ vectors.T


def _clear_factors(factors: Floats) -> Floats:
    """Set the factors to 1 that may differ from it only by noise."""
    is_small = (factors > 0) & (factors < 1 / EIGENVALUE_CUTOFF)
    return np.where(is_small | (factors > EIGENVALUE_CUTOFF), factors, 1.0)


def _dense(positions: Floats, gradients: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the scales s, and the eigenvalues and eigenvectors of S / outer(s, s)."""
    scales = np.sqrt(diagonal_inverse_mass(positions, gradients))
    ridge = REGULARISATION * np.eye(len(scales))
    covariance = np.cov(positions / scales, rowvar=False) + ridge
    gradient_covariance = np.cov(gradients * scales, rowvar=False) + ridge

    root = _power(gradient_covariance, 0.5)
    inverse_root = _power(gradient_covariance, -0.5)
    solution = inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root
    eigenvalues, vectors = np.linalg.eigh(solution)
    return scales, _clear_factors(eigenvalues), vectors


def _dense_is_better(positions: Floats, gradients: Floats) -> bool:
    """Fit both metrics to two thirds of the draws, and compare their divergences on the rest."""
    held_out = np.arange(len(positions)) % 3 == 1
    scales, eigenvalues, vectors = _dense(positions[~held_out], gradients[~held_out])
    # These are the variances of the held-out draws along each eigenvector.
    position_variances = (positions[held_out] / scales @ vectors).var(axis=0)
    gradient_variances = (gradients[held_out] * scales @ vectors).var(axis=0)
    of_diagonal = np.sum(gradient_variances + position_variances)
    of_dense = np.sum(eigenvalues * gradient_variances + position_variances / eigenvalues)
    return bool(of_dense < MAX_DENSE_SHARE * of_diagonal)


def estimate_inverse_mass(positions: Floats, gradients: Floats, metric: Metric) -> Floats | None:
    """Estimate the inverse mass matrix from one chain's arrays (draw, unconstrained scalar).

    It is a vector if diagonal. A "learned" metric is a matrix only if that fits clearly
    better. The result is None if the chain has hardly moved.
    """
    positions = np.asarray(positions, np.float64)
    gradients = np.asarray(gradients, np.float64)
    has_moved = np.append(True, np.diff(positions, axis=0).any(axis=1))
    usable = has_moved & np.isfinite(positions).all(axis=1) & np.isfinite(gradients).all(axis=1)
    positions = positions[usable]
    gradients = gradients[usable]
    if len(positions) < MIN_DRAWS:
        return None

    can_be_dense = len(positions) >= MIN_DRAWS_FOR_DENSE and positions.shape[1] > 1
    if can_be_dense and metric in ("dense", "learned"):
        try:
            with np.errstate(over="raise", invalid="raise"):
                if metric == "dense" or _dense_is_better(positions, gradients):
                    scales, eigenvalues, vectors = _dense(positions, gradients)
                    scaled = (vectors * eigenvalues) @ vectors.T
                    matrix = (scaled + scaled.T) / 2 * np.outer(scales, scales)
                    np.linalg.cholesky(matrix)  # Every sampler needs this factor.
                    return matrix
        except (FloatingPointError, np.linalg.LinAlgError):
            pass  # Far from the posterior, the gradients can be too large for a dense estimate.
    return diagonal_inverse_mass(positions, gradients)


def corrected_inverse_mass(old: Floats, positions: Floats, gradients: Floats) -> Floats:
    """Correct an ``old`` metric, but only in the directions in which it is clearly wrong."""
    if old.ndim == 1:
        diagonal = estimate_inverse_mass(positions, gradients, "diagonal")
        return old if diagonal is None else old * _clear_factors(diagonal / old)
    root = np.linalg.cholesky(old)
    whitened = np.linalg.solve(root, np.asarray(positions, np.float64).T).T
    correction = estimate_inverse_mass(whitened, gradients @ root, "learned")
    if correction is None:
        return old
    factors, vectors = np.linalg.eigh(np.diag(correction) if correction.ndim == 1 else correction)
    directions = root @ vectors
    matrix = (directions * _clear_factors(factors)) @ directions.T
    return (matrix + matrix.T) / 2


def stacked_metrics(metrics: Sequence[Floats]) -> Floats:
    """Join the chains' metrics along a first axis. If any is dense, all become dense."""
    if any(metric.ndim == 2 for metric in metrics):
        return np.stack([metric if metric.ndim == 2 else np.diag(metric) for metric in metrics])
    return np.stack(metrics)
