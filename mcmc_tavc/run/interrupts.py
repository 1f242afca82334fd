"""Keeping Ctrl-C and errors from costing draws."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from mcmc_tavc.run.containers import SamplingResult


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C until the end of the block, so that it leaves nothing half done."""
    handler = signal.getsignal(signal.SIGINT)
    # Only the main thread gets signals, and only a Python handler can be called later.
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    interrupted_frames: list[FrameType | None] = []
    signal.signal(signal.SIGINT, lambda _, frame: interrupted_frames.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if interrupted_frames:
        handler(signal.SIGINT, interrupted_frames[0])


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
