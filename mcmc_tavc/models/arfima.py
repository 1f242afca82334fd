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
# Fits keep |d| within this, since the variance is infinite at 1/2.
LARGEST_D = 0.499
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
        d = ["d"] if self.fractional else []
        return [*phi, *theta, *d, "sigma"]

    @property
    def mixed(self) -> bool:
        """Whether it has more than one of an AR, an MA and a fractional part."""
        has_part = [self.p > 0, self.q > 0, self.fractional]
        return has_part.count(True) > 1

    @property
    def free_bounds(self) -> Floats:
        """The limits of the free values: ±0.999 for partial autocorrelations, ±0.499 for d."""
        bounds = [FREE_BOUND] * (self.p + self.q)
        if self.fractional:
            bounds.append(np.arctanh(2 * LARGEST_D))
        return np.array(bounds)

    def _split(self, rows: Floats) -> list[Floats]:
        """Split columns into the AR, the MA and the fractional part, each of which may be empty."""
        return np.split(rows, [self.p, self.p + self.q], axis=1)

    def shapes_of(self, free: Floats) -> Floats:
        """Map any rows of numbers to stationary and invertible shapes."""
        ar_partials, ma_partials, twice_d = self._split(np.tanh(free))
        phi = _from_partials(ar_partials)
        # An MA polynomial is invertible if minus its coefficients are a stationary AR.
        theta = -_from_partials(-ma_partials)
        return np.concatenate([phi, theta, twice_d / 2], axis=1)

    def shape_acovf(self, shapes: Floats, max_lag: int) -> Floats:
        """Give autocovariances (row, lag)."""
        phi, theta, d = self._split(shapes)
        if self.fractional:
            return arfima_autocovariance(phi, theta, d[:, 0], max_lag)
        return arma_autocovariance(phi, theta, max_lag)

    def shape_spectrum(self, shapes: Floats, frequencies: Floats) -> Floats:
        """Give 2 pi times the spectral density (row, frequency).

        With z = exp(-i omega), that is |1 + sum(theta_j z^j)|² / |1 - sum(phi_j z^j)|², times
        |2 sin(omega / 2)|^(-2d).
        """
        phi, theta, d = self._split(shapes)
        angles = np.outer(np.arange(1, max(self.p, self.q) + 1), frequencies)
        cos = np.cos(angles)
        sin = np.sin(angles)

        def squared_modulus(coef: Floats) -> Floats | float:
            order = coef.shape[1]
            if order == 0:
                return 1.0
            return (1 + coef @ cos[:order]) ** 2 + (coef @ sin[:order]) ** 2

        density = np.ones((len(shapes), len(frequencies)))
        density *= squared_modulus(theta)
        density /= squared_modulus(-phi)
        if self.fractional:
            with np.errstate(divide="ignore"):
                density *= abs(2 * np.sin(frequencies / 2)) ** (-2 * d)
        return density

    def _checked(self, params: Params) -> tuple[Floats, float]:
        """Give the parameters as one row of shapes, and sigma."""
        values = parameter_values(params, self.param_names)
        phi = values[: self.p]
        if abs(inverse_roots(phi[None])).max(initial=0) >= 1 - 1e-12:
            raise ValueError(f"The AR coefficients {phi.tolist()} are not stationary.")
        if self.fractional and not abs(float(params["d"])) < 0.5:
            raise ValueError(f"d must lie between -0.5 and 0.5, not {float(params['d'])}.")
        return values[None, :-1], float(values[-1])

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
        # Davies and Harte: embed the covariance in a circulant matrix, whose root an FFT applies.
        # The matrix is doubled until it is positive semidefinite.
        half = fft.next_fast_len(n, real=True)
        while True:
            eigenvalues = fft.dct(self.acovf(params, half), type=1)
            has_negative = eigenvalues.min() < -1e-12 * eigenvalues.max()
            if not has_negative:
                break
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
