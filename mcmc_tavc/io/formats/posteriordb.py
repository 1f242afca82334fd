"""posteriordb's JSON, zipped or not: a list of chains, each an object from names to draws.

It is parsed one scalar at a time. Parsed at once, Python's floats would take four times the memory
of the draws.
"""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import FileDraws
from mcmc_tavc.io.errors import (
    MAX_LINE_LENGTH,
    MIB,
    FileContentError,
    bad_content,
    check_chains,
    check_columns,
)
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.roles import GROUPS, group_of
from mcmc_tavc.io.table.store import RowStore, Table
from mcmc_tavc.io.text.lines import read_text

_MAX_SCALAR_LENGTH = 4 * MAX_LINE_LENGTH
_START_OF_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[')
_START_OF_SCALAR = re.compile(
    r"""
    \s* (?P<before> \[?\s*\{ | \}\s*,\s*\{ | , )  # The first chain, the next chain, or the same
    \s* (?P<name> "(?:[^"\\]|\\.)*" )
    \s* : \s* (?=\[)
    """,
    re.VERBOSE,
)
_END_OF_JSON = re.compile(r"\s*\}\s*(?P<bracket>\]?)\s*")
# One object ends with its line and another starts, or RevBayes' first line lists the columns.
_JSON_LINES = re.compile(r'\}[ \t]*\n\s*\{|\A\s*\{\s*"fields"\s*:\s*\[\s*"')
_EXPECTED = "expected JSON with a list of chains, each an object from names to lists of numbers"


class _Scalar(NamedTuple):
    name: str
    draws: Floats
    starts_chain: bool


def is_json(source: Source) -> bool:
    """Recognise all JSON, so that a file with another layout is told which one we read."""
    return bool(_START_OF_JSON.match(source.first_text))


def read(source: Source) -> FileDraws:
    """Read the chains."""
    source.check_options("posteriordb's JSON")
    path = source.path
    options = source.options
    group = options.group
    check_choice("group of a JSON file", group, GROUPS)

    if _JSON_LINES.search(source.first_text):
        raise bad_content(
            path,
            None,
            "it is JSON with a row on each line, as RevBayes writes with format='json'; log in the "
            "default format, or make a table of the rows with pandas.read_json(path, lines=True)",
        )

    table = None
    for number, chain in enumerate(_read_chains(source), 1):
        check_chains(path, number)
        if not any(group_of(name) == group for name in chain):
            raise bad_content(path, None, f"no name belongs to the group {group!r}")
        names = [name for name in chain if options.stored_name(name, group_of(name)) is not None]
        if table is None:
            table = Table(names, RowStore(len(names)), [])
        differing = set(names) ^ set(table.names)
        if differing:
            cause = f"chain {number} differs from the first in {listing(sorted(differing))}"
            raise bad_content(path, None, cause)
        lengths = [len(chain[name]) for name in names]
        if min(lengths) < max(lengths):
            cause = f"the scalars of chain {number} have {min(lengths)} to {max(lengths)} draws"
            raise bad_content(path, None, cause)

        first_row = len(table.rows)
        table.lengths.append(lengths[0])
        table.rows.append_zeros(lengths[0])
        for column, name in enumerate(table.names):
            table.rows.values[first_row:, column] = chain.pop(name)
    assert table is not None  # There is always a first chain.

    stored_names = [options.stored_name(name, group_of(name)) or name for name in table.names]
    table.names = [source.decode_names(name) for name in stored_names]
    return FileDraws(table)


def _read_chains(source: Source) -> Iterator[dict[str, Floats]]:
    """Give each chain, as the draws of its scalars by their names."""
    chain: dict[str, Floats] = {}
    try:
        for scalar in _read_scalars(source):
            if scalar.starts_chain and chain:
                yield chain
                chain = {}
            if scalar.name in chain:
                raise ValueError(f"a chain has {scalar.name!r} twice")
            chain[scalar.name] = scalar.draws
            check_columns(source.path, None, len(chain))
    except FileContentError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        cause = f"{_EXPECTED} ({error}); for another layout, save the draws as CSV"
        raise bad_content(source.path, None, cause) from None
    yield chain


def _read_scalars(source: Source) -> Iterator[_Scalar]:
    text = ""
    for piece in read_text(source.path, source.options.encoding):
        text += piece
        position = 0
        while True:
            start = _START_OF_SCALAR.match(text, position)
            closing_bracket = text.find("]", start.end()) if start else -1
            if start is None or closing_bracket < 0:
                break  # The next scalar is not complete yet.
            position = closing_bracket + 1
            # R writes a missing value as "NA".
            draws = json.loads(text[start.end() : position].replace('"NA"', "null"))
            name = json.loads(start["name"])
            yield _Scalar(name, np.array(draws, np.float64), starts_chain=start["before"] != ",")
        text = text[position:]
        if len(text) > _MAX_SCALAR_LENGTH:
            raise ValueError(f"the limit for one scalar is {_MAX_SCALAR_LENGTH // MIB} MiB")

    # A single chain may stand without the list around it.
    is_list = source.first_text.lstrip().startswith("[")
    end = _END_OF_JSON.fullmatch(text)
    if end is None or bool(end["bracket"]) != is_list:
        raise ValueError(f"it is cut off or has unexpected text, at {text.strip()[:40]!r}")
