"""CODA, the format of JAGS and BUGS.

A chain's file has two columns, the iteration and the value, with one scalar under another. An index
file gives each scalar's name, and its first and last row, counted from 1.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import FileDraws
from mcmc_tavc.io.errors import (
    FileContentError,
    bad_content,
    check_array_size,
    check_columns,
    check_padding,
)
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.long_form import append_shared, common_draws
from mcmc_tavc.io.table.ordering import Labels, as_labels
from mcmc_tavc.io.table.store import RowStore, Table
from mcmc_tavc.io.text.cells import RowParser
from mcmc_tavc.io.text.header import NO_LINE, Header
from mcmc_tavc.io.text.lines import decode_legacy, read_companion, read_lines

_INDEX_LINE = re.compile(
    r"""
    \s* "? (?P<name> [^\W\d][^\s"]* (?:,[ ][^\s"]+)* ) "?  # As mu, or as Z[1, 2]
    \s+ (?P<first> [0-9]{1,15})
    \s+ (?P<last> [0-9]{1,15}) \s*
    """,
    re.VERBOSE,
)
_CHAIN_LINE = re.compile(r"\s*\d+[ \t]+\S+[ \t]*\n")
# JAGS and OpenBUGS write CODAchain1.txt and CODAindex.txt. WinBUGS writes coda1.txt and
# codaIndex.txt, and classic BUGS writes bugs1.out and bugs1.ind. What JAGS computes from all chains
# together, such as pD, goes to CODAchain0.txt and CODAindex0.txt.
_CHAIN_FILE_NAME = re.compile(
    r"(?P<numbered>(?P<stem>.*?)(?:chain)?(?P<number>\d*))\.(?:txt|out)", re.I
)
_INDEX_FILE_ENDING = re.compile(r"(?:index\d*\.txt|\.ind)\Z", re.I)
_CHAIN_HEADER = Header(NO_LINE, " ", ["iteration", "value"])


class _IndexEntry(NamedTuple):
    first_row: int
    last_row: int
    name: str


def replace_indexes(sources: list[Source]) -> list[Source]:
    """Take the index files out of the files that the user gave.

    An index that is given without any chain stands for all the chains beside it.
    """
    indexes = []
    chains = []
    for source in sources:
        if _is_index(source):
            indexes.append(source)
        else:
            chains.append(source)
    if not chains:
        chains = [chain for index in indexes for chain in _chains_beside(index)]
    elif len(indexes) == 1:
        for chain in chains:
            chain.coda_index = _index_beside(chain) or indexes[0].path

    # A pattern such as CODA* also matches what JAGS computed from all chains together.
    own_chains = [chain for chain in chains if not _is_pooled(chain)]
    if not own_chains:
        return chains
    for chain in filter(_is_pooled, chains):
        chain.note(
            "it was left out, because it is not a chain: it holds values that JAGS pooled over "
            "all chains"
        )
    return own_chains


def _is_pooled(chain: Source) -> bool:
    if not chain.name.endswith("chain0.txt"):
        return False
    index = _index_beside(chain)
    shared_index = chain.find_companion(chain.name.replace("chain0.txt", "index.txt"))
    return index is not None and shared_index is not None and index != shared_index


def is_chain(source: Source) -> bool:
    """Recognise a chain by its two columns and its index, which is noted in ``source``."""
    if source.coda_index is None:
        source.coda_index = _index_beside(source)
    return source.coda_index is not None


def read(source: Source) -> FileDraws:
    """Read one chain, at the iterations that all its scalars have."""
    source.check_options("CODA")
    check_choice("group of a CODA file", source.options.group, ["posterior"])
    assert source.coda_index is not None
    entries = _read_index(Source(source.coda_index, source.options, source.report))
    names = [entry.name for entry in entries]
    lengths = [entry.last_row - entry.first_row + 1 for entry in entries]
    check_padding(source.path, lengths, 1, "scalars")
    check_array_size(source.path, 8 * sum(lengths))

    store = RowStore(len(names), max(lengths))
    iterations_by_scalar: list[Labels] = []
    for column, (iterations, values) in enumerate(_read_scalars(source, entries)):
        store.values[: len(values), column] = values
        append_shared(iterations_by_scalar, iterations)

    common = common_draws(source, names, iterations_by_scalar)
    for column, iterations in enumerate(iterations_by_scalar):
        if len(iterations) > len(common):
            rows = np.searchsorted(iterations, common)
            store.values[: len(common), column] = store.values[rows, column]
    store.truncate(len(common))
    return FileDraws(Table(names, store, [len(common)]))


def _is_index(source: Source) -> bool:
    try:
        text = decode_legacy(source.first_text)
    except FileContentError:  # It is not text.
        return False
    first_lines = [line for line in text.split("\n")[:3] if line.strip()][:2]
    return bool(first_lines) and all(_INDEX_LINE.fullmatch(line) for line in first_lines)


def _index_beside(chain: Source) -> Path | None:
    """Find the index of a file that has the name and the first line of a chain."""
    match = _CHAIN_FILE_NAME.fullmatch(chain.name)
    if match is None or not _CHAIN_LINE.match(chain.first_text):
        return None
    stem = match["stem"]
    # An index with the chain's own number comes before one for all chains.
    for name in (
        f"{stem}index{match['number']}.txt",
        f"{stem}index.txt",
        f"{stem}Index.txt",
        f"{match['numbered']}.ind",
        f"{stem}.ind",
    ):
        path = chain.find_companion(name)
        if path is not None and _is_index(Source(path, chain.options)):
            return path
    return None


def _chains_beside(index: Source) -> list[Source]:
    """Find the chains of an index, in the order of their numbers."""
    stem = _INDEX_FILE_ENDING.sub("", index.name)
    paths = [path for path in index.path.parent.iterdir() if path.name.startswith(stem)]
    paths.sort(key=lambda path: (len(path.name), path.name))
    candidates = [replace(index, path=path) for path in paths if path.is_file()]
    chains = [chain for chain in candidates if _index_beside(chain) == index.path]
    if not chains:
        cause = (
            "it is a CODA index, but no chain's file is beside it; pass the chains' files "
            "together with the index"
        )
        raise bad_content(index.path, None, cause)
    return chains


def _read_index(index: Source) -> list[_IndexEntry]:
    """Give the entries of an index, in the order of their rows."""
    path = index.path
    text = index.decode_names(read_companion(path, index.options.encoding))
    entries: dict[str, _IndexEntry] = {}
    for line_number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" \t\x1a"):
            continue
        match = _INDEX_LINE.fullmatch(line)
        if match is None:
            raise bad_content(path, line_number, "expected a name, a first row and a last row")
        entry = _IndexEntry(int(match["first"]), int(match["last"]), match["name"])
        if entry.name in entries or not 1 <= entry.first_row <= entry.last_row:
            raise bad_content(path, line_number, f"{entry.name!r} is listed twice, or has no rows")
        entries[entry.name] = entry
        check_columns(path, line_number, len(entries))

    ordered = sorted(entries.values())
    for earlier, later in pairwise(ordered):
        if later.first_row <= earlier.last_row:
            cause = f"the rows of {earlier.name!r} and {later.name!r} overlap"
            raise bad_content(path, None, cause)
    return ordered


def _read_scalars(source: Source, entries: list[_IndexEntry]) -> Iterator[tuple[Labels, Floats]]:
    """Give the iterations and the values of each scalar in turn."""
    path = source.path
    parser = RowParser(path, _CHAIN_HEADER, [0, 1], source.options.decimal)
    rows_read = 0
    scalars_read = 0
    # The rows of the present scalar, which may be spread over several batches.
    pieces: list[Floats] = []

    for batch in read_lines(path, source.options.encoding):
        rows = parser.parse(batch).values
        rows_before = rows_read
        rows_read += len(rows)
        while scalars_read < len(entries) and entries[scalars_read].first_row <= rows_read:
            entry = entries[scalars_read]
            start = max(entry.first_row - 1 - rows_before, 0)
            pieces.append(rows[start : entry.last_row - rows_before])
            if entry.last_row > rows_read:
                break
            iterations, values = np.concatenate(pieces).T
            if not (iterations[1:] > iterations[:-1]).all():
                cause = (
                    f"the iterations of {entry.name!r} do not increase, so the index does not fit "
                    "this file"
                )
                raise bad_content(path, None, cause)
            yield as_labels(source, "iteration", iterations, ()), values
            pieces = []
            scalars_read += 1

    rows_listed = entries[-1].last_row
    mismatch = f"it has {rows_read:,} rows, but its index {source.coda_index} lists {rows_listed:,}"
    if rows_read < rows_listed:
        raise bad_content(path, None, mismatch)
    if rows_read > rows_listed:
        source.note(mismatch)
