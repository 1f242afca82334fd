"""PyMC's worker processes: whether it can have any, and ending them with their parent."""

import multiprocessing
import os
import threading
import time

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


def end_with_parent() -> None:
    """Make this worker exit if the process that started it is killed.

    A forked worker holds both ends of its own pipe, so it would wait for its parent for ever.
    """
    parent = os.getppid()

    def exit_without_parent() -> None:
        while os.getppid() == parent:
            time.sleep(PARENT_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=exit_without_parent, daemon=True).start()
