"""How many draws fit in memory. A run that is killed for lack of memory loses all its draws."""

import contextlib
from pathlib import Path

import psutil

# Memory must hold the draws this many times: making the result copies them, and so does each
# check of a nutpie run.
COPIES_OF_DRAWS = 3
# `pm.sample` takes this many draws by default, so a cap is never lowered below it.
MIN_CAP = 1000
CONTAINER_LIMIT_FILE = Path("/sys/fs/cgroup/memory.max")


def free_memory() -> int:
    """Give the bytes that are left under the limits of the machine, container and process."""
    process = psutil.Process()
    free = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):  # There is no container, or it has no limit.
        container_limit = int(CONTAINER_LIMIT_FILE.read_text())
        free.append(container_limit - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS"):
        process_limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if process_limit != psutil.RLIM_INFINITY:
            free.append(process_limit - process.memory_info().vms)
    return int(min(free))


def affordable_cap(cap: int, bytes_per_draw: int, other_draws: int) -> int:
    """Lower a cap to the number of draws that fit in memory.

    ``bytes_per_draw`` is the size of one draw of all chains together. ``other_draws`` are stored
    too but do not count towards the cap, such as those of tuning.
    """
    room_for = free_memory() // (COPIES_OF_DRAWS * max(bytes_per_draw, 1))
    affordable = max(room_for - other_draws, MIN_CAP)
    return min(cap, affordable)
