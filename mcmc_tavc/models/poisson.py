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
    """Give beta + a_t for each row of innovations, with a_0 from the stationary distribution."""
    log_means = np.empty(normals.shape)
    stationary_sd = sigma / np.sqrt(1 - phi**2)
    for row in range(len(normals)):
        latent = 0.0
        for t in range(normals.shape[1]):
            sd = sigma if t > 0 else stationary_sd
            latent = phi * latent + normals[row, t] * sd
            log_means[row, t] = min(beta + latent, LARGEST_LOG_MEAN)
    return log_means


@kernel
def _poisson_quantiles(means: Floats, normals: Floats, uniforms: Floats) -> Floats:
    """Give the Poisson quantiles at ``uniforms``, whose normal quantiles are ``normals``."""
    counts = np.empty(len(means))
    for i, mean in enumerate(means):
        if mean > SUMMED_UP_TO:
            counts[i] = np.rint(mean + np.sqrt(mean) * normals[i] + (normals[i] ** 2 - 1) / 6)
            continue
        count = 0
        mass = np.exp(-mean)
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
        """Give the autocovariances at lags 0..max_lag.

        With tau the variance of a_t, they are mean² (exp(tau phi^h) - 1), plus the mean at lag 0.
        """
        mean, phi, tau = self._moments(params)
        lags = np.arange(check_count("max_lag", max_lag) + 1)
        gamma = np.square(mean) * np.expm1(tau * phi**lags)
        gamma[0] += mean
        return np.asarray(gamma)

    def spectrum(self, params: Params, frequencies: ArrayLike) -> Floats:
        """Give the spectral density.

        The exponential series of `acovf` makes it white noise plus the spectra of AR(1) models
        with the coefficients phi^k and the variances mean² tau^k / k!, for k = 1, 2, ...
        """
        mean, phi, tau = self._moments(params)
        k = np.arange(1, 50 + 3 * int(min(tau, 1000)))
        weights = np.exp(k * np.log(tau) - gammaln(k + 1))
        coef = phi**k
        cos = np.cos(np.asarray(frequencies, np.float64))[..., None]
        ar1_spectra = (1 - coef**2) / (1 - 2 * coef * cos + coef**2)
        return np.asarray((mean + np.square(mean) * (ar1_spectra @ weights)) / (2 * np.pi))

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
        """Give moment estimates, by solving `acovf` at lags 0 and 1 for tau and phi."""
        mean = draws.mean()
        relative = draws / mean - 1
        overdispersion = np.mean(relative**2) - 1 / mean
        lag_1 = np.mean(relative[1:] * relative[:-1])
        # The limits keep the start strictly within the bounds.
        tau = np.log1p(max(overdispersion, 0.02 / max(mean, 1)))
        tau_times_phi = np.log1p(max(lag_1, -0.9))
        phi = float(np.clip(tau_times_phi / tau, -0.9, 0.95))
        return {"beta": np.log(mean) - tau / 2, "phi": phi, "sigma": np.sqrt(tau * (1 - phi**2))}
