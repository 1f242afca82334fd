"""When ``watch`` judges its files. Reading them is cheap, but a check is not."""

from collections.abc import Sequence

# A check is due when any file has grown by this factor.
CHECK_GROWTH = 1.1
# Most programs do not mark the end of a run. So a run may have ended if its files are silent for
# this many times the longest wait for a row so far. That time is kept within the two bounds.
SILENCE_FACTOR = 3
MIN_SILENCE_SECONDS = 1.0
MAX_SILENCE_SECONDS = 600.0


class Pace:
    """Remembers how the files grew, and at which lengths they were checked.

    Times are in seconds. A check is *exact* if the burn-in was first brought up to date.
    """

    def __init__(self, chains: int, now: float) -> None:
        self._rows = [0] * chains
        self._rows_at_check = [0] * chains
        self._rows_at_exact_check = [0] * chains
        self._last_growth_time = now
        self._longest_wait = 0.0

    def note_rows(self, rows: Sequence[int], now: float) -> None:
        """Record the number of rows in each file."""
        if list(rows) == self._rows:
            return
        # The wait for the first row includes the sampler's start and tuning, so it does not count.
        if any(self._rows):
            self._longest_wait = max(self._longest_wait, now - self._last_growth_time)
        self._rows = list(rows)
        self._last_growth_time = now

    def note_check(self, exact: bool) -> None:
        """Record that the present rows were checked."""
        self._rows_at_check = self._rows
        if exact:
            self._rows_at_exact_check = self._rows

    @property
    def grown(self) -> bool:
        """Whether a file has grown enough since the last check to call for another."""
        pairs = zip(self._rows, self._rows_at_check, strict=True)
        return any(rows > CHECK_GROWTH * checked_rows for rows, checked_rows in pairs)

    def fell_silent(self, now: float) -> bool:
        """Tell whether the run may have ended, with rows that have had no exact check."""
        if self._rows == self._rows_at_exact_check:
            return False
        silence = SILENCE_FACTOR * self._longest_wait
        silence = min(max(silence, MIN_SILENCE_SECONDS), MAX_SILENCE_SECONDS)
        return now - self._last_growth_time >= silence
