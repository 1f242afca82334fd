"""Counts whose log-mean is a Gaussian AR(1)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, ndtr

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.base import Params, Seed, Size, parameter_values, simulation_shape

# Above this mean, a Poisson quantile comes from its Cornish-Fisher expansion.
SUMMED_UP_TO = 500.0
LARGEST_LOG_MEAN = 40.0


@kernel
def _log_means(normals: Floats, beta: float, phi: float, sigma: float) -> Floats:
    out = np.empty(normals.shape)
    for row in range(len(normals)):
        latent = 0.0
        for t in range(normals.shape[1]):
            latent = phi * latent + normals[row, t] * (sigma if t else sigma / np.sqrt(1 - phi**2))
            out[row, t] = min(beta + latent, LARGEST_LOG_MEAN)
    return out


@kernel
def _poisson_quantiles(means: Floats, normals: Floats, uniforms: Floats) -> Floats:
    counts = np.empty(len(means))
    for i, mean in enumerate(means):
        if mean > SUMMED_UP_TO:
            counts[i] = np.rint(mean + np.sqrt(mean) * normals[i] + (normals[i] ** 2 - 1) / 6)
            continue
        count, mass = 0, np.exp(-mean)
        remaining = uniforms[i] - mass
        while remaining > 0 and mass > 0:
            count += 1
            mass *= mean / count
            remaining -= mass
        counts[i] = count
    return counts


@dataclass(frozen=True)
class PoissonAR:
    """The model x_t ~ Poisson(exp(beta + a_t)), with a_t = phi a_(t-1) + sigma e_t.

    Methods take ``params``, a dict of ``beta``, ``phi`` and ``sigma``. It is fitted by `ecf`.

    Examples
    --------
    >>> params = {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
    >>> round(mt.PoissonAR().mean(params), 2)
    1.5
    >>> mt.PoissonAR().simulate(params, (2, 500), seed=0).shape
    (2, 500)
    """

    bounds: ClassVar[dict[str, tuple[float, float]]] = {
        "beta": (-np.inf, np.inf),
        "phi": (-1.0, 1.0),
        "sigma": (0.0, np.inf),
    }
    # The unit in which beta is searched, which unlike a mean does not grow with the counts.
    step: ClassVar[float] = 1.0

    @property
    def param_names(self) -> list[str]:
        """The parameters in order."""
        return list(self.bounds)

    def _checked(self, params: Params) -> tuple[float, float, float]:
        beta, phi, sigma = parameter_values(params, self.bounds).tolist()
        if not abs(phi) < 1:
            raise ValueError(f"phi must lie between -1 and 1, not {phi}.")
        return beta, phi, sigma

    def _moments(self, params: Params) -> tuple[float, float, float]:
        """Give the mean, phi, and the latent variance tau."""
        beta, phi, sigma = self._checked(params)
        tau = sigma**2 / (1 - phi**2)
        return float(np.exp(beta + tau / 2)), phi, tau

    def mean(self, params: Params) -> float:
        """Give the mean count."""
        mean, _, _ = self._moments(params)
        return mean

    def acovf(self, params: Params, max_lag: int) -> Floats:
        """Give the autocovariances at lags 0..max_lag."""
        mean, phi, tau = self._moments(params)
        lags = np.arange(check_count("max_lag", max_lag) + 1)
        return np.asarray(np.square(mean) * np.expm1(tau * phi**lags) + mean * (lags == 0))

    def spectrum(self, params: Params, frequencies: ArrayLike) -> Floats:
        """Give the spectral density: white noise plus AR(1) spectra at the powers of phi."""
        mean, phi, tau = self._moments(params)
        powers = np.arange(1, 50 + 3 * int(min(tau, 1000)))
        weights, decay = np.exp(powers * np.log(tau) - gammaln(powers + 1)), phi**powers
        cos = np.cos(np.asarray(frequencies, np.float64))[..., None]
        ar1 = (1 - decay**2) / (1 - 2 * decay * cos + decay**2)
        return np.asarray((mean + np.square(mean) * (ar1 @ weights)) / (2 * np.pi))

    def tavc(self, params: Params) -> float:
        """Give the sum of all autocovariances."""
        return float(2 * np.pi * self.spectrum(params, 0.0))

    def _means(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal(shape).reshape(-1, shape[-1])
        return np.exp(_log_means(normals, *self._checked(params))).reshape(shape)

    def simulate(self, params: Params, size: Size, seed: Seed = None) -> NDArray[np.int64]:
        """Draw exactly stationary series of shape ``size``, with time on the last axis."""
        rng = np.random.default_rng(seed)
        return rng.poisson(self._means(params, simulation_shape(size), rng))

    def simulate_blocks(
        self, params: Params, shape: tuple[int, int], rng: np.random.Generator
    ) -> Floats:
        """Draw blocks by inversion, which uses the same random numbers for any ``params``."""
        means = self._means(params, shape, rng).ravel()
        normals = rng.standard_normal(len(means))
        return _poisson_quantiles(means, normals, ndtr(normals)).reshape(shape)

    def start(self, draws: Floats) -> dict[str, float]:
        """Give moment estimates."""
        mean = draws.mean()
        relative = draws / mean - 1
        tau = np.log1p(max(np.mean(relative**2) - 1 / mean, 0.02 / max(mean, 1)))
        lag1 = np.log1p(max(np.mean(relative[1:] * relative[:-1]), -0.9))
        phi = float(np.clip(lag1 / tau, -0.9, 0.95))
        return {"beta": np.log(mean) - tau / 2, "phi": phi, "sigma": np.sqrt(tau * (1 - phi**2))}
