"""Cobaya's chains, in which a rejected move appears only as the weight of the row before it."""

import re

from mcmc_tavc.io.companions import chain_root, read_small
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.programs.getdist import default_burn_in, note_temperature
from mcmc_tavc.io.roles import Roles

_OWN = re.compile(r"minuslogpost|(?:minuslogprior|chi2)(?:__.+)?")
_TEMPERATURE = re.compile(r"^ +temperature: *([-+.\de]+) *$", re.M)


def describe(head: Head) -> Roles | None:
    """Tell a chain by its first two columns."""
    if head.names[:2] != ["weight", "minuslogpost"]:
        return None
    source = head.source
    root = chain_root(source)
    settings = source.beside(f"{root}.updated.yaml")
    if settings and (found := _TEMPERATURE.search(read_small(settings))):
        note_temperature(source, found[1])
    return Roles(
        head.names,
        weight=0,
        sampler=frozenset(c for c, name in enumerate(head.names) if _OWN.fullmatch(name)),
        complete=True,
        burn_in=default_burn_in(source, root),
    )
