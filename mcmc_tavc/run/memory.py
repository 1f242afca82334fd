"""How many draws fit in memory. A run that is killed for lack of memory loses all its draws."""

import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

# Memory must hold the draws this many times: making the result copies them, and so may each
# check of a nutpie run.
COPIES_OF_DRAWS = 3
# `pm.sample` takes this many draws by default, so a cap is never lowered below it.
MIN_CAP = 1000
# Containers, Slurm and systemd limit memory through Linux's control groups (cgroups).
# They are mounted in this folder.
CONTAINER = Path("/sys/fs/cgroup")
# This file names the process's own cgroups, in lines of the form "number:controllers:path".
OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class _CgroupVersion:
    """Where one version of cgroups keeps its figures.

    ``controller`` is both its name in `OWN_CGROUPS` and its folder in `CONTAINER`.
    ``cache_entries`` are the lines of ``memory.stat`` that count page cache which can be freed.
    """

    controller: str
    limit_file: str
    usage_file: str
    cache_entries: tuple[str, ...]


_CGROUP_VERSIONS = (
    _CgroupVersion(
        controller="memory",
        limit_file="memory.limit_in_bytes",
        usage_file="memory.usage_in_bytes",
        cache_entries=("total_active_file", "total_inactive_file"),
    ),
    _CgroupVersion(
        controller="",
        limit_file="memory.max",
        usage_file="memory.current",
        cache_entries=("active_file", "inactive_file"),
    ),
)


def _lines_of(path: Path) -> list[str]:
    """Read a file of the kernel. One that this system lacks has no lines."""
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _number_in(path: Path) -> int | None:
    """Read a number of bytes. Give None for a missing file, and for the limit "max"."""
    text = "".join(_lines_of(path))
    return int(text) if text.isdecimal() else None


def _cgroup_folders(version: _CgroupVersion) -> list[Path]:
    """Give the folders of the process's cgroup and of all above it, since each limit applies.

    Some may not exist: a container often sees its own cgroup as the root.
    """
    own = PurePosixPath()
    for line in _lines_of(OWN_CGROUPS):
        _, controllers, path = line.split(":", maxsplit=2)
        if version.controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
    return [CONTAINER / version.controller / group for group in (own, *own.parents)]


def _free_in_cgroup(folder: Path, version: _CgroupVersion) -> int | None:
    """Give a cgroup's limit less what all its processes use, or None if it has no limit."""
    limit = _number_in(folder / version.limit_file)
    if limit is None:
        return None
    used = _number_in(folder / version.usage_file)
    if used is None:
        used = int(psutil.Process().memory_info().rss)
    # Reading large files fills a cgroup with page cache, which the kernel frees when it must.
    for line in _lines_of(folder / "memory.stat"):
        entry, _, size = line.partition(" ")
        if entry in version.cache_entries:
            used -= int(size)
    return limit - max(used, 0)


def free_memory() -> int:
    """Give the bytes that are left under the limits of the machine, cgroups and process."""
    process = psutil.Process()
    free = [psutil.virtual_memory().available]
    for version in _CGROUP_VERSIONS:
        in_cgroups = [_free_in_cgroup(folder, version) for folder in _cgroup_folders(version)]
        free += [size for size in in_cgroups if size is not None]
    if hasattr(psutil, "RLIMIT_AS"):
        process_limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if process_limit != psutil.RLIM_INFINITY:
            free.append(process_limit - process.memory_info().vms)
    return max(int(min(free)), 0)


def affordable_cap(cap: int, bytes_per_draw: int, other_draws: int) -> int:
    """Lower a cap to the number of draws that fit in memory.

    ``bytes_per_draw`` is the size of one draw of all chains together. ``other_draws`` are stored
    too but do not count towards the cap, such as those of tuning.
    """
    room_for = free_memory() // (COPIES_OF_DRAWS * max(bytes_per_draw, 1))
    affordable = max(room_for - other_draws, MIN_CAP)
    return min(cap, affordable)
