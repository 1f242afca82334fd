"""When work is compiled, and how it is spread over cores.

A kernel is a function that Numba compiles. Loading Numba takes longer than a small model's whole
summary, and compiling takes seconds. So each kernel that a summary needs also has a version in
plain NumPy. Large work runs the kernels at once. Small work runs them once this process has spent
as long in NumPy as loading them takes. The two versions differ only by rounding.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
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
# Loading Numba and the kernels takes about this long.
LOADING_SECONDS = 0.4
# If Numba is loaded and the kernels are in its cache, small work uses them after this time.
SECONDS_BESIDE_NUMBA = 0.005

# Kernels cast their indices to this type. With a signed index, Numba must allow for a negative
# one, which keeps a loop from vectorising.
unsigned = np.uint64

_compiled: ContextVar[bool | None] = ContextVar("compiled", default=None)
_worker = threading.local()


def cached_where_possible(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply one of Numba's decorators, with ``cache=True`` if the cache can be written."""
    try:
        return decorator(cache=True)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return decorator()(function)


class _Kernel:
    """A stand-in for a Numba function, so that importing a kernel does not import Numba.

    The Numba function is made at the first call or attribute look-up. That includes the look-up
    by which Numba finds this kernel's type while it compiles another kernel.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        teach_numba()
        # Reordering sums lets loops vectorise. Full fastmath would also assume that there is
        # no NaN, and we must detect NaN.
        options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": {"reassoc", "contract"},
        }
        made = cached_where_possible(functools.partial(numba.njit, **options), self._function)
        # Threads that arrive together must share one dispatcher, or each would compile its own.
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
    """Give the memory that a matrix spans as a flat, read-only array, and the step of each axis.

    Then ``matrix[i, j]`` is ``flat[i * row_step + j * column_step]``. Numba compiles a kernel anew
    for each memory layout of its arguments, but only once if it takes this view.
    """
    if matrix.flags.c_contiguous and matrix.flags.aligned:
        flat = matrix.reshape(-1)
        flat.flags.writeable = False
        return flat, (matrix.shape[1], 1)

    itemsize = matrix.itemsize
    has_plain_strides = all(stride >= 0 and stride % itemsize == 0 for stride in matrix.strides)
    if not (matrix.flags.aligned and has_plain_strides):
        matrix = matrix.copy()
    row_step = matrix.strides[0] // itemsize
    column_step = matrix.strides[1] // itemsize
    rows, columns = matrix.shape
    last_position = (rows - 1) * row_step + (columns - 1) * column_step
    length = last_position + 1 if matrix.size else 0
    flat = as_strided(matrix, (length,), (itemsize,), writeable=False)
    return flat, (row_step, column_step)


def worth_compiling(size: int) -> bool:
    """Tell whether work on ``size`` values should run kernels. `compiling` overrides the size."""
    forced = _compiled.get()
    return size >= COMPILED_SIZE if forced is None else forced


@dataclass
class _SmallWork:
    """How long this process has spent on small work in NumPy, and whether that has ended."""

    seconds: float = 0.0
    runs_kernels: bool = False


_small_work = _SmallWork()


def _loading_would_pay() -> bool:
    if _small_work.seconds >= LOADING_SECONDS:
        return True
    if "numba" not in sys.modules or _small_work.seconds < SECONDS_BESIDE_NUMBA:
        return False
    # Without the cache, the kernels must be compiled, which takes seconds.
    cache = Path(__file__).parents[1] / "streaming" / "__pycache__"
    return any(cache.glob("read_out_kernels.*.nbi"))


@contextmanager
def on_the_quicker_path(size: int, may_switch: bool) -> Iterator[None]:
    """Run work on ``size`` values in NumPy or by kernels, as this process has used them so far.

    Only the main work of a user's call ``may_switch``, so that a first call never waits for Numba.
    """
    if may_switch and not _small_work.runs_kernels:
        _small_work.runs_kernels = _loading_would_pay()
    is_free = _compiled.get() is None
    compiled = worth_compiling(size) or (is_free and _small_work.runs_kernels)
    start = time.perf_counter()
    with compiling(compiled):
        yield
    if is_free and not compiled:
        _small_work.seconds += time.perf_counter() - start


@contextmanager
def compiling(on: bool) -> Iterator[None]:
    """Make all work inside the block run kernels, or all of it NumPy, whatever its size."""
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


def _mark_as_worker() -> None:
    _worker.busy = True


def thread_map(function: Callable[[T], R], items: Sequence[T], size: int) -> list[R]:
    """Map over items that hold ``size`` values in all, on several threads if that is faster.

    The threads end with the call, because PyMC forks its workers. Neither a lasting thread pool
    nor Numba's OpenMP layer survives a fork.
    """
    # A call from one of our own threads starts no more of them.
    is_nested = getattr(_worker, "busy", False)
    workers = 1 if size < THREADED_SIZE or is_nested else min(len(items), thread_count())
    if workers < 2:
        return [function(item) for item in items]

    from concurrent.futures import ThreadPoolExecutor

    # The threads must see the caller's choice of `compiling`.
    context = copy_context()
    pool = ThreadPoolExecutor(workers, initializer=_mark_as_worker)
    try:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
    finally:
        pool.shutdown(cancel_futures=True)
