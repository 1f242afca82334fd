"""The programs whose tables are known. They all share one parser, for text and for Parquet."""

from collections.abc import Callable

from mcmc_tavc.io.programs import cosmology, cosmosis, phylogenetics, plain, stan, turing
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.naming import complete_roles
from mcmc_tavc.io.table.roles import Roles

# Each function gives None for a table that is not its program's. The first answer is used.
PROGRAMS: tuple[Callable[[Head], Roles | None], ...] = (
    plain.describe_long_form,
    stan.describe,
    cosmosis.describe,
    cosmology.describe_cobaya,
    cosmology.describe_montepython,
    cosmology.describe_getdist,
    phylogenetics.describe_beast,
    phylogenetics.describe_mrbayes,
    phylogenetics.describe_revbayes,
    phylogenetics.describe_bayestraits,
    turing.describe,
)


def find_roles(head: Head) -> Roles:
    """Find what a table's columns and rows mean."""
    for describe in PROGRAMS:
        roles = describe(head)
        if roles is not None:
            return complete_roles(head, roles)
    return complete_roles(head, plain.describe_any(head))
