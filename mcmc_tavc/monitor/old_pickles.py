"""Pickles of the first release name classes by paths that have since changed."""

import sys
from types import ModuleType

from mcmc_tavc.data.layout import Layout


class _Discarded:
    """Stands in for what a pickle holds but a loaded monitor does not need."""


MOVED: dict[str, dict[str, type]] = {
    "mcmc_tavc.stats.layout": {"Layout": Layout},
    "mcmc_tavc.monitor.schedule": {"Schedule": _Discarded},
}


def register_old_paths() -> None:
    """Let `pickle` find them. It imports a monitor's own module first, which calls this."""
    for path, classes in MOVED.items():
        vars(sys.modules.setdefault(path, ModuleType(path))).update(classes)
