"""The Gaussian models: ARMA and ARFIMA."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.linalg import toeplitz

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.base import FREE_BOUND, Params, Seed, Size, parameter_values, simulation_shape
from mcmc_tavc.models.covariances import arfima_autocovariance, arma_autocovariance
from mcmc_tavc.series.ar import inverse_roots
from mcmc_tavc.series.recursions import covariance_root

MAX_ORDER = 20
# Series up to this long are simulated by a matrix root, and longer ones by FFT.
SHORT_SERIES = 256
LARGEST_CIRCULANT = 1 << 22


def _from_partials(partials: Floats) -> Floats:
    """Give the stationary AR coefficients that have these partial autocorrelations."""
    coef = partials.copy()
    for k in range(1, coef.shape[1]):
        coef[:, :k] -= partials[:, k : k + 1] * coef[:, k - 1 :: -1]
    return coef


@dataclass(frozen=True)
class GaussianModel:
    """What `ARMA` and `ARFIMA` share.

    The methods on ``shapes`` serve the estimators: a row of shapes holds all parameters but
    sigma, which is 1 there.
    """

    p: int = 0
    q: int = 0
    fractional: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if max(check_count("p", self.p), check_count("q", self.q)) > MAX_ORDER:
            raise ValueError(f"p and q may be at most {MAX_ORDER}; mt.fit_ar fits higher orders.")

    @property
    def param_names(self) -> list[str]:
        """The parameters in order."""
        phi = [f"phi{lag}" for lag in range(1, self.p + 1)]
        theta = [f"theta{lag}" for lag in range(1, self.q + 1)]
        return [*phi, *theta, *["d"] * self.fractional, "sigma"]

    @property
    def mixed(self) -> bool:
        """Whether it has more than one of an AR, an MA and a fractional part."""
        return sum(map(bool, [self.p, self.q, self.fractional])) > 1

    @property
    def free_bounds(self) -> Floats:
        """The limits of the free values: ±0.999 for partial autocorrelations, ±0.499 for d."""
        return np.array([FREE_BOUND] * (self.p + self.q) + [np.arctanh(0.998)] * self.fractional)

    def shapes_of(self, free: Floats) -> Floats:
        """Map any rows of numbers to stationary and invertible shapes."""
        phi, theta, d = np.split(np.tanh(free), [self.p, self.p + self.q], axis=1)
        return np.concatenate([_from_partials(phi), -_from_partials(-theta), d / 2], axis=1)

    def shape_acovf(self, shapes: Floats, max_lag: int) -> Floats:
        """Give autocovariances (row, lag)."""
        phi, theta, d = np.split(shapes, [self.p, self.p + self.q], axis=1)
        if self.fractional:
            return arfima_autocovariance(phi, theta, d[:, 0], max_lag)
        return arma_autocovariance(phi, theta, max_lag)

    def shape_spectrum(self, shapes: Floats, frequencies: Floats) -> Floats:
        """Give 2 pi times the spectral density (row, frequency)."""
        phi, theta, d = np.split(shapes, [self.p, self.p + self.q], axis=1)
        angles = np.outer(np.arange(1, max(self.p, self.q) + 1), frequencies)
        cos, sin = np.cos(angles), np.sin(angles)

        def power(coef: Floats) -> Floats | float:
            order = coef.shape[1]
            return (1 + coef @ cos[:order]) ** 2 + (coef @ sin[:order]) ** 2 if order else 1.0

        density = np.ones((len(shapes), len(frequencies))) * power(theta) / power(-phi)
        if self.fractional:
            with np.errstate(divide="ignore"):
                density *= abs(2 * np.sin(frequencies / 2)) ** (-2 * d)
        return np.asarray(density)

    def _checked(self, params: Params) -> tuple[Floats, float]:
        values = parameter_values(params, self.param_names)
        if abs(inverse_roots(values[None, : self.p])).max(initial=0) >= 1 - 1e-12:
            raise ValueError(f"The AR coefficients {values[: self.p].tolist()} are not stationary.")
        if self.fractional and not abs(float(params["d"])) < 0.5:
            raise ValueError(f"d must lie between -0.5 and 0.5, not {float(params['d'])}.")
        *shape, sigma = values
        return np.array([shape]), float(sigma)

    def acovf(self, params: Params, max_lag: int) -> Floats:
        """Give the autocovariances at lags 0..max_lag."""
        shapes, sigma = self._checked(params)
        return np.asarray(sigma**2 * self.shape_acovf(shapes, check_count("max_lag", max_lag))[0])

    def spectrum(self, params: Params, frequencies: ArrayLike) -> Floats:
        """Give the spectral density, whose integral over (-pi, pi) is the variance."""
        shapes, sigma = self._checked(params)
        density = self.shape_spectrum(shapes, np.ravel(frequencies).astype(np.float64))
        return sigma**2 / (2 * np.pi) * density.reshape(np.shape(frequencies))

    def tavc(self, params: Params) -> float:
        """Give the sum of all autocovariances, which is infinite if d > 0."""
        return float(2 * np.pi * self.spectrum(params, 0.0))

    def simulate(self, params: Params, size: Size, seed: Seed = None) -> Floats:
        """Draw exactly stationary series of shape ``size``, with time on the last axis."""
        *batch, n = simulation_shape(size)
        rng = np.random.default_rng(seed)
        if n <= SHORT_SERIES:
            root = covariance_root(toeplitz(self.acovf(params, n - 1)))
            return np.asarray(rng.standard_normal((*batch, n)) @ root.T)
        # Davies and Harte: embed the covariance in a circulant, large enough to be valid.
        half = fft.next_fast_len(n, real=True)
        while (
            eigenvalues := fft.dct(self.acovf(params, half), 1)
        ).min() < -1e-12 * eigenvalues.max():
            half *= 2
            if half > max(LARGEST_CIRCULANT, 4 * n):
                raise ValueError("The model is too close to non-stationary to simulate exactly.")
        noise = fft.rfft(rng.standard_normal((*batch, 2 * half)))
        return np.array(fft.irfft(noise * np.sqrt(np.maximum(eigenvalues, 0)))[..., :n])


class ARMA(GaussianModel):
    """The model x_t = sum(phi_j x_(t-j)) + e_t + sum(theta_j e_(t-j)), with e ~ N(0, sigma²).

    Methods take ``params``, a dict of ``phi1``.., ``theta1``.. and ``sigma`` (1 if left out).

    Parameters
    ----------
    p, q : int
        The AR and MA orders, at most 20.

    Examples
    --------
    >>> model = mt.ARMA(0, 1)
    >>> model.acovf({"theta1": 0.5}, 2), model.tavc({"theta1": 0.5})
    (array([1.25, 0.5 , 0.  ]), 2.25)
    >>> model.simulate({"theta1": 0.5}, (4, 1000), seed=0).shape
    (4, 1000)
    """


class ARFIMA(GaussianModel):
    """`ARMA` driven by fractional noise (1 - B)^(-d) e_t, with the further parameter ``d``.

    For 0 < d < 1/2 its autocorrelations decay like a power, and its TAVC is infinite.

    Parameters
    ----------
    p, q : int
        The AR and MA orders, at most 20.

    Examples
    --------
    >>> gamma = mt.ARFIMA(0, 0).acovf({"d": 0.2}, 1)
    >>> float((gamma[1] / gamma[0]).round(6))
    0.25
    """

    fractional = True
