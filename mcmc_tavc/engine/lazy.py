"""Statistics of Dask-backed draws, as a task graph.

A variable is cut into the tiles of scalars that its chunks give. For the mean, a tile's chunks
along ``draw`` are added to the streaming state one after another. Any other statistic gets a
tile's chains whole.

NaN at the end of a chain is padding if every variable has it, and otherwise a fault. One tile
cannot tell which. So it assumes padding and reports its chains' lengths, and the last task
compares the lengths of all tiles.
"""

import copy
import pickle
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling, worth_compiling
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.report import Report, TAVCWarning
from mcmc_tavc.data.draws import Draws, Variable
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.data.padding import padding_note, unpadded_length
from mcmc_tavc.engine.eager import evaluate_variable
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.streaming.state import ChainState, pool


@dataclass
class _TileResult:
    """A statistic of one tile, and the lengths of the tile's chains without trailing NaN."""

    columns: Columns
    lengths: list[int]


class _Labels:
    """What the warning needs. It is a plain class, since Dask takes lists and dataclasses apart."""

    def __init__(self, draws: Draws) -> None:
        self.layouts = [variable.layout for variable in draws.variables]
        self.notes = draws.notes


def _add_chunk(
    before: list[ChainState] | None, chunk: NDArray[Any], estimator: str, compiled: bool
) -> list[ChainState]:
    """Give the chains' states after one more chunk (chain, draw, ...)."""
    scalars = int(np.prod(chunk.shape[2:]))
    if before is None:
        states = [ChainState.empty(scalars, estimator) for _ in chunk]
    else:
        # Dask may run a task twice, so its input must stay as it is.
        states = copy.deepcopy(before)
    with compiling(compiled):
        for state, draws in zip(states, chunk, strict=True):
            unpadded = state.hold_back(draws.reshape(len(draws), scalars), unpadded_length(draws))
            state.extend(unpadded)
    return states


@np.errstate(all="ignore")
def _read_out(groups: list[list[ChainState]], statistic: Statistic) -> _TileResult:
    """Compute from the final states, which come in one group for each chunk along ``chain``."""
    assert statistic.of_estimate is not None
    states = [state for group in groups for state in group]
    if statistic.by_chain:
        columns = joined([statistic.of_estimate(pool([state])) for state in states], np.stack, 0)
    else:
        columns = statistic.of_estimate(pool(states))
    return _TileResult(columns, [state.n for state in states])


def _evaluate_whole(chunk: NDArray[Any], statistic: Statistic, compiled: bool) -> _TileResult:
    """Compute from a chunk (chain, draw, ...) that holds all chains and draws."""
    chains = [chain[: unpadded_length(chain)] for chain in chunk]
    variable = Variable(Layout.numbered("tile", chunk.shape[2:]), chains, {})
    with compiling(compiled):
        columns = evaluate_variable(variable, statistic)
    return _TileResult(columns, [len(chain) for chain in chains])


def _tiles(variable: Variable, statistic: Statistic) -> Iterator[tuple[NDArray[np.intp], Delayed]]:
    """Give the positions of each tile's scalars within the variable, and its delayed result."""
    chains = variable.chains
    array = da.stack(chains) if isinstance(chains, list) else da.asarray(chains)
    if not statistic.streams_with:
        scalar_chunks = ["auto"] * (array.ndim - 2)
        array = array.rechunk((-1, -1, *scalar_chunks))
    chunks = array.to_delayed()
    # A task sees only its chunk, which may be small though the whole is large.
    compiled = worth_compiling(array.size)

    positions = np.arange(variable.layout.size).reshape(variable.layout.shape)
    edges = [np.cumsum([0, *sizes]) for sizes in array.chunks[2:]]
    for index in np.ndindex(chunks.shape[2:]):
        window = tuple(slice(edge[i], edge[i + 1]) for edge, i in zip(edges, index, strict=True))
        if statistic.streams_with:
            groups = []
            for chunks_along_draw in chunks[:, :, *index]:
                states = None
                for chunk in chunks_along_draw:
                    states = delayed(_add_chunk)(states, chunk, statistic.streams_with, compiled)
                groups.append(states)
            result = delayed(_read_out)(groups, statistic)
        else:
            result = delayed(_evaluate_whole)(chunks[0, 0, *index], statistic, compiled)
        yield np.ravel(positions[window]), result


