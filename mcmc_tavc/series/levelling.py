"""Whether the TAVC still grows at the longest time scales that a run can show.

The square of a chain's j-th cosine coefficient estimates the TAVC at the time scale n / j. These
squares are level for small j if the run is long enough. Otherwise they rise like j^(-2d), and d
is found by the local Whittle likelihood (Robinson 1995). Chains are arrays (scalar, draw).
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import longest

# Cosines of all chains together, and the limits for one chain. More would reach time scales so
# short that the TAVC need not be level there.
COSINES, FEWEST_COSINES, MOST_COSINES = 128, 16, 64
DRAWS_PER_COSINE = 16
# Differences between whole chains count as a cosine of this index.
WHOLE_CHAINS = 0.5
EXPONENTS = np.linspace(0, 1, 51)


def rise_at_long_scales(
    chains: Sequence[Floats], whole_chains: bool = True
) -> tuple[Floats, Floats]:
    """Give each scalar's d, and its signed likelihood ratio against 0, which is like a z-score.

    Without ``whole_chains``, the differences between the chains' means are left out.
    """
    shortest_used = longest(chains) / 2
    chains = [chain for chain in chains if chain.shape[1] >= shortest_used]
    n = min(chain.shape[1] for chain in chains)
    draws = np.array([chain[:, chain.shape[1] - n :] for chain in chains])
    cosines = min(max(COSINES // len(chains), FEWEST_COSINES), MOST_COSINES, n // DRAWS_PER_COSINE)
    if cosines < 2:
        return np.zeros(draws.shape[1]), np.zeros(draws.shape[1])
    index = np.r_[WHOLE_CHAINS, 1 : cosines + 1]
    counts = np.r_[(len(chains) - 1) * whole_chains, np.full(cosines, len(chains))]
    draws -= draws.mean(axis=(0, 2) if whole_chains else 2, keepdims=True)
    power = (fft.dct(draws, norm="ortho")[..., : cosines + 1] ** 2).sum(axis=0)

    # One slow time scale is no concern here, since the estimators allow for it; so divide it out.
    lag_one = np.einsum("cst,cst->s", draws[..., 1:], draws[..., :-1]) * n / (n - 1)
    phi = np.minimum(lag_one / np.einsum("cst,cst->s", draws, draws), 1)[:, None]
    power *= 1 + phi**2 - 2 * phi * np.cos(np.pi * index / n)

    centred_logs = np.log(index) - counts @ np.log(index) / counts.sum()
    misfit = np.log(power @ np.exp(2 * np.outer(centred_logs, EXPONENTS)))
    gain = counts.sum() * (misfit[:, 0] - misfit.min(axis=1))
    return EXPONENTS[misfit.argmin(axis=1)], np.sqrt(gain)
