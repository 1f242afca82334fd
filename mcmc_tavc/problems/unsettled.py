"""Chains that have not reached the posterior, judged by their energies.

Positions would not serve: chains in two real modes have both settled.
"""

import math
from collections.abc import Collection

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.sampler_sums import SamplerSums

# In a settled chain, the energy has an sd of about sqrt(dimension). A chain has not settled if its
# energy is further from the best chain's mean than this many of those, plus this constant.
UNSETTLED_SDS = 10
UNSETTLED_ENERGY = 20
# A chain that is this many times as far is lost. Longer tuning does not free it, and no mode that
# matters can be there. A random start can do that to a Poisson regression on raw predictors.
LOST_FACTOR = 10


def _distances(chains: Collection[SamplerSums], dimension: int) -> Floats:
    """Give a figure for each chain that is at most 1 if it has settled."""
    counts = np.array([chain.energy_count for chain in chains])
    if not counts.any():
        return np.zeros(len(chains))
    # A chain without a single finite energy is as far away as can be.
    means = np.where(counts, [chain.energy_mean for chain in chains], np.nan)
    variances = np.array([chain.energy_squares for chain in chains]) / np.maximum(counts, 1)
    allowed = UNSETTLED_SDS * math.sqrt(dimension) + UNSETTLED_ENERGY
    with np.errstate(all="ignore"):
        distances = np.hypot(means - np.fmin.reduce(means), np.sqrt(variances)) / allowed
    return np.nan_to_num(distances, nan=np.inf)


def all_have_settled(chains: Collection[SamplerSums], dimension: int) -> bool:
    """Tell whether every chain has reached a posterior with this many scalars."""
    return bool((_distances(chains, dimension) <= 1).all())


def lost_chains(chains: Collection[SamplerSums], dimension: int) -> list[int]:
    """Give the positions of the chains that are too far away ever to reach the posterior."""
    return list(np.flatnonzero(_distances(chains, dimension) > LOST_FACTOR).tolist())
