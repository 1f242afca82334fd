"""Several functions of one tile's draws, estimated with a single read-out.

A streaming estimator's read-out costs nearly as much for a few scalars as for hundreds, and
holds the GIL while it runs.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import with_faults_of
from mcmc_tavc.streaming.state import ChainState, pool, stream


def _side_by_side(states: tuple[ChainState, ...]) -> ChainState:
    first, *_ = states
    return replace(
        first,
        sums=np.concatenate([state.sums for state in states], first.method.dims.index("scalar")),
        origin=np.concatenate([state.origin for state in states]),
    )


def _part(whole: Estimate, scalars: slice) -> Estimate:
    return Estimate(**{k: v[scalars] if np.ndim(v) else v for k, v in vars(whole).items()})


def estimates_of(tile: Tile, estimator: Estimator, series: Iterable[Floats]) -> list[Estimate]:
    """Estimate for each of several series, laid out like ``tile.values``."""
    if not estimator.streams:
        return [with_faults_of(tile, estimator.of_rows(tile, rows)) for rows in series]
    states = [stream(tile.as_chains(rows), estimator.name) for rows in series]
    whole = pool([_side_by_side(chain) for chain in zip(*states, strict=True)])
    parts = (slice(each * tile.width, (each + 1) * tile.width) for each in range(len(states)))
    return [with_faults_of(tile, _part(whole, part)) for part in parts]
