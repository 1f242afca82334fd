"""Tables of no known program, with a header or without."""

import re

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import Roles

# Fewer rows than this could count up by chance.
_ROWS_TO_TELL_A_COUNTER = 5
_CODA_CHAIN = re.compile(r"coda|chain\d+\.txt\Z", re.I)


def describe(head: Head) -> Roles:
    """Take any table. Without a header, a first column that counts up numbers the draws."""
    options = head.source.options
    undecided = options.draw_column is None and head.names[0] not in (
        options.chain_column,
        options.weights,
    )
    if head.has_header or len(head.names) < 2 or not undecided:
        return Roles(head.names)
    if len(head.names) == 2 and _CODA_CHAIN.search(head.source.name) and head.counts_up(0):
        raise head.error(
            "it looks like a CODA chain, but its index is not beside it; give both files, or if "
            "it is a plain table, draw_column='x[0]'"
        )
    if len(head.rows) >= _ROWS_TO_TELL_A_COUNTER and head.counts_up(0):
        head.source.note(
            "it has no header, and its first column counts up, so that was read as the draw's "
            "number; draw_column='x[0]' confirms this, and False keeps it as a parameter"
        )
        return Roles(head.names, draw=0)
    return Roles(head.names)
