"""The sum of the later steps of `steps`, with their noise shrunk away.

Adding every step would be unbiased and far too noisy. Instead the true steps get a prior, and we
take the posterior mean of their sum. The prior is a mixture of shapes, under each of which the
steps are independent and normal. There are three kinds of shape:

- A tail has positive steps that decay geometrically. Its size is their sum, and its reach is the
  number of lags over which they decay.
- An irregular shape has steps of either sign, up to its reach.
- The last shape has no steps at all.

docs/methods/tavc.md has the formulas.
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
    """Give a tail for each size A and reach b. Most samplers leave such a tail.

    Step i covers the lags from h_(i-1) to h_i, and has the mean A u_i(b), where

        u_i(b) = exp((1 - h_(i-1)) / b) - exp((1 - h_i) / b).
    """
    size_grid, reach_grid = np.meshgrid(TAIL_SIZES, reaches)
    size = size_grid.ravel()
    reach = reach_grid.ravel()

    def decaying_steps(reach: Floats) -> Floats:
        remaining = np.exp((1 - lags) / reach[:, None])
        return np.asarray(size[:, None] * -np.diff(remaining))

    extra_at_lag_2 = prior.second_lag * np.outer(np.sqrt(size), lags[1:] == 2)
    means = decaying_steps(reach) + extra_at_lag_2
    sd = prior.tail_spread * decaying_steps(prior.longer_reach * reach)
    variances = sd**2 + extra_at_lag_2**2

    log_size = np.log(size)
    log_reach = np.log(reach)
    size_slope = prior.size + prior.size_size * log_size + prior.size_reach * log_reach
    log_weights = log_size * size_slope + prior.reach * log_reach
    slopes = prior.size_rho * log_size + prior.reach_rho * log_reach
    return _Shapes(means, variances, log_weights, slopes)


def _shapes(levels: int, prior: Prior) -> _Shapes:
    """Give the tails, then an irregular shape for each reach, then the shape without steps."""
    lags = last_lags(levels)
    reaches = np.exp2(np.arange(levels))
    tails = _tails(lags, reaches, prior)
    irregular_sd = prior.irregular_spread * np.exp((1 - lags[:-1]) / (3 * reaches[:, None]))
    irregular_log_weights = prior.irregular + prior.irregular_reach * np.log(reaches)
    no_steps = np.zeros((1, len(lags) - 1))
    return _Shapes(
        means=np.concatenate([tails.means, np.zeros_like(irregular_sd), no_steps]),
        variances=np.concatenate([tails.variances, irregular_sd**2, no_steps]),
        log_weights=np.concatenate([tails.log_weights, irregular_log_weights, [prior.nothing]]),
        slopes=np.concatenate([tails.slopes, np.zeros(levels + 1)]),
    )


@lru_cache(maxsize=8)
def shape_tables(draws: int, levels: int, prior: Prior) -> tuple[Floats, Floats, Floats]:
    """Give each shape's log posterior weight, and its posterior mean and variance of the sum.

    Under a shape, a true step is N(m, t), and the observed step d adds noise N(0, v). So d is
    N(m, t + v), and the true step has the posterior N(m + s (d - m), s v) with s = t / (t + v).

    The log weight is therefore linear in (d, 1, ρ(1), d²), the mean is linear in (d, 1), and the
    variance is constant. We give the coefficients, so that a read-out is two matrix products.
    """
    shapes = _shapes(levels, prior)
    noise = 4 * np.diff(last_lags(levels)) / draws
    total_variance = shapes.variances + noise
    signal_share = shapes.variances / total_variance

    deviance_at_zero = (shapes.means**2 / total_variance + np.log(total_variance)).sum(axis=1)
    intercept = shapes.log_weights - deviance_at_zero / 2
    to_log_weights = np.column_stack(
        [shapes.means / total_variance, intercept, shapes.slopes, -0.5 / total_variance]
    )
    from_prior = ((1 - signal_share) * shapes.means).sum(axis=1)
    to_sums = np.column_stack([signal_share, from_prior])
    return to_log_weights, to_sums, signal_share @ noise


def shrunk_sum(steps: Steps, prior: Prior = PRIOR) -> tuple[Floats, Floats]:
    """Give the posterior mean and variance of the sum of the later steps, over all shapes."""
    to_log_weights, to_sums, variances = shape_tables(
        int(steps.batches[0]), len(steps.batches), prior
    )
    later = steps.later
    rho = np.tanh(steps.first / 2)
    terms = np.concatenate([later, [np.ones_like(rho), rho], later**2])

    # This array (shape, scalar) is large, so it goes from log weights to weights in place.
    weights = to_log_weights @ terms
    weights -= weights.max(axis=0)
    np.maximum(weights, NEGLIGIBLE, out=weights)
    np.exp(weights, out=weights)
    total_weight = weights.sum(axis=0)
    within_shapes = variances @ weights

    sums = to_sums @ terms[: len(later) + 1]
    weighted_sums = np.multiply(weights, sums, out=weights)
    mean = weighted_sums.sum(axis=0) / total_weight
    mean_square = (np.einsum("ij,ij->j", weighted_sums, sums) + within_shapes) / total_weight
    return mean, np.maximum(mean_square - mean**2, 0)
