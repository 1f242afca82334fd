"""PyMC's worker processes: whether it can have any, and ending them with their parent."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from mcmc_tavc.samplers.libraries import internal, standing_in

# A worker looks for its parent at this interval.
PARENT_POLL_SECONDS = 0.25


def can_start_workers() -> bool:
    """Tell whether PyMC can start workers in this process.

    A worker of a Pool or of Dask may have no children. A worker of joblib starts them by a method
    of its own, which cannot pass on PyMC's shared memory.
    """
    method = multiprocessing.get_start_method(allow_none=True)
    is_standard = method in (None, "fork", "spawn", "forkserver")
    return is_standard and not multiprocessing.current_process().daemon


def workers_ending_with_parent() -> AbstractContextManager[None]:
    """Make the workers that PyMC forks in this block exit if this process is killed.

    A forked worker holds both ends of its own pipe, so it would wait for its parent for ever.
    A spawned worker needs no help: its pipe breaks when it sends its next draw.
    """
    parent = os.getpid()

    def exit_without_parent() -> None:
        while os.getppid() == parent:
            time.sleep(PARENT_POLL_SECONDS)
        os._exit(1)

    def run_worker(run_process: Callable[..., None], *arguments: Any) -> None:
        threading.Thread(target=exit_without_parent, daemon=True).start()
        run_process(*arguments)

    internal("pymc", "pymc.sampling.parallel:_run_process")
    return standing_in(internal("pymc", "pymc.sampling.parallel"), "_run_process", run_worker)
