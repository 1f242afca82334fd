"""Models as `ecf` sees them: maps from free values to blocks of standardised values.

A block is a few consecutive values of a series.
"""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.linalg import toeplitz

from mcmc_tavc.core.checks import as_numbers
from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import FREE_BOUND, Params
from mcmc_tavc.series.recursions import covariance_root

# A parameter with an infinite bound may move this far on its free scale: e^7 is about 1,000.
UNBOUNDED_LIMIT = 7.0
# A start is kept this close to the middle on the free scale, where tanh is not yet flat.
START_LIMIT = 3.5


class BlockModel(Protocol):
    """What `ecf` needs of a model that is not Gaussian."""

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The lowest and the highest value of each parameter."""

    def start(self, draws: Floats) -> Params:
        """Give a first guess of each parameter."""

    def simulate_blocks(
        self, params: Params, shape: tuple[int, int], rng: np.random.Generator
    ) -> Floats:
        """Draw independent stationary blocks, from the same random numbers for any ``params``."""


Model: TypeAlias = GaussianModel | BlockModel


def check_block_model(model: Any) -> None:
    """Refuse an object that `ecf` cannot use."""
    if isinstance(model, type):
        raise TypeError(f"Pass a model, such as {model.__name__}(), not its class.")
    missing = [name for name in ("bounds", "start", "simulate_blocks") if not hasattr(model, name)]
    if missing:
        raise TypeError(
            f"{model!r} is not a model for ecf: it lacks {', '.join(missing)}. Use mt.ARMA(p, q), "
            "mt.ARFIMA(p, q), mt.PoissonAR(), or see help(mt.ecf)."
        )
    bounds = model.bounds
    if not isinstance(bounds, Mapping) or not all(low < high for low, high in bounds.values()):
        raise ValueError("A model's bounds must map each parameter's name to (low, high).")


class GaussianBlocks:
    """ARMA or ARFIMA. The last free value is the log of the series' standard deviation."""

    smooth = True

    def __init__(
        self, model: GaussianModel, shape: tuple[int, int], seed: int, scale: float
    ) -> None:
        self._model = model
        self._scale = scale
        self._normals = np.random.default_rng(seed).standard_normal(shape)
        self.upper = np.append(model.free_bounds, UNBOUNDED_LIMIT)
        self.lower = -self.upper

    def _gamma(self, free: Floats) -> Floats:
        """Give the autocovariances within a block, for sigma = 1."""
        shapes = self._model.shapes_of(free[None, :-1])
        block_length = self._normals.shape[1]
        return np.asarray(self._model.shape_acovf(shapes, block_length - 1)[0])

    def params(self, free: Floats) -> Floats:
        """Give the model's own parameters."""
        log_sd = free[-1]
        sigma = self._scale * np.exp(log_sd) / np.sqrt(self._gamma(free)[0])
        return np.append(self._model.shapes_of(free[None, :-1]), sigma)

    def moments(self, free: Floats) -> tuple[float, Floats]:
        """Give a block's mean and covariance."""
        log_sd = free[-1]
        gamma = self._gamma(free)
        return 0.0, toeplitz(gamma / gamma[0] * np.exp(2 * log_sd))

    def blocks(self, free: Floats) -> Floats:
        """Simulate, from the same normals every time."""
        _, covariance = self.moments(free)
        return self._normals @ covariance_root(covariance).T


class SimulatedBlocks:
    """Any model that can simulate blocks. Its output may jump as the parameters change."""

    smooth = False

    def __init__(
        self, model: Any, shape: tuple[int, int], seed: int, draws: Floats, scale: float
    ) -> None:
        self._model = model
        self._shape = shape
        self._seed = seed
        self._centre = float(draws.mean())
        self._scale = scale
        self._low, self._high = np.array(list(model.bounds.values()), np.float64).T
        start = model.start(draws)
        self._start = np.array([start.get(name, np.nan) for name in model.bounds], np.float64)
        if not ((self._low < self._start) & (self._start < self._high)).all():
            raise ValueError(f"The model's start, {start}, must lie strictly within its bounds.")

        # The limits and the start on the free scale, which `params` describes.
        self._has_both_bounds = np.isfinite(self._low) & np.isfinite(self._high)
        self.upper = np.where(self._has_both_bounds, FREE_BOUND, UNBOUNDED_LIMIT)
        self.lower = -self.upper
        position = 2 * (self._start - self._low) / (self._high - self._low) - 1
        bounded_start = np.clip(np.arctanh(position), -START_LIMIT, START_LIMIT)
        self.start = np.where(self._has_both_bounds, bounded_start, 0.0)

    def params(self, free: Floats) -> Floats:
        """Give the model's own parameters.

        A parameter with two bounds is a tanh between them. With one bound, its distance from that
        bound is an exponential. With none, it is linear. The last two are at the start for 0.
        """
        low = self._low
        high = self._high
        between_bounds = low + (high - low) * (1 + np.tanh(free)) / 2
        above_low = low + (self._start - low) * np.exp(free)
        below_high = high - (high - self._start) * np.exp(free)
        unbounded = self._start + free * getattr(self._model, "step", self._scale)
        return np.select(
            [self._has_both_bounds, np.isfinite(low), np.isfinite(high)],
            [between_bounds, above_low, below_high],
            default=unbounded,
        )

    def _named(self, free: Floats) -> dict[str, float]:
        return dict(zip(self._model.bounds, self.params(free).tolist(), strict=True))

    def moments(self, free: Floats) -> tuple[float, Floats]:
        """Give a block's mean and covariance."""
        params = self._named(free)
        gamma = np.asarray(self._model.acovf(params, self._shape[1] - 1)) / self._scale**2
        return (self._model.mean(params) - self._centre) / self._scale, toeplitz(gamma)

    def blocks(self, free: Floats) -> Floats:
        """Simulate, from a generator in the same state every time."""
        rng = np.random.default_rng(self._seed)
        simulated = self._model.simulate_blocks(self._named(free), self._shape, rng)
        blocks = as_numbers(simulated, "The result of simulate_blocks")
        if blocks.shape != self._shape:
            raise ValueError(f"simulate_blocks gave shape {blocks.shape}, not {self._shape}.")
        return np.asarray((blocks - self._centre) / self._scale, np.float64)
