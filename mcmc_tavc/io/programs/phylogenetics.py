"""The logs of BEAST, BEAST 2, MrBayes, RevBayes and BayesTraits.

Each has a counter of states, then the log densities and the parameters. A run can be resumed from
an earlier state, and then writes some states again.
"""

from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import DefaultBurnIn, Roles

# RevBayes adds this column when it combines several runs in one file.
_REVBAYES_RUN = "Replicate_ID"


def describe_beast(head: Head) -> Roles | None:
    """Recognise a log by its counter, and by either its tabs or its log density.

    A log that a spreadsheet has saved may have lost its tabs and its order of columns.
    """
    lower_names = [name.lower() for name in head.names]
    counters = [column for column, name in enumerate(lower_names) if name in ("state", "sample")]
    if not counters or not head.counts_up(counters[0]):
        return None
    is_as_written = head.names[0] in ("state", "Sample") and head.header.delimiter == "\t"
    has_log_density = "posterior" in lower_names or "joint" in lower_names
    if not is_as_written and not has_log_density:
        return None
    burn_in = DefaultBurnIn(0.1, "as Tracer does for BEAST")
    return Roles(head.names, draw=counters[0], resumable=True, burn_in=burn_in)


def describe_mrbayes(head: Head) -> Roles | None:
    """Recognise a ``.p`` file by its first two columns. Its line ``[ID: n]`` is like any title."""
    if [name.lower() for name in head.names[:2]] != ["gen", "lnl"]:
        return None
    burn_in = DefaultBurnIn(0.25, "as MrBayes' sump does")
    return Roles(head.names, draw=0, all_known=True, resumable=True, burn_in=burn_in)


def describe_revbayes(head: Head) -> Roles | None:
    """Recognise a log by its counter and its log densities.

    RevBayes does not log its own burn-in phase, so nothing is dropped by default.
    """
    names = head.names
    if names[0] != "Iteration" or not {"Posterior", "Likelihood", "Prior"}.issubset(names):
        return None
    chain = names.index(_REVBAYES_RUN) if _REVBAYES_RUN in names else None
    return Roles(names, chain=chain, draw=0, resumable=True)


def describe_bayestraits(head: Head) -> Roles | None:
    """Recognise a log by its likelihood and its tree's number, which is no parameter."""
    names = [name.lower() for name in head.names]
    if not {"lh", "tree no"}.issubset(names):
        return None
    if "iteration" not in names:
        raise head.error(
            "it is BayesTraits' log of maximum likelihood, with a row for each tree, and no chain; "
            "run BayesTraits with the analysis MCMC"
        )
    tree = frozenset([names.index("tree no")])
    return Roles(head.names, draw=names.index("iteration"), sampler=tree)
