"""The spectrum at frequency zero as coda finds it, on which its classical tests rest."""

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.ar import YuleWalker


def spectrum_at_zero(chain: Floats) -> Floats:
    """Give the TAVC of each row (scalar, draw) about its own mean, and 0 for a constant row.

    It is that of the autoregression which AIC prefers, with the innovation variance corrected
    for the order.
    """
    n = chain.shape[1]
    if n < 2:
        return np.full(len(chain), np.nan)
    centred = chain - chain.mean(axis=1, keepdims=True)
    fit = YuleWalker.fit([centred], max_order=min(n - 2, int(10 * np.log10(n))))
    return np.where(np.ptp(chain, axis=1) > 0, fit.tavc * n / (n - fit.order - 1), 0.0)
