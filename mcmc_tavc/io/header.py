"""Finding a table's delimiter and header among its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import MAX_COLUMNS, check_columns
from mcmc_tavc.io.text import Line, legacy_decoded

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


def _is_unclosed(name: str) -> bool:
    """Tell ``Z[1`` from a whole name, such as the half-open ``age[18,30)``."""
    return (
        name.rfind("[") > name.rfind("]")
        and name.count("[") + name.count("(") > name.count("]") + name.count(")")
        and len(name) < 1000
    )


def rejoin_indices(cells: list[str], delimiter: str) -> list[str]:
    """Mend names such as ``Z[1,2]`` that were written without quotes."""
    names: list[str] = []
    for cell in cells:
        if names and _is_unclosed(names[-1]):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return names


@dataclass(frozen=True)
class Header:
    """The header's line and names. Columns of row labels have an empty name.

    A table without a header gets the names ``x[0]``, ``x[1]``, ... and an empty line 0.
    """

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
    # Words such as NA and inf can be names, if they stand beside one that is no value.
    values = [name for name in names if looks_numeric(name)]
    return len(values) < sum(map(bool, names)) and all(map(str.isalpha, values))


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
            names = rejoin_indices(row, delimiter)
            if len(names) == width - 1 and cells:
                if not filled[-1]:
                    names = [*names, ""]
                elif _starts_with_row_names([lines[i] for i in body], cells):
                    names = ["", *names]
            while len(names) > width and not names[-1]:
                names.pop()
            if _is_header(names, filled) and (found is None or not any(map(looks_numeric, row))):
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


def _check_width(path: Path, lines: Sequence[Line], delimiter: str) -> None:
    for line in lines:
        if len(line.text) > MAX_COLUMNS:
            # Commas may also stand inside an index, so some cells are to spare.
            cells = line.text.split(None if delimiter == " " else delimiter, 8 * MAX_COLUMNS)
            if len(cells) > MAX_COLUMNS and "[" in line.text:
                cells = rejoin_indices(cells, delimiter)
            check_columns(path, line.number, len(cells))


def _is_row(cells: list[str]) -> bool:
    return any(cells) and all(looks_numeric(cell) and " " not in cell for cell in cells if cell)


def _names_in(comment: Line, width: int) -> list[str] | None:
    """Read a comment as the header, which is how numpy.savetxt and Cobaya write it."""
    text = comment.text.lstrip("# \t")
    for delimiter in DELIMITERS:
        names = rejoin_indices(split(text, delimiter), delimiter)
        if _is_header(names, [True] * width):
            return names
    return None


def _numbers_the_columns(cells: list[str], below: Sequence[Line]) -> bool:
    """Tell the header 0, 1, 2 or 1, 2, 3, which pandas and R give columns without names."""
    names = [cell for cell in cells if cell]
    from_zero = names == list(map(str, range(len(names))))
    if from_zero and len(names) > 1:
        return True
    from_one = len(names) > 1 and names == list(map(str, range(1, len(names) + 1)))
    return (from_zero or from_one) and any("." in line.text for line in below)


def _above_numbers(
    path: Path, lines: Sequence[Line], comment: Line | None, decimal: str | None
) -> Header | None:
    """Give the header of a table whose first lines hold only numbers."""
    first = lines[0]
    candidates = [each for each in DELIMITERS if each != decimal and each in first.text.strip()]
    for delimiter in [*candidates, ";"]:
        _check_width(path, lines, delimiter)
        if all(_is_row(split(line.text, delimiter)) for line in lines[:2]):
            break
    else:
        return None
    cells = split(first.text, delimiter)
    trailing = [""] if not cells[-1] else []
    width = len(cells) - len(trailing)
    if comment and (names := _names_in(comment, width)):
        return Header(comment, delimiter, names + trailing, frozenset())
    if _numbers_the_columns(cells, lines[1:]):
        return Header(first, delimiter, cells, frozenset())
    if (delimiter, width, decimal) == (",", 2, None) and not any("." in x.text for x in lines):
        cause = (
            f"without a header, {first.text.strip()[:40]!r} may be one number or two; "
            "give the decimal mark as decimal=',' or '.'"
        )
        raise bad_content(path, first.number, cause)
    names = [f"x[{column}]" for column in range(width)]
    return Header(Line(0, ""), delimiter, names + trailing, frozenset())


def find_header(
    path: Path, lines: Sequence[Line], comment: Line | None = None, decimal: str | None = None
) -> Header:
    """Find the header among a file's first lines that are neither blank nor comments.

    ``comment`` is the last one above them.
    """
    if not lines:
        raise bad_content(path, None, "it holds no table")
    if header := _above_numbers(path, lines, comment, decimal):
        return header
    attempts = [lines]
    if comment:
        attempts.append([Line(comment.number, comment.text.lstrip("# ")), *lines])
    for attempt in attempts:
        for delimiter in DELIMITERS:
            _check_width(path, attempt, delimiter)
            if header := _with_delimiter(attempt, delimiter, single=False):
                return header
    # One column, in which a comma can only be a decimal mark.
    header = _with_delimiter(lines, ";", single=True)
    named = header and not any(map(looks_numeric, rejoin_indices(header.names[0].split(","), ",")))
    valued = len(lines) == 1 or any(looks_numeric(split(line.text, ";")[0]) for line in lines)
    if header and named and valued:
        return header
    raise bad_content(
        path,
        lines[0].number,
        "found no header with a name for each column of numbers, from this line on",
    )
