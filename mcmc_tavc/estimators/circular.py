"""Angles in radians, whose mean and sd are those of points on a circle (Fisher 1993)."""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator


def wrapped(angles: Floats) -> Floats:
    """Bring angles into -π to π, leaving those inside exactly as they are."""
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))


def centred(chains: Chains) -> tuple[Chains, Floats]:
    """Give angles as offsets from their mean direction, and that direction."""
    chains = [np.asarray(chain, np.float64) for chain in chains]
    sine_sum = sum(np.sin(chain).sum(axis=0) for chain in chains)
    cosine_sum = sum(np.cos(chain).sum(axis=0) for chain in chains)
    direction = np.arctan2(sine_sum, cosine_sum)
    return [wrapped(chain - direction) for chain in chains], direction


def circular_moments(
    tile: Tile, estimator: Estimator, mean: Estimate
) -> tuple[Estimate, Floats, Floats]:
    """Give the estimate of the mean direction, the circular sd, and the MCSE of that sd.

    The tile holds the offsets x from the mean direction. With R the mean of cos(x), the
    circular sd is √(-2 log R). By the delta method, the direction has the MCSE of the mean of
    sin(x) / R, and the sd has the MCSE of R divided by R · sd.

    ``mean`` is the ordinary estimate for the offsets. Scalars with a fault take its values.
    """
    # 2 sin²(x / 2) equals 1 - cos(x), and loses no digits when x is small.
    one_minus_cosine = estimator.of_rows(tile, 2 * np.sin(tile.values / 2) ** 2)
    resultant_length = 1 - one_minus_cosine.mean
    sd = np.sqrt(-2 * np.log1p(-one_minus_cosine.mean))
    sines = estimator.of_rows(tile, np.sin(tile.values) / resultant_length[:, None])

    no_fault = tile.faults == Fault.NONE
    # The mean offset is 0 by definition. The product keeps NaN where the draws are not finite.
    mean_offset = 0 * mean.mean
    faults = np.where(no_fault, sines.faults, mean.faults)
    direction = replace(sines, mean=mean_offset, faults=faults)
    mcse_sd = np.where(no_fault, one_minus_cosine.mcse / (resultant_length * sd), mean.mcse)
    return direction, np.where(mean.tavc == 0, 0.0, sd), mcse_sd
