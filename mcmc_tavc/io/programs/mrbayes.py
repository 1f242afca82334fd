"""MrBayes' ``.p`` files. The line ``[ID: n]`` above the header is skipped like any title."""

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import DefaultBurnIn, Roles


def describe(head: Head) -> Roles | None:
    """Tell the file by its first two columns."""
    if [name.lower() for name in head.names[:2]] != ["gen", "lnl"]:
        return None
    burn_in = DefaultBurnIn(0.25, "as MrBayes' sump does")
    return Roles(head.names, draw=0, complete=True, resumable=True, burn_in=burn_in)
