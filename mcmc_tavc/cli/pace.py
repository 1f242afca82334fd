"""When ``watch`` judges its files. Reading them is cheap, but a check is not."""

from collections.abc import Sequence

# A check follows when any file has grown by this factor.
CHECK_GROWTH = 1.1
# Most programs do not mark their end. Files count as silent after this many times the longest
# wait for a row so far, within these bounds in seconds.
SILENT_GAPS, LEAST_SILENCE, MOST_SILENCE = 3, 1.0, 600.0


class Pace:
    """Remembers how the files grew, and what was checked. Times are in seconds."""

    def __init__(self, chains: int, now: float) -> None:
        self._rows = self._checked = self._checked_exactly = [0] * chains
        self._grew_at, self._longest_gap = now, 0.0

    def note_rows(self, rows: Sequence[int], now: float) -> None:
        """Take note of the files' lengths."""
        if list(rows) != self._rows:
            if any(self._rows):
                self._longest_gap = max(self._longest_gap, now - self._grew_at)
            self._rows, self._grew_at = list(rows), now

    def note_check(self, exact: bool) -> None:
        """Take note that the present rows were judged, with the ``exact`` burn-in or not."""
        self._checked = self._rows
        if exact:
            self._checked_exactly = self._rows

    @property
    def grown(self) -> bool:
        """Whether a file has grown by a good part since the last check."""
        pairs = zip(self._rows, self._checked, strict=True)
        return any(now > CHECK_GROWTH * then for now, then in pairs)

    def fell_silent(self, now: float) -> bool:
        """Tell whether the run may have ended with rows that have had no exact check."""
        silence = min(max(SILENT_GAPS * self._longest_gap, LEAST_SILENCE), MOST_SILENCE)
        return self._rows != self._checked_exactly and now - self._grew_at >= silence
