"""posteriordb's JSON, zipped or not: a list of chains, each an object from names to draws.

It is read a scalar at a time, as Python's floats would take four times the draws' memory.
"""

import json
import re
from collections.abc import Iterator

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import Contents, Table
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.limits import MAX_LINE, MIB, check_chains, check_columns
from mcmc_tavc.io.roles import is_stan_statistic
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.store import RowStore
from mcmc_tavc.io.table import GROUPS
from mcmc_tavc.io.text import NOT_UTF8, legacy_decoded, read_text

_START = re.compile(r'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[')
_LONGEST_SCALAR = 4 * MAX_LINE
# What opens a chain or continues one, and then a name.
_NAME = re.compile(
    r'\s*(?P<before>\[?\s*\{|\}\s*,\s*\{|,)\s*(?P<name>"(?:[^"\\]|\\.)*")\s*:\s*(?=\[)'
)
_END = re.compile(r"\s*\}\s*(?P<list>\]?)\s*")
_EXPECTED = "expected JSON with a list of chains, each an object from names to lists of numbers"


def recognises(source: Source) -> bool:
    """Claim all JSON, so that another layout gets this format's message."""
    return bool(_START.match(source.first_text))


def _scalars(source: Source) -> Iterator[tuple[bool, str, Floats]]:
    """Give each scalar's name and draws, after whether it is the first of a chain."""
    text, is_list = "", source.first_text.lstrip().startswith("[")
    for piece in read_text(source.path, source.options.encoding):
        text, done = text + piece, 0
        while (found := _NAME.match(text, done)) and (end := text.find("]", found.end()) + 1):
            draws = json.loads(text[found.end() : end].replace('"NA"', "null"))
            yield found["before"] != ",", json.loads(found["name"]), np.array(draws, np.float64)
            done = end
        if len(text := text[done:]) > _LONGEST_SCALAR:
            raise ValueError(f"the limit for one scalar is {_LONGEST_SCALAR // MIB} MiB")
    if not (ending := _END.fullmatch(text)) or bool(ending["list"]) != is_list:
        raise ValueError(f"it is cut off or goes on otherwise, at {text.strip()[:40]!r}")


def _chains(source: Source) -> Iterator[dict[str, Floats]]:
    chain: dict[str, Floats] = {}
    try:
        for is_first, name, draws in _scalars(source):
            if is_first and chain:
                yield chain
                chain = {}
            if name in chain:
                raise ValueError(f"a chain has {name!r} twice")
            chain[name] = draws
            check_columns(source.path, None, len(chain))
    except FileContentError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise bad_content(source.path, None, f"{_EXPECTED} ({error})") from None
    yield chain


def read(source: Source) -> Contents:
    """Read the chains."""
    source.refuse_options("posteriordb's JSON")
    path, group, table = source.path, source.options.group, None
    check_choice("group of a JSON file", group, GROUPS)
    for number, chain in enumerate(_chains(source), 1):
        check_chains(path, number)
        names = [name for name in chain if is_stan_statistic(name) == (group == "sample_stats")]
        if not names:
            raise bad_content(path, None, f"no name belongs to the group {group!r}")
        table = table or Table(names, RowStore(len(names)), [])
        if differing := set(names) ^ set(table.names):
            cause = f"chain {number} differs from the first in {listing(sorted(differing))}"
            raise bad_content(path, None, cause)
        if len(lengths := {len(chain[name]) for name in names}) > 1:
            cause = f"the scalars of chain {number} have {min(lengths)} to {max(lengths)} draws"
            raise bad_content(path, None, cause)
        first = len(table.rows)
        table.lengths.append(lengths.pop())
        table.rows.grow(table.lengths[-1])
        for column, name in enumerate(table.names):
            table.rows.values[first:, column] = chain.pop(name)
    assert table is not None  # `_chains` gives at least one.
    if (decoded := list(map(legacy_decoded, table.names))) != table.names:
        source.note(NOT_UTF8)
        table.names = decoded
    return Contents(table)
