"""Several functions of one tile's draws, estimated with a single read-out.

A streaming estimator's read-out costs nearly as much for a few scalars as for hundreds, and
holds the GIL while it runs.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.stats.estimators import Estimator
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


def _with_faults_of(tile: Tile, found: Estimate) -> Estimate:
    """Let the draws' own faults stand. A function of sound draws that never varies is tied."""
    if not (tile.faults.any() or found.faults.any()):
        return found
    own = np.where(found.faults == Fault.CONSTANT, Fault.TIED, found.faults)
    return replace(
        found,
        tavc=np.where(tile.faults == Fault.CONSTANT, 0.0, tile.masked(found.tavc)),
        log_variance=tile.masked(found.log_variance),
        faults=np.where(tile.faults > 0, tile.faults, own).astype(np.int8),
    )


def estimates_of(tile: Tile, estimator: Estimator, series: Iterable[Floats]) -> list[Estimate]:
    """Estimate for each of several series, laid out like ``tile.values``."""
    if not estimator.streams:
        return [_with_faults_of(tile, estimator(tile.as_chains(rows))) for rows in series]
    states = [stream(tile.as_chains(rows), estimator.name) for rows in series]
    whole = pool([_side_by_side(chain) for chain in zip(*states, strict=True)])
    parts = (slice(each * tile.width, (each + 1) * tile.width) for each in range(len(states)))
    return [_with_faults_of(tile, _part(whole, part)) for part in parts]
