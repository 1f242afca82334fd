"""The top of a table, which shows what program wrote it and what its columns mean."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import FileContentError, bad_content, check_columns
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text.header import Header
from mcmc_tavc.io.text.lines import Line

# The head has up to this many lines, not counting comments and blank lines.
HEAD_LINES = 60
# In fewer rows than this, a parameter could count up by chance.
MIN_ROWS_FOR_A_COUNTER = 5

# A counter's first step may differ from the others, and so may a step where a run was resumed.
_MIN_SHARE_OF_EQUAL_STEPS = 0.75
# The steps of a time differ by up to this share, because it is printed with few digits.
_TIME_STEP_TOLERANCE = 0.02
_DIGIT_GROUP_MARK = re.compile(r"[' \u00a0\u202f]|,(?=\d{3}\b)")


@dataclass(frozen=True)
class Head:
    """A table's header, the cells of its first rows, and the comments above those rows."""

    source: Source
    header: Header
    rows: list[list[str]]
    comments: list[Line] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_columns(self.source.path, self.header.line.number, len(self.names))

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return self.header.names

    @property
    def has_header(self) -> bool:
        """Whether the names are the table's own. A table that is not text always has its own."""
        return self.header.line.number > 0 or not self.header.delimiter

    def holds_text(self, column: int) -> bool:
        """Tell whether a column holds labels."""
        return column in self.header.text_columns

    def numbers(self, column: int) -> Floats:
        """Give a column's first values, with NaN for a cell that is not a plain number."""
        cells = [row[column] if column < len(row) else "" for row in self.rows]
        # Spreadsheets write semicolons between cells where the comma is the decimal mark.
        decimal = self.source.options.decimal
        if decimal == "," or (decimal is None and self.header.delimiter == ";"):
            cells = [cell.replace(",", ".") for cell in cells]
        return np.array([_number_or_nan(cell) for cell in cells])

    def holds_whole_numbers(self, column: int) -> bool:
        """Tell whether a column starts with whole numbers."""
        return all(value.is_integer() for value in self.numbers(column).tolist())

    def counts_up(self, column: int, chain_column: int | None = None) -> bool:
        """Tell whether a column starts with whole numbers that rise in equal steps.

        With ``chain_column``, only the rows of the first chain are looked at.
        """
        if not self.holds_whole_numbers(column):
            return False
        steps = self.steps(column, chain_column)
        if not len(steps):
            return True
        usual_step = np.median(steps)
        return bool(usual_step > 0 and np.mean(steps == usual_step) >= _MIN_SHARE_OF_EQUAL_STEPS)

    def rises_evenly(self, column: int, chain_column: int | None = None) -> bool:
        """Tell whether a column starts with equal steps upwards, as no parameter does."""
        steps = self.steps(column, chain_column)
        if len(steps) + 1 < MIN_ROWS_FOR_A_COUNTER:
            return False
        usual_step = np.median(steps)
        is_usual = abs(steps - usual_step) <= _TIME_STEP_TOLERANCE * usual_step
        return bool(usual_step > 0 and is_usual.mean() >= _MIN_SHARE_OF_EQUAL_STEPS)

    def steps(self, column: int, chain_column: int | None = None) -> Floats:
        """Give the differences of a column's first values, within the first chain."""
        values = self.numbers(column)
        if chain_column is not None:
            chains = [row[chain_column : chain_column + 1] for row in self.rows]
            values = values[np.array([chain == chains[0] for chain in chains], bool)]
        return np.diff(np.where(np.isfinite(values), values, np.nan))

    def error(self, cause: str) -> FileContentError:
        """Make an error that points at the header's line."""
        return bad_content(self.source.path, self.header.line.number, cause)


def _number_or_nan(cell: str) -> float:
    try:
        # A comma that is left after this is a decimal mark.
        return float(_DIGIT_GROUP_MARK.sub("", cell).replace(",", "."))
    except ValueError:
        return math.nan
