"""Characteristic-function estimators (Davis, do Rego Sousa and Klüppelberg, arXiv:1904.08276).

They minimise the weighted integral of |phi_n(t) - psi(t)|², where phi_n is the empirical
characteristic function of the observed blocks, and psi is the model's: exact (oracle),
simulated, or simulated and corrected by control variates. Complex values are held as two
rows, the real and the imaginary part.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits
from mcmc_tavc.models.block_models import GaussianBlocks, Model, SimulatedBlocks
from mcmc_tavc.models.characteristic import (
    block_means,
    control_coefficients,
    wave_sums,
    weight_nodes,
)
from mcmc_tavc.models.distance import sample_autocovariance
from mcmc_tavc.models.newton import inverse, minimise
from mcmc_tavc.streaming.state import pool, stream

ECF_ESTIMATORS = ("oracle", "simulation", "control_variates")
NODES = {"oracle": 2048, "simulation": 512, "control_variates": 512}
# The paper's k: controls are used at nodes where the variance of t'X is below it.
CONTROLLED_BELOW = 1.0
# The step of numerical derivatives, on the free scale.
SMOOTH_STEP = 1e-4
# Simulated counts jump as the parameters change, so they need a wide step and tolerance.
DISCRETE_STEP = 0.1
DISCRETE_TOLERANCE = 0.003
# A search starts at least this far inside the bounds.
START_MARGIN = 0.2
# A residual that is larger than this, or not finite, counts as this.
LARGEST_RESIDUAL = 1e3


@dataclass(frozen=True)
class ECFSettings:
    """The choices of one call. The paper calls the number of blocks H, and their length p."""

    estimator: str
    weight: str
    n_blocks: int
    block_length: int
    seed: int


class _Objective:
    """The weighted distance between the observed and the model's characteristic function."""

    def __init__(
        self, model: GaussianBlocks | SimulatedBlocks, observed: list[Floats], settings: ECFSettings
    ) -> None:
        self.model = model
        self.observed = observed
        self.estimator = settings.estimator
        self.nodes = weight_nodes(settings.weight, settings.block_length, NODES[settings.estimator])
        blocks = np.concatenate(observed)
        self.empirical = block_means(self.nodes, blocks, merge=not model.smooth).wave
        self.weights = np.full(len(self.nodes), 1 / len(self.nodes))
        if self.estimator == "control_variates":
            variance = self._variance_at_nodes(np.atleast_2d(np.cov(blocks.T)))
            self.controlled = variance < CONTROLLED_BELOW
            self.weights /= variance

    def _variance_at_nodes(self, covariance: Floats) -> Floats:
        """Give the variance of u = t'X at each node t, for blocks X of this covariance."""
        return np.asarray(((self.nodes @ covariance) * self.nodes).sum(axis=1))

    def psi(self, free: Floats) -> Floats:
        """Give the model's characteristic function (2, node)."""
        if self.estimator == "oracle":
            _, covariance = self.model.moments(free)
            real = np.exp(-self._variance_at_nodes(covariance) / 2)
            return np.array([real, np.zeros_like(real)])
        means = block_means(self.nodes, self.model.blocks(free), merge=not self.model.smooth)
        if self.estimator == "simulation":
            return means.wave

        # The controls are u and u², whose expectations the model knows exactly.
        mean, covariance = self.model.moments(free)
        expected_u = mean * self.nodes.sum(axis=1)
        expected_square = self._variance_at_nodes(covariance) + expected_u**2
        of_u, of_square = control_coefficients(means)
        correction = of_u * (means.u - expected_u) + of_square * (means.square - expected_square)
        return np.asarray(means.wave - self.controlled * correction)

    def residuals(self, free: Floats) -> Floats:
        """Give the terms whose squares sum to the objective."""
        residuals = (np.sqrt(self.weights) * (self.psi(free) - self.empirical)).ravel()
        residuals = np.where(np.isfinite(residuals), residuals, LARGEST_RESIDUAL)
        return residuals.clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)

    def minimise(self, start: Floats) -> tuple[Floats, bool]:
        """Give the solution, and whether the search converged."""
        lower = self.model.lower
        upper = self.model.upper
        start = np.clip(start, lower + START_MARGIN, upper - START_MARGIN)
        if self.model.smooth:
            found = least_squares(
                self.residuals, start, bounds=(lower, upper), method="dogbox", xtol=1e-5, gtol=1e-12
            )
        else:
            simplex = start + DISCRETE_STEP * np.eye(len(start) + 1, len(start), -1)
            found = minimize(
                lambda free: np.sum(self.residuals(free) ** 2),
                start,
                method="Nelder-Mead",
                bounds=list(zip(lower, upper, strict=True)),
                options={"initial_simplex": simplex, "xatol": DISCRETE_TOLERANCE, "fatol": np.inf},
            )
        return found.x, bool(found.success)

    def standard_errors(self, free: Floats) -> Floats:
        """Give the sandwich A^-1 (B / n + Var(K) / H) A^-1, one parameter at a time.

        A^-1 K_j is block j's influence on the estimate, so the data's part of a parameter's
        variance is the TAVC of its influence, over n. The H simulated blocks are independent.
        """

        def slopes(function: Callable[[Floats], Floats], size: float) -> Floats:
            steps = size * np.eye(len(free))
            return np.array([(function(free + h) - function(free - h)) / (2 * size) for h in steps])

        # The axes are i and j for free values, p for parameters, m for nodes, and a for the real
        # and the imaginary part.
        psi_slopes = slopes(self.psi, SMOOTH_STEP if self.model.smooth else 2 * DISCRETE_STEP)
        curvature = np.einsum("iam,jam,m->ij", psi_slopes, psi_slopes, self.weights)
        to_params = slopes(self.model.params, SMOOTH_STEP).T @ inverse(curvature)
        loadings = np.einsum("pi,iam->apm", to_params, psi_slopes * self.weights).copy()
        # Each parameter gets its own unit, so that no variance overflows or underflows.
        units = abs(loadings).max(axis=(0, 2))
        loadings /= units[:, None]

        def influence(blocks: Floats) -> Floats:
            return wave_sums(self.nodes, np.ascontiguousarray(blocks.T), *loadings)

        observed_influence = [influence(blocks).T for blocks in self.observed]
        variance = pool(stream(observed_influence, "multiscale")).mcse ** 2
        if self.estimator != "oracle":
            blocks = self.model.blocks(free)
            simulated_influence = influence(blocks)
            if self.estimator == "control_variates":
                u = self.nodes[self.controlled] @ blocks.T
                controls = control_coefficients(block_means(self.nodes, blocks))
                for power, slope in enumerate(controls, start=1):
                    effect = (loadings * slope[:, None]).sum(axis=0)[:, self.controlled]
                    simulated_influence -= effect @ u**power
            variance += simulated_influence.var(axis=1) / len(blocks)
        return np.asarray(units * np.sqrt(variance))


