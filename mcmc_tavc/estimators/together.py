"""Estimates for several functions of one tile's draws, in a single call."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import with_faults_of
from mcmc_tavc.streaming.state import ChainState, pool, stream

# In a tile up to this size, copying the series into one array costs less than a call for each.
MOST_VALUES_TO_JOIN = 40_000


def estimates_of(tile: Tile, estimator: Estimator, series: Iterable[Floats]) -> list[Estimate]:
    """Estimate the means of several functions of the draws, each laid out like ``tile.values``.

    The running sums of all series are pooled in one call. Pooling costs nearly as much for a
    few scalars as for hundreds, and it holds the GIL.
    """
    if not estimator.streams:
        return [with_faults_of(tile, estimator.of_rows(tile, rows)) for rows in series]
    if tile.values.size <= MOST_VALUES_TO_JOIN:
        series = [np.concatenate(list(series))]
    states_by_series = [stream(tile.as_chains(rows), estimator.name) for rows in series]
    states_by_chain = zip(*states_by_series, strict=True)
    pooled = pool([_join_scalars(states) for states in states_by_chain])
    estimates = []
    for start in range(0, len(pooled.faults), tile.width):
        scalars = slice(start, start + tile.width)
        fields: dict[str, Any] = {
            name: value[scalars] if isinstance(value, np.ndarray) else value
            for name, value in vars(pooled).items()
        }
        estimates.append(with_faults_of(tile, Estimate(**fields)))
    return estimates


def _join_scalars(states: tuple[ChainState, ...]) -> ChainState:
    """Join the running sums of several series of one chain, as if they were more scalars."""
    if len(states) == 1:
        return states[0]
    scalar_axis = states[0].method.dims.index("scalar")
    return replace(
        states[0],
        sums=np.concatenate([state.sums for state in states], scalar_axis),
        origin=np.concatenate([state.origin for state in states]),
    )
