"""CODA, from JAGS and BUGS.

A chain's file lists iteration and value, one scalar under another. An index gives each scalar's
name and its first and last row, counted from 1.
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
from mcmc_tavc.io.cells import RowParser
from mcmc_tavc.io.companions import read_small
from mcmc_tavc.io.contents import Contents, Table
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.header import Header
from mcmc_tavc.io.limits import check_array_size, check_columns, check_padding
from mcmc_tavc.io.ordering import Labels, as_labels
from mcmc_tavc.io.pivot import common_draws
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.store import RowStore
from mcmc_tavc.io.text import Line, read_lines

_ENTRY = re.compile(r'\s*"?([^\W\d][^\s"]*(?:, [^\s"]+)*)"?\s+([0-9]{1,15})\s+([0-9]{1,15})\s*')
_ROW = re.compile(r"\s*\d+[ \t]+\S+[ \t]*\n")
# JAGS and OpenBUGS write CODAchain1.txt and CODAindex.txt, WinBUGS coda1.txt and codaIndex.txt,
# and classic BUGS bugs1.out and bugs1.ind.
_CHAIN_NAME = re.compile(r"(?P<numbered>(?P<stem>.*?)(?:chain)?\d*)\.(?:txt|out)", re.I)
_COLUMNS = Header(Line(0, ""), " ", ["iteration", "value"], frozenset())


class _Scalar(NamedTuple):
    first: int
    last: int
    name: str

    @property
    def length(self) -> int:
        return self.last - self.first + 1


def _is_index(source: Source) -> bool:
    try:
        text = source.first_text
    except FileContentError:  # It is not text.
        return False
    lines = [line for line in text.split("\n")[:3] if line.strip()][:2]
    return bool(lines) and all(map(_ENTRY.fullmatch, lines))


def _index_beside(source: Source) -> Path | None:
    if not (named := _CHAIN_NAME.fullmatch(source.name)) or not _ROW.match(source.first_text):
        return None
    stem = named["stem"]
    names = (f"{stem}index.txt", f"{stem}Index.txt", f"{named['numbered']}.ind", f"{stem}.ind")
    found = filter(None, map(source.beside, names))
    return next((path for path in found if _is_index(Source(path, source.options))), None)


def _chains_beside(index: Source) -> list[Source]:
    paths = [path for path in index.path.parent.iterdir() if path.is_file()]
    stem = re.sub(r"(?:index\.txt|\.ind)\Z", "", index.name, flags=re.I)
    found = [
        chain
        for path in sorted(paths, key=lambda path: (len(path.name), path.name))
        if path.name.startswith(stem) and _CHAIN_NAME.fullmatch(path.name.removesuffix(".gz"))
        if _index_beside(chain := replace(index, path=path)) == index.path
    ]
    if not found:
        cause = "it is a CODA index, but no chain's file is beside it; give them with it"
        raise bad_content(index.path, None, cause)
    return found


def chains_among(sources: list[Source]) -> list[Source]:
    """Take out the indexes. One that is given alone stands for all the chains beside it."""
    indexes = [source for source in sources if _is_index(source)]
    if not indexes:
        return sources
    chains = [source for source in sources if not any(source is index for index in indexes)]
    if not chains:
        return [chain for index in indexes for chain in _chains_beside(index)]
    if len(indexes) == 1:
        for chain in chains:
            chain.index = _index_beside(chain) or indexes[0].path
    return chains


def recognises(source: Source) -> bool:
    """Tell a chain by its two columns and its index."""
    source.index = source.index or _index_beside(source)
    return source.index is not None


def _read_index(path: Path, encoding: str | None) -> list[_Scalar]:
    scalars: dict[str, _Scalar] = {}
    for number, line in enumerate(read_small(path, encoding).split("\n"), 1):
        if line.strip(" \t\x1a"):
            entry = _ENTRY.fullmatch(line)
            if entry is None:
                raise bad_content(path, number, "expected a name, a first row and a last row")
            name, first, last = entry.groups()
            if name in scalars or not 1 <= int(first) <= int(last):
                raise bad_content(path, number, f"{name!r} is listed twice, or has no rows")
            scalars[name] = _Scalar(int(first), int(last), name)
            check_columns(path, number, len(scalars))
    ordered = sorted(scalars.values())
    for one, other in pairwise(ordered):
        if other.first <= one.last:
            raise bad_content(path, None, f"the rows of {one.name!r} and {other.name!r} overlap")
    return ordered


def _each_scalar(source: Source, scalars: list[_Scalar]) -> Iterator[tuple[Labels, Floats]]:
    """Give the iterations and the values of each scalar in turn."""
    path, rows_before, pieces, done = source.path, 0, list[Floats](), 0
    parse = RowParser(path, _COLUMNS, [0, 1], source.options.decimal)
    for batch in read_lines(path, source.options.encoding):
        rows, _, _ = parse(batch)
        rows_after = rows_before + len(rows)
        while done < len(scalars) and scalars[done].first <= rows_after:
            scalar = scalars[done]
            pieces.append(rows[max(scalar.first - 1 - rows_before, 0) : scalar.last - rows_before])
            if scalar.last > rows_after:
                break
            iterations, values = np.concatenate(pieces).T
            if not (iterations[1:] > iterations[:-1]).all():
                cause = f"the iterations of {scalar.name!r} do not rise, so the index does not fit"
                raise bad_content(path, None, cause)
            yield as_labels(source, "iteration", iterations, ()), values
            pieces, done = [], done + 1
        rows_before = rows_after
    counts = f"it has {rows_before:,} rows, but its index {source.index} lists {scalars[-1].last:,}"
    if done < len(scalars):
        raise bad_content(path, None, counts)
    if rows_before > scalars[-1].last:
        source.note(counts)


def read(source: Source) -> Contents:
    """Read one chain, at the iterations that all its scalars have."""
    source.refuse_options("CODA")
    check_choice("group of a CODA file", source.options.group, ["posterior"])
    scalars = _read_index(source.index or source.path, source.options.encoding)
    names, lengths = [s.name for s in scalars], [s.length for s in scalars]
    check_padding(source.path, lengths, 1, "scalars")
    check_array_size(source.path, 8 * sum(lengths))
    store, iterations = RowStore(len(names), max(lengths)), list[Labels]()
    for column, (own, values) in enumerate(_each_scalar(source, scalars)):
        store.values[: len(values), column] = values
        same = iterations and np.array_equal(own, iterations[-1])
        iterations.append(iterations[-1] if same else own)
    common = common_draws(source, names, iterations)
    for column, own in enumerate(iterations):
        if len(own) > len(common):
            store.values[: len(common), column] = store.values[np.searchsorted(own, common), column]
    store.truncate(len(common))
    return Contents(Table(names, store, [len(common)]))
