"""Tables that no known program wrote: wide or long, with a header or without."""

import re

from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import LongForm, Roles

# The usual names of the two columns of a table in long form, such as "parameter" or "var_name".
_SCALAR = r"(?:par|params?|parameters?|var|variables?)"
_NAME_COLUMN = re.compile(rf"\.?(?:{_SCALAR}(?:[_. ]?(?:name|label))?|name|key|term)", re.I)
_VALUE_COLUMN = re.compile(rf"\.?(?:{_SCALAR}[_. ]?)?(?:val|values?)", re.I)
_CODA_FILE_NAME = re.compile(r"coda|chain\d+\.txt\Z", re.I)


def describe_long_form(head: Head) -> Roles | None:
    """Recognise a row for each scalar of each draw, as ggmcmc, tidybayes and pandas' melt write."""
    name_columns = []
    value_columns = []
    for column, name in enumerate(head.names):
        if _NAME_COLUMN.fullmatch(name) and head.holds_text(column):
            name_columns.append(column)
        elif _VALUE_COLUMN.fullmatch(name) and not head.holds_text(column):
            value_columns.append(column)
    if not name_columns or not value_columns:
        return None
    return Roles(head.names, long_form=LongForm(name_columns[0], value_columns[0]))


def describe_any(head: Head) -> Roles:
    """Describe any table. Without a header, a first column that counts up numbers the draws."""
    options = head.source.options
    first_has_a_role = head.names[0] in (options.chain_column, options.weights)
    user_has_decided = options.draw_column is not None or first_has_a_role
    if head.has_header or len(head.names) < 2 or user_has_decided:
        return Roles(head.names)

    if len(head.names) == 2 and _CODA_FILE_NAME.search(head.source.name) and head.counts_up(0):
        raise head.error(
            "it looks like a CODA chain, but its index is not beside it. Give both files. If it "
            "is a plain table, pass draw_column='x[0]'"
        )
    if not head.rises_evenly(0):
        return Roles(head.names)
    head.source.note(
        "it has no header, and its first column counts up, so that column was read as the draw's "
        "number. If that is right, pass draw_column='x[0]'. If the column is a parameter, pass "
        "draw_column=False"
    )
    return Roles(head.names, draw=0)
