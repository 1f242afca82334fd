"""Run a statistic over draws in memory, a cache-sized tile at a time."""

from collections.abc import Callable, Iterator
from itertools import accumulate, groupby, pairwise
from math import ceil

import numpy as np

from mcmc_tavc.core.compiled import THREADED_SIZE, on_the_quicker_path, thread_map
from mcmc_tavc.core.faults import precision_of
from mcmc_tavc.data.draws import Chains, Variable
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.engine.statistic import TILE_VALUES, Columns, Statistic, joined
from mcmc_tavc.streaming.level_kernels import STRIP
from mcmc_tavc.streaming.registry import READ_AT_ONCE

# glibc raises its threshold for returning memory only after freeing a block of under 32 MiB.
KEPT_BYTES = 31 << 20
# Shorter runs get tiles as wide as runs of this length, since each scalar also has fixed costs.
FEWEST_DRAWS_COUNTED = 256
# More chains than this are no reason for threads, since a loop over chains holds the GIL.
CHAINS_COUNTED = 32


def _keep_freed_memory() -> None:
    """Save each tile the page faults of fresh memory, which can double its time.

    The GNU C library hands freed memory back to the system once it exceeds twice the largest
    block freed so far. So we allocate and free one large block. It is never touched, and
    therefore costs nothing.
    """
    np.empty(KEPT_BYTES, np.uint8)


def _lengths(variable: Variable) -> list[int]:
    return [len(chain) for chain in variable.chains]


def _size(variable: Variable) -> int:
    """Count the values of all scalars, draws and chains."""
    return variable.layout.size * sum(_lengths(variable))


def _precision(variable: Variable) -> np.dtype:
    return precision_of(np.result_type(*{chain.dtype for chain in variable.chains}))


def evaluate_variable(variable: Variable, statistic: Statistic) -> Columns:
    """Compute a statistic of all scalars of one variable in memory."""
    return evaluate_columns(variable.columns, variable.layout.size, _lengths(variable), statistic)


def evaluate_columns(
    columns: Callable[[int, int], Chains], scalars: int, lengths: list[int], statistic: Statistic
) -> Columns:
    """Compute a statistic in tiles. ``columns(start, stop)`` gives the chains of one tile."""
    draws = sum(lengths)
    threaded_size = scalars * sum(lengths[:CHAINS_COUNTED]) if statistic.threaded else 0
    if statistic.streams_with:
        # The draws are not copied, so only the running sums take memory.
        # Each tile needs a read-out, during which the other threads wait for the GIL.
        # So the tiles are as few as possible, and about equally wide, in whole strips.
        tiles = max(ceil(scalars / READ_AT_ONCE), 1)
        width = STRIP * max(ceil(scalars / tiles / STRIP), 1)
    else:
        widest = max(TILE_VALUES // max(draws, FEWEST_DRAWS_COUNTED), 1)
        widest = min(widest, statistic.widest)
        # The tiles are equally wide, and large work has two at least, to keep the threads busy.
        tiles = max(ceil(scalars / widest), 2 if threaded_size >= THREADED_SIZE else 1)
        width = max(ceil(scalars / tiles), 1)
        if tiles > 2:
            _keep_freed_memory()

    def evaluate_tile(start: int) -> Columns:
        return statistic(columns(start, start + width))

    starts = range(0, max(scalars, 1), width)
    return joined(thread_map(evaluate_tile, starts, threaded_size))


def _groups(variables: list[Variable]) -> Iterator[list[Variable]]:
    """Group neighbours of equal chain lengths and precision, while they fit in one tile."""
    if len(variables) == 1:
        yield variables
        return
    for _, alike in groupby(variables, lambda each: (_lengths(each), _precision(each))):
        group: list[Variable] = []
        size = 0
        for variable in alike:
            if group and size + _size(variable) > TILE_VALUES:
                yield group
                group = []
                size = 0
            group.append(variable)
            size += _size(variable)
        yield group


def _evaluate_group(group: list[Variable], statistic: Statistic) -> list[Columns]:
    """Compute on small variables together, since one call costs as much as many scalars do."""
    if len(group) == 1:
        return [evaluate_variable(group[0], statistic)]
    by_variable = [variable.columns(0, variable.layout.size) for variable in group]
    dtype = _precision(group[0])
    chains = [
        np.concatenate(parts, axis=1, dtype=dtype) for parts in zip(*by_variable, strict=True)
    ]
    edges = list(accumulate((variable.layout.size for variable in group), initial=0))
    side_by_side = Variable(Layout("", (edges[-1],), ("",)), chains, {})
    columns = evaluate_variable(side_by_side, statistic)
    return [
        {key: values[..., start:stop] for key, values in columns.items()}
        for start, stop in pairwise(edges)
    ]


def evaluate_now(
    variables: list[Variable], statistic: Statistic, may_switch: bool = False
) -> list[Columns]:
    """Compute a statistic of each variable. ``may_switch`` is as in `on_the_quicker_path`."""
    results = []
    with on_the_quicker_path(sum(map(_size, variables)), may_switch):
        for group in _groups(variables):
            results.extend(_evaluate_group(group, statistic))
    return results
