"""Sample autocovariances, and the Ljung-Box test.

Throughout `series`, a chain is an array (scalar, draw) that is already centred.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from mcmc_tavc.gate import Floats


def lag_products(chain: Floats, max_lag: int) -> Floats:
    """Give the sums of x[t] x[t + h] for h = 0..max_lag, by FFT."""
    n = chain.shape[-1]
    products = np.zeros((*chain.shape[:-1], max_lag + 1))
    if n:
        lags = min(max_lag + 1, n)
        size = fft.next_fast_len(n + lags - 1, real=True)
        spectrum = fft.rfft(chain, size)
        spectrum *= spectrum.conj()
        products[..., :lags] = fft.irfft(spectrum, size)[..., :lags]
    return products


def count(chains: Sequence[Floats]) -> int:
    """Count the draws of all chains."""
    return sum(chain.shape[-1] for chain in chains)


def pair_counts(chains: Sequence[Floats], max_lag: int) -> Floats:
    """Count the pairs of draws at lags 0..max_lag."""
    lengths = np.array([chain.shape[-1] for chain in chains], dtype=np.float64)
    return np.asarray(np.maximum(lengths[:, None] - np.arange(max_lag + 1), 0).sum(axis=0))


def autocovariance(chains: Sequence[Floats], max_lag: int) -> Floats:
    """Give autocovariances (scalar, lag) pooled over chains, with the divisor n."""
    return np.asarray(sum(lag_products(chain, max_lag) for chain in chains) / count(chains))


def ljung_box(chains: Sequence[Floats], lags: Any, fitted: Any) -> tuple[Floats, Floats]:
    """Give Q = n (n + 2) sum(rho_h^2 / pairs at lag h) over h = 1..lags, and its p-value.

    ``lags``, and the number of ``fitted`` parameters, may differ from scalar to scalar.
    """
    n, most = count(chains), int(np.max(lags, initial=1))
    gamma = autocovariance(chains, most)
    terms = (gamma[:, 1:] / gamma[:, :1]) ** 2 / pair_counts(chains, most)[1:]
    included = np.arange(1, most + 1) <= np.reshape(lags, (-1, 1))
    statistic = n * (n + 2.0) * np.where(included, terms, 0).sum(axis=1)
    freedom = np.subtract(lags, fitted)
    return statistic, chdtrc(np.where(freedom > 0, freedom, np.nan), statistic)
