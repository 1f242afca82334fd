"""The default estimator's read-out: prewhiten at every time scale, then choose among them.

A fine level gives a precise estimate but misses slow components; a coarse one sees them but
is noisy. The read-out takes the finest level that no coarser one contradicts, softly, so
that the result is a smooth function of the draws. docs/methods.md has the formulas.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.level_fit import fit_level
from mcmc_tavc.streaming.levels import LAGS, LEVELS, add_centred_products

# A level is used if it has this many batches in all, and in its longest chain.
MIN_BATCHES = 24
MIN_BATCHES_IN_CHAIN = 4
# The coarsest level with this many batches gives stop rules a second opinion.
COARSE_BATCHES = 48

# These are rounded from a search on the score in benchmarks/tune.py.
THRESHOLD = 1.2  # standard errors by which a coarser level must differ to contradict
RAW_DRAWS_BONUS = 0.25  # more for level 0, which unlike the others is used as it stands
PRECISION_SLOPE = 0.37  # more where the estimate is precise, and false alarms cost most
DISTANCE_SLOPE = 0.15  # more for each level in between
DOWNWARD_WEIGHT = 0.4  # a lower estimate counts less, since too small is the dangerous side
SOFTNESS = 0.3
OWN_VARIANCE = 0.8  # weight of the coarser level's own variance against that of white noise
BIAS = 0.9  # multiple of its variance by which a level's log estimate is raised

# Log-likelihood ratio at which the spread of the chains' means overrules every level.
DISAGREEING_CHAINS = 8.0
# Keeps the autocovariances positive definite when batch means cancel exactly.
RIDGE = 1e-12
# The fits of this many scalars stay in the first-level cache.
FITTED_AT_ONCE = 32


def depth(longest: int) -> int:
    """Count the levels that a chain of this length can fill."""
    return min(max((longest // MIN_BATCHES_IN_CHAIN).bit_length(), 1), LEVELS)


@kernel
def _fit_levels(products: Floats, batches: NDArray[Any], longest: int) -> tuple[Floats, Floats]:
    levels, scalars, _ = products.shape
    estimates, variances = np.empty((scalars, levels)), np.empty((scalars, levels))
    for left in range(0, scalars, FITTED_AT_ONCE):
        gamma = np.empty((LAGS + 1, min(FITTED_AT_ONCE, scalars - left)))
        for level in range(levels):
            for j in range(gamma.shape[1]):
                # Working in units of the variance keeps scales like 1e140 from overflowing.
                scale = batches[0] / batches[level] / products[0, left + j, 0]
                for k in range(LAGS + 1):
                    gamma[k, j] = products[level, left + j, k] * scale
                gamma[0, j] = max(gamma[0, j], 0.0) + RIDGE
            logs, spreads = fit_level(gamma, batches[level], longest >> level)
            for j in range(gamma.shape[1]):
                estimates[left + j, level] = logs[j] + level * np.log(2.0)
                variances[left + j, level] = spreads[j]
    return estimates, variances


@kernel
def _choose(estimates: Floats, variances: Floats, batches: NDArray[Any]) -> Floats:
    """Give each level's weight."""
    scalars, levels = estimates.shape
    weights, precision, log_variance = (
        np.zeros((scalars, levels)),
        np.empty(levels),
        np.empty(levels),
    )
    white_noise = np.empty(levels)
    for level in range(levels):
        white_noise[level] = (1 - OWN_VARIANCE) * np.log(6 / batches[level])
    for j in range(scalars):
        for level in range(levels):
            log_variance[level] = np.log(variances[j, level])
            precision[level] = np.exp(
                -(OWN_VARIANCE * log_variance[level] + white_noise[level]) / 2
            )
        remaining = 1.0
        for level in range(levels - 1):
            contradiction = -np.inf
            for coarser in range(level + 1, levels):
                z = (estimates[j, coarser] - estimates[j, level]) * precision[coarser]
                z = max(z, -DOWNWARD_WEIGHT * z) - DISTANCE_SLOPE * (coarser - level - 1)
                contradiction = max(contradiction, z)
            sharpness = min(max(np.log(0.01) - log_variance[level], -3.0), 3.0)
            threshold = THRESHOLD + PRECISION_SLOPE * sharpness + RAW_DRAWS_BONUS * (level == 0)
            accepted = remaining / (1 + np.exp((contradiction - threshold) / SOFTNESS))
            # A level that only just passes still has some bias, so its successor is used.
            weights[j, level + (level > 0)] += accepted
            remaining -= accepted
        weights[j, levels - 1] += remaining
    return weights


def _batches(counts: NDArray[Any]) -> NDArray[Any]:
    """Count the batches of all chains at each level that is used."""
    batches = (counts >> np.arange(depth(int(counts.max())))[:, None]).sum(axis=1)
    return np.asarray(batches[: max(1, int(np.count_nonzero(batches >= MIN_BATCHES)))])


def profile(
    sums: Sequence[Floats], counts: NDArray[Any], centres: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give log(TAVC), its variance and its weight, each as (scalar, level).

    Autocovariances are pooled about ``centres`` (chain, scalar): the common mean, less each
    chain's origin. Their divisor is the number of batches, which keeps every fit stationary.
    """
    longest = int(counts.max())
    batches = _batches(counts)
    products = np.zeros((len(batches), centres.shape[1], LAGS + 1))
    for chain, n, centre in zip(sums, counts, centres, strict=True):
        add_centred_products(chain, n, centre, products)
    estimates, variances = _fit_levels(products, batches, longest)
    weights, unit = _choose(estimates, variances, batches), products[0, :, :1] / batches[0]
    return estimates + BIAS * variances + np.log(unit), variances, weights


def read_out(
    sums: Sequence[Floats], counts: NDArray[Any], centres: Floats, between: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the pooled TAVC, the variance of its log, and a coarse level's excess over it.

    ``between`` is the sum over chains of n (chain mean - common mean)².
    """
    estimates, variances, weights = profile(sums, counts, centres)
    estimate, variance = (weights * estimates).sum(axis=1), (weights * variances).sum(axis=1)
    if freedom := len(counts) - 1:
        # Whole chains are the coarsest batches of all.
        excess = np.maximum(np.log(between / freedom) - estimate, 0)
        evidence = freedom / 2 * (np.expm1(excess) - excess)
        weight = 1 / (1 + np.exp(DISAGREEING_CHAINS - evidence)) * -np.expm1(-excess)
        estimate += weight * excess
        variance += weight * np.maximum(2 / freedom - variance, 0)
    coarse = max(int(np.count_nonzero(_batches(counts) >= COARSE_BATCHES)) - 1, 0)
    return np.exp(estimate), variance, estimates[:, coarse] - estimate
