"""Converting the monitors that the first release pickled, which kept their state in a "record"."""

from typing import Any

from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.state import MonitorState


class RemovedClass:
    """Receives the pickled attributes of an object whose class no longer exists."""


def state_of_old_record(stored: dict[str, Any]) -> MonitorState:
    """Convert what such a monitor or callback stored."""
    record = stored["_record"]
    chains = {name: MonitoredChain.of_sums(split) for name, split in record.chains.items()}
    if chains:
        # A callback counted the divergences of all chains together, so one chain takes them all.
        first_chain = next(iter(chains.values()))
        first_chain.sampler.divergences = stored.get("_earlier_divergences", 0)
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
