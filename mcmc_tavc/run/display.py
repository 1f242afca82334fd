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
from mcmc_tavc.run.view import TEXT_WIDTH, WIDTH, Frame

REDRAW_SECONDS = 0.25
# A log gets a line at most this often. In a long run, it waits for a tenth of the time so far.
LOG_SECONDS = 10.0
# The speed of the sampler is measured over this many frames.
FRAMES_FOR_SPEED = 40
NOTEBOOK_HTML = '<pre style="font-family:monospace;line-height:1.3">{code}</pre>'
ASCII_SIGNS = str.maketrans({"≥": ">=", "≤": "<=", "±": "+-", "━": "#", "─": "-", "…": "~"})


class LiveDisplay:
    """Shows a run on standard error. It starts no thread, since PyMC forks.

    Attributes
    ----------
    cap : int or None
        The most draws that a chain may have, which no progress bar goes beyond.
    failure : Exception or None
        The error that switched the display off, if there was one.
    """

    def __init__(self, rule: StopRule | None, cap: int | None, enabled: bool = True) -> None:
        self.cap = cap
        self.failure: Exception | None = None
        self._rule = rule
        self._enabled = enabled
        self._console = Console(stderr=True)
        self._live: Live | None = None
        self._notebook_handle: Any = None
        self._start_time: float | None = None
        self._next_frame_time = 0.0
        self._next_line_elapsed = 0.0
        self._iterations_at_start: int | None = None
        # The time of each recent frame, with the iterations that all chains had made by then.
        self._recent_iterations: deque[tuple[float, int]] = deque(maxlen=FRAMES_FOR_SPEED)

    @property
    def due(self) -> bool:
        """Whether it is time for another frame."""
        return self._enabled and time.monotonic() >= self._next_frame_time

    def show(
        self,
        chains: Sequence[ChainProgress],
        status: Status | None,
        goal: int | None,
        urgent: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        """Draw a frame, if one is due. An ``urgent`` one is drawn at once, in a log too.

        ``goal`` is the chain length at which the rule is expected to be met. ``notes`` are lines
        about the tuning.
        """
        if urgent:
            self._next_frame_time = 0.0
            self._next_line_elapsed = 0.0
        if self.due:
            possible_ends = [length for length in (goal, self.cap) if length]
            self._draw(chains, status, min(possible_ends, default=None), notes, is_last=False)

    def finish(
        self, chains: Sequence[ChainProgress], status: Status | None, notes: Sequence[str] = ()
    ) -> None:
        """Draw the last frame, and release the terminal."""
        if self._enabled:
            goal = max((chain.draws for chain in chains), default=0)
            if status is not None and status.draws_needed:
                goal += status.draws_needed
            self._draw(chains, status, goal, notes, is_last=True)
        self.close()

    def start_over(self) -> None:
        """Forget the speed, since the chains count from 0 again. A log gets the next frame."""
        self._recent_iterations.clear()
        self._next_line_elapsed = 0.0

    def pause(self) -> None:
        """Remove the frame from the terminal until the next one is drawn."""
        if self._live is not None:
            self._live.transient = True
        self._release_terminal()

    def close(self) -> None:
        """Release the terminal, and draw no more."""
        self._enabled = False
        self._release_terminal()

    def _release_terminal(self) -> None:
        live = self._live
        self._live = None
        if live is not None:
            with contextlib.suppress(OSError, ValueError):  # The terminal has been closed.
                live.stop()

    def _draw(
        self,
        chains: Sequence[ChainProgress],
        status: Status | None,
        goal: int | None,
        notes: Sequence[str],
        is_last: bool,
    ) -> None:
        now = time.monotonic()
        if self._start_time is None:
            self._start_time = now
        elapsed = now - self._start_time
        self._next_frame_time = now + REDRAW_SECONDS

        speed = None if is_last else self._measure_speed(chains, now)
        # Before the first verdict of a rule, only the end of tuning can be foreseen.
        has_end = status is not None or self._rule is None
        iterations_left = _iterations_left(chains, (goal or 0) if has_end else 0)
        time_left = None
        if speed and iterations_left:
            time_left = iterations_left / speed
            if self._rule is not None and self._rule.max_time:
                time_left = min(time_left, max(self._rule.max_time - elapsed, 0))

        frame = Frame(self._rule, chains, status, goal, elapsed, time_left, is_last, speed, notes)
        try:
            self._render(frame)
        except Exception as error:  # A closed pipe or a broken notebook must not end the run.
            self._enabled = False
            self.failure = error

    def _measure_speed(self, chains: Sequence[ChainProgress], now: float) -> float | None:
        """Record the progress, and give the recent iterations per second of all chains together."""
        iterations = sum(chain.tuned + chain.draws for chain in chains)
        if self._iterations_at_start is None:
            self._iterations_at_start = iterations
        if iterations == self._iterations_at_start:
            return None  # The time spent compiling says nothing of the speed.
        self._recent_iterations.append((now, iterations))
        then, iterations_then = self._recent_iterations[0]
        if iterations <= iterations_then or now <= then:
            return None
        return (iterations - iterations_then) / (now - then)

    def _render(self, frame: Frame) -> None:
        if self._console.is_jupyter:
            self._render_in_notebook(frame)
        elif self._console.is_terminal and not self._console.is_dumb_terminal:
            self._render_in_terminal(frame)
        elif frame.is_last:
            is_unicode = self._console.encoding.startswith("utf")
            self._write_to_log(_as_text(frame, WIDTH if is_unicode else TEXT_WIDTH))
        elif frame.elapsed >= self._next_line_elapsed:
            self._next_line_elapsed = frame.elapsed + max(LOG_SECONDS, frame.elapsed / 10)
            self._write_to_log(frame.log_entry())

    def _render_in_terminal(self, frame: Frame) -> None:
        if self._live is None:
            # What the user prints appears above the display, unless it goes to a file or a pipe.
            shares_terminal = self._console.file.isatty() and Console().is_terminal
            self._live = Live(
                console=self._console, auto_refresh=False, redirect_stdout=shares_terminal
            )
            self._live.start()
        self._live.update(frame, refresh=True)

    def _render_in_notebook(self, frame: Frame) -> None:
        # Rich's own Live needs ipywidgets, and leaves nothing in the saved notebook.
        from IPython.display import display

        html = _recorded(frame).export_html(code_format=NOTEBOOK_HTML, inline_styles=True)
        bundle = {"text/html": html, "text/plain": _as_text(frame)}
        if self._notebook_handle is None:
            self._notebook_handle = display(bundle, raw=True, display_id=True)
        else:
            self._notebook_handle.update(bundle, raw=True)

    def _write_to_log(self, text: str) -> None:
        encoding = self._console.encoding
        if not encoding.startswith("utf"):
            text = text.translate(ASCII_SIGNS)
        encodable = text.encode(encoding, "backslashreplace").decode(encoding)
        print(encodable, file=self._console.file, flush=True)


def _iterations_left(chains: Sequence[ChainProgress], goal: int) -> int:
    """Count the iterations that all chains still need, which all tune equally long."""
    tune = max((chain.tune or chain.tuned for chain in chains), default=0)
    tuning_left = sum(tune - chain.tuned for chain in chains)
    draws_left = sum(max(goal - chain.draws, 0) for chain in chains)
    return tuning_left + draws_left


def _recorded(frame: Frame, width: int = WIDTH) -> Console:
    """Give a console that has recorded this frame, for export as text or HTML."""
    console = Console(
        file=io.StringIO(), record=True, width=width, force_jupyter=False, force_terminal=False
    )
    console.print(frame)
    return console


def _as_text(frame: Frame, width: int = WIDTH) -> str:
    lines = _recorded(frame, width).export_text().splitlines()
    return "\n".join(line.rstrip() for line in lines)
