"""How kernels are compiled and spread over cores."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Below this many values, starting threads costs more than they save.
THREADED_SIZE = 200_000

_worker = threading.local()


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache the result where possible."""
    # Reordering sums lets loops vectorise; full fastmath would assume NaN away.
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
    }
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(F, numba.njit(**options)(function))


def thread_count() -> int:
    """Count the threads to use: the usable cores, or ``NUMBA_NUM_THREADS``."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or vars(numba.config)["NUMBA_NUM_THREADS"])


def thread_map(function: Callable[[T], R], items: Sequence[T], size: int) -> list[R]:
    """Map over items that hold ``size`` values in all, on several threads if that pays.

    The threads end with the call. PyMC forks its workers, which neither a lasting pool
    nor Numba's OpenMP layer survives.
    """
    workers = min(len(items), thread_count())
    if workers < 2 or size < THREADED_SIZE or getattr(_worker, "busy", False):
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_worker, "busy", True))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
