"""The compiled version of `multiscale.read_out`, with the `Steps` and the `shrunk_sum` in it.

Those three explain the formulas. Here they are applied to one scalar at a time, which saves the
fixed cost of some hundred NumPy calls.
"""

import math
from functools import lru_cache

import numpy as np

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming.multiscale import DISAGREEING_CHAINS, SHORT_RUN
from mcmc_tavc.streaming.shrinkage import NEGLIGIBLE, PRIOR, shape_tables
from mcmc_tavc.streaming.steps import ANTITHETIC_LOG_TAVC, ORDER, RIDGE, overshoots

GRID_START = float(ANTITHETIC_LOG_TAVC[0])
GRID_STEP = float(ANTITHETIC_LOG_TAVC[1] - ANTITHETIC_LOG_TAVC[0])


@kernel
def _fit_level(gamma: Floats, coef: Floats, ratios: Floats) -> None:
    """Write (1 + κ) / (1 - κ) for each partial autocorrelation κ, by Durbin and Levinson."""
    variance = gamma[0]
    for k in range(ORDER):
        unexplained = gamma[k + 1]
        for i in range(k):
            unexplained -= coef[i] * gamma[k - i]
        partial = min(max(unexplained / variance, RIDGE - 1), 1 - RIDGE)
        for i in range((k + 1) // 2):
            low = coef[i]
            high = coef[k - 1 - i]
            coef[i] = low - partial * high
            coef[k - 1 - i] = high - partial * low
        coef[k] = partial
        variance *= 1 - partial * partial
        ratios[k] = (1 + partial) / (1 - partial)


@kernel
def _overshoot(table: Floats, first: float) -> float:
    """Interpolate one level's row of `overshoots` at the step of lag 1."""
    if not first < 0:
        return 0.0
    position = max((first - GRID_START) / GRID_STEP, 0.0)
    left = min(int(position), len(table) - 2)
    return float(table[left] + (position - left) * (table[left + 1] - table[left]))


@kernel
def _shrunk_sum(
    later: Floats, rho: float, tables: tuple[Floats, Floats, Floats], work: Floats
) -> tuple[float, float]:
    """Do as `shrunk_sum`. The last axis of the ``tables`` and of ``work`` runs over the shapes."""
    to_log_weights, to_sums, variances = tables
    count = len(later)
    shapes = len(variances)
    for shape in range(shapes):
        work[0, shape] = to_log_weights[count, shape] + rho * to_log_weights[count + 1, shape]
        work[1, shape] = to_sums[count, shape]
    for i in range(count):
        step = later[i]
        for shape in range(shapes):
            slope = to_log_weights[i, shape] + step * to_log_weights[count + 2 + i, shape]
            work[0, shape] += step * slope
            work[1, shape] += step * to_sums[i, shape]

    largest = -math.inf
    for shape in range(shapes):
        largest = max(largest, work[0, shape])
    total_weight = total = squares = 0.0
    for shape in range(shapes):
        weight = math.exp(max(work[0, shape] - largest, NEGLIGIBLE))
        total_weight += weight
        total += weight * work[1, shape]
        squares += weight * (work[1, shape] ** 2 + variances[shape])
    mean = total / total_weight
    return mean, max(squares / total_weight - mean**2, 0.0)


@kernel
def _read_out(
    products: Floats,
    batches: Counter,
    between: Floats,
    chains: int,
    tables: tuple[Floats, Floats, Floats],
    overshoot_table: Floats,
    result: Floats,
) -> None:
    levels = len(batches)
    draws = batches[0]
    gamma = np.empty(ORDER + 1)
    coef = np.empty(ORDER)
    ratios = np.empty(ORDER)
    later = np.empty(ORDER + levels - 2)
    work = np.empty((2, len(tables[2])))
    for scalar in range(len(between)):
        variance = products[0, 0, scalar] / draws
        first = previous = batch_means = centring = 0.0
        for level in range(levels):
            for k in range(ORDER + 1):
                gamma[k] = products[k, level, scalar] / (batches[level] * variance)
            gamma[0] = max(gamma[0], 0.0) + RIDGE
            _fit_level(gamma, coef, ratios)
            centring = 2 / batches[level]
            batch_means = math.log((1 << level) * gamma[0]) + centring
            product = 1.0
            for k in range(ORDER):
                product *= ratios[k]
            fitted = batch_means + math.log(product) + ORDER * centring
            if level == 0:
                first = math.log(ratios[0]) + centring
                for k in range(1, ORDER):
                    later[k - 1] = math.log(ratios[k]) + centring
            else:
                fitted -= _overshoot(overshoot_table[level], first)
                later[ORDER + level - 2] = fitted - previous
            previous = fitted

        later_mean, later_variance = _shrunk_sum(later, math.tanh(first / 2), tables, work)
        log_ratio = first + later_mean
        ess = draws * math.exp(-log_ratio)
        log_ratio += later_variance + SHORT_RUN / (ess + SHORT_RUN)
        log_variance = 2 / draws + 4 / max(ess, 1.0) + later_variance
        if chains > 1:
            freedom = chains - 1
            ratio_to_levels = between[scalar] / (freedom * variance * math.exp(log_ratio))
            if ratio_to_levels > 1:
                excess = math.log(ratio_to_levels)
                log_likelihood_ratio = freedom / 2 * (math.expm1(excess) - excess)
                doubt = math.exp(DISAGREEING_CHAINS - log_likelihood_ratio)
                weight = -math.expm1(-excess) / (1 + doubt)
                log_ratio += weight * excess
                log_variance += weight * max(2 / freedom - log_variance, 0.0)

        # ``ratios``, ``batch_means`` and ``centring`` are now those of the coarsest level.
        coarsest_log_ratio = batch_means + max(math.log(ratios[0]) + centring, 0.0)
        result[0, scalar] = variance * math.exp(log_ratio)
        result[1, scalar] = log_variance
        result[2, scalar] = coarsest_log_ratio - log_ratio


@lru_cache(maxsize=8)
def _tables_by_term(draws: int, levels: int) -> tuple[Floats, Floats, Floats]:
    to_log_weights, to_sums, variances = shape_tables(draws, levels, PRIOR)
    return to_log_weights.T.copy(), to_sums.T.copy(), variances


def read_out(products: Floats, batches: Counter, between: Floats, chains: int) -> Floats:
    """Do as `multiscale.read_out`, given the centred lag products (lag, level, scalar)."""
    result = np.empty((3, len(between)))
    tables = _tables_by_term(int(batches[0]), len(batches))
    _read_out(products, batches, between, chains, tables, overshoots(), result)
    return result
