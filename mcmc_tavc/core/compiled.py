"""When work is compiled, and how it is spread over cores.

Loading Numba takes longer than a small model's whole summary, and compiling takes seconds. So
each kernel on the way to a summary has a twin in plain NumPy, and only large work runs it.
The choice depends on the size of the work alone, never on what has been compiled before.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar, cast

from numpy.lib.stride_tricks import as_strided

from mcmc_tavc.core.prefetch import teach_numba
from mcmc_tavc.core.types import Floats

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Below this many values, starting threads costs more than they save.
THREADED_SIZE = 200_000
# Below this many values, NumPy is done before Numba would have loaded.
COMPILED_SIZE = 2_000_000

_compiled: ContextVar[bool | None] = ContextVar("compiled", default=None)
_worker = threading.local()


class _Kernel:
    """Stands for a Numba function, which it makes at the first call or attribute look-up.

    That includes the look-up by which Numba types it inside another kernel.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        teach_numba()
        # Reordering sums lets loops vectorise; full fastmath would assume NaN away.
        options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": {"reassoc", "contract"},
        }
        try:
            made = numba.njit(cache=True, **options)(self._function)
        except RuntimeError:  # Neither the install nor the home folder is writable.
            made = numba.njit(**options)(self._function)
        # Threads that arrive together must share one, or each would compile its own.
        return vars(self).setdefault("_dispatcher", made)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._dispatcher(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_dispatcher":
            raise AttributeError(name)
        return getattr(self._dispatcher, name)

    def __reduce__(self) -> str:
        return self._function.__qualname__


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache the result where possible."""
    return cast(F, _Kernel(function))


def flat_view(matrix: Floats) -> tuple[Floats, tuple[int, int]]:
    """Give the memory that a matrix spans, read-only, and the step along each of its axes.

    Numba compiles anew for each layout of array. This gives a kernel one type for them all.
    """
    size = matrix.itemsize
    if not matrix.flags.aligned or any(step < 0 or step % size for step in matrix.strides):
        matrix = matrix.copy()
    row_step, column_step = (step // size for step in matrix.strides)
    rows, columns = matrix.shape
    span = (rows - 1) * row_step + (columns - 1) * column_step + 1 if matrix.size else 0
    return as_strided(matrix, (span,), (size,), writeable=False), (row_step, column_step)


def worth_compiling(size: int) -> bool:
    """Tell whether work on ``size`` values runs kernels, unless `compiling` has settled that."""
    settled = _compiled.get()
    return size >= COMPILED_SIZE if settled is None else settled


@contextmanager
def compiling(on: bool) -> Iterator[None]:
    """Settle whether the work inside runs kernels or NumPy, whatever the size of its parts."""
    token = _compiled.set(on)
    try:
        yield
    finally:
        _compiled.reset(token)


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """Count the threads to use: the usable cores, or ``NUMBA_NUM_THREADS``."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or usable_cores())


def thread_map(function: Callable[[T], R], items: Sequence[T], size: int) -> list[R]:
    """Map over items that hold ``size`` values in all, on several threads if that pays.

    The threads end with the call. PyMC forks its workers, which neither a lasting pool
    nor Numba's OpenMP layer survives.
    """
    small = size < THREADED_SIZE or getattr(_worker, "busy", False)
    workers = 1 if small else min(len(items), thread_count())
    if workers < 2:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    context = copy_context()
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_worker, "busy", True))
    try:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
    finally:
        pool.shutdown(cancel_futures=True)
