"""The rival of long memory: a fast and a slow time scale, both of which die out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.models.base import FREE_BOUND, variance_of_mean
from mcmc_tavc.models.likelihood import SpectralModel, fit_whittle, whittle_profile
from mcmc_tavc.series.autocov import count

# The rival's time scales must fit into the draws this often. A slower one acts on the MCSE as
# long memory does, and is left to be flagged.
LEAST_REPEATS = 25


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
        (first, second, share), lags = shapes.T[..., None], np.arange(max_lag + 1)
        return np.asarray(share * first**lags + (1 - share) * second**lags)

    def shape_spectrum(self, shapes: Floats, frequencies: Floats) -> Floats:
        """Give 2 pi times the spectral density (row, frequency)."""
        (first, second, share), cos = shapes.T[..., None], np.cos(frequencies)

        def ar1(phi: Floats) -> Floats:
            return np.asarray((1 - phi**2) / (1 + phi**2 - 2 * phi * cos))

        return np.asarray(share * ar1(first) + (1 - share) * ar1(second))


def _deviance(
    model: SpectralModel, shapes: Floats, residuals: Sequence[Floats], chain_means: Floats
) -> Floats:
    """Give -2 log-likelihood of the residuals and of the spread of the means (chain, scalar).

    The means show the very slowest movement, which the residuals have lost.
    """
    sigma2, log_determinant = whittle_profile(model, residuals)(shapes, np.arange(len(shapes)))
    lengths = [chain.shape[1] for chain in residuals]
    gamma = sigma2[:, None] * model.shape_acovf(shapes, max(lengths) - 1)
    precisions = 1 / np.array([variance_of_mean(gamma, [length]) for length in lengths])
    gaps = chain_means - (precisions * chain_means).sum(axis=0) / precisions.sum(axis=0)
    of_means = (precisions * gaps**2 - np.log(precisions)).sum(axis=0)
    of_means += np.log(precisions.sum(axis=0))  # The common mean is unknown.
    return np.asarray(count(residuals) * (np.log(sigma2) + log_determinant) + of_means)


def evidence_against_two_scales(
    model: SpectralModel, shapes: Floats, residuals: Sequence[Floats], chain_means: Floats
) -> Floats:
    """Give twice the log-likelihood by which a fitted model beats the best two time scales."""
    rival = TwoScales(max(count(residuals) / LEAST_REPEATS, 1))
    rival_shapes = fit_whittle(rival, residuals).params[:, :-1]
    return _deviance(rival, rival_shapes, residuals, chain_means) - _deviance(
        model, shapes, residuals, chain_means
    )
