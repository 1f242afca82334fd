"""Statistics of Dask-backed draws, as a task graph.

A variable is cut into the blocks of scalars that its chunks give. For the mean, a block's
chunks along ``draw`` are folded into the streaming state one after another. Any other
statistic gets a block's chains whole.

A block cannot tell whether its trailing NaN is an interrupted run or a fault of its own.
It assumes the first and reports its chains' lengths, and the last task settles it.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling, worth_compiling
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Draws, Variable
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.data.padding import padding_note, unpadded_length
from mcmc_tavc.engine.eager import evaluate_variable
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.streaming.state import ChainState, pool


@dataclass
class _Block:
    columns: Columns
    lengths: list[int]


class _Labels:
    """What the warning needs. Dask would take a list or a dataclass apart, but not this."""

    def __init__(self, draws: Draws) -> None:
        self.layouts = [variable.layout for variable in draws.variables]
        self.notes = draws.notes


def _fold(
    before: list[ChainState] | None, chunk: NDArray[Any], estimator: str, compiled: bool
) -> list[ChainState]:
    scalars = int(np.prod(chunk.shape[2:]))
    # Dask may run a task twice, so its input must stay as it is.
    states = copy.deepcopy(before) or [ChainState.empty(scalars, estimator) for _ in chunk]
    with compiling(compiled):
        for state, draws in zip(states, chunk, strict=True):
            state.extend(
                state.hold_back(draws.reshape(len(draws), scalars), unpadded_length(draws))
            )
    return states


@np.errstate(all="ignore")
def _read_out(groups: list[list[ChainState]], statistic: Statistic) -> _Block:
    assert statistic.of_estimate is not None
    states = [state for group in groups for state in group]
    if statistic.by_chain:
        columns = joined([statistic.of_estimate(pool([state])) for state in states], np.stack, 0)
    else:
        columns = statistic.of_estimate(pool(states))
    return _Block(columns, [state.n for state in states])


def _whole(chunk: NDArray[Any], statistic: Statistic, compiled: bool) -> _Block:
    chains = [chain[: unpadded_length(chain)] for chain in chunk]
    variable = Variable(Layout.numbered("block", chunk.shape[2:]), chains, {})
    with compiling(compiled):
        return _Block(evaluate_variable(variable, statistic), [len(chain) for chain in chains])


def _blocks(variable: Variable, statistic: Statistic) -> Iterator[tuple[NDArray[np.intp], Any]]:
    """Give each block's places among the variable's scalars, and its delayed result."""
    chains = variable.chains
    array = da.stack(chains) if isinstance(chains, list) else da.asarray(chains)
    if not statistic.streams_with:
        array = array.rechunk((-1, -1, *["auto"] * (array.ndim - 2)))
    chunks = array.to_delayed()
    # A task sees only its chunk, which may be small though the whole is large.
    compiled = worth_compiling(array.size)
    places = np.arange(variable.layout.size).reshape(variable.layout.shape)
    edges = [np.cumsum([0, *sizes]) for sizes in array.chunks[2:]]
    for index in np.ndindex(chunks.shape[2:]):
        window = tuple(slice(edge[i], edge[i + 1]) for edge, i in zip(edges, index, strict=True))
        if not statistic.streams_with:
            yield (
                np.ravel(places[window]),
                delayed(_whole)(chunks[0, 0, *index], statistic, compiled),
            )
            continue
        groups = []
        for row in chunks[:, :, *index]:
            folded = None
            for chunk in row:
                folded = delayed(_fold)(folded, chunk, statistic.streams_with, compiled)
            groups.append(folded)
        yield np.ravel(places[window]), delayed(_read_out)(groups, statistic)


def _settle(
    blocks: list[list[_Block]],
    places: list[NDArray[np.intp]],
    labels: _Labels,
    full: NDArray[np.intp],
    complete: list[NDArray[np.bool_]],
    by_chain: bool,
) -> tuple[list[Columns], Report]:
    """Join the blocks, and blank those that ended in NaN while their chain went on."""
    alike = [block for parts in blocks for block in parts if len(block.lengths) == len(full)]
    lengths = np.max([block.lengths for block in alike] + [full * c for c in complete], axis=0)
    lengths = lengths if lengths.any() else full
    for block in alike:
        short = np.less(block.lengths, lengths)
        if short.any():
            block.columns = {key: values.copy() for key, values in block.columns.items()}
            for key, values in block.columns.items():
                blank = Fault.NON_FINITE if key == "faults" else np.nan
                values[short if by_chain else ...] = False if values.dtype == bool else blank
    report = Report(labels.notes)
    if (lengths < full).any():
        report.note(padding_note(lengths.tolist()))
    results = []
    for layout, parts, place in zip(labels.layouts, blocks, places, strict=True):
        columns = joined([block.columns for block in parts])
        results.append({key: values[..., np.argsort(place)] for key, values in columns.items()})
        report.add(layout, results[-1]["faults"])
    return results, report


def evaluate_later(draws: Draws, statistic: Statistic) -> Any:
    """Give what `evaluate` gives, delayed."""
    found = [list(_blocks(variable, statistic)) for variable in draws.variables]
    chains = max((variable.chains for variable in draws.variables), key=len)
    complete = [
        ~da.isnan(last).all(axis=tuple(range(1, last.ndim)))
        for last in map(da.asarray, draws.last_draws)
        if len(last) == len(chains)
    ]
    return delayed(_settle)(
        [[block for _, block in blocks] for blocks in found],
        [np.concatenate([place for place, _ in blocks]) for blocks in found],
        _Labels(draws),
        np.full(len(chains), len(chains[0])),
        complete,
        statistic.by_chain,
    )


def _warn_and_take_values(evaluated: tuple[list[Columns], Report]) -> list[Any]:
    results, report = evaluated
    report.warn()
    return [columns["value"] for columns in results]


def lazy_values(draws: Draws, statistic: Statistic, extra: tuple[int, ...]) -> list[Any]:
    """Give each variable's "value" as a Dask array. Any warning comes when it is computed."""
    values = delayed(_warn_and_take_values)(evaluate_later(draws, statistic))
    return [
        da.from_delayed(
            values[index],
            (*[len(variable.chains)] * statistic.by_chain, *extra, variable.layout.size),
            dtype=np.float64,
        )
        for index, variable in enumerate(draws.variables)
    ]
