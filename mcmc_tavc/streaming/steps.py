"""The log of the TAVC as a sum of steps, one for each range of lags.

An autoregression's TAVC is γ(0) times the product of (1 + κ) / (1 - κ) over its partial
autocorrelations κ. So each of the first ORDER lags adds one step to the log. Each coarser
level, with an autoregression of its own, reaches twice as far and adds one more. The errors
of the steps are nearly independent, and their variances need no estimate.

The last axis of every array runs over scalars.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming.levels import LEVELS

ORDER = 4
# A level is used if it has this many batches in all, and in its longest chain.
MIN_BATCHES = 48
MIN_BATCHES_IN_CHAIN = 2 * ORDER
# Keeps the autocovariances positive definite when batch means cancel exactly.
RIDGE = 1e-12
# The AR(1) chains for which `overshoots` is tabulated.
ANTITHETIC_LOG_TAVC = np.linspace(-10, 0, 101)


def depth(longest: int) -> int:
    """Count the levels that a chain of this length can fill."""
    return min(max((longest // MIN_BATCHES_IN_CHAIN).bit_length(), 1), LEVELS)


def count_batches(counts: Counter) -> Counter:
    """Count the batches of chains of these lengths, at each level that is used."""
    return _count_batches(tuple(counts.tolist()))


@lru_cache(maxsize=8)
def _count_batches(counts: tuple[int, ...]) -> Counter:
    levels = np.arange(depth(max(counts)))
    batches = (np.array(counts, np.int64) >> levels[:, None]).sum(axis=1)
    # Level 0 is always used.
    used = max(int(np.count_nonzero(batches >= MIN_BATCHES)), 1)
    return np.asarray(batches[:used])


def last_lags(levels: int) -> Floats:
    """Give the last lag that each step covers, from that of lag 1 on."""
    of_level_0 = np.arange(1, ORDER + 1)
    of_coarser_levels = (ORDER + 0.5) * 2 ** np.arange(1, levels) - 0.5
    return np.concatenate([of_level_0, of_coarser_levels])


def _steps_by_lag(gamma: Floats) -> Floats:
    """Give log((1 + κ) / (1 - κ)) from autocovariances (lag, ...), by Durbin and Levinson."""
    partial = np.empty_like(gamma[1:])
    coef = np.empty_like(gamma[1:])
    variance = gamma[0]
    for k in range(len(partial)):
        unexplained = gamma[k + 1] - (coef[:k] * gamma[k:0:-1]).sum(axis=0)
        partial[k] = np.minimum(np.maximum(unexplained / variance, RIDGE - 1), 1 - RIDGE)
        coef[:k] -= partial[k] * coef[:k][::-1]
        coef[k] = partial[k]
        variance = variance * (1 - partial[k] ** 2)
    return np.log((1 + partial) / (1 - partial))


@cache
def overshoots() -> Floats:
    """Give how far each level overestimates the log TAVC, as (level, antithetic AR(1) chain).

    The batch means of such a chain nearly cancel, which ORDER lags cannot describe. We find the
    error by fitting the exact autocovariances of the batch means.
    """
    tavc = np.exp(ANTITHETIC_LOG_TAVC)
    rho = np.tanh(ANTITHETIC_LOG_TAVC / 2)
    batch_size = 2 ** np.arange(LEVELS)[:, None]
    # The covariance of a batch's sum with the sum of all later draws, over the batch size.
    with_later = rho * (1 - rho**batch_size) / (batch_size * (1 - rho) ** 2)
    # These are the autocovariances of the batch means, times the batch size.
    at_lag_0 = tavc - 2 * with_later
    at_lag_1 = with_later * (1 - rho**batch_size)
    from_lag_1 = [at_lag_1 * rho ** (k * batch_size) for k in range(ORDER)]
    gamma = np.array([at_lag_0, *from_lag_1])
    return np.asarray(np.log(gamma[0] / tavc) + _steps_by_lag(gamma).sum(axis=0))


@dataclass(frozen=True)
class Steps:
    """The autoregressions of all levels.

    Attributes
    ----------
    batches
        The number of batches at each level.
    variance
        Each scalar's variance, with divisor n.
    batch_means
        log(TAVC / variance) if a level's batches were independent, as (level, scalar).
    by_lag
        What each lag of a level's autoregression adds to that log, as (lag, level, scalar).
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
        # Centring on the sample mean makes each log too small by about this much.
        centring = 2 / batches[:, None]
        batch_sizes = 2 ** np.arange(len(batches))[:, None]
        batch_means = np.log(batch_sizes * gamma[0]) + centring
        return cls(batches, variance, batch_means, _steps_by_lag(gamma) + centring)

    @property
    def by_level(self) -> Floats:
        """The log TAVC (level, scalar) of each level's autoregression."""
        fitted = self.batch_means + self.by_lag.sum(axis=0)
        if (self.first < 0).any():
            for level, overshoot in zip(fitted[1:], overshoots()[1:], strict=False):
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
