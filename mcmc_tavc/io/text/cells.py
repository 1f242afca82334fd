"""Turning rows of text into numbers.

Three parsers are tried in turn, from the fastest to the most tolerant. Arrow reads plain rows.
NumPy reads numbers with quotes or spaces around them. Our own parser reads cell by cell: it accepts
what spreadsheets write, and for anything else it names the line at fault.
"""

import contextlib
import re
import unicodedata
from array import array
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import FileContentError, bad_content, check_comments, located
from mcmc_tavc.io.text.arrow import ArrowParser
from mcmc_tavc.io.text.header import VALUE_WORDS, Header, looks_numeric, rejoin_indices, split_cells
from mcmc_tavc.io.text.lines import Line, Lines, decode_legacy

# 1,234 may be a little over a thousand, or a little over one.
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# For each decimal mark, a number whose digits stand in groups of three.
_GROUPED_DIGITS = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d*)?"),
}


class NotANumberError(FileContentError):
    """A cell in this ``column`` of numbers holds something else."""

    column: int


class ParsedRows(NamedTuple):
    """The values of a batch as (row, column), the line of each row, and the batch's comments."""

    values: Floats
    line_numbers: Sequence[int]
    comments: Sequence[Line] = ()


class RowParser:
    """Parses some columns of the rows under a header.

    The decimal mark is found from the rows, unless ``decimal`` gives it. A column of text is read
    as labels, which are numbered in the order in which they first occur. ``label_codes`` has these
    numbers, for each such column.
    """

    def __init__(
        self, path: Path, header: Header, columns: Sequence[int], decimal: str | None = None
    ) -> None:
        self._path = path
        self._header = header
        self._columns = list(columns)
        self._decimal = decimal
        self._decimal_was_given = decimal is not None
        self._comments_seen = 0
        self.label_codes: dict[int, dict[str, int]] = {
            column: {} for column in header.text_columns.intersection(columns)
        }
        self._label_coders: dict[Any, Callable[[str], float]] = {
            column: cache(partial(self._code_of_raw_cell, column)) for column in self.label_codes
        }
        self._arrow = ArrowParser(header.delimiter, len(header.names), columns, self._label_coders)

    def parse(self, lines: Lines) -> ParsedRows:
        """Parse a batch of lines, among which may be comments and blank lines."""
        # Looking at each line costs more than parsing it, so first assume that all are rows.
        if lines.numbers and "#" not in lines.text:
            with contextlib.suppress(ValueError):
                values = self._parse_fast(lines, surely_rows=False)
                if self._decimal is None and "." in lines.text:
                    self._decimal = "."
                return ParsedRows(values, lines.numbers)

        rows, comments = lines.rows_and_comments()
        self._comments_seen += len(comments)
        check_comments(self._path, self._comments_seen)
        if not rows.numbers:
            return ParsedRows(np.empty((0, len(self._columns))), (), comments)

        if self._decimal is None:
            self._decimal = self._find_decimal_mark(rows)
        try:
            values = self._parse_fast(rows, surely_rows=True)
        except ValueError:
            values = np.array([self._parse_by_cell(line) for line in rows.each()], np.float64)

        # The line numbers are kept for messages. A list of them could take more than the draws.
        if len(values) == len(lines.numbers):
            return ParsedRows(values, lines.numbers, comments)
        return ParsedRows(values, array("q", rows.numbers), comments)

    def _find_decimal_mark(self, rows: Lines) -> str | None:
        """Give the decimal mark that these rows show, or None if they have only whole numbers."""
        if not self._may_have_comma_in_cell(rows.text):
            return "." if "." in rows.text else None

        delimiter = self._header.delimiter
        numeric_columns = [column for column in self._columns if column not in self.label_codes]
        first_ambiguous = None
        has_points = False
        for line in rows.each():
            if not self._may_have_comma_in_cell(line.text):
                has_points = has_points or "." in line.text
                continue
            cells = split_cells(line.text, delimiter)
            for cell in (cells[column] for column in numeric_columns if column < len(cells)):
                if "," in cell and "." in cell:
                    return "." if cell.rfind(".") > cell.rfind(",") else ","
                # Spreadsheets write semicolons between cells where the comma is the decimal mark.
                if _AMBIGUOUS_COMMA.fullmatch(cell) and delimiter != ";":
                    first_ambiguous = first_ambiguous or (line.number, cell)
                elif "," in cell:
                    return "," if cell.count(",") == 1 else "."
                has_points = has_points or "." in cell

        if first_ambiguous:
            line_number, cell = first_ambiguous
            cause = f"{cell!r} is ambiguous; give the decimal mark as decimal=',' or '.'"
            raise bad_content(self._path, line_number, cause)
        return "." if has_points else None

    def _may_have_comma_in_cell(self, text: str) -> bool:
        if self._header.delimiter == ",":
            return "," in text and '"' in text
        return "," in text

    def _parse_fast(self, lines: Lines, surely_rows: bool) -> Floats:
        """Parse with Arrow or NumPy, or raise ValueError if neither can.

        Unless the lines are ``surely_rows``, one of only delimiters is blank, not missing values.
        """
        if self._decimal == ",":
            if self._header.delimiter == "," or "." in lines.text or self.label_codes:
                raise ValueError("Not every comma is a decimal mark, or a point groups digits.")
            lines = Lines(lines.numbers, lines.text.replace(",", "."))
        with contextlib.suppress(ValueError):
            return self._arrow.parse(lines.text, allow_missing=surely_rows)
        if not surely_rows and lines.text.isspace():
            raise ValueError("NumPy would warn that there are no rows.")
        return self._parse_with_numpy(lines.texts())

    def _parse_with_numpy(self, texts: list[str]) -> Floats:
        delimiter = self._header.delimiter
        names = self._header.names
        # Given `usecols`, NumPy does not notice a row that is too long. So it parses all columns
        # if they are all numbers, and otherwise the cells are counted here.
        parse_all = all(names) and not self._header.text_columns
        if not parse_all and any(text.count(delimiter) != len(names) - 1 for text in texts):
            raise ValueError("The rows do not fit the header.")
        values = np.loadtxt(
            texts,
            delimiter=None if delimiter == " " else delimiter,
            usecols=None if parse_all else self._columns,
            converters=self._label_coders or None,
            quotechar='"',
            comments=None,
            ndmin=2,
        )
        expected_width = len(names) if parse_all else len(self._columns)
        if values.shape != (len(texts), expected_width):
            raise ValueError("The rows do not fit the header.")
        return values[:, self._columns] if parse_all else values

    def _parse_by_cell(self, line: Line) -> list[float]:
        names = self._header.names
        cells = split_cells(line.text, self._header.delimiter)
        if len(cells) > len(names) and self.label_codes:
            cells = rejoin_indices(cells, self._header.delimiter)
        # A row may leave out the unnamed columns at its end, or have more that are empty.
        if len(cells) < len(names) and not any(names[len(cells) :]):
            cells += [""] * (len(names) - len(cells))
        if len(cells) < len(names) or any(cells[len(names) :]):
            cause = f"the row has {len(cells)} values, but the header has {len(names)} columns"
            if cells and cells[0] and not looks_numeric(cells[0]) and not self.label_codes:
                cause = (
                    f"{line.text.strip()[:40]!r} is text, not a row of the table; if the table "
                    "ends here, as in a program's log, copy the table to a file of its own"
                )
            raise bad_content(self._path, line.number, cause)

        values = {}
        for column in sorted(self._columns):  # In this order, an error names the first bad cell.
            if column in self.label_codes:
                values[column] = label_code(self.label_codes[column], cells[column])
            else:
                values[column] = self._parse_number(cells[column], column, line.number)
        return [values[column] for column in self._columns]

    def _code_of_raw_cell(self, column: int, cell: str) -> float:
        label = decode_legacy(cell).strip().strip('"').strip()
        return label_code(self.label_codes[column], label)

    def _parse_number(self, cell: str, column: int, line_number: int) -> float:
        text = VALUE_WORDS.get(cell.lower(), cell or "nan").replace("−", "-")
        decimal = self._decimal or "."
        other_mark = "," if decimal == "." else "."

        # Alone, as in 1,234, the other mark may be a decimal mark that we have got wrong.
        surely_grouped = self._decimal_was_given or decimal in text or other_mark not in text
        if surely_grouped and _GROUPED_DIGITS[decimal].fullmatch(text):
            text = re.sub(rf"[^-+\d{decimal}]", "", text)

        # Python reads 1_000 as a number, but no table means it so.
        if other_mark not in text and "_" not in text:
            try:
                return float(text.replace(",", "."))
            except ValueError:
                pass
        cause = f"{cell[:40]!r} in column {self._header.names[column]!r} is not a number"
        if other_mark in text:
            cause += f" with the decimal mark {decimal!r} (see the option decimal)"
        error = NotANumberError(located(self._path, line_number, cause))
        error.column = column
        raise error


def label_code(codes: dict[str, int], label: str) -> float:
    """Give a label's number, and add it to ``codes`` if it is new. An empty label is NaN."""
    if not label:
        return np.nan
    # An accent may be part of its letter or follow it, and both look the same.
    return codes.setdefault(unicodedata.normalize("NFC", label), len(codes))
