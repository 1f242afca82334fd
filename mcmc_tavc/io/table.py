"""Reading one text file of draws: a plain table, or CmdStan's CSV."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.report import Report
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.padding import CHAIN_LENGTHS, padded
from mcmc_tavc.io.cells import RowParser
from mcmc_tavc.io.columns import group_columns
from mcmc_tavc.io.header import CHAIN_NAMES, DRAW_NAMES, Header, find_header
from mcmc_tavc.io.stan import StanRun, stan_run
from mcmc_tavc.io.text import (
    READ_AT_ONCE,
    FileContentError,
    Line,
    Lines,
    bad_content,
    legacy_decoded,
    read_lines,
)

SAMPLED_LINES = 60

_BLANK = re.compile(r'[\s,;|"\x1a]*\Z')
# A spreadsheet's error, such as #DIV/0!, is a bad value and not a comment.
_COMMENT = re.compile(r'[ \t"]*#(?!N/A|[A-Z/0]+[!?]|#{2,}[,;\t])|"?sep=."?\s*\Z')
# What pandas and R call an index that was written without a name and read back.
_INDEX_NAME = re.compile(r"Unnamed: \d+|\.\.\.1|X|index")


def is_comment(text: str) -> bool:
    """Tell a comment line."""
    return bool(_COMMENT.match(text))


def is_blank(text: str) -> bool:
    """Tell a line with nothing but delimiters."""
    return bool(_BLANK.match(text))


def check_names(path: Path, header: Header) -> None:
    """Refuse a header that names a column twice."""
    if twice := [name for name, count in Counter(header.names).items() if name and count > 1]:
        raise bad_content(path, header.line.number, f"the header repeats {listing(twice)}")


def _head(path: Path, lines: Iterator[Line]) -> tuple[Header, list[Line]]:
    """Give the header, and the comments above it."""
    comments, sample, size = list[Line](), list[Line](), 0
    for line in lines:
        if is_comment(line.text):
            if len(comments) < 1000:
                comments.append(line)
        elif not is_blank(line.text):
            sample.append(line)
            size += len(line.text)
            if len(sample) >= SAMPLED_LINES or (size > READ_AT_ONCE and len(sample) > 3):
                break
    # A last line that was cut off says nothing about the table's shape.
    whole = sample[:-1] if len(sample) > 2 and not sample[-1].text.endswith("\n") else sample
    if sample and sample[0].text.startswith("lp__,"):
        whole = sample[:1]
    try:
        header = find_header(path, whole)
    except FileContentError as error:
        above = [line for line in comments if sample and line.number < sample[0].number]
        if not above:
            raise
        try:  # numpy.savetxt writes the header as a comment.
            header = find_header(
                path, [Line(above[-1].number, above[-1].text.lstrip("# ")), *whole]
            )
        except FileContentError:
            raise error from None
    check_names(path, header)
    return header, [line for line in comments if line.number < header.line.number]


def _rows(
    batches: Iterator[Lines], parse: RowParser, stan: StanRun | None, header: Line
) -> tuple[Floats, Any, int | None]:
    """Give the values and the line number of every row, and that of a cut-off last line."""
    blocks, numbers, cut = [], list[int](), None
    for batch in batches:
        above = max(header.number - batch.numbers[0] + 1, 0) if batch.texts else 0
        kept = [
            index
            for index, text in enumerate(batch.texts[above:], above)
            if text[0] in "0123456789-" or not (is_comment(text) or is_blank(text))
        ]
        if stan and kept and not batch.texts[kept[-1]].endswith("\n"):
            before = len(numbers) + len(kept) - 1
            if _cut_off(batch.only(kept[-1:]), parse, stan, before):
                cut = batch.numbers[kept.pop()]
        rows = batch if len(kept) == len(batch.texts) else batch.only(kept)
        blocks.append(parse(rows))
        numbers += rows.numbers
    skip = stan.warmup_rows if stan else 0
    return np.concatenate(blocks)[skip:], np.array(numbers[skip:]), cut


def _cut_off(line: Lines, parse: RowParser, stan: StanRun, rows_before: int) -> bool:
    """Tell whether a last line without a newline is incomplete, maybe inside its last number."""
    if stan.draws is not None and rows_before + 1 < stan.warmup_rows + stan.draws:
        return True
    try:
        parse(line)
    except FileContentError:
        return True
    return line.texts[0].endswith(",")


def _split_into_chains(
    path: Path, values: Floats, numbers: Any, chain: int | None, draw: int | None
) -> list[Floats]:
    if (chain is None and draw is None) or not len(values):
        return [values]
    chains = np.zeros(len(values)) if chain is None else values[:, chain]
    draws = np.arange(len(values)) if draw is None else values[:, draw]
    for what, labels in (("chain", chains), ("draw", draws)):
        if (bad := ~np.isfinite(labels) | (labels != np.round(labels))).any():
            raise bad_content(path, numbers[bad][0], f"the {what} is missing or not a whole number")
    order = np.lexsort((draws, chains))
    new_chain = np.diff(chains[order]) != 0
    if (again := ~new_chain & (np.diff(draws[order]) == 0)).any():
        row = order[1:][again].min()
        hint = "; several chains need a column 'chain'" if chain is None else ""
        raise bad_content(
            path, numbers[row], f"draw {draws[row]:.0f} occurs twice in a chain{hint}"
        )
    return np.split(values[order], np.flatnonzero(new_chain) + 1)


def read_table(
    path: Path, group: str, encoding: str | None, decimal: str | None, report: Report
) -> xr.Dataset:
    """Read a file as (chain, draw, ...)."""
    batches, ahead = itertools.tee(read_lines(path, encoding))
    header, comments = _head(path, (line for batch in ahead for line in batch.each()))
    del ahead  # Or tee would keep every batch for it.
    stan = stan_run(path, comments, header.line, header.names)
    parse = RowParser(path, header, decimal)
    if not parse.names:
        raise bad_content(path, header.line.number, "no named column holds numbers")
    values, numbers, cut = _rows(batches, parse, stan, header.line)

    if cut:
        report.note(f"{path}, line {cut}: the last line is cut off, and was left out.")
    if legacy_decoded(header.line.text) != header.line.text:
        report.note(f"{path} is not UTF-8; its names were read as Windows-1252 (see encoding).")
    if text := sorted(set(header.names) - {"", *parse.names}):
        report.note(f"{path}: skipped {listing(text)}, which holds text.")
    if not len(values):
        report.note(f"{path} holds no draws.")

    # In CmdStan's own files, a column named "iter" or "chain" is the model's variable.
    own = bool(stan and comments)
    lowered = [name.lower() for name in parse.names]
    chain = [lowered.index(n) for n in CHAIN_NAMES if n in lowered and not own]
    draw = [lowered.index(n) for n in DRAW_NAMES if n in lowered and not own]
    index = [
        column
        for column, name in enumerate(parse.names[:2])
        if _INDEX_NAME.fullmatch(name)
        and (name.startswith("Unnamed") or (np.diff(values[:, column]) == 1).all())
    ]
    chains = _split_into_chains(
        path, values, numbers, next(iter(chain), None), next(iter(draw), None)
    )
    stacked = chains[0][None] if len(chains) == 1 else padded(chains)
    arrays, coords = {}, dict[Any, Any]()
    for placed in group_columns(parse.names, chain + draw + index):
        if placed.is_sampler_statistic == (group == "sample_stats"):
            layout = placed.layout
            name = f"{layout.name}_" if layout.name in ("chain", "draw") else layout.name
            arrays[name] = ("chain", "draw", *layout.dims), stacked.take(placed.columns, axis=2)
            coords.update(layout.coords)
    if not arrays:
        raise bad_content(path, header.line.number, f"no column belongs to the group {group!r}")
    return xr.Dataset(arrays, coords, {CHAIN_LENGTHS: [len(rows) for rows in chains]})
