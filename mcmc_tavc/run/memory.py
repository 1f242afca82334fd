"""How many draws fit in memory. A run that is killed for want of it is lost."""

import contextlib
from pathlib import Path

import psutil

# Making the result copies the draws, and checking a run of nutpie does so again.
COPIES = 3
# `pm.sample` draws this many by default, so a cap is never lowered beneath it.
LEAST_CAP = 1000
CONTAINER = Path("/sys/fs/cgroup")


def free_memory() -> int:
    """Give the bytes left by the machine, its container and this process's own limit."""
    process, free = psutil.Process(), [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):  # There is no container, or no limit.
        free.append(int((CONTAINER / "memory.max").read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS"):
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
    return int(min(free))


def affordable_cap(cap: int, bytes_a_draw: int, tune: int) -> int:
    """Lower a cap to the draws that fit. ``bytes_a_draw`` covers all chains."""
    return min(cap, max(free_memory() // (COPIES * max(bytes_a_draw, 1)) - tune, LEAST_CAP))
