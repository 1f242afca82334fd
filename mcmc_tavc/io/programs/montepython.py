"""MontePython's chains: GetDist's layout, with a comment wherever the proposal was updated.

The rows before the last update are not a Markov chain, and its own analysis leaves them out.
"""

import re

from mcmc_tavc.io.companions import chain_root, read_small
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.programs.getdist import lacks_names, named_by
from mcmc_tavc.io.roles import Roles, WarmUp

_UPDATE = re.compile("#")


def describe(head: Head) -> Roles | None:
    """Tell a chain by its name, such as ``2024-01-31_5000__1.txt``, and its names' file."""
    source = head.source
    root = chain_root(source)
    if not lacks_names(head) or not root.endswith("_"):
        return None
    paramnames = source.beside(f"{root}.paramnames")
    if paramnames is None:
        # A folder holds one model, whose later runs may use the names of the first.
        found = sorted(source.path.parent.glob("*_.paramnames"))
        if len(set(map(read_small, found))) != 1:
            return None
        paramnames = found[0]
    return Roles(
        named_by(head, paramnames),
        weight=0,
        sampler=frozenset([1]),
        complete=True,
        warm_up=WarmUp(marker=_UPDATE, recurs=True),
    )
