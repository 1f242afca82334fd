"""The size of PyMC's traces, and a trace that forgets what the controller has read.

By itself, PyMC allocates every row up to the cap before the first draw.
"""

from typing import Any

import numpy as np

from mcmc_tavc.run.controller import MAX_LEAD, MAX_UNREAD
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.samplers.pymc.trace import UPDATE_EVERY, Arrays, TracedChain, stats_arrays

# The rows that a `ForgetfulChain` needs after tuning. The slowest chain has unread draws, and
# another chain may be ahead of it. Each of the two can overshoot until the next update.
FORGETFUL_ROWS = (MAX_UNREAD + UPDATE_EVERY) + (MAX_LEAD + UPDATE_EVERY)


def _tables(trace: Any) -> list[Arrays]:
    """Give the trace's arrays by name: first the variables, then each step method's statistics."""
    return [trace.samples, *stats_arrays(trace)]


def bytes_per_row(trace: Any) -> int:
    """Give the size of one draw in a trace."""
    return sum(array[:1].nbytes for table in _tables(trace) for array in table.values())


def allocate(trace: Any, rows: int) -> None:
    """Empty a trace, and give it this many rows."""
    for table in _tables(trace):
        for name, array in table.items():
            table[name] = np.zeros((rows, *array.shape[1:]), array.dtype)
    trace.draws = rows
    trace.draw_idx = 0


class ForgetfulChain(TracedChain):
    """A chain whose trace stays small, for runs with ``keep``.

    Reading a block removes its rows from the trace. The block's statistics then hold every array
    of the trace, under the key (table, name). So the controller thins them all, and `take_back`
    can rebuild the trace from the kept rows.
    """

    def __init__(self, trace: Any, tune: int) -> None:
        super().__init__(trace, tune)
        self._forgotten_divergences = 0

    def block(self, draws: slice) -> DrawBlock:
        """Give the next draws, and move the later rows of the trace into their place."""
        stats = dict(super().block(draws).stats)
        start = self.first_row + draws.start
        stop = self.first_row + draws.stop
        filled = self.trace.draw_idx
        count = stop - start
        for index, table in enumerate(_tables(self.trace)):
            for name, array in table.items():
                stats[index, name] = array[start:stop].copy()
                array[start : filled - count] = array[stop:filled]
        self.first_row -= count
        self.trace.draw_idx -= count

        divergences = int(stats["diverging"].sum())
        self._forgotten_divergences += divergences
        self.divergent_draws = self.divergent_draws[divergences:]
        values = {name: stats[0, name] for name in self.names}
        return DrawBlock(values, stats)

    def count_divergences(self) -> int:
        """Count the divergent draws, forgotten or not."""
        return self._forgotten_divergences + super().count_divergences()

    def take_back(self, kept: DrawBlock) -> None:
        """Put the kept draws after those of tuning, as if there had been no others."""
        for index, table in enumerate(_tables(self.trace)):
            for name, array in table.items():
                table[name] = np.concatenate([array[: self.tuned], kept.stats[index, name]])
        rows = self.tuned + len(kept.stats["diverging"])
        self.trace.draws = rows
        self.trace.draw_idx = rows
