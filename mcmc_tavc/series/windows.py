"""Classical TAVC estimators with a window. Each gives the TAVC and the variance of its log.

Chains are centred about their common mean, so that disagreement between them counts. The
default window comes from the longest chain's length n.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import autocovariance, count, lag_products, longest


def batch_means(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Use b sum(batch mean^2) / (batches - 1), with b = floor(sqrt(n)) by default."""
    size = window or math.isqrt(longest(chains))
    means_by_chain = []
    for chain in chains:
        scalars, length = chain.shape
        batches = length // size
        batched = chain[:, : batches * size].reshape(scalars, batches, size)
        means_by_chain.append(batched.mean(axis=2))
    means = np.concatenate(means_by_chain, axis=1)
    # With one batch, a NumPy float divides to infinity where an int would raise.
    freedom = np.float64(means.shape[1] - 1)
    tavc = size * (means**2).sum(axis=1) / freedom
    return tavc, 2 / freedom


def obm(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Use the means of all overlapping batches, with b = floor(sqrt(n)) by default.

    For N draws in all, the TAVC is b mean(batch mean^2) N / (N - b).
    """
    size = window or math.isqrt(longest(chains))
    n = count(chains)
    squares = np.zeros(len(chains[0]))
    batches = 0
    for chain in chains:
        running = np.cumsum(np.pad(chain, [(0, 0), (1, 0)]), axis=1)
        means = (running[:, size:] - running[:, :-size]) / size
        squares += (means**2).sum(axis=1)
        batches += means.shape[1]
    tavc = size * squares / batches * n / (n - size)
    return tavc, 4 / 3 * size / n


def bartlett(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Sum (1 - |h| / b) gamma(h) over |h| < b, with b = sqrt(n) by default."""
    width = window or math.sqrt(longest(chains))
    lags = np.arange(math.ceil(width))
    gamma = autocovariance(chains, len(lags) - 1)
    tavc = 2 * gamma @ (1 - lags / width) - gamma[:, 0]
    return tavc, 4 / 3 * width / count(chains)


def truncated(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Sum (1 - |h| / n) gamma(h) over |h| <= L, with L = floor(sqrt(n)) by default."""
    last_lag = math.isqrt(longest(chains)) if window is None else window
    lags = np.arange(last_lag + 1)
    by_chain = [lag_products(chain, last_lag) * (1 - lags / chain.shape[1]) for chain in chains]
    terms = np.sum(by_chain, axis=0)
    n = count(chains)
    tavc = (2 * terms.sum(axis=1) - terms[:, 0]) / n
    return tavc, 2 * (2 * last_lag + 1) / n
