"""The default estimator against the formulas of docs/methods/tavc.md, followed one by one."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm
from statsmodels.tsa.stattools import levinson_durbin

from mcmc_tavc.streaming.multiscale import SHORT_RUN
from mcmc_tavc.streaming.shrinkage import PRIOR
from mcmc_tavc.streaming.state import pool, stream
from tests.support import arma


def by_lag(gamma):
    partial = levinson_durbin(np.array(gamma), 4, isacov=True)[2][1:]
    return np.log((1 + partial) / (1 - partial))


def overshoot(rho, size):
    apart = np.subtract.outer(np.arange(size), np.arange(size))
    gamma = [np.mean(rho ** abs(apart + lag * size)) for lag in range(5)]
    return np.log(size * gamma[0] * (1 - rho) / (1 + rho)) + by_lag(gamma).sum()


def fit_levels(centred):
    """Give B, the a of each lag and E, for each level."""
    variance = np.mean(np.concatenate(centred) ** 2)
    size = 1
    levels = []
    while True:
        means = [c[: len(c) // size * size].reshape(-1, size).mean(axis=1) for c in centred]
        batches = sum(map(len, means))
        if levels and (batches < 48 or max(map(len, means)) < 8):
            return levels
        gamma = [sum(m[k:] @ m[: max(len(m) - k, 0)] for m in means) / batches for k in range(5)]
        base = np.log(size * gamma[0] / variance) + 2 / batches
        lags = by_lag(gamma) + 2 / batches
        if not levels:
            rho = np.tanh(lags[0] / 2)
        levels.append((base, lags, base + lags.sum() - (overshoot(rho, size) if rho < 0 else 0)))
        size *= 2


def shapes(h, levels, rho):
    def u(reach):
        return np.exp((1 - h[:-1]) / reach) - np.exp((1 - h[1:]) / reach)

    for b in 2.0 ** np.arange(levels):
        for size in 2.0 ** np.arange(-4, 3):
            x = np.log(size)
            y = np.log(b)
            g = PRIOR.second_lag * np.sqrt(size) * (h[1:] == 2)
            yield (
                size * u(b) + g,
                (PRIOR.tail_spread * size * u(PRIOR.longer_reach * b)) ** 2 + g**2,
                x * (PRIOR.size + PRIOR.size_size * x + PRIOR.size_reach * y + PRIOR.size_rho * rho)
                + y * (PRIOR.reach_rho * rho + PRIOR.reach),
            )
        spread = PRIOR.irregular_spread * np.exp((1 - h[:-1]) / (3 * b))
        yield 0, spread**2, PRIOR.irregular + PRIOR.irregular_reach * np.log(b)
    yield 0, 0, PRIOR.nothing


def by_definition(chains):
    draws = np.concatenate(chains)
    n = len(draws)
    centred = [chain - draws.mean() for chain in chains]
    bases, lags, fitted = zip(*fit_levels(centred), strict=True)
    first, *steps = np.r_[lags[0], np.diff(fitted)]
    h = np.r_[1:5, 4.5 * 2 ** np.arange(1, len(fitted)) - 0.5]
    d = np.array(steps)
    v = 4 * np.diff(h) / n
    log_weights, sums, variances = np.transpose(
        [
            (
                prior + norm.logpdf(d, m, np.sqrt(t + v)).sum(),
                np.sum(m + (d - m) * t / (t + v)),
                np.sum(v * t / (t + v)),
            )
            for m, t, prior in shapes(h, len(fitted), np.tanh(first / 2))
        ]
    )
    weights = softmax(log_weights)
    mean = weights @ sums
    spread = weights @ (variances + (sums - mean) ** 2)
    ess = n * np.exp(-first - mean)
    estimate = first + mean + spread + SHORT_RUN / (ess + SHORT_RUN)
    variance = 2 / n + 4 / max(ess, 1) + spread
    freedom = len(chains) - 1
    if freedom > 0:
        between = sum(len(chain) * chain.mean() ** 2 for chain in centred)
        z = max(np.log(between / freedom / draws.var()) - estimate, 0)
        w = (1 - np.exp(-z)) / (1 + np.exp(8 - freedom * (np.exp(z) - 1 - z) / 2))
        estimate = estimate + w * z
        variance = variance + w * max(2 / freedom - variance, 0)
    return draws.var() * np.exp(estimate), variance, bases[-1] + max(lags[-1][0], 0) - estimate


CASES = {
    "short": arma((1, 20)),
    "antithetic": arma((4, 1000), [-0.8]),
    "two time scales": arma((4, 1000), [0.3]) + 0.1 * arma((4, 1000), [0.97], seed=1),
    "oscillating": arma((2, 777), [1.2, -0.6]),
    "disagreeing": arma((4, 1000)) + np.c_[[-0.1, 0, 0, 0.1]],
    "ragged": [arma((1, n), [0.7], seed=n)[0] for n in (900, 301, 3)],
}


@pytest.mark.parametrize("case", CASES)
def test_the_read_out_is_the_one_documented(case):
    found = pool(stream([chain[:, None] for chain in CASES[case]], "multiscale"))
    tavc, variance, excess = by_definition(list(CASES[case]))
    # The overshoot is interpolated in a table.
    assert found.tavc == pytest.approx(tavc, rel=2e-3)
    assert found.log_variance == pytest.approx(variance, rel=2e-2)
    assert found.coarse_excess == pytest.approx(excess, abs=2e-3)
