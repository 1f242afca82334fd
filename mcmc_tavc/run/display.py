"""The live display: redrawn in a terminal or a notebook, appended to in a log."""

import contextlib
import io
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from rich.console import Console
from rich.live import Live

from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.source import ChainProgress
from mcmc_tavc.run.view import View

REDRAW_SECONDS = 0.25
# A log gets a line at most this often, and ever more rarely as the run goes on.
LOG_SECONDS = 10.0
NOTEBOOK_HTML = '<pre style="font-family:monospace;line-height:1.3">{code}</pre>'
ASCII_SIGNS = {"≥": ">=", "≤": "<=", "±": "+-", "━": "#", "─": "-", "…": "~"}


class LiveDisplay:
    """Shows a run on standard error. It starts no thread, since PyMC forks."""

    def __init__(self, rule: StopRule | None, cap: int | None, enabled: bool = True) -> None:
        self._rule, self.cap, self._enabled = rule, cap, enabled
        self.failure: Exception | None = None
        self._console = Console(stderr=True)
        self._live: Live | None = None
        self._notebook_handle: Any = None
        self._start: float | None = None
        self._next_frame = self._next_line = 0.0
        self._work_done: deque[tuple[float, int]] = deque(maxlen=40)

    @property
    def due(self) -> bool:
        """Whether it is time for another frame."""
        return self._enabled and time.monotonic() >= self._next_frame

    def show(
        self,
        chains: Sequence[ChainProgress],
        status: Status | None,
        goal: int | None,
        urgent: bool = False,
    ) -> None:
        """Draw a frame, if one is due. An ``urgent`` one is drawn at once, in a log too."""
        if urgent:
            self._next_frame = self._next_line = 0.0
        if self.due:
            self._draw(chains, status, min(filter(None, (goal, self.cap)), default=None), False)

    def finish(self, chains: Sequence[ChainProgress], status: Status | None) -> None:
        """Draw the last frame, and release the terminal."""
        if self._enabled:
            longest = max((chain.draws for chain in chains), default=0)
            self._draw(chains, status, longest + ((status and status.draws_needed) or 0), True)
        self.close()

    def close(self) -> None:
        """Release the terminal."""
        live, self._live, self._enabled = self._live, None, False
        if live is not None:
            with contextlib.suppress(OSError, ValueError):  # The terminal has gone.
                live.stop()

    def _time_left(self, chains: Sequence[ChainProgress], goal: int, now: float) -> float | None:
        done = sum(chain.draws + chain.tuned for chain in chains)
        then, done_then = self._work_done[0] if self._work_done else (now, done)
        self._work_done.append((now, done))
        if done <= done_then:
            return None
        tune = max(chain.tuned for chain in chains)
        remaining = sum(max(goal - chain.draws, 0) + tune - chain.tuned for chain in chains)
        return remaining * (now - then) / (done - done_then)

    def _draw(
        self, chains: Sequence[ChainProgress], status: Status | None, goal: int | None, last: bool
    ) -> None:
        now = time.monotonic()
        self._start = self._start or now
        self._next_frame, elapsed = now + REDRAW_SECONDS, now - self._start
        left = self._time_left(chains, goal or 0, now)
        if last or not goal or status is None:
            left = None
        elif left is not None and self._rule is not None and self._rule.max_time:
            left = min(left, max(self._rule.max_time - elapsed, 0))
        try:
            self._render(View(self._rule, chains, status, goal, elapsed, left), last)
        except Exception as error:  # A closed pipe or a broken notebook must not end the run.
            self._enabled, self.failure = False, error

    def _render(self, view: View, last: bool) -> None:
        if self._console.is_jupyter:
            self._render_in_notebook(view)
        elif self._console.is_terminal and not self._console.is_dumb_terminal:
            if self._live is None:
                redirect = self._console.file.isatty() and Console().is_terminal
                self._live = Live(
                    console=self._console, auto_refresh=False, redirect_stdout=redirect
                )
                self._live.start()
            self._live.update(view, refresh=True)
        elif last:
            self._write(self._as_text(view))
        elif view.elapsed >= self._next_line:
            self._next_line = view.elapsed + max(LOG_SECONDS, view.elapsed / 10)
            self._write(view.line())

    def _write(self, text: str) -> None:
        file = self._console.file
        encoding = self._console.encoding
        if not encoding.startswith("utf"):
            text = text.translate({ord(k): v for k, v in ASCII_SIGNS.items()})
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=file, flush=True)

    @staticmethod
    def _recorded(view: View) -> Console:
        console = Console(
            file=io.StringIO(), record=True, width=100, force_jupyter=False, force_terminal=False
        )
        console.print(view)
        return console

    def _as_text(self, view: View) -> str:
        return "\n".join(line.rstrip() for line in self._recorded(view).export_text().splitlines())

    def _render_in_notebook(self, view: View) -> None:
        # Rich's own Live needs ipywidgets, and leaves nothing in the saved notebook.
        from IPython.display import display

        html = self._recorded(view).export_html(code_format=NOTEBOOK_HTML, inline_styles=True)
        bundle = {"text/html": html, "text/plain": self._as_text(view)}
        if self._notebook_handle is None:
            self._notebook_handle = display(bundle, raw=True, display_id=True)
        else:
            self._notebook_handle.update(bundle, raw=True)
