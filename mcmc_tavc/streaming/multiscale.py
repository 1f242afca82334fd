"""The default estimator's read-out: an AR(1) model, and what the longer lags add to it.

docs/methods/tavc.md has the formulas.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcmc_tavc.core.compiled import worth_compiling
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming import level_kernels, levels
from mcmc_tavc.streaming.shrinkage import PRIOR, Prior, shrunk_sum
from mcmc_tavc.streaming.steps import ORDER, Steps, count_batches

# A run of few effective draws misses about this many over their number from its log TAVC.
# It is rounded from benchmarks/tune.py.
SHORT_RUN = 10.0
# Log-likelihood ratio at which the spread of the chains' means overrules the levels.
DISAGREEING_CHAINS = 8.0


class Profile(NamedTuple):
    """Each level's own log TAVC and its variance, as (scalar, level), and its batches."""

    log_tavc: Floats
    log_variance: Floats
    batches: Counter


def pooled_steps(
    sums: Sequence[Floats], counts: Counter, centres: Floats, part: slice = slice(None)
) -> Steps:
    """Pool the chains about ``centres`` (chain, scalar): the common mean, less each origin."""
    batches = count_batches(counts)
    # Size 0 leaves this to NumPy unless the work as a whole runs kernels.
    twin = level_kernels if worth_compiling(0) else levels
    products = twin.centred_products(sums, part, counts, centres, len(batches), ORDER)
    return Steps.of(products, batches)


def profile(sums: Sequence[Floats], counts: Counter, centres: Floats) -> Profile:
    """Give the estimates of the single levels, with nothing shrunk."""
    steps = pooled_steps(sums, counts, centres)
    time_scale = np.maximum(np.exp(steps.by_lag.sum(axis=0)), 1)
    variance = (2 + 4 * (ORDER - 1 + time_scale)) / steps.batches[:, None]
    return Profile((steps.by_level + np.log(steps.variance)).T, variance.T, steps.batches)


def read_out(
    steps: Steps, between: Floats, chains: int, prior: Prior = PRIOR, short_run: float = SHORT_RUN
) -> tuple[Floats, Floats, Floats]:
    """Give the TAVC, the variance of its log, and the coarsest level's excess over that log.

    ``between`` is the sum over chains of n (chain mean - common mean)².
    """
    draws = steps.batches[0]
    later, later_variance = shrunk_sum(steps, prior)
    estimate = steps.first + later
    ess = draws * np.exp(-estimate)
    # Where in doubt, the estimate is raised, since too small is the dangerous side.
    estimate += later_variance + short_run / (ess + short_run)
    variance = 2 / draws + 4 / np.maximum(ess, 1) + later_variance
    if freedom := chains - 1:
        # Whole chains are the coarsest batches of all.
        excess = np.log(np.maximum(between / (freedom * steps.variance * np.exp(estimate)), 1))
        evidence = freedom / 2 * (np.expm1(excess) - excess)
        weight = -np.expm1(-excess) / (1 + np.exp(DISAGREEING_CHAINS - evidence))
        estimate += weight * excess
        variance += weight * np.maximum(2 / freedom - variance, 0)
    coarsest_lag_1, *_ = steps.by_lag[:, -1]
    coarse = steps.batch_means[-1] + np.maximum(coarsest_lag_1, 0)
    return steps.variance * np.exp(estimate), variance, coarse - estimate
