"""The programs whose tables are known. They all share one parser, for text and for Parquet."""

from collections.abc import Callable

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.naming import settled
from mcmc_tavc.io.programs import (
    beast,
    cobaya,
    getdist,
    long_form,
    montepython,
    mrbayes,
    plain,
    revbayes,
    stan,
    turing,
)
from mcmc_tavc.io.roles import Roles

# Each gives None for a table that is not its program's. The first to answer is right.
DIALECTS: tuple[Callable[[Head], Roles | None], ...] = (
    long_form.describe,
    stan.describe,
    cobaya.describe,
    montepython.describe,
    getdist.describe,
    beast.describe,
    mrbayes.describe,
    revbayes.describe,
    turing.describe,
    plain.describe,
)


def roles_of(head: Head) -> Roles:
    """Find what a table's columns and rows mean."""
    return settled(head, next(filter(None, (describe(head) for describe in DIALECTS))))
