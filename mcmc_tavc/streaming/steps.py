"""The log of the TAVC as a sum of steps, one for each range of lags.

An autoregression's TAVC is γ(0) times the product of (1 + κ) / (1 - κ) over its partial
autocorrelations κ. So each of the first ORDER lags adds one step to the log. Each coarser
level, with an autoregression of its own, reaches twice as far and adds one more. The errors
of the steps are nearly independent, and their variances need no estimate.

The last axis of every array runs over scalars.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming.levels import LEVELS

ORDER = 4
# A level is used if it has this many batches in all, and in its longest chain.
MIN_BATCHES = 48
MIN_BATCHES_IN_CHAIN = 2 * ORDER
# Keeps the autocovariances positive definite when batch means cancel exactly.
RIDGE = 1e-12
# The AR(1) chains for which `_overshoots` is tabulated.
ANTITHETIC_LOG_TAVC = np.linspace(-10, 0, 101)


def depth(longest: int) -> int:
    """Count the levels that a chain of this length can fill."""
    return min(max((longest // MIN_BATCHES_IN_CHAIN).bit_length(), 1), LEVELS)


def count_batches(counts: Counter) -> Counter:
    """Count the batches of chains of these lengths, at each level that is used."""
    batches = (counts >> np.arange(depth(int(counts.max())))[:, None]).sum(axis=1)
    return np.asarray(batches[: max(1, int(np.count_nonzero(batches >= MIN_BATCHES)))])


def last_lags(levels: int) -> Floats:
    """Give the last lag that each step covers, from that of lag 1 on."""
    return np.concatenate(
        [np.arange(1, ORDER + 1), (ORDER + 0.5) * 2 ** np.arange(1, levels) - 0.5]
    )


def _steps_by_lag(gamma: Floats) -> Floats:
    """Give log((1 + κ) / (1 - κ)) from autocovariances (lag, ...), by Durbin and Levinson."""
    partial, coef, variance = np.empty_like(gamma[1:]), np.empty_like(gamma[1:]), gamma[0]
    for k in range(len(partial)):
        unexplained = gamma[k + 1] - (coef[:k] * gamma[k:0:-1]).sum(axis=0)
        partial[k] = np.minimum(np.maximum(unexplained / variance, RIDGE - 1), 1 - RIDGE)
        coef[:k] -= partial[k] * coef[:k][::-1]
        coef[k] = partial[k]
        variance = variance * (1 - partial[k] ** 2)
    return np.log((1 + partial) / (1 - partial))


@cache
def _overshoots() -> Floats:
    """Give how far each level's autoregression overshoots (level, antithetic AR(1) chain).

    The batch means of such a chain nearly cancel, which ORDER lags cannot describe.
    """
    tavc, rho = np.exp(ANTITHETIC_LOG_TAVC), np.tanh(ANTITHETIC_LOG_TAVC / 2)
    size = 2 ** np.arange(LEVELS)[:, None]
    edge = rho * (1 - rho**size) / (size * (1 - rho) ** 2)
    # These are the autocovariances of the batch means, times the batch size.
    lagged = [edge * (1 - rho**size) * rho ** (lag * size) for lag in range(ORDER)]
    gamma = np.array([tavc - 2 * edge, *lagged])
    return np.asarray(np.log(gamma[0] / tavc) + _steps_by_lag(gamma).sum(axis=0))


@dataclass(frozen=True)
class Steps:
    """What the levels say, as logs in units of the draws' ``variance``.

    ``batch_means`` (level, scalar) is the TAVC if a level's batches were independent, and
    ``by_lag`` (lag, level, scalar) what each lag of its autoregression adds to that.
    """

    batches: Counter
    variance: Floats
    batch_means: Floats
    by_lag: Floats

    @classmethod
    def of(cls, products: Floats, batches: Counter) -> "Steps":
        """Fit every level, given its centred lag products (lag, level, scalar)."""
        variance = products[0, 0] / batches[0]
        # Working in units of the variance keeps scales like 1e140 from overflowing.
        gamma = products / (batches[:, None] * variance)
        gamma[0] = np.maximum(gamma[0], 0) + RIDGE
        # Centring on the sample mean takes about this from each log.
        centring = 2 / batches[:, None]
        batch_sizes = 2 ** np.arange(len(batches))[:, None]
        batch_means = np.log(batch_sizes * gamma[0]) + centring
        return cls(batches, variance, batch_means, _steps_by_lag(gamma) + centring)

    @property
    def by_level(self) -> Floats:
        """The log TAVC (level, scalar) of each level's autoregression."""
        fitted = self.batch_means + self.by_lag.sum(axis=0)
        if (self.first < 0).any():
            for level, overshoot in zip(fitted[1:], _overshoots()[1:], strict=False):
                level -= np.interp(self.first, ANTITHETIC_LOG_TAVC, overshoot)
        return np.asarray(fitted)

    @property
    def first(self) -> Floats:
        """The step of lag 1, which is the log TAVC of an AR(1) model."""
        return self.by_lag[0, 0]

    @cached_property
    def later(self) -> Floats:
        """All other steps (step, scalar)."""
        by_level = self.by_level
        return np.concatenate([self.by_lag[1:, 0], by_level[1:] - by_level[:-1]])
