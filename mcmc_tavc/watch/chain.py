"""One pass over a chain's growing file, from its rows to the draws that count."""

import math
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.sampler_stats import NAMES
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.io.source import Options
from mcmc_tavc.run.source import DrawBlock

# Repeated rows are handed on in blocks of about this many values.
BLOCK_VALUES = 1 << 19
# Beyond this, floats no longer count exactly.
MOST_REPEATS = 2**53


def row_count(block: NewRows) -> int:
    """Give the number of rows in a block."""
    return len(next(iter(block.variables.values())))


def rows_of(block: NewRows, rows: slice | np.ndarray) -> NewRows:
    """Give some rows of a block."""
    return NewRows(
        {name: values[rows] for name, values in block.variables.items()},
        {name: values[rows] for name, values in block.sampler.items()},
        None if block.repeats is None else block.repeats[rows],
    )


class WatchedChain:
    """Drops the first ``cut`` rows, repeats the others, and gives every ``stride``-th draw.

    Attributes
    ----------
    rows
        The rows read, burn-in included. Reading pauses when they reach ``pause_at``.
    repeated
        The draws that the rows after the cut stand for, before the stride.
    draws, divergences
        Of the draws that have been given.
    """

    def __init__(self, path: Path, options: Options, cut: int = 0, stride: int = 1) -> None:
        self.file, self.cut, self.stride = FileFollower(path, options), cut, stride
        self.rows = self.repeated = self.draws = 0
        self.divergences: int | None = None
        self.pause_at: int | None = None
        self._held: NewRows | None = None
        self._at_end = False

    @property
    def caught_up(self) -> bool:
        """Whether there was nothing more to read at the last look, or reading has paused."""
        return self._at_end or self.finished or self.rows == self.pause_at

    @property
    def finished(self) -> bool:
        """Whether the file says that the chain has ended, and every row has been read."""
        return self.file.finished and self._held is None

    def next_rows(self) -> NewRows | None:
        """Read on, by about a megabyte."""
        if self.finished or self.rows == self.pause_at:
            return None
        if self._held is not None:  # The file may have grown since these rows were held back.
            block, self._held = self._held, None
        elif (polled := self.file.poll()) is not None:
            block, self._at_end = polled, self.file.caught_up
        else:
            self._at_end = self.file.caught_up
            return None
        if self.pause_at is not None and (room := self.pause_at - self.rows) < row_count(block):
            block, self._held = rows_of(block, slice(room)), rows_of(block, slice(room, None))
            self._at_end = False
        self.rows += row_count(block)
        return block

    def draws_in(self, block: NewRows, names: list[Hashable], most: int) -> Iterator[DrawBlock]:
        """Give the draws of the rows just read, unless the chain would then have over ``most``."""
        block = rows_of(block, slice(max(self.cut - self.rows + row_count(block), 0), None))
        if not row_count(block):
            return
        counts = np.ones(row_count(block)) if block.repeats is None else block.repeats
        if counts.max() > MOST_REPEATS or self.repeated + counts.sum() > MOST_REPEATS:
            cause = f"its repeat counts add up to more than the limit of {MOST_REPEATS:.0e}"
            raise bad_content(self.file.path, None, cause)
        whole = not self.lacks_draws
        ends = np.ceil((self.repeated + np.cumsum(counts)) / self.stride)
        self.repeated += int(counts.sum())
        if not whole or ends[-1] > most:
            return
        width = sum(math.prod(block.variables[name].shape[1:]) for name in names)
        diverging = self._diverging(block)
        while self.draws < ends[-1]:
            stop = min(self.draws + max(BLOCK_VALUES // width, 1), int(ends[-1]))
            rows = ends.searchsorted(np.arange(self.draws, stop), "right")
            self.draws, stats = stop, {}
            if diverging is not None:
                stats["diverging"] = diverging[rows] > 0
                self.divergences = (self.divergences or 0) + int(stats["diverging"].sum())
            yield DrawBlock({name: block.variables[name][rows] for name in names}, stats)

    @property
    def lacks_draws(self) -> bool:
        """Whether draws were too many to give, so that this pass only counts them."""
        return self.draws < -(-self.repeated // self.stride)

    @staticmethod
    def _diverging(block: NewRows) -> Floats | None:
        return next((block.sampler[n] for n in NAMES["diverging"] if n in block.sampler), None)
