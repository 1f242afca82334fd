"""RevBayes' logs. Its own burn-in phase is not logged, so nothing is dropped by default."""

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import Roles

# RevBayes adds this column when it combines several runs in one file.
_RUN = "Replicate_ID"


def describe(head: Head) -> Roles | None:
    """Tell a log by its counter and its densities."""
    names = head.names
    if names[0] != "Iteration" or not {"Posterior", "Likelihood", "Prior"}.issubset(names):
        return None
    chain = names.index(_RUN) if _RUN in names else None
    return Roles(names, chain=chain, draw=0, resumable=True)
