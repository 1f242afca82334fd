"""Keeping Ctrl-C, other signals and errors from costing draws."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from mcmc_tavc.run.containers import SamplingResult

# Schedulers send these before they kill a job. By default, both end the process at once.
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]

# The ending signal that has arrived, if any.
_received: list[int] = []


def _on_ending_signal(number: int, _: FrameType | None) -> None:
    """End the run as Ctrl-C does. A second signal must not disturb the save."""
    if not _received:
        _received.append(number)
        raise KeyboardInterrupt


def _our_ending_signals() -> list[int]:
    return [number for number in ENDING_SIGNALS if signal.getsignal(number) is _on_ending_signal]


def _restore_ending_signals() -> None:
    for number in _our_ending_signals():
        signal.signal(number, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    # A forked worker has nothing to save, so a signal must still end it.
    os.register_at_fork(after_in_child=_restore_ending_signals)


def _in_main_thread() -> bool:
    """Tell whether this thread can handle signals."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def saving_before_signals_end_us() -> Iterator[None]:
    """Let an ending signal interrupt this block, and end the process only after it.

    A signal for which the user has set a handler is left alone.
    """
    unhandled = [number for number in ENDING_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    if not unhandled or not _in_main_thread():
        yield
        return
    try:
        for number in unhandled:
            signal.signal(number, _on_ending_signal)
        yield
    finally:
        _restore_ending_signals()
        if _received:
            _end_by_signal(_received.pop())


def _end_by_signal(number: int) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    signal.raise_signal(number)
    # The first process of a container cannot be ended by a signal. Exit as a shell would report.
    raise SystemExit(128 + number)


def raise_if_ending() -> None:
    """Interrupt the run again if a library has swallowed the interrupt of an ending signal."""
    if _received and _in_main_thread():
        raise KeyboardInterrupt


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C and our ending signals until the end of a block that must not be half done."""
    if not _in_main_thread():
        yield
        return
    handlers = {}
    for number in (signal.SIGINT, *_our_ending_signals()):
        handler = signal.getsignal(number)
        # Only a handler that is written in Python can be called later.
        if callable(handler):
            handlers[number] = handler

    delayed: dict[int, FrameType | None] = {}
    try:
        for number in handlers:
            signal.signal(number, delayed.setdefault)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        # An ending signal goes first, since Ctrl-C would keep it from being noted.
        for number in sorted(delayed, reverse=True):
            handlers[number](number, delayed[number])


def made_without_interruption(make: Callable[[], SamplingResult]) -> SamplingResult:
    """Give ``make()``. Ctrl-C waits until that is done, and then carries the result."""
    result = None
    try:
        with uninterrupted():
            result = make()
    except KeyboardInterrupt as interrupt:
        if result is None:
            raise
        raise with_result(interrupt, result) from None
    return result


def with_result(error: BaseException, result: SamplingResult) -> BaseException:
    """Attach a result to an error that would otherwise lose it."""
    error.idata = result  # type: ignore[attr-defined]
    error.add_note("The draws are not lost: they are this exception's attribute `idata`.")
    return error
