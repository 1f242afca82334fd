"""Finding a table's columns of chains, draws and weights: as the user says, or by their names."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.weights import LOG_WEIGHTS, REPEATS
from mcmc_tavc.io.source import ColumnChoice
from mcmc_tavc.io.table.head import MIN_ROWS_FOR_A_COUNTER, Head
from mcmc_tavc.io.table.roles import Roles
from mcmc_tavc.io.table.side_by_side import with_chains_side_by_side
from mcmc_tavc.io.text.header import CHAIN_NAMES, DRAW_NAMES

# A parameter could also have one of these names, so the column's values must fit as well.
_SUFFIX = r"(?:[_. ]?(?:id|idx|index|no|nr|num|number))?_?"
_LIKELY_CHAIN = re.compile(rf"\.?(?:chains?|walkers?|run|replicate){_SUFFIX}", re.I)
_LIKELY_DRAW = re.compile(
    rf"\.?(?:draws?|iter|iterations?|it|steps?|state|samples?|gen|generation|cycle){_SUFFIX}", re.I
)
# Simulations count their rows by names like these. Many parameters have such names too, so the
# column must rise in equal steps. A run that is restarted writes some steps again.
_LIKELY_CLOCK = re.compile(
    r"t|.*(?:time|step|iter|sweep|frame|epoch|cycle|generation).*|(?:mc|md)s?|trial|move", re.I
)
# An index has no name, or the name that pandas or R gave it when they read it back.
_INDEX_NAME = re.compile(r"|Unnamed: \d+|\.\.\.1|X|index")
# An index can stand only among this many first columns.
INDEX_COLUMNS = 3
_RESERVED_WEIGHT_NAMES = (".log_weight", LOG_WEIGHTS, REPEATS)
_LOG_WEIGHT_NAME = re.compile(
    r"\.?(?:(?:log|ln)[_. ]?(?:importance_)?(?:w|wt|weights?)|lw)_*", re.I
)


def complete_roles(head: Head, roles: Roles) -> Roles:
    """Add the user's choices, and what the names tell, to the roles that a program gives."""
    if head.source.options.chain_axis is None:  # Chains side by side may repeat their names.
        roles = _with_distinct_names(head, roles)
    roles = _with_chain(head, roles)
    roles = _with_draw(head, roles)
    roles = _with_row_number(head, roles)
    roles = _with_weights(head, roles)
    roles = with_chains_side_by_side(head, roles)

    special = [column for column in (roles.chain, roles.draw, roles.weight) if column is not None]
    if len(set(special)) < len(special):
        raise head.error("the chain, the draw and the weights need a column each")
    for column in (roles.draw, roles.weight):
        if column is not None and head.holds_text(column):
            raise head.error(f"the column {roles.names[column]!r} holds text, not numbers")
    return roles


def is_log_weight_name(name: str) -> bool:
    """Tell a name such as ``log_weight`` or ``logw``."""
    return bool(_LOG_WEIGHT_NAME.fullmatch(name))


def may_be_chain_or_draw(name: str) -> bool:
    """Tell a name whose column numbers the chains or the draws if its first values fit."""
    return any(each.fullmatch(name) for each in (_LIKELY_CHAIN, _LIKELY_DRAW, _LIKELY_CLOCK))


def _with_distinct_names(head: Head, roles: Roles) -> Roles:
    repeated = [name for name, count in Counter(roles.names).items() if name and count > 1]
    if not repeated:
        return roles
    if not roles.resumable:
        advice = "if these are chains side by side, pass chain_axis=1"
        raise head.error(f"the header repeats {listing(repeated)}; {advice}")

    # In BEAST and its like, a model may well log a value twice, and the run may have taken days.
    head.source.note(f"the header repeats {listing(repeated)}, so the later ones got a number")
    names = []
    times_seen: Counter[str] = Counter()
    for name in roles.names:
        times_seen[name] += 1
        is_repeat = name and times_seen[name] > 1
        names.append(f"{name} ({times_seen[name]})" if is_repeat else name)
    return replace(roles, names=names)


def _with_chain(head: Head, roles: Roles) -> Roles:
    choice = head.source.options.chain_column
    if choice is not None:
        return replace(
            roles, chain=_chosen_column(head, roles, "chain_column", choice), walkers=None
        )
    if roles.all_known or roles.chain is not None:
        return roles

    certain = _columns_named(roles, CHAIN_NAMES)
    if certain:
        return replace(roles, chain=certain[0], ignored=roles.ignored.union(certain[1:]))
    likely = [
        column
        for column, name in enumerate(roles.names)
        if _LIKELY_CHAIN.fullmatch(name) and _holds_chain_labels(head, column)
    ]
    if len(likely) > 1:
        names = listing(roles.names[column] for column in likely)
        raise head.error(
            f"each of {names} may be the column of chains; say which with chain_column"
        )
    return replace(roles, chain=likely[0] if likely else None)


