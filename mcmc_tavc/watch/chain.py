"""One pass over a chain's growing file, from its rows to the draws that count."""

import math
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np

from mcmc_tavc.data.sampler_stats import JUDGED_STATS, under_our_names
from mcmc_tavc.data.weights import MOST_REPEATS
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.io.source import Options
from mcmc_tavc.run.source import DrawBlock

# A row may stand for many draws, so the draws are given in blocks of about this many values.
VALUES_PER_BLOCK = 1 << 19


class WatchedChain:
    """Turns a file's rows into draws.

    It drops the first ``cut`` rows, and repeats each other row as often as its weight says. Of the
    draws that result, it gives every ``stride``-th.

    Attributes
    ----------
    rows
        The rows read, burn-in included.
    pause_at
        Reading pauses when ``rows`` reaches this number.
    unthinned_draws
        The draws that the rows after the cut stand for, before the stride is applied.
    draws
        The draws that have been given.
    divergences
        How many of those diverged, or None if the file does not record it.
    """

    def __init__(self, path: Path, options: Options, cut: int = 0, stride: int = 1) -> None:
        self.file = FileFollower(path, options)
        self.cut = cut
        self.stride = stride
        self.rows = 0
        self.pause_at: int | None = None
        self.unthinned_draws = 0
        self.draws = 0
        self.divergences: int | None = None
        # Rows beyond `pause_at` that have left the file already.
        self._held_back: NewRows | None = None
        self._at_end_of_file = False

    @property
    def caught_up(self) -> bool:
        """Whether the last read found nothing more in the file, or reading has paused."""
        return self._at_end_of_file or self.finished or self.rows == self.pause_at

    @property
    def finished(self) -> bool:
        """Whether the file says that the chain has ended, and every row has been read."""
        return self.file.finished and self._held_back is None

    @property
    def lacks_draws(self) -> bool:
        """Whether the draws were too many to give, so that this pass now only counts them."""
        return self.draws * self.stride < self.unthinned_draws

    def next_rows(self) -> NewRows | None:
        """Read up to a megabyte more, and give the new rows if there are any."""
        if self.finished or self.rows == self.pause_at:
            return None
        if self._held_back is None:
            block = self.file.poll()
            self._at_end_of_file = self.file.caught_up
        else:
            # The file may have grown since these rows were read, so this is not yet its end.
            block = self._held_back
            self._held_back = None
        if block is None:
            return None

        if self.pause_at is not None and self.rows + block.row_count > self.pause_at:
            wanted = self.pause_at - self.rows
            self._held_back = block.select(slice(wanted, None))
            self._at_end_of_file = False
            block = block.select(slice(wanted))
        self.rows += block.row_count
        return block

    def draws_in(
        self, block: NewRows, names: list[Hashable], max_draws: int
    ) -> Iterator[DrawBlock]:
        """Give these variables' draws in the rows that `next_rows` has just given.

        If the chain would then have more than ``max_draws``, they are only counted.
        """
        rows_before = self.rows - block.row_count
        block = block.select(slice(max(self.cut - rows_before, 0), None))
        if not block.row_count:
            return
        repeats = np.ones(block.row_count) if block.repeats is None else block.repeats
        # The first test keeps the sum from overflowing.
        if repeats.max() > MOST_REPEATS or self.unthinned_draws + repeats.sum() > MOST_REPEATS:
            cause = f"its repeat counts add up to more than the limit of {MOST_REPEATS:.0e}"
            raise bad_content(self.file.path, None, cause)

        lacked_draws = self.lacks_draws
        # For each row, the number of draws that the chain has given by the end of that row.
        draws_after_row = np.ceil((self.unthinned_draws + np.cumsum(repeats)) / self.stride)
        total_draws = int(draws_after_row[-1])
        self.unthinned_draws += int(repeats.sum())
        if lacked_draws or total_draws > max_draws:
            return

        names = [name for name in names if name in block.variables]
        scalars = sum(math.prod(block.variables[name].shape[1:]) for name in names)
        draws_per_block = max(VALUES_PER_BLOCK // scalars, 1)
        judged_stats = [name for name in JUDGED_STATS if name in block.sampler]
        while self.draws < total_draws:
            stop = min(self.draws + draws_per_block, total_draws)
            rows = draws_after_row.searchsorted(np.arange(self.draws, stop), "right")
            self.draws = stop
            stats = {name: block.sampler[name][rows] for name in judged_stats}
            diverging = under_our_names(stats).get("diverging")
            if diverging is not None:
                self.divergences = (self.divergences or 0) + int(np.sum(diverging > 0))
            yield DrawBlock({name: block.variables[name][rows] for name in names}, stats)
