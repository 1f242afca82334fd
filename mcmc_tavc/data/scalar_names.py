"""Choosing one scalar in ``var_names``, by a name such as ``Z[2,1]`` or ``rate.1``."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.checks import unknown
from mcmc_tavc.data.draws import Variable
from mcmc_tavc.data.layout import COUNTED_LIKE_ARVIZ, Layout
from mcmc_tavc.data.selection import Selectors, as_list

BRACKETED_NAME = re.compile(r"(?P<variable>[^\[\]]+)\[(?P<index>[^\[\]]+)\]")
DOTTED_NAME = re.compile(r"(?P<variable>.+?)\.(?P<index>[0-9]{1,9}(?:\.[0-9]{1,9})*)")


def with_named_scalars(
    variables: dict[Hashable, Variable], selectors: Selectors
) -> dict[Hashable, Variable]:
    """Add a variable for each scalar that ``var_names`` names, under the name as it was typed.

    A name with ``~`` chooses everything else. So then the scalar's own variable is replaced by all
    of its scalars.
    """
    var_names = selectors.get("var_names")
    # An iterator can be read only once, and `choose_variables` needs it.
    if var_names is None or selectors.get("filter_vars") or isinstance(var_names, Iterator):
        return variables
    patterns = [name for name in as_list(var_names) if isinstance(name, str)]
    patterns = [name for name in patterns if name not in variables]
    leaves_some_out = any(name.startswith("~") for name in patterns)

    # For each variable, the names of its chosen scalars, and their places within it.
    chosen: dict[Hashable, dict[str, int]] = defaultdict(dict)
    for pattern in patterns:
        name = pattern.removeprefix("~")
        match = BRACKETED_NAME.fullmatch(name) or DOTTED_NAME.fullmatch(name)
        if match and name not in variables and match["variable"] in variables:
            layout = variables[match["variable"]].layout
            chosen[layout.name][name] = _find_scalar(layout, match)

    result = dict(variables)
    for variable_name, places in chosen.items():
        variable = variables[variable_name]
        if leaves_some_out:
            del result[variable_name]
            for place, label in enumerate(variable.layout.labels()):
                if place not in places.values():
                    result[label] = _take_scalar(variable, place, label)
        for name, place in places.items():
            result[name] = _take_scalar(variable, place, name)
    return result


def _find_scalar(layout: Layout, match: re.Match[str]) -> int:
    """Give the place of a named scalar among the scalars of its variable."""
    name = match[0]
    like_arviz = layout.dotted_counting == COUNTED_LIKE_ARVIZ
    if match.re is DOTTED_NAME:
        offset = 1 if like_arviz else 0
        labels = [str(int(number) - offset) for number in match["index"].split(".")]
    elif like_arviz:
        first = ".".join([str(layout.name), *["1"] * len(layout.shape)])
        raise ValueError(
            f"{name!r} is ambiguous, since Stan counts from 1 and ArviZ from 0. Name the scalar as "
            f"Stan's file does, where the first is {first!r}."
        )
    else:
        labels = [label.strip() for label in match["index"].split(",")]

    ticks = [[str(tick) for tick in along_dim] for along_dim in layout.ticks()]
    is_known_form = match.re is BRACKETED_NAME or layout.dotted_counting is not None
    if is_known_form and len(labels) == len(ticks):
        pairs = list(zip(labels, ticks, strict=True))
        if all(own_ticks.count(label) == 1 for label, own_ticks in pairs):
            position = [own_ticks.index(label) for label, own_ticks in pairs]
            return int(np.ravel_multi_index(position, layout.shape))
    raise unknown("variable or scalar", name, layout.labels())


def _take_scalar(variable: Variable, place: int, name: str) -> Variable:
    """Give one scalar of a variable whose chains are one array (chain, draw, ...)."""
    position = np.unravel_index(place, variable.layout.shape)
    return replace(variable, layout=Layout(name, (), ()), chains=variable.chains[:, :, *position])
