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

# The number of cosine coefficients used from all chains together. More would reach time scales so
# short that the TAVC need not be level there.
COSINES = 128
# The limits of that number for one chain.
FEWEST_COSINES = 16
MOST_COSINES = 64
DRAWS_PER_COSINE = 16
# Differences between whole chains count as a cosine of this index.
WHOLE_CHAINS = 0.5
# The values of d that are tried.
EXPONENTS = np.linspace(0, 1, 51)


def rise_at_long_scales(
    chains: Sequence[Floats], whole_chains: bool = True
) -> tuple[Floats, Floats]:
    """Give each scalar's d, and its signed likelihood ratio against 0, which is like a z-score.

    With the squared coefficients I_j, d minimises log(sum(I_j j^(2d))) - 2 d mean(log j).
    Without ``whole_chains``, the differences between the chains' means are left out.
    """
    # Leave out much shorter chains, and cut the others to one length.
    shortest_used = longest(chains) / 2
    chains = [chain for chain in chains if chain.shape[1] >= shortest_used]
    n = min(chain.shape[1] for chain in chains)
    draws = np.array([chain[:, chain.shape[1] - n :] for chain in chains])
    chain_count, scalars, _ = draws.shape

    cosines = max(COSINES // chain_count, FEWEST_COSINES)
    cosines = min(cosines, MOST_COSINES, n // DRAWS_PER_COSINE)
    if cosines < 2:
        return np.zeros(scalars), np.zeros(scalars)

    # Coefficient 0 is a chain's mean, which has one degree of freedom less than the others.
    index = np.r_[WHOLE_CHAINS, 1 : cosines + 1]
    freedom_of_means = chain_count - 1 if whole_chains else 0
    freedom = np.r_[freedom_of_means, np.full(cosines, chain_count)]
    draws -= draws.mean(axis=(0, 2) if whole_chains else 2, keepdims=True)
    power = (fft.dct(draws, norm="ortho")[..., : cosines + 1] ** 2).sum(axis=0)

    # The estimators allow for one slow time scale, so we divide by the spectrum of an AR(1) fit.
    lag_one = np.einsum("cst,cst->s", draws[..., 1:], draws[..., :-1]) * n / (n - 1)
    lag_zero = np.einsum("cst,cst->s", draws, draws)
    phi = np.minimum(lag_one / lag_zero, 1)[:, None]
    power *= 1 + phi**2 - 2 * phi * np.cos(np.pi * index / n)

    centred_logs = np.log(index) - freedom @ np.log(index) / freedom.sum()
    objective = np.log(power @ np.exp(2 * np.outer(centred_logs, EXPONENTS)))
    likelihood_ratio = freedom.sum() * (objective[:, 0] - objective.min(axis=1))
    return EXPONENTS[objective.argmin(axis=1)], np.sqrt(likelihood_ratio)
