"""How many rows PyMC's traces get, and a trace that forgets what the controller has read.

PyMC allocates every row up to the cap before the first draw. Its statistics are private arrays.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from mcmc_tavc.run.controller import LEAD
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.samplers.pymc.trace import REPORT_EVERY, TracedChain

# The most draws that wait to be read: a chain's lead, and the slowest chain's own backlog.
WINDOW = 2 * (LEAD + REPORT_EVERY)


def _tables(trace: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    """Give the trace's arrays by name: the variables, and then each step method's statistics."""
    return enumerate([trace.samples, *(trace._stats or [])])  # noqa: SLF001


def bytes_a_row(trace: Any) -> int:
    """Give the size of one draw."""
    return sum(rows[:1].nbytes for _, table in _tables(trace) for rows in table.values())


def allocate(trace: Any, count: int) -> None:
    """Give an empty trace this many rows."""
    for _, table in _tables(trace):
        for name, rows in table.items():
            table[name] = np.empty((count, *rows.shape[1:]), rows.dtype)
    trace.draws = count


class ForgetfulChain(TracedChain):
    """Hands every array over as it is read, and takes the kept rows back at the end."""

    def __init__(self, trace: Any) -> None:
        super().__init__(trace)
        self._forgotten_divergences = 0

    def block(self, rows: slice) -> DrawBlock:
        """Give the next draws, and move those after them to the front."""
        trace, block = self.trace, super().block(rows)
        start, stop = self.first_row + rows.start, self.first_row + rows.stop
        stats: dict[Hashable, Any] = dict(block.stats)
        for index, table in _tables(trace):
            for name, values in table.items():
                stats[index, name] = values[start:stop].copy()
                values[start : start + trace.draw_idx - stop] = values[stop : trace.draw_idx]
        self.first_row -= stop - start
        trace.draw_idx -= stop - start
        read = int(block.stats["diverging"].sum())
        self._forgotten_divergences, self.divergent = (
            self._forgotten_divergences + read,
            self.divergent[read:],
        )
        return DrawBlock({name: stats[0, name] for name in self.names}, stats)

    def count_divergences(self) -> int:
        """Count the divergent draws, forgotten or not."""
        return self._forgotten_divergences + super().count_divergences()

    def take_back(self, kept: DrawBlock) -> None:
        """Put the kept draws after those of tuning, as if there had been no others."""
        for index, table in _tables(self.trace):
            for name, values in table.items():
                table[name] = np.concatenate([values[: self.tuned], kept.stats[index, name]])
        self.trace.draws = self.trace.draw_idx = self.tuned + len(kept.stats["diverging"])
