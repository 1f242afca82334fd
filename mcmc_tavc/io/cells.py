"""Turning rows of text into numbers.

NumPy's compiled parser reads ordinary rows. A batch that it refuses is read cell by cell,
which accepts what spreadsheets write and finds the line to blame for anything else.
"""

import re
from pathlib import Path

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.header import CHAIN_NAMES, WORDS, Header, split
from mcmc_tavc.io.text import Line, Lines, bad_content

# 1,234 may be a thousand and more, or one and a bit.
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d*)?"),
}


class RowParser:
    """Parses the rows under one header. ``decimal`` is found from the rows unless given."""

    def __init__(self, path: Path, header: Header, decimal: str | None = None) -> None:
        self._path, self._header = path, header
        self._decimal, self._given = decimal, decimal is not None
        self._chain_labels: dict[str, int] = {}
        self.columns = [
            index
            for index, name in enumerate(header.names)
            if name and (index not in header.text_columns or name.lower() in CHAIN_NAMES)
        ]
        self.names = [header.names[index] for index in self.columns]

    def __call__(self, lines: Lines) -> Floats:
        """Give the named columns as (row, column)."""
        if not lines.texts:
            return np.empty((0, len(self.columns)))
        if self._decimal is None:
            self._decimal = self._find_decimal(lines)
        try:
            return self._parse_plain(lines.texts)
        except ValueError:
            return np.array([self._parse_by_cell(line) for line in lines.each()], np.float64)

    def _find_decimal(self, lines: Lines) -> str | None:
        delimiter, doubtful, points = self._header.delimiter, None, False
        for line in lines.each():
            if "," not in line.text or (delimiter == "," and '"' not in line.text):
                points = points or "." in line.text
                continue
            cells = split(line.text, delimiter)
            for cell in (cells[i] for i in self.columns if i < len(cells)):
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

    def _parse_plain(self, texts: list[str]) -> Floats:
        delimiter, width = self._header.delimiter, len(self._header.names)
        if self._decimal == ",":
            if delimiter == "," or any("." in text for text in texts):
                raise ValueError("Points or quotes need a closer look.")
            texts = [text.replace(",", ".") for text in texts]
        some = len(self.columns) < width
        if some and any(text.count(delimiter) != width - 1 for text in texts):
            raise ValueError("Given usecols, NumPy would not notice a row that is too long.")
        values = np.loadtxt(
            texts,
            delimiter=None if delimiter == " " else delimiter,
            usecols=self.columns if some else None,
            quotechar='"',
            comments=None,
            ndmin=2,
        )
        if values.shape != (len(texts), len(self.columns)) or self._chain_labels:
            raise ValueError("The rows do not fit the header.")
        return values

    def _parse_by_cell(self, line: Line) -> list[float]:
        cells, names = split(line.text, self._header.delimiter), self._header.names
        if len(cells) < len(names) and not any(names[len(cells) :]):
            cells += [""] * (len(names) - len(cells))
        if len(cells) < len(names) or any(cells[len(names) :]):
            cause = f"the row has {len(cells)} values, but the header has {len(names)} columns"
            raise bad_content(self._path, line.number, cause)
        return [self._number(cells[i], names[i], line.number) for i in self.columns]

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
        if (
            name.lower() in CHAIN_NAMES
            and self._header.names.index(name) in self._header.text_columns
        ):
            return self._chain_labels.setdefault(cell, len(self._chain_labels))
        raise bad_content(self._path, number, f"{cell[:40]!r} in column {name!r} {cause}")
