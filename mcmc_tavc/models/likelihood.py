"""Whittle's and the exact Gaussian likelihood of residuals, with sigma profiled out.

Both minimise log(sigma²) + a log-determinant per draw, which is -2 log-likelihood / n.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits
from mcmc_tavc.models.newton import derivatives, inverse, jacobian, minimise
from mcmc_tavc.series.autocov import count
from mcmc_tavc.series.recursions import prediction_errors

# profile(shapes, rows) gives the best sigma², and the log-determinant per draw, of those scalars.
Profile = Callable[[Floats, NDArray[np.intp]], tuple[Floats, Floats]]


class SpectralModel(Protocol):
    """A model that Whittle's likelihood can fit. `GaussianModel` describes the members."""

    @property
    def free_bounds(self) -> Floats:
        """The limits of the free values."""

    def shapes_of(self, free: Floats) -> Floats:
        """Map free values to parameters."""

    def shape_acovf(self, shapes: Floats, max_lag: int) -> Floats:
        """Give autocovariances (row, lag)."""

    def shape_spectrum(self, shapes: Floats, frequencies: Floats) -> Floats:
        """Give 2 pi times the spectral density (row, frequency)."""


def _by_length(residuals: Sequence[Floats]) -> dict[int, Floats]:
    """Stack chains of equal length as (scalar, chain, draw), since they share all model terms."""
    lengths = sorted({chain.shape[1] for chain in residuals})
    return {
        length: np.stack([chain for chain in residuals if chain.shape[1] == length], axis=1)
        for length in lengths
    }


def _fit(model: SpectralModel, profile: Profile, residuals: Sequence[Floats]) -> Fits:
    """Maximise a profile likelihood. The standard errors come from the observed information."""

    def objective(free: Floats, rows: NDArray[np.intp]) -> Floats:
        sigma2, log_determinant = profile(model.shapes_of(free), rows)
        return np.asarray(np.log(sigma2) + log_determinant)

    n = count(residuals)
    rows = np.arange(len(residuals[0]))
    found = minimise(objective, len(rows), model.free_bounds)
    shapes = model.shapes_of(found.free)
    sigma2, _ = profile(shapes, rows)
    sigma = np.sqrt(sigma2)

    _, hessian = derivatives(objective, found.free, rows, found.value)
    free_covariance = 2 * inverse(hessian) / n
    slopes = jacobian(model.shapes_of, found.free)
    shape_variance = np.einsum("rai,rij,raj->ra", slopes, free_covariance, slopes)
    sigma_variance = sigma**2 / (2 * n)
    standard_errors = np.sqrt(np.c_[shape_variance, sigma_variance])
    return Fits(np.c_[shapes, sigma], standard_errors, found.converged, found.at_bound)


def periodogram(chains: Floats) -> tuple[Floats, Floats]:
    """Give the frequencies 2 pi j / n, j = 1..n/2, and 2 pi times the periodogram there."""
    n = chains.shape[-1]
    frequencies = 2 * np.pi * np.arange(1, n // 2 + 1) / n
    power = abs(fft.rfft(chains)[..., 1:]) ** 2 / n
    return frequencies, power


def whittle_profile(model: SpectralModel, residuals: Sequence[Floats]) -> Profile:
    """Make the function that gives mean(I / g) and mean(log g) over the Fourier frequencies."""
    # Chains of one length share their frequencies, so their periodograms are summed.
    parts = [periodogram(chains) for chains in _by_length(residuals).values()]
    frequencies = np.concatenate([omega for omega, _ in parts])
    chain_counts = np.concatenate([np.full(len(omega), power.shape[1]) for omega, power in parts])
    terms = chain_counts.sum()
    mean_power = np.concatenate([power.sum(axis=1) for _, power in parts], axis=1) / terms

    def profile(shapes: Floats, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
        g = model.shape_spectrum(shapes, frequencies)
        sigma2 = (mean_power[rows] / g).sum(axis=1)
        log_determinant = np.log(g) @ chain_counts / terms
        return sigma2, log_determinant

    return profile


def fit_whittle(model: SpectralModel, residuals: Sequence[Floats]) -> Fits:
    """Minimise log(mean(I / g)) + mean(log g), for the periodogram I and the spectrum g."""
    return _fit(model, whittle_profile(model, residuals), residuals)


def fit_exact(model: GaussianModel, residuals: Sequence[Floats]) -> Fits:
    """Maximise the exact likelihood, through the Durbin-Levinson prediction errors."""
    groups = _by_length(residuals)
    n = count(residuals)
    # A seasonal MA has runs of zero partial autocorrelations, none longer than its order.
    settled_after = model.p + model.q + 2

    def profile(shapes: Floats, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
        gammas = np.ascontiguousarray(model.shape_acovf(shapes, max(groups) - 1))
        squares, log_determinant = np.zeros((2, len(rows)))
        for index, gamma in enumerate(gammas):
            # A single row of shapes applies to all scalars.
            scalars = slice(None) if len(gammas) == 1 else slice(index, index + 1)
            for length, chains in groups.items():
                series = chains[rows[scalars]]
                errors, variances = prediction_errors(
                    gamma, series.reshape(-1, length), settled_after
                )
                squares[scalars] += (errors.reshape(series.shape) ** 2 / variances).sum(axis=(1, 2))
                log_determinant[scalars] += chains.shape[1] * np.log(variances).sum()
        return squares / n, log_determinant / n

    return _fit(model, profile, residuals)