def _holds_chain_labels(head: Head, column: int) -> bool:
    """Tell the labels of chains from the draws of a discrete parameter.

    Labels are text, or whole numbers that come in blocks (1 1 2 2) or in turns (1 2 1 2).
    """
    if head.holds_text(column):
        return True
    if not head.holds_whole_numbers(column):
        return False
    values = head.numbers(column).tolist()
    labels = list(dict.fromkeys(values))
    in_blocks = values == sorted(values, key=labels.index)
    in_turns = all(value == labels[row % len(labels)] for row, value in enumerate(values))
    evenly_spaced = len(set(np.diff(sorted(labels)))) <= 1
    return in_blocks or (in_turns and evenly_spaced)


def _with_draw(head: Head, roles: Roles) -> Roles:
    choice = head.source.options.draw_column
    if choice is False:
        return replace(roles, draw=None)

    counters = [] if roles.draw is None else [roles.draw]
    if not roles.all_known:
        counters += _columns_named(roles, DRAW_NAMES)
        if len(head.rows) > 2:
            counters += [
                column
                for column, name in enumerate(roles.names)
                if _LIKELY_DRAW.fullmatch(name) and head.counts_up(column, roles.chain)
            ]
    counters = [column for column in counters if column != roles.chain]
    clocks = [
        column
        for column, name in enumerate([] if roles.all_known else roles.names)
        if _LIKELY_CLOCK.fullmatch(name) and column != roles.chain
        if head.rises_evenly(column, roles.chain)
    ]

    if choice is not None:
        draw = _chosen_column(head, roles, "draw_column", choice)
    elif counters:
        draw = counters[0]
    elif clocks and head.source.options.chain_column is not False:
        draw = clocks[0]
        roles = replace(roles, resumable=True)
    else:
        return replace(roles, ignored=roles.ignored.union(clocks))

    # Fractions are allowed only in a column that rises. Any other is more likely a parameter
    # that has a counter's name, and sorting the rows by it would spoil the chain.
    assert draw is not None
    steps = head.steps(draw, roles.chain)
    rises = len(steps) + 1 >= MIN_ROWS_FOR_A_COUNTER and (steps > 0).all()
    is_time = not head.holds_whole_numbers(draw) and (rises or draw in clocks)
    ignored = roles.ignored.union(counters, clocks)
    return replace(roles, draw=draw, draw_is_time=bool(is_time), ignored=ignored)


def _with_row_number(head: Head, roles: Roles) -> Roles:
    """Leave out an index that pandas or R wrote."""
    if roles.all_known:
        return roles
    counting = []
    ignored = set(roles.ignored)
    for column, name in enumerate(roles.names[:INDEX_COLUMNS]):
        if not _INDEX_NAME.fullmatch(name):
            continue
        first_step = np.diff(head.numbers(column)[:2])
        if head.counts_up(column) and (first_step == 1).all():
            counting.append(column)
            ignored.add(column)
        elif name.startswith("Unnamed"):
            ignored.add(column)

    # If nothing else orders the rows, an index that starts again shows a second chain.
    is_needed = roles.chain is None and roles.draw is None and not roles.long_form
    row_number = counting[0] if counting and is_needed else None
    return replace(roles, row_number=row_number, ignored=frozenset(ignored))


def _with_weights(head: Head, roles: Roles) -> Roles:
    choice = head.source.options.weights
    reserved = [
        column for column, name in enumerate(roles.names) if name.lower() in _RESERVED_WEIGHT_NAMES
    ]
    if choice is False:
        # Weights that are not used are still no parameter.
        unused = reserved if roles.weight is None else [roles.weight, *reserved]
        return replace(
            roles,
            weight=None,
            weight_is_log=False,
            earlier_weight=None,
            sampler=roles.sampler.union(unused),
        )
    if choice is None:
        if roles.weight is not None or roles.all_known or not reserved:
            return roles
        choice = roles.names[reserved[0]]

    weight = _chosen_column(head, roles, "weights", choice)
    if roles.weight not in (None, weight):
        raise head.error(f"it has weights of its own, so {choice!r} cannot be the weights")
    return replace(roles, weight=weight, weight_is_log=is_log_weight_name(choice))


def _chosen_column(head: Head, roles: Roles, option: str, choice: ColumnChoice) -> int | None:
    """Give the column that the user named for this option."""
    if choice is False:
        return None
    if not choice or choice not in roles.names:
        names = listing(name for name in roles.names if name)
        raise head.error(f"{option} is {choice!r}, but the columns are {names}")
    return roles.names.index(choice)


def _columns_named(roles: Roles, wanted: tuple[str, ...]) -> list[int]:
    """Give the columns that have these names in any letter case, in the order of ``wanted``."""
    lower_names = [name.lower() for name in roles.names]
    return [lower_names.index(name) for name in wanted if name in lower_names]
