"""The default estimator's read-out: an AR(1) model, and what the longer lags add to it.

docs/methods/tavc.md has the formulas.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming import levels
from mcmc_tavc.streaming.shrinkage import PRIOR, Prior, shrunk_sum
from mcmc_tavc.streaming.steps import ORDER, Steps, count_batches

# A short run underestimates log TAVC by about this constant divided by the ESS.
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
    products = levels.centred_products(sums, part, counts, centres, len(batches), ORDER)
    return Steps.of(products, batches)


def profile(sums: Sequence[Floats], counts: Counter, centres: Floats) -> Profile:
    """Give the estimates of the single levels, with nothing shrunk."""
    steps = pooled_steps(sums, counts, centres)
    log_tavc = steps.by_level + np.log(steps.variance)
    autocorrelation_time = np.maximum(np.exp(steps.by_lag.sum(axis=0)), 1)
    log_variance = (2 + 4 * (ORDER - 1 + autocorrelation_time)) / steps.batches[:, None]
    return Profile(log_tavc.T, log_variance.T, steps.batches)


def read_out(
    steps: Steps, between: Floats, chains: int, prior: Prior = PRIOR, short_run: float = SHORT_RUN
) -> tuple[Floats, Floats, Floats]:
    """Give the TAVC, the variance of its log, and the coarsest level's excess over that log.

    Let a be the step of lag 1, and M and W the posterior mean and variance of the sum of the later
    steps. With N draws and the provisional ESS N_e = N exp(-a - M),

        log(TAVC / variance) = a + M + W + short_run / (N_e + short_run),

    which has the variance 2 / N + 4 / N_e + W. Both are raised if the chains' means disagree:
    ``between`` is the sum over chains of n (chain mean - common mean)².
    """
    draws = steps.batches[0]
    later_mean, later_variance = shrunk_sum(steps, prior)
    log_ratio = steps.first + later_mean
    ess = draws * np.exp(-log_ratio)
    # Doubt raises the estimate, since a TAVC that is too small is the dangerous error.
    log_ratio += later_variance + short_run / (ess + short_run)
    log_variance = 2 / draws + 4 / np.maximum(ess, 1) + later_variance

    if chains > 1:
        # Whole chains are the longest batches of all. Their estimate takes over to the extent
        # that a χ² likelihood ratio shows it to be larger.
        freedom = chains - 1
        ratio_to_levels = between / (freedom * steps.variance * np.exp(log_ratio))
        excess = np.log(np.maximum(ratio_to_levels, 1))
        log_likelihood_ratio = freedom / 2 * (np.expm1(excess) - excess)
        weight = -np.expm1(-excess) / (1 + np.exp(DISAGREEING_CHAINS - log_likelihood_ratio))
        log_ratio += weight * excess
        log_variance += weight * np.maximum(2 / freedom - log_variance, 0)

    coarsest_lag_1 = steps.by_lag[0, -1]
    coarsest_log_ratio = steps.batch_means[-1] + np.maximum(coarsest_lag_1, 0)
    return steps.variance * np.exp(log_ratio), log_variance, coarsest_log_ratio - log_ratio
