"""Run a statistic over draws in memory, a cache-sized tile at a time."""

from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from mcmc_tavc.core.compiled import compiling, thread_map, worth_compiling
from mcmc_tavc.data.draws import Variable
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.engine.statistic import TILE_VALUES, Columns, Statistic, joined
from mcmc_tavc.streaming.level_kernels import STRIP
from mcmc_tavc.streaming.registry import READ_AT_ONCE

# Just under the largest block that the C library takes note of.
KEPT_BYTES = 31 << 20


def _keep_freed_memory() -> None:
    """Spare each tile the page faults of fresh memory, which can double its time.

    The GNU C library hands freed memory back to the system once it exceeds twice the largest
    block freed so far. This block is never touched, so it costs nothing.
    """
    np.empty(KEPT_BYTES, np.uint8)


def evaluate_variable(variable: Variable, statistic: Statistic) -> Columns:
    """Compute a statistic of all scalars of one variable in memory."""
    scalars, draws = variable.layout.size, sum(len(chain) for chain in variable.chains)
    if statistic.streams_with:
        # No copy of the draws is made, so only the state has to stay small: that of about an
        # eighth of the scalars, in whole strips. Few read-outs spare the threads the GIL.
        width = min(STRIP * max(round(scalars / 8 / STRIP), 1), READ_AT_ONCE)
    else:
        width = min(max(1, TILE_VALUES // max(draws, 256)), statistic.widest)
        if scalars > 2 * width:
            _keep_freed_memory()
    return joined(
        thread_map(
            lambda start: statistic(variable.columns(start, start + width)),
            range(0, max(scalars, 1), width),
            scalars * draws if statistic.threaded else 0,
        )
    )


def _batches(variables: list[Variable]) -> Iterator[list[Variable]]:
    """Group neighbours whose chains are as long, while together they fit in a tile."""
    for lengths, alike in groupby(variables, lambda variable: list(map(len, variable.chains))):
        batch, size = list[Variable](), 0
        for variable in alike:
            size += sum(lengths) * variable.layout.size
            if batch and size > TILE_VALUES:
                yield batch
                batch, size = [], sum(lengths) * variable.layout.size
            batch.append(variable)
        yield batch


def _evaluate_batch(batch: list[Variable], statistic: Statistic) -> list[Columns]:
    """Compute on small variables together, since a call costs as much as many scalars."""
    if len(batch) == 1:
        return [evaluate_variable(batch[0], statistic)]
    ends = np.cumsum([0, *(variable.layout.size for variable in batch)]).tolist()
    parts = zip(*(variable.columns(0, variable.layout.size) for variable in batch), strict=True)
    chains = [np.concatenate(part, axis=1, dtype=np.float64) for part in parts]
    columns = evaluate_variable(Variable(Layout("", (ends[-1],), ("",)), chains, {}), statistic)
    return [{key: values[..., a:b] for key, values in columns.items()} for a, b in pairwise(ends)]


def evaluate_now(variables: list[Variable], statistic: Statistic) -> list[Columns]:
    """Compute a statistic of each variable."""
    size = sum(variable.layout.size * sum(map(len, variable.chains)) for variable in variables)
    with compiling(worth_compiling(size)):
        return [
            columns
            for batch in _batches(variables)
            for columns in _evaluate_batch(batch, statistic)
        ]
