"""Finding a table's delimiter and header among its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from mcmc_tavc.io.text import MAX_COLUMNS, Line, bad_content, legacy_decoded

DELIMITERS = ("\t", ";", ",", "|", " ")
CHAIN_NAMES = ("chain", ".chain", "chain__")
DRAW_NAMES = ("draw", "draw__", ".iteration", ".draw", "iteration", "iter", "iter__")
WORDS = {"na": "nan", "n/a": "nan", "#n/a": "nan", "null": "nan", "true": "1", "false": "0"}
_NUMBER = re.compile(
    r"[-+−]?(?:[.,]?\d[\d.,'\u00a0\u202f ]*(?:e[-+−]?\d+)?|nan|inf|infinity)", re.I
)


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is meant as a value, in any locale."""
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in WORDS


def split(text: str, delimiter: str) -> list[str]:
    """Cut a line into cells, without their quotes and padding."""
    text = text.strip() if delimiter == " " else text.rstrip("\n")
    if not text.isascii():
        text = legacy_decoded(text)
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # A cell past the csv module's own limit is no name or number.
            cells = [text]
    return [cell.strip() for cell in cells]


def _rejoin_indices(cells: list[str], delimiter: str) -> list[str]:
    """Mend names such as ``Z[1,2]`` that were written without quotes."""
    names: list[str] = []
    for cell in cells:
        if names and names[-1].rfind("[") > names[-1].rfind("]") and len(names[-1]) < 1000:
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return names


@dataclass(frozen=True)
class Header:
    """The header's line and names. Columns of row labels have an empty name."""

    line: Line
    delimiter: str
    names: list[str]
    text_columns: frozenset[int]


def _has_chain_or_draw(names: list[str]) -> bool:
    return any(name.lower() in CHAIN_NAMES + DRAW_NAMES for name in names)


def _is_header(names: list[str], filled: list[bool]) -> bool:
    """Tell whether these name every column that holds values, but for an index."""
    if len(names) != len(filled) or not any(names):
        return False
    wanted = [name for name, has_values in zip(names, filled, strict=True) if has_values]
    if not all(wanted[1:]):
        return False
    if _has_chain_or_draw(names):
        return True
    numbered = [name for name in names if name] == list(map(str, range(sum(map(bool, names)))))
    if numbered and len(names) > 1:  # What pandas calls columns that have no names.
        return True
    return not any(looks_numeric(name) for name in names)


def _starts_with_row_names(rows: Sequence[Line], cells: Sequence[list[str]]) -> bool:
    """Tell R's row names, which have no header cell, from the first half of a decimal comma."""
    first = [row[0] for row in cells]
    if all(line.text.startswith('"') for line in rows):
        return True
    return all(map(str.isdecimal, first)) and all(int(b) == int(a) + 1 for a, b in pairwise(first))


def _with_delimiter(lines: Sequence[Line], delimiter: str, single: bool) -> Header | None:
    rows = [split(line.text, delimiter) for line in lines]
    valued = [i for i, row in enumerate(rows) if any(map(looks_numeric, row[:20]))]
    # Among widths that are equally common, the first row's is the table's.
    widths = Counter(len(rows[i]) for i in valued or [len(rows) - 1])
    for width, _ in widths.most_common(2):
        if (width == 1) != single:
            return None
        body = [i for i in valued if len(rows[i]) == width]
        cells = [rows[i] for i in body]
        filled = [any(column) for column in zip(*cells, strict=True)] or list(map(bool, rows[-1]))
        found = None
        for index, row in enumerate(rows):
            names = _rejoin_indices(row, delimiter)
            if len(names) == width - 1 and cells:
                if not filled[-1]:
                    names = [*names, ""]
                elif _starts_with_row_names([lines[i] for i in body], cells):
                    names = ["", *names]
            while len(names) > width and not names[-1]:
                names.pop()
            if _is_header(names, filled) and (found is None or index not in valued):
                found = index, names
                if _has_chain_or_draw(names):
                    break  # Otherwise it may be a title, with the header still to come.
            elif found is not None or (
                index in body and all(map(looks_numeric, filter(None, row)))
            ):
                break
        if found is not None:
            index, names = found
            below = zip(*(rows[i] for i in body if i > index), strict=True)
            text = [j for j, c in enumerate(below) if all(c) and not any(map(looks_numeric, c))]
            return Header(lines[index], delimiter, names, frozenset(text))
    return None


def find_header(path: Path, lines: Sequence[Line]) -> Header:
    """Find the header among a file's first lines that are neither blank nor comments."""
    if not lines:
        raise bad_content(path, None, "it holds no table")
    for line in lines:
        for delimiter in DELIMITERS[:4]:
            # Commas may also be decimal marks, or stand inside an index.
            if line.text.count(delimiter) >= MAX_COLUMNS and (
                len(_rejoin_indices(line.text.split(delimiter), delimiter)) > MAX_COLUMNS
            ):
                raise bad_content(
                    path, line.number, f"more than the limit of {MAX_COLUMNS:,} columns"
                )
    for delimiter in DELIMITERS:
        if header := _with_delimiter(lines, delimiter, single=False):
            return header
    # One column, in which a comma can only be a decimal mark.
    header = _with_delimiter(lines, ";", single=True)
    named = header and not any(map(looks_numeric, _rejoin_indices(header.names[0].split(","), ",")))
    valued = len(lines) == 1 or any(looks_numeric(split(line.text, ";")[0]) for line in lines)
    if header and named and valued:
        return header
    raise bad_content(
        path,
        lines[0].number,
        "found no header with a name for each column of numbers, from this line on",
    )
