"""Turning rows of text into numbers.

Arrow reads plain rows, and NumPy those with padded or quoted numbers. A batch that both refuse is
read cell by cell, which accepts what spreadsheets write and finds the line to blame for anything
else.
"""

import contextlib
import re
import unicodedata
from array import array
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io import arrow
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.header import WORDS, Header, rejoin_indices, split
from mcmc_tavc.io.limits import check_comments
from mcmc_tavc.io.text import Line, Lines, legacy_decoded

# 1,234 may be a thousand and more, or one and a bit.
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d*)?"),
}


class RowParser:
    """Parses some columns of the rows under a header.

    ``decimal`` is found from the rows unless given. A column of text is read as labels, and
    ``labels`` gives the number that stands for each.
    """

    def __init__(
        self, path: Path, header: Header, columns: Sequence[int], decimal: str | None = None
    ) -> None:
        self._path, self._header, self._columns = path, header, list(columns)
        self._decimal, self._given = decimal, decimal is not None
        self.labels = {c: dict[str, int]() for c in header.text_columns.intersection(columns)}
        self._comments = 0
        coders = {column: cache(partial(self._code_raw, column)) for column in self.labels}
        self._arrow = arrow.CellParser(header.delimiter, len(header.names), columns, coders)

    def __call__(self, lines: Lines) -> tuple[Floats, Sequence[int], list[Line]]:
        """Give the values as (row, column), each row's line number, and the comments."""
        # Looking at each line costs more than parsing it, so first hope that all are rows.
        if lines.numbers and "#" not in lines.text:
            with contextlib.suppress(ValueError):
                values = self._parse_compiled(lines, only_rows=False)
                self._decimal = self._decimal or ("." if "." in lines.text else None)
                return values, lines.numbers, []
        rows, comments = lines.rows_and_comments()
        self._comments += len(comments)
        check_comments(self._path, self._comments)
        if not rows.numbers:
            return np.empty((0, len(self._columns))), (), comments
        if self._decimal is None:
            self._decimal = self._find_decimal(rows)
        try:
            values = self._parse_compiled(rows, only_rows=True)
        except ValueError:
            values = np.array([self._parse_by_cell(line) for line in rows.each()], np.float64)
        # A range takes no memory.
        numbers = lines.numbers if len(values) == len(lines.numbers) else array("q", rows.numbers)
        return values, numbers, comments

    def _find_decimal(self, lines: Lines) -> str | None:
        delimiter, doubtful, points = self._header.delimiter, None, False
        if "," not in lines.text or (delimiter == "," and '"' not in lines.text):
            return "." if "." in lines.text else None
        numeric = [column for column in self._columns if column not in self.labels]
        for line in lines.each():
            if "," not in line.text or (delimiter == "," and '"' not in line.text):
                points = points or "." in line.text
                continue
            cells = split(line.text, delimiter)
            for cell in (cells[i] for i in numeric if i < len(cells)):
                if "," in cell and "." in cell:
                    return "." if cell.rfind(".") > cell.rfind(",") else ","
                if _MAYBE_GROUPED.fullmatch(cell) and delimiter != ";":
                    doubtful = doubtful or (line.number, cell)
                elif "," in cell:
                    return "," if cell.count(",") == 1 else "."
                points = points or "." in cell
        if doubtful:
            cause = f"{doubtful[1]!r} is ambiguous; give the decimal mark as decimal=',' or '.'"
            raise bad_content(self._path, doubtful[0], cause)
        return "." if points else None

    def _parse_compiled(self, lines: Lines, only_rows: bool) -> Floats:
        if self._decimal == ",":
            if self._header.delimiter == "," or "." in lines.text or self.labels:
                raise ValueError("Points, quotes or labels need a closer look.")
            lines = Lines(lines.numbers, lines.text.replace(",", "."))
        with contextlib.suppress(ValueError):
            return self._arrow(lines.text, allow_missing=only_rows)
        if not only_rows and lines.text.isspace():
            raise ValueError("NumPy would warn that there are no rows.")
        return self._parse_with_numpy(lines.texts())

    def _parse_with_numpy(self, texts: list[str]) -> Floats:
        delimiter, names = self._header.delimiter, self._header.names
        numeric = all(names) and not self._header.text_columns
        if not numeric and any(text.count(delimiter) != len(names) - 1 for text in texts):
            raise ValueError("Given usecols, NumPy would not notice a row that is too long.")
        values = np.loadtxt(
            texts,
            delimiter=None if delimiter == " " else delimiter,
            usecols=None if numeric else self._columns,
            converters={c: partial(self._code_raw, c) for c in self.labels} or None,
            quotechar='"',
            comments=None,
            ndmin=2,
        )
        if values.shape != (len(texts), len(names if numeric else self._columns)):
            raise ValueError("The rows do not fit the header.")
        return values[:, self._columns] if numeric else values

    def _code_raw(self, column: int, cell: str) -> float:
        return self._code(column, legacy_decoded(cell).strip().strip('"').strip())

    def _parse_by_cell(self, line: Line) -> list[float]:
        cells, names = split(line.text, self._header.delimiter), self._header.names
        if len(cells) > len(names) and self.labels:
            cells = rejoin_indices(cells, self._header.delimiter)
        if len(cells) < len(names) and not any(names[len(cells) :]):
            cells += [""] * (len(names) - len(cells))
        if len(cells) < len(names) or any(cells[len(names) :]):
            cause = f"the row has {len(cells)} values, but the header has {len(names)} columns"
            raise bad_content(self._path, line.number, cause)
        values = {
            column: self._code(column, cells[column])
            if column in self.labels
            else self._number(cells[column], names[column], line.number)
            for column in sorted(self._columns)  # So that the first bad cell is blamed.
        }
        return [values[column] for column in self._columns]

    def _code(self, column: int, label: str) -> float:
        """Give a text label its number, in the order in which they first occur."""
        # An accent may be part of its letter or follow it, and both look the same.
        codes, label = self.labels[column], unicodedata.normalize("NFC", label)
        return codes.setdefault(label, len(codes)) if label else np.nan

    def _number(self, cell: str, name: str, number: int) -> float:
        text, decimal = (
            WORDS.get(cell.lower(), cell or "nan").replace("−", "-"),
            self._decimal or ".",
        )
        other = "," if decimal == "." else "."
        if _GROUPED[decimal].fullmatch(text) and (
            self._given or decimal in text or other not in text
        ):
            text = re.sub(rf"[^-+\d{decimal}]", "", text)
        cause = "is not a number"
        if other in text:
            cause = f"is not a number with the decimal mark {decimal!r} (see the option decimal)"
        elif "_" not in text:
            try:
                return float(text.replace(",", "."))
            except ValueError:
                pass
        raise bad_content(self._path, number, f"{cell[:40]!r} in column {name!r} {cause}")
