"""The alternative to long memory: a fast and a slow time scale, both of which die out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.base import FREE_BOUND, variance_of_mean
from mcmc_tavc.models.likelihood import SpectralModel, fit_whittle, whittle_profile
from mcmc_tavc.series.autocov import count

# The draws must be this many times as long as the slow time scale. A still slower one acts on the
# MCSE as long memory does, so it should be reported as such.
LEAST_TIME_SCALES = 25


@dataclass(frozen=True)
class TwoScales:
    """The sum of two independent AR(1) series, of variance 1 together.

    Its shapes are the two coefficients and the first series' share of the variance.
    """

    slowest_scale: float

    @property
    def free_bounds(self) -> Floats:
        """The limits of the free values."""
        coefficient = np.arctanh(np.exp(-1 / self.slowest_scale))
        return np.array([coefficient, coefficient, FREE_BOUND])

    def shapes_of(self, free: Floats) -> Floats:
        """Map any rows of numbers to shapes."""
        first, second, balance = np.tanh(free).T
        return np.c_[first, second, (1 + balance) / 2]

    def shape_acovf(self, shapes: Floats, max_lag: int) -> Floats:
        """Give autocovariances (row, lag)."""
        first, second, share = shapes.T[..., None]
        lags = np.arange(max_lag + 1)
        return np.asarray(share * first**lags + (1 - share) * second**lags)

    def shape_spectrum(self, shapes: Floats, frequencies: Floats) -> Floats:
        """Give 2 pi times the spectral density (row, frequency)."""
        first, second, share = shapes.T[..., None]
        cos = np.cos(frequencies)

        def ar1(phi: Floats) -> Floats:
            return np.asarray((1 - phi**2) / (1 + phi**2 - 2 * phi * cos))

        return np.asarray(share * ar1(first) + (1 - share) * ar1(second))


def _deviance(
    model: SpectralModel, shapes: Floats, residuals: Sequence[Floats], chain_means: Floats
) -> Floats:
    """Give -2 log-likelihood of the residuals and of the spread of the means (chain, scalar).

    The means show the very slowest movement, which the residuals have lost.
    """
    profile = whittle_profile(model, residuals)
    sigma2, log_determinant = profile(shapes, np.arange(len(shapes)))
    of_residuals = count(residuals) * (np.log(sigma2) + log_determinant)

    lengths = [chain.shape[1] for chain in residuals]
    gamma = sigma2[:, None] * model.shape_acovf(shapes, max(lengths) - 1)
    precisions = 1 / np.array([variance_of_mean(gamma, [length]) for length in lengths])
    common_mean = (precisions * chain_means).sum(axis=0) / precisions.sum(axis=0)
    of_means = (precisions * (chain_means - common_mean) ** 2 - np.log(precisions)).sum(axis=0)
    # The common mean is unknown, and integrating it out adds this term.
    of_means += np.log(precisions.sum(axis=0))
    return np.asarray(of_residuals + of_means)


def evidence_against_two_scales(
    model: SpectralModel, shapes: Floats, residuals: Sequence[Floats], chain_means: Floats
) -> Floats:
    """Give twice the log-likelihood by which a fitted model beats the best two time scales."""
    two_scales = TwoScales(slowest_scale=max(count(residuals) / LEAST_TIME_SCALES, 1))
    fitted_shapes = fit_whittle(two_scales, residuals).params[:, :-1]
    of_two_scales = _deviance(two_scales, fitted_shapes, residuals, chain_means)
    of_model = _deviance(model, shapes, residuals, chain_means)
    return of_two_scales - of_model
