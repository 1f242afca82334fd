"""Loading monitors that the first release pickled, whose classes have since moved or changed."""

import sys
from types import ModuleType
from typing import Any

from mcmc_tavc.data.layout import Layout
from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.monitor.state import MonitorState


class _Attributes:
    """Takes the attributes of a class that is gone."""


MOVED: dict[str, dict[str, type]] = {
    "mcmc_tavc.stats.layout": {"Layout": Layout},
    "mcmc_tavc.monitor.row": {"Row": ScalarLayout},
    "mcmc_tavc.monitor.record": {"Record": _Attributes},
    "mcmc_tavc.monitor.schedule": {"Schedule": _Attributes},
}


def register_old_paths() -> None:
    """Let `pickle` find them. It imports a monitor's own module first, which calls this."""
    for path, classes in MOVED.items():
        vars(sys.modules.setdefault(path, ModuleType(path))).update(classes)


def state_of_old_record(stored: dict[str, Any]) -> MonitorState:
    """Convert what such a monitor or callback stored."""
    record = stored["_record"]
    chains = {name: MonitoredChain.of_sums(split) for name, split in record.chains.items()}
    if chains:  # A callback counted the divergences of all chains together.
        next(iter(chains.values())).divergences = stored.get("_earlier_divergences", 0)
    return MonitorState(
        record.var_names,
        record.estimator,
        record.stop,
        record.expected_chains,
        record.dims,
        record.coords,
        scalars=record.row,
        chains=chains,
        history=record.history,
        seconds=record.elapsed,
    )
