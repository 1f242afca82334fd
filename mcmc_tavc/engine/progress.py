"""A line of progress on standard error, for work that turns out to be long."""

import sys
import threading
import time

# Work that ends sooner than this prints nothing.
QUIET_SECONDS = 2.0
# The time between two lines, on a screen and in a log.
SCREEN_SECONDS = 0.25
LOG_SECONDS = 10.0


class Progress:
    """Counts finished items. The line is rewritten on a screen, and repeated rarely in a log."""

    def __init__(self, title: str, total: int, enabled: bool) -> None:
        self._title = title
        self._total = total
        self._done = 0
        self._start = time.monotonic()
        self._next_print = self._start + QUIET_SECONDS if enabled else float("inf")
        self._on_screen = "ipykernel" in sys.modules or sys.stderr.isatty()
        self._has_printed = False
        self._lock = threading.Lock()

    def advance(self, count: int) -> None:
        """Count more items, and print the line if it is time."""
        with self._lock:
            self._done += count
            now = time.monotonic()
            is_finished = self._done >= self._total
            is_due = self._done > 0 and now >= self._next_print
            # The last line only completes earlier ones.
            should_print = self._has_printed if is_finished else is_due
            if not should_print:
                return

            left = (now - self._start) * (self._total / self._done - 1)
            line = f"{self._title}: {self._done:,} of {self._total:,} fits, {left:,.0f} s left"
            if self._on_screen:
                print(f"\r{line:<60}", end="\n" if is_finished else "", file=sys.stderr, flush=True)
                self._next_print = now + SCREEN_SECONDS
            else:
                print(line, file=sys.stderr, flush=True)
                self._next_print = now + LOG_SECONDS
            self._has_printed = True