def _gaussian_start(model: GaussianModel, chains: Sequence[Floats], length: int) -> Floats:
    """Give the free values that match the variance, and the autocorrelations within a block."""
    gamma = sample_autocovariance([chain[None] for chain in chains], list(range(length)))[0]
    rho = gamma / gamma[0]

    def distance(free: Floats, rows: NDArray[np.intp]) -> Floats:
        implied = model.shape_acovf(model.shapes_of(free), length - 1)
        return np.asarray(((implied / implied[:, :1] - rho) ** 2).sum(axis=1))

    log_sd = np.log(gamma[0]) / 2
    return np.append(minimise(distance, 1, model.free_bounds).free, log_sd)


def fit_ecf(model: Model, chains: Sequence[Floats], settings: ECFSettings, scale: float) -> Fits:
    """Fit one scalar's chains, in units of ``scale``. A Gaussian model takes their residuals."""
    block_model: GaussianBlocks | SimulatedBlocks
    shape = (settings.n_blocks, settings.block_length)
    if isinstance(model, GaussianModel):
        block_model = GaussianBlocks(model, shape, settings.seed, scale)
        standard = [chain / scale for chain in chains]
        start = _gaussian_start(model, standard, settings.block_length)
    else:
        draws = np.concatenate(chains)
        block_model = SimulatedBlocks(model, shape, settings.seed, draws, scale)
        standard = [(chain - draws.mean()) / scale for chain in chains]
        start = block_model.start

    observed = [sliding_window_view(chain, settings.block_length) for chain in standard]
    objective = _Objective(block_model, observed, settings)
    free, converged = objective.minimise(start)
    at_bound = (abs(free) >= block_model.upper - 0.01).any()
    return Fits(
        params=block_model.params(free)[None],
        se=objective.standard_errors(free)[None],
        converged=np.array([converged]),
        at_bound=np.array([at_bound]),
    )
