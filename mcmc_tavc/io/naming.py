"""Finding a table's columns of chains, draws and weights: as the user says, or by their names."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.weights import LOG_WEIGHTS, REPEATS
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.header import CHAIN_NAMES, DRAW_NAMES
from mcmc_tavc.io.roles import Roles
from mcmc_tavc.io.source import ColumnChoice

# A parameter could have one of these names, so the column's values must fit as well.
_SUFFIX = r"(?:[_. ]?(?:id|idx|index|no|nr|num|number))?_?"
_LIKELY_CHAIN = re.compile(rf"\.?(?:chains?|walkers?|run|replicate){_SUFFIX}", re.I)
_LIKELY_DRAW = re.compile(
    rf"\.?(?:draws?|iter|iterations?|it|steps?|state|samples?|gen|generation|cycle){_SUFFIX}", re.I
)
# What pandas and R call an index that was written without a name and read back.
_ROW_NUMBER = re.compile(r"|Unnamed: \d+|\.\.\.1|X|index")
_RESERVED_WEIGHTS = (".log_weight", LOG_WEIGHTS, REPEATS)
_LOG_WEIGHT = re.compile(r"\.?(?:(?:log|ln)[_. ]?(?:importance_)?(?:w|wt|weights?)|lw)_*", re.I)


def names_log_weights(name: str) -> bool:
    """Tell a name such as ``log_weight`` or ``logw``."""
    return bool(_LOG_WEIGHT.fullmatch(name))


def may_number_rows(name: str) -> bool:
    """Tell a name whose column's first values decide whether it numbers chains or draws."""
    return bool(_LIKELY_CHAIN.fullmatch(name) or _LIKELY_DRAW.fullmatch(name))


def _chosen(head: Head, roles: Roles, argument: str, choice: ColumnChoice) -> int | None:
    if choice is False:
        return None
    if not choice or choice not in roles.names:
        names = listing(filter(None, roles.names))
        raise head.error(f"{argument} is {choice!r}, but the columns are {names}")
    return roles.names.index(choice)


def _named(lowered: list[str], names: tuple[str, ...]) -> list[int]:
    return [lowered.index(name) for name in names if name in lowered]


def _holds_chain_labels(head: Head, column: int) -> bool:
    """Tell labels that come in blocks or in turns from the draws of a discrete parameter."""
    if head.holds_text(column):
        return True
    if not head.is_whole(column):
        return False
    values = head.numbers(column).tolist()
    labels = list(dict.fromkeys(values))
    in_turns = all(value == labels[row % len(labels)] for row, value in enumerate(values))
    in_turns = in_turns and len(set(np.diff(sorted(labels)))) <= 1
    return in_turns or values == sorted(values, key=labels.index)


def _with_chain(head: Head, roles: Roles, lowered: list[str]) -> Roles:
    choice = head.source.options.chain_column
    if choice is not None:
        return replace(roles, chain=_chosen(head, roles, "chain_column", choice))
    if roles.complete or roles.chain is not None:
        return roles
    if certain := _named(lowered, CHAIN_NAMES):
        return replace(roles, chain=certain[0], ignored=roles.ignored.union(certain[1:]))
    likely = [
        column
        for column, name in enumerate(roles.names)
        if _LIKELY_CHAIN.fullmatch(name) and _holds_chain_labels(head, column)
    ]
    if len(likely) > 1:
        names = listing(roles.names[column] for column in likely)
        raise head.error(f"each of {names} may be the chain; say which with chain_column")
    return replace(roles, chain=next(iter(likely), None))


def _with_draw(head: Head, roles: Roles, lowered: list[str]) -> Roles:
    choice = head.source.options.draw_column
    counters = [] if roles.draw is None else [roles.draw]
    if not roles.complete:
        counters += _named(lowered, DRAW_NAMES)
        counters += [
            column
            for column, name in enumerate(roles.names)
            if _LIKELY_DRAW.fullmatch(name) and len(head.rows) > 2
            if head.counts_up(column, roles.chain)
        ]
    counters = [column for column in counters if column != roles.chain]
    if choice is False:
        return replace(roles, draw=None)
    draw = (
        next(iter(counters), None)
        if choice is None
        else _chosen(head, roles, "draw_column", choice)
    )
    return replace(roles, draw=draw, ignored=roles.ignored.union(counters))


def _with_row_number(head: Head, roles: Roles) -> Roles:
    found, counting = [], []
    for column, name in enumerate(roles.names[:3]):
        if _ROW_NUMBER.fullmatch(name) and not roles.complete:
            if head.counts_up(column) and (np.diff(head.numbers(column)[:2]) == 1).all():
                counting.append(column)
            elif name.startswith("Unnamed"):
                found.append(column)
    # It can give away chains that stand one under another, if nothing else does.
    telling = roles.chain is None and roles.draw is None and not roles.long_form
    row_number = counting[0] if counting and telling else None
    return replace(roles, row_number=row_number, ignored=roles.ignored.union(found, counting))


def _with_weights(head: Head, roles: Roles) -> Roles:
    choice = head.source.options.weights
    if choice is None and roles.weight is None and not roles.complete:
        choice = next((name for name in roles.names if name.lower() in _RESERVED_WEIGHTS), None)
    if choice is None:
        return roles
    if choice is False:
        unused = {roles.weight} | {
            c for c, n in enumerate(roles.names) if n.lower() in _RESERVED_WEIGHTS
        }
        sampler = roles.sampler.union(column for column in unused if column is not None)
        return replace(roles, weight=None, sampler=sampler)
    weight = _chosen(head, roles, "weights", choice)
    if roles.weight not in (None, weight):
        raise head.error(f"it has weights of its own, so {choice!r} cannot be the weights")
    return replace(roles, weight=weight, log_weight=names_log_weights(choice))


def _with_distinct_names(head: Head, roles: Roles) -> Roles:
    twice = [name for name, count in Counter(roles.names).items() if name and count > 1]
    if not twice:
        return roles
    if not roles.resumable:
        raise head.error(f"the header repeats {listing(twice)}")
    # A model's file may well log a value twice, and a run of days cannot be made again.
    head.source.note(f"the header repeats {listing(twice)}, so the later ones got a number")
    names, seen = [], Counter[str]()
    for name in roles.names:
        seen[name] += 1
        names.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return replace(roles, names=names)


def settled(head: Head, roles: Roles) -> Roles:
    """Add to what a program says the user's choices, and what the names tell."""
    roles = _with_distinct_names(head, roles)
    lowered = [name.lower() for name in roles.names]
    roles = _with_draw(head, _with_chain(head, roles, lowered), lowered)
    roles = _with_weights(head, _with_row_number(head, roles))
    special = [c for c in (roles.chain, roles.draw, roles.weight) if c is not None]
    if len(set(special)) < len(special):
        raise head.error("the chain, the draw and the weights need a column each")
    for column in (roles.draw, roles.weight):
        if column is not None and head.holds_text(column):
            raise head.error(f"the column {roles.names[column]!r} holds text, not numbers")
    return roles
