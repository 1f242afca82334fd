"""Estimates for several functions of one tile's draws, in a single call."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import with_faults_of
from mcmc_tavc.streaming.state import ChainState, pool, stream


def estimates_of(tile: Tile, estimator: Estimator, series: Iterable[Floats]) -> list[Estimate]:
    """Estimate the means of several functions of the draws, each laid out like ``tile.values``.

    The running sums of all series are pooled in one call. Pooling costs nearly as much for a
    few scalars as for hundreds, and it holds the GIL.
    """
    if not estimator.streams:
        return [with_faults_of(tile, estimator.of_rows(tile, rows)) for rows in series]
    states_by_series = [stream(tile.as_chains(rows), estimator.name) for rows in series]
    states_by_chain = zip(*states_by_series, strict=True)
    pooled = pool([_join_scalars(states) for states in states_by_chain])
    estimates = []
    for index in range(len(states_by_series)):
        scalars = slice(index * tile.width, (index + 1) * tile.width)
        fields = {
            name: value[scalars] if np.ndim(value) else value
            for name, value in vars(pooled).items()
        }
        estimates.append(with_faults_of(tile, Estimate(**fields)))
    return estimates


def _join_scalars(states: tuple[ChainState, ...]) -> ChainState:
    """Join the running sums of several series of one chain, as if they were more scalars."""
    scalar_axis = states[0].method.dims.index("scalar")
    return replace(
        states[0],
        sums=np.concatenate([state.sums for state in states], scalar_axis),
        origin=np.concatenate([state.origin for state in states]),
    )
