"""The logs of BEAST and BEAST 2: a counter of states, then the densities and parameters."""

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import DefaultBurnIn, Roles

_COUNTERS = ("state", "Sample")
_DENSITIES = {"posterior", "joint", "likelihood", "prior"}


def describe(head: Head) -> Roles | None:
    """Tell a log by its counter, and by its tabs or, if it was saved anew, its densities."""
    if head.names[0] not in _COUNTERS or not head.counts_up(0):
        return None
    if head.header.delimiter != "\t" and _DENSITIES.isdisjoint(head.names):
        return None
    burn_in = DefaultBurnIn(0.1, "as Tracer does for BEAST")
    return Roles(head.names, draw=0, resumable=True, burn_in=burn_in)
