"""Angles in radians, whose mean and sd are those of points on a circle (Fisher 1993)."""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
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
    sines, cosines = (sum(f(chain).sum(axis=0) for chain in chains) for f in (np.sin, np.cos))
    direction = np.arctan2(sines, cosines)
    return [wrapped(chain - direction) for chain in chains], direction


def circular_moments(
    tile: Tile, estimator: Estimator, mean: Estimate
) -> tuple[Estimate, Floats, Floats]:
    """Give the estimate of the mean direction, the circular sd and its MCSE, from offsets.

    With R the mean cosine of the offsets, the sd is √(-2 log R). Both errors are by the delta
    method. ``mean``, the estimate for the plain offsets, stands where they are degenerate.
    """
    # 1 - cos(x), in a form that keeps its digits for small x.
    shortfall = estimator.of_rows(tile, 2 * np.sin(tile.values / 2) ** 2)
    length, sd = 1 - shortfall.mean, np.sqrt(-2 * np.log1p(-shortfall.mean))
    sines = estimator.of_rows(tile, np.sin(tile.values) / length[:, None])
    sound = tile.faults == 0
    direction = replace(
        sines, mean=0 * mean.mean, faults=np.where(sound, sines.faults, mean.faults)
    )
    mcse_sd = np.where(sound, shortfall.mcse / (length * sd), mean.mcse)
    return direction, np.where(mean.tavc == 0, 0.0, sd), mcse_sd