def _mark_non_finite(columns: Columns, where: Any) -> Columns:
    """Give a copy of the results in which those at the index ``where`` are missing."""
    marked = {key: values.copy() for key, values in columns.items()}
    for key, values in marked.items():
        if key == "faults":
            values[where] = Fault.NON_FINITE
        elif values.dtype == bool:
            values[where] = False
        else:
            values[where] = np.nan
    return marked


def _join_tiles(
    tiles: list[list[_TileResult]],
    positions: list[NDArray[np.intp]],
    labels: _Labels,
    padded_lengths: NDArray[np.intp],
    reaches_end: list[NDArray[np.bool_]],
    by_chain: bool,
) -> tuple[list[Columns], Report]:
    """Join each variable's tiles. A tile that ends in NaN while its chain goes on is at fault.

    ``reaches_end`` tells, for each variable of `Draws.last_draws`, which chains have a last draw.
    """
    chain_count = len(padded_lengths)
    comparable = [tile for own in tiles for tile in own if len(tile.lengths) == chain_count]
    known_lengths: list[Any] = [tile.lengths for tile in comparable]
    known_lengths += [np.where(reaches, padded_lengths, 0) for reaches in reaches_end]
    lengths = np.max(known_lengths, axis=0)
    if not lengths.any():
        # Draws that are all NaN are a fault, not padding.
        lengths = padded_lengths
    for tile in comparable:
        ends_early = np.less(tile.lengths, lengths)
        if ends_early.any():
            tile.columns = _mark_non_finite(tile.columns, ends_early if by_chain else ...)

    report = Report(labels.notes)
    if (lengths < padded_lengths).any():
        report.note(padding_note(lengths.tolist()))
    results = []
    for layout, own_tiles, own_positions in zip(labels.layouts, tiles, positions, strict=True):
        order = np.argsort(own_positions)
        columns = joined([tile.columns for tile in own_tiles])
        columns = {key: values[..., order] for key, values in columns.items()}
        report.add(layout, columns["faults"])
        results.append(columns)
    return results, report


def evaluate_later(draws: Draws, statistic: Statistic) -> Delayed:
    """Give what `evaluate` gives, delayed."""
    tiles = []
    positions = []
    for variable in draws.variables:
        own_positions, own_tiles = zip(*_tiles(variable, statistic), strict=True)
        positions.append(np.concatenate(own_positions))
        tiles.append(list(own_tiles))

    chains = max((variable.chains for variable in draws.variables), key=len)
    padded_lengths = np.full(len(chains), len(chains[0]))
    reaches_end = [
        ~da.isnan(last).all(axis=tuple(range(1, last.ndim)))
        for last in map(da.asarray, draws.last_draws)
        if len(last) == len(chains)
    ]
    return delayed(_join_tiles)(
        tiles, positions, _Labels(draws), padded_lengths, reaches_end, statistic.by_chain
    )


def _distributed_worker() -> Any:
    """Give the worker of ``dask.distributed`` that runs this task, or None if there is none."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def _warn_and_take_values(evaluated: tuple[list[Columns], Report]) -> list[Any]:
    """Give the warning to whoever computes the graph. No other task warns."""
    results, report = evaluated
    worker = _distributed_worker()
    if worker is None:
        report.warn()
    elif report.sentences():
        # A Client turns this event into a warning, before it learns that the task is done.
        # distributed.warn sends the same event, but also warns on the worker, so that the
        # user of a local cluster would read it twice.
        message = " ".join(report.sentences())
        event = {"message": pickle.dumps(message), "category": pickle.dumps(TAVCWarning)}
        worker.log_event("warn", event)
    return [columns["value"] for columns in results]


def lazy_values(draws: Draws, statistic: Statistic, extra: tuple[int, ...]) -> list[da.Array]:
    """Give each variable's "value" as a Dask array. Any warning comes when it is computed.

    The axes are the chain if the statistic is by chain, those of sizes ``extra``, and the scalar.
    """
    values = delayed(_warn_and_take_values)(evaluate_later(draws, statistic))
    arrays = []
    for index, variable in enumerate(draws.variables):
        shape = (*extra, variable.layout.size)
        if statistic.by_chain:
            shape = (len(variable.chains), *shape)
        arrays.append(da.from_delayed(values[index], shape, dtype=np.float64))
    return arrays
