"""Sample autocovariances, and the Ljung-Box test.

Throughout `series`, a chain is an array (scalar, draw) that is already centred.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.core.stacks import stacks
from mcmc_tavc.core.types import Floats

# Fewer lags than this are quicker one at a time than by FFT.
DIRECT_LAGS = 48


def lag_products(chain: Floats, max_lag: int) -> Floats:
    """Give the sums of x[t] x[t + h] for h = 0..max_lag."""
    n = chain.shape[-1]
    products = np.zeros((*chain.shape[:-1], max_lag + 1))
    lags = min(max_lag + 1, n)
    if lags <= DIRECT_LAGS:
        for lag in range(lags):
            products[..., lag] = np.vecdot(chain[..., lag:], chain[..., : n - lag])
    else:
        from scipy import fft

        # Zero padding keeps the products from wrapping around.
        size = fft.next_fast_len(n + lags - 1, real=True)
        spectrum = fft.rfft(chain, size)
        spectrum *= spectrum.conj()
        products[..., :lags] = fft.irfft(spectrum, size)[..., :lags]
    return products


def count(chains: Sequence[Floats]) -> int:
    """Count the draws of all chains."""
    return sum(chain.shape[-1] for chain in chains)


def longest(chains: Sequence[Floats]) -> int:
    """Give the length of the longest chain."""
    return max(chain.shape[-1] for chain in chains)


def pair_counts(lengths: Sequence[int], lags: ArrayLike) -> Floats:
    """Count the pairs of draws at each lag, in chains of these lengths."""
    by_chain = np.maximum(np.subtract.outer(lengths, lags), 0)
    return np.asarray(by_chain.sum(axis=0), np.float64)


def autocovariance(chains: Sequence[Floats], max_lag: int) -> Floats:
    """Give autocovariances (scalar, lag) pooled over chains, with the divisor n."""
    products = sum(lag_products(stack, max_lag).sum(axis=0) for stack in stacks(chains))
    return np.asarray(products / count(chains))


def ljung_box(
    chains: Sequence[Floats], lags: int | NDArray[np.integer], fitted: int | NDArray[np.integer]
) -> tuple[Floats, Floats]:
    """Give Q = n (n + 2) sum(rho_h^2 / pairs at lag h) over h = 1..lags, and its p-value.

    ``lags``, and the number of ``fitted`` parameters, may differ from scalar to scalar.
    """
    from scipy.special import chdtrc

    n = count(chains)
    max_lag = int(np.max(lags, initial=1))
    all_lags = np.arange(1, max_lag + 1)
    gamma = autocovariance(chains, max_lag)
    rho = gamma[:, 1:] / gamma[:, :1]
    pairs = pair_counts([chain.shape[-1] for chain in chains], all_lags)
    included = all_lags <= np.reshape(lags, (-1, 1))
    statistic = n * (n + 2.0) * np.where(included, rho**2 / pairs, 0).sum(axis=1)

    freedom = np.subtract(lags, fitted)
    p_value = chdtrc(np.where(freedom > 0, freedom, np.nan), statistic)
    return statistic, p_value
