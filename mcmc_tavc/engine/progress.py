"""A line of progress on standard error, for work that turns out to be long."""

import sys
import threading
import time

QUIET_SECONDS = 2.0
LOG_SECONDS = 10.0


class Progress:
    """Counts finished items. The line is rewritten on a screen, and repeated rarely in a log."""

    def __init__(self, title: str, total: int, enabled: bool) -> None:
        self._title, self._total, self._done = title, total, 0
        self._start = time.monotonic()
        self._next = self._start + QUIET_SECONDS if enabled else float("inf")
        self._on_screen = "ipykernel" in sys.modules or sys.stderr.isatty()
        self._shown = False
        self._lock = threading.Lock()

    def advance(self, count: int) -> None:
        """Count more items, and say so if it is time."""
        with self._lock:
            self._done += count
            now, last = time.monotonic(), self._done >= self._total
            if self._shown if last else self._done and now >= self._next:
                left = (now - self._start) * (self._total / self._done - 1)
                line = f"{self._title}: {self._done:,} of {self._total:,} fits, {left:,.0f} s left"
                text = f"\r{line:<60}" if self._on_screen else line
                print(text, end="" if self._on_screen and not last else "\n", file=sys.stderr)
                sys.stderr.flush()
                self._shown, self._next = True, now + (0.25 if self._on_screen else LOG_SECONDS)
