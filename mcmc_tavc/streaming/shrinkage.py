"""The sum of the later steps, with their noise shrunk away.

Adding every step would be unbiased and far too noisy. Instead the true steps are given a
prior, a mixture of shapes under each of which they are independent and normal, and the sum
is its posterior mean. docs/methods/tavc.md has the formulas.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.steps import Steps, last_lags

# What a decaying tail may add to the log TAVC in all.
TAIL_SIZES = 2.0 ** np.arange(-4, 3)
# Smaller log weights are raised to this, since subnormal numbers are slow.
NEGLIGIBLE = -60.0


@dataclass(frozen=True)
class Prior:
    """The constants of the shapes and of their log weights, rounded from benchmarks/tune.py."""

    # A tail's standard deviations are this share of the means of one with a longer reach.
    tail_spread: float = 0.67
    longer_reach: float = 3.5
    # Mean and standard deviation of a further step at lag 2, for a tail of size 1.
    second_lag: float = 0.08
    # Standard deviation of an irregular shape's first step.
    irregular_spread: float = 0.23
    # The log weight of a tail is a polynomial in log size, log reach and ρ(1).
    size: float = 0.54
    reach: float = -1.8
    size_size: float = 0.39
    size_reach: float = 0.23
    size_rho: float = 0.72
    reach_rho: float = 1.3
    # The log weights of the other shapes.
    irregular: float = 0.5
    irregular_reach: float = -6.0
    nothing: float = 1.5


PRIOR = Prior()


@dataclass(frozen=True)
class _Shapes:
    """Means and variances (shape, step); log weights (shape,) at ρ(1) = 0, and their slopes."""

    means: Floats
    variances: Floats
    log_weights: Floats
    slopes: Floats


def _tails(lags: Floats, reaches: Floats, prior: Prior) -> _Shapes:
    """Give the shapes whose steps are positive and die out geometrically, as in most MCMC."""
    size, reach = (grid.ravel() for grid in np.meshgrid(TAIL_SIZES, reaches))
    means, longer = (
        size[:, None] * -np.diff(np.exp((1 - lags) / (factor * reach[:, None])))
        for factor in (1, prior.longer_reach)
    )
    second_lag = prior.second_lag * np.outer(np.sqrt(size), lags[1:] == 2)
    size, reach = np.log(size), np.log(reach)
    return _Shapes(
        means + second_lag,
        (prior.tail_spread * longer) ** 2 + second_lag**2,
        size * (prior.size + prior.size_size * size + prior.size_reach * reach)
        + prior.reach * reach,
        prior.size_rho * size + prior.reach_rho * reach,
    )


def _shapes(levels: int, prior: Prior) -> _Shapes:
    """Give the tails, then steps of either sign up to each reach, then no steps at all."""
    lags, reaches = last_lags(levels), np.exp2(np.arange(levels))
    tails = _tails(lags, reaches, prior)
    irregular = prior.irregular_spread * np.exp((1 - lags[:-1]) / (3 * reaches[:, None]))
    irregular_weights = prior.irregular + prior.irregular_reach * np.log(reaches)
    zeros = np.zeros((levels + 1, len(lags) - 1))
    return _Shapes(
        np.concatenate([tails.means, zeros]),
        np.concatenate([tails.variances, irregular**2, zeros[:1]]),
        np.concatenate([tails.log_weights, irregular_weights, [prior.nothing]]),
        np.concatenate([tails.slopes, np.zeros(levels + 1)]),
    )


@lru_cache(maxsize=8)
def _tables(draws: int, levels: int, prior: Prior) -> tuple[Floats, Floats, Floats]:
    """Give each shape's log posterior weight, posterior mean and posterior variance of the sum.

    The first is linear in (steps, 1, ρ(1), steps²), the second in (steps, 1), and the third is
    constant. So they are given as coefficients, and a read-out is two matrix products.
    """
    shapes, noise = _shapes(levels, prior), 4 * np.diff(last_lags(levels)) / draws
    spread = shapes.variances + noise
    believed = shapes.variances / spread
    constant = shapes.log_weights - (shapes.means**2 / spread + np.log(spread)).sum(axis=1) / 2
    return (
        np.column_stack([shapes.means / spread, constant, shapes.slopes, -0.5 / spread]),
        np.column_stack([believed, ((1 - believed) * shapes.means).sum(axis=1)]),
        believed @ noise,
    )


def shrunk_sum(steps: Steps, prior: Prior = PRIOR) -> tuple[Floats, Floats]:
    """Give the posterior mean and variance of the sum of the later steps."""
    to_log_weights, to_sums, variances = _tables(int(steps.batches[0]), len(steps.batches), prior)
    later, rho = steps.later, np.tanh(steps.first / 2)
    terms = np.concatenate([later, [np.ones_like(rho), rho], later**2])
    weights = to_log_weights @ terms
    weights -= weights.max(axis=0)
    np.exp(np.maximum(weights, NEGLIGIBLE, out=weights), out=weights)
    total, within = weights.sum(axis=0), variances @ weights
    sums = to_sums @ terms[: len(later) + 1]
    weights *= sums
    mean = weights.sum(axis=0) / total
    square = (np.einsum("ij,ij->j", weights, sums) + within) / total
    return mean, np.maximum(square - mean**2, 0)
