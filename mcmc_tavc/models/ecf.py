"""Characteristic-function estimators (Davis, do Rego Sousa and Klüppelberg, arXiv:1904.08276).

They minimise the weighted integral of |phi_n(t) - psi(t)|², where phi_n is the empirical
characteristic function of the observed blocks, and psi is the model's: exact (oracle),
simulated, or simulated and corrected by control variates. Complex values are held as two
rows, the real and the imaginary part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares, minimize

from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits
from mcmc_tavc.models.block_models import GaussianBlocks, SimulatedBlocks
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
# Sizes on the free scale. Simulated counts jump, so their steps must be wide.
SMOOTH_STEP, JUMPY_STEP, JUMPY_TOLERANCE = 1e-4, 0.1, 0.003


@dataclass(frozen=True)
class ECFSettings:
    """The choices of one call. The paper calls the number of blocks H, and their length p."""

    estimator: str
    weight: str
    n_blocks: int
    block_length: int
    seed: int


class _Objective:
    def __init__(self, space: Any, observed: list[Floats], settings: ECFSettings) -> None:
        self.space, self.observed, self.estimator = space, observed, settings.estimator
        self.nodes = weight_nodes(settings.weight, settings.block_length, NODES[settings.estimator])
        blocks = np.concatenate(observed)
        self.empirical = block_means(self.nodes, blocks, not space.smooth).wave
        self.weights = np.full(len(self.nodes), 1 / len(self.nodes))
        if self.estimator == "control_variates":
            spread = self._quadratic(np.atleast_2d(np.cov(blocks.T)))
            self.controlled = spread < CONTROLLED_BELOW
            self.weights /= spread

    def _quadratic(self, covariance: Floats) -> Floats:
        return np.asarray(((self.nodes @ covariance) * self.nodes).sum(axis=1))

    def psi(self, free: Floats) -> Floats:
        """Give the model's characteristic function (2, node)."""
        if self.estimator == "oracle":
            _, covariance = self.space.moments(free)
            real = np.exp(-self._quadratic(covariance) / 2)
            return np.array([real, 0 * real])
        means = block_means(self.nodes, self.space.blocks(free), not self.space.smooth)
        if self.estimator == "simulation":
            return means.wave
        mean, covariance = self.space.moments(free)
        expected_u = mean * self.nodes.sum(axis=1)
        expected_square = self._quadratic(covariance) + expected_u**2
        of_u, of_square = control_coefficients(means)
        correction = of_u * (means.u - expected_u) + of_square * (means.square - expected_square)
        return np.asarray(means.wave - self.controlled * correction)

    def gaps(self, free: Floats) -> Floats:
        """Give the terms whose squares sum to the objective."""
        gaps = np.sqrt(self.weights) * (self.psi(free) - self.empirical)
        return np.nan_to_num(gaps.ravel(), nan=1e3, posinf=1e3, neginf=1e3).clip(-1e3, 1e3)

    def minimise(self, start: Floats) -> tuple[Floats, bool]:
        """Give the solution, and whether the search converged."""
        lower, upper = self.space.lower, self.space.upper
        start = np.clip(start, lower + 0.2, upper - 0.2)
        if self.space.smooth:
            found = least_squares(
                self.gaps, start, bounds=(lower, upper), method="dogbox", xtol=1e-5, gtol=1e-12
            )
        else:
            simplex = start + JUMPY_STEP * np.eye(len(start) + 1, len(start), -1)
            found = minimize(
                lambda free: np.sum(self.gaps(free) ** 2),
                start,
                method="Nelder-Mead",
                bounds=list(zip(lower, upper, strict=True)),
                options={"initial_simplex": simplex, "xatol": JUMPY_TOLERANCE, "fatol": np.inf},
            )
        return found.x, bool(found.success)

    def standard_errors(self, free: Floats) -> Floats:
        """Give the sandwich A^-1 (B / n + Var(K) / H) A^-1, one parameter at a time.

        A^-1 K_j is block j's influence on the estimate, so the data's part of a parameter's
        variance is the TAVC of its influence, over n.
        """

        def slopes(function: Any, size: float) -> Floats:
            steps = size * np.eye(len(free))
            return np.array([(function(free + h) - function(free - h)) / (2 * size) for h in steps])

        g = slopes(self.psi, SMOOTH_STEP if self.space.smooth else 2 * JUMPY_STEP)
        curvature = np.einsum("iam,jam,m->ij", g, g, self.weights)
        to_params = slopes(self.space.params, SMOOTH_STEP).T @ inverse(curvature)
        loadings = np.einsum("pi,iam->apm", to_params, g * self.weights).copy()
        units = abs(loadings).max(axis=(0, 2))
        loadings /= units[:, None]

        def influence(blocks: Floats) -> Floats:
            return wave_sums(self.nodes, np.ascontiguousarray(blocks.T), *loadings)

        variance = pool(stream([influence(b).T for b in self.observed], "multiscale")).mcse ** 2
        if self.estimator != "oracle":
            blocks = self.space.blocks(free)
            simulated = influence(blocks)
            if self.estimator == "control_variates":
                u = self.nodes[self.controlled] @ blocks.T
                controls = control_coefficients(block_means(self.nodes, blocks))
                for power, slope in enumerate(controls, 1):
                    effect = (loadings * slope[:, None]).sum(axis=0)[:, self.controlled]
                    simulated -= effect @ u**power
            variance += simulated.var(axis=1) / len(blocks)
        return np.asarray(units * np.sqrt(variance))


def _gaussian_start(model: GaussianModel, chains: Sequence[Floats], length: int) -> Floats:
    """Match the autocorrelations that a block can see."""
    lags = list(range(length))
    gamma = sample_autocovariance([chain[None] for chain in chains], lags)[0]

    def distance(free: Floats, rows: Any) -> Floats:
        implied = model.shape_acovf(model.shapes_of(free), length - 1)
        return np.asarray(((implied / implied[:, :1] - gamma / gamma[0]) ** 2).sum(axis=1))

    return np.append(minimise(distance, 1, model.free_bounds).free, np.log(gamma[0]) / 2)


def fit_ecf(model: Any, chains: Sequence[Floats], settings: ECFSettings, scale: float) -> Fits:
    """Fit one scalar's chains, in units of ``scale``; residuals if the model is Gaussian."""
    space: GaussianBlocks | SimulatedBlocks
    shape = settings.n_blocks, settings.block_length
    if isinstance(model, GaussianModel):
        space = GaussianBlocks(model, shape, settings.seed, scale)
        standard = [chain / scale for chain in chains]
        start = _gaussian_start(model, standard, settings.block_length)
    else:
        draws = np.concatenate(chains)
        space = SimulatedBlocks(model, shape, settings.seed, draws, scale)
        standard, start = [(chain - draws.mean()) / scale for chain in chains], space.start
    observed = [sliding_window_view(chain, settings.block_length) for chain in standard]
    objective = _Objective(space, observed, settings)
    free, converged = objective.minimise(start)
    return Fits(
        space.params(free)[None],
        objective.standard_errors(free)[None],
        np.array([converged]),
        np.array([(abs(free) >= space.upper - 0.01).any()]),
    )
