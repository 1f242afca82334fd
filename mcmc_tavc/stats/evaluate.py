"""Run a statistic over every selected scalar, a cache-sized tile at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from mcmc_tavc.compiled import thread_map
from mcmc_tavc.estimate import Estimate
from mcmc_tavc.gate import Report
from mcmc_tavc.stats.draws import Chains, Draws, Variable
from mcmc_tavc.stats.layout import Layout, table

# Named results, each with the scalars on its last axis. One of them is "faults".
Columns = dict[str, Any]

TILE_VALUES = 1 << 18


@dataclass(frozen=True)
class Statistic:
    """A computation on a tile of chains (draw, scalar).

    If it needs nothing but the estimate of a streaming estimator, ``streams_with`` names
    that estimator and ``of_estimate`` does the rest, so chains need not be held whole.
    ``widest`` limits the scalars in a tile.
    """

    of_chains: Callable[[Chains], Columns]
    by_chain: bool = False
    streams_with: str | None = None
    of_estimate: Callable[[Estimate], Columns] | None = None
    widest: int = TILE_VALUES
    threaded: bool = True

    def __call__(self, chains: Chains) -> Columns:
        """Compute on one tile."""
        with np.errstate(all="ignore"):
            if self.by_chain:
                return joined([self.of_chains([chain]) for chain in chains], np.stack, 0)
            return self.of_chains(chains)


def joined(parts: Sequence[Columns], join: Any = np.concatenate, axis: int = -1) -> Columns:
    """Join the results of several tiles, or of several chains."""
    return {key: join([part[key] for part in parts], axis=axis) for key in parts[0]}


def evaluate_variable(variable: Variable, statistic: Statistic) -> Columns:
    """Compute a statistic of all scalars of one variable in memory."""
    scalars, draws = variable.layout.size, sum(len(chain) for chain in variable.chains)
    if statistic.streams_with:
        # No copy of the draws is made, so only the state has to stay small.
        width = min(max(scalars // 8, 64), 320)
    else:
        width = min(max(1, TILE_VALUES // max(draws, 256)), statistic.widest)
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


def evaluate(draws: Draws, statistic: Statistic) -> tuple[list[Columns], Report]:
    """Compute a statistic of every variable. The caller gives the report's warning."""
    if draws.lazy:
        from mcmc_tavc.stats.lazy import evaluate_later

        results, report = evaluate_later(draws, statistic).compute()
        return results, report
    results = [
        columns
        for batch in _batches(draws.variables)
        for columns in _evaluate_batch(batch, statistic)
    ]
    report = Report(draws.notes)
    for variable, columns in zip(draws.variables, results, strict=True):
        report.add(variable.layout.name, columns["faults"])
    return results, report


def as_table(draws: Draws, results: list[Columns], by_chain: bool = False) -> pd.DataFrame:
    """Lay results out with a row per scalar, or per scalar and chain."""
    if not by_chain:
        return table([variable.layout for variable in draws.variables], results)
    frames = []
    for variable, columns in zip(draws.variables, results, strict=True):
        index = pd.MultiIndex.from_product(
            [variable.layout.labels(), list(variable.chain_names)], names=["parameter", "chain"]
        )
        values = {key: column.T.ravel() for key, column in columns.items() if key != "faults"}
        frames.append(pd.DataFrame(values, index=index))
    return pd.concat(frames)
