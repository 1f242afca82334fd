"""The logs of BEAST and BEAST 2: a counter of states, then the densities and parameters."""

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import DefaultBurnIn, Roles

_COUNTERS = ("state", "Sample")
_DENSITIES = {"posterior", "joint"}


def describe(head: Head) -> Roles | None:
    """Tell a log by its counter, and by its tabs or, if it was saved anew, its densities."""
    lowered = [name.lower() for name in head.names]
    counter = next((c for c, name in enumerate(lowered) if name in ("state", "sample")), None)
    if counter is None or not head.counts_up(counter):
        return None
    as_written = head.names[0] in _COUNTERS and head.header.delimiter == "\t"
    if not as_written and _DENSITIES.isdisjoint(lowered):
        return None
    burn_in = DefaultBurnIn(0.1, "as Tracer does for BEAST")
    return Roles(head.names, draw=counter, resumable=True, burn_in=burn_in)
