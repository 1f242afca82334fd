"""Tables whose chains stand side by side, with a column for each scalar of each chain.

R writes a list of chains or an array in this way. The chain's number is then a part of each name.
But ``theta.1, theta.2`` may as well be a vector, so the names alone decide only if they say
"chain", or if they number ``lp__``. Otherwise the user is asked to pass ``chain_axis=1``.
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import Roles
from mcmc_tavc.io.table.store import RowStore, Table
from mcmc_tavc.io.text.header import DRAW_NAMES

_CHAIN = r"chain[ _.:=]?(?P<chain>\d{1,6})"
# chain1.mu, mu_chain_1, or just chain1.
_SAYS_CHAIN = (
    re.compile(rf"{_CHAIN}(?:[ _.:]+(?P<name>.+))?", re.I),
    re.compile(rf"(?P<name>.+?)[ _.:]+{_CHAIN}", re.I),
)
# X1.mu and mu.1, as R names the columns of an array.
_LIKE_R = (
    re.compile(r"X?(?P<chain>\d{1,6})\.(?P<name>.+)"),
    re.compile(r"(?P<name>.+)\.(?P<chain>\d{1,6})"),
)
# mu_1, mu1 and x[1]. These are so common for parameters that they get no warning.
_ANY_NUMBER = (
    re.compile(r"(?P<name>.*?)[ _]?(?P<chain>\d{1,6})"),
    re.compile(r"(?P<name>.+)\[(?P<chain>\d{1,6})\]"),
)


class _Column(NamedTuple):
    chain: int
    name: str


def with_chains_side_by_side(head: Head, roles: Roles) -> Roles:
    """Give each column its chain, if the chains stand side by side. Warn if they only may."""
    options = head.source.options
    has_other_chains = roles.chain is not None or roles.walkers or roles.long_form
    can_be_side_by_side = not has_other_chains and roles.weight is None
    if options.chain_axis is not None and (options.chain_axis != 1 or not can_be_side_by_side):
        raise head.error(
            "for a table, chain_axis can only be 1, which says that the chains stand side by side; "
            "such a table has no column of chains or weights"
        )
    is_one_chain = roles.all_known or options.chain_column is False
    if options.chain_axis is None and (is_one_chain or not can_be_side_by_side):
        return roles

    parameters, statistics = roles.value_columns(head.header.text_columns)
    names = {column: roles.names[column] for column in sorted(parameters + statistics)}
    certain = _split_by_pattern(names, _SAYS_CHAIN)
    likely = _split_by_pattern(names, _LIKE_R) or _split_repeated_names(names)
    if likely and any(column.name == "lp__" for column in likely.values()):
        certain = certain or likely
    first_names = listing(list(names.values())[:4])

    if options.chain_axis is not None:
        columns = certain or likely or _split_by_pattern(names, _ANY_NUMBER)
        if columns is None:
            raise head.error(
                "with chain_axis=1, each chain needs a column for each scalar, named as in "
                f"chain1.mu or mu.1, but the columns start with {first_names}"
            )
    elif certain:
        columns = certain
        count = len({column.chain for column in columns.values()})
        head.source.note(
            f"its columns were read as {count} chains side by side. If that is right, pass "
            "chain_axis=1 (--chain-axis 1). To read them as one chain, pass chain_column=False"
        )
    else:
        if likely or _some_say_chain(names):
            head.source.note(
                f"it was read as one chain, but its columns ({first_names}) look like several "
                "chains side by side; if they are, pass chain_axis=1 (--chain-axis 1), and if "
                "not, chain_column=False"
            )
        return roles

    new_names = list(roles.names)
    counters = set()
    for position, column in columns.items():
        new_names[position] = column.name
        if column.name.lower() in DRAW_NAMES:
            counters.add(position)
    chain_of_column = {position: column.chain for position, column in columns.items()}
    ignored = roles.ignored | counters
    return replace(roles, names=new_names, chain_of_column=chain_of_column, ignored=ignored)


def stack_chains(table: Table, chain_count: int) -> Table:
    """Put chains one under another. Each has an equal share of the table's columns, in turn."""
    width = len(table.names) // chain_count
    store = RowStore(width)
    for chain in range(chain_count):
        store.append(table.rows.values[:, chain * width : (chain + 1) * width])
    return Table(table.names[:width], store, [len(table.rows)] * chain_count)


def _split_by_pattern(
    names: dict[int, str], patterns: tuple[re.Pattern[str], ...]
) -> dict[int, _Column] | None:
    """Split the names by the first pattern that gives several chains of the same scalars."""
    for pattern in patterns:
        columns = {}
        for position, name in names.items():
            match = pattern.fullmatch(name)
            if match is None:
                break
            columns[position] = _Column(int(match["chain"]), match["name"] or "x")
        else:
            if _are_whole_chains(columns):
                return columns
    return None


def _some_say_chain(names: dict[int, str]) -> bool:
    """Tell whether any scalar has columns that say "chain", for more than one chain."""
    scalars = []
    for name in names.values():
        matches = [pattern.fullmatch(name) for pattern in _SAYS_CHAIN]
        scalars += [match["name"] for match in matches if match][:1]
    return len(set(scalars)) < len(scalars)


def _split_repeated_names(names: dict[int, str]) -> dict[int, _Column] | None:
    """Split ``mu, tau, mu, tau``, or ``mu, tau, mu.1, tau.1`` as R and pandas rename that."""
    columns = {}
    times_seen: Counter[str] = Counter()
    for position, name in names.items():
        stem, _, number = name.rpartition(".")
        if stem in times_seen and number == str(times_seen[stem]):
            name = stem
        if name.lower() in DRAW_NAMES:
            # The first chain's counter has its role already, so it is not among the names.
            columns[position] = _Column(0, name)
            continue
        columns[position] = _Column(times_seen[name], name)
        times_seen[name] += 1
    return columns if _are_whole_chains(columns) else None


def _are_whole_chains(columns: dict[int, _Column]) -> bool:
    """Tell whether there are several chains, which all have the same scalars once each."""
    names_by_chain = defaultdict(list)
    for column in columns.values():
        if column.name.lower() not in DRAW_NAMES:
            names_by_chain[column.chain].append(column.name)
    if len(names_by_chain) < 2:
        return False
    expected = sorted({name for names in names_by_chain.values() for name in names})
    return all(sorted(names) == expected for names in names_by_chain.values())
