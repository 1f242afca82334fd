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
    means = np.concatenate(
        [
            chain[:, : chain.shape[1] // size * size]
            .reshape(len(chain), chain.shape[1] // size, size)
            .mean(axis=2)
            for chain in chains
        ],
        axis=1,
    )
    freedom = np.float64(means.shape[1] - 1)
    return size * (means**2).sum(axis=1) / freedom, 2 / freedom


def obm(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Use the means of all overlapping batches, with b = floor(sqrt(n)) by default."""
    size, n = window or math.isqrt(longest(chains)), count(chains)
    squares, batches = np.zeros(len(chains[0])), 0
    for chain in chains:
        running = np.cumsum(np.pad(chain, [(0, 0), (1, 0)]), axis=1)
        means = (running[:, size:] - running[:, :-size]) / size
        squares += (means**2).sum(axis=1)
        batches += means.shape[1]
    return size * squares / batches * n / (n - size), 4 / 3 * size / n


def bartlett(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Sum (1 - |h| / b) gamma(h) over |h| < b, with b = sqrt(n) by default."""
    width = window or math.sqrt(longest(chains))
    lags = np.arange(math.ceil(width))
    gamma = autocovariance(chains, len(lags) - 1)
    return 2 * gamma @ (1 - lags / width) - gamma[:, 0], 4 / 3 * width / count(chains)


def truncated(chains: Sequence[Floats], window: int | None) -> tuple[Floats, float]:
    """Sum (1 - |h| / n) gamma(h) over |h| <= L, with L = floor(sqrt(n)) by default."""
    last = math.isqrt(longest(chains)) if window is None else window
    lags = np.arange(last + 1)
    terms = np.sum([lag_products(c, last) * (1 - lags / c.shape[1]) for c in chains], axis=0)
    n = count(chains)
    return (2 * terms.sum(axis=1) - terms[:, 0]) / n, 2 * (2 * last + 1) / n
