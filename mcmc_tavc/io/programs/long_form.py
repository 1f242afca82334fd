"""Tables with a row for each scalar of each draw, as ggmcmc, tidybayes and pandas' melt write."""

from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import LongForm, Roles

_LABELS = {"parameter", "parameters", "param", "par", "variable", "var", "name", "key", "term"}
_VALUES = {"value", "values", "val"}


def describe(head: Head) -> Roles | None:
    """Tell the table by a column of names beside one of values."""
    names = [name.lower().lstrip(".") for name in head.names]
    labels = [c for c, name in enumerate(names) if name in _LABELS and head.holds_text(c)]
    values = [c for c, name in enumerate(names) if name in _VALUES and not head.holds_text(c)]
    if not labels or not values:
        return None
    return Roles(head.names, long_form=LongForm(labels[0], values[0]))
