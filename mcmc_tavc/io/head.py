"""The top of a table, from which its program and the meaning of its columns are told."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.header import Header, find_header, split
from mcmc_tavc.io.limits import MAX_LINE, MIB, check_columns, check_comments
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text import READ_AT_ONCE, Line, Lines, is_blank, is_comment

SAMPLED_LINES = 60
KEPT_COMMENTS = 1000
MAX_ABOVE_ROWS = 5 * MAX_LINE

_GROUPING = re.compile(r"[' \u00a0\u202f]|,(?=\d{3}\b)")


@dataclass(frozen=True)
class Head:
    """A table's header, the comments above it, and the cells of its first rows."""

    source: Source
    header: Header
    rows: list[list[str]]
    comments: list[Line] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_columns(self.source.path, self.header.line.number, len(self.names))

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return self.header.names

    @property
    def has_header(self) -> bool:
        """Whether the names are the file's own."""
        return self.header.line.number > 0 or not self.header.delimiter

    def holds_text(self, column: int) -> bool:
        """Tell a column of labels."""
        return column in self.header.text_columns

    def numbers(self, column: int) -> Floats:
        """Give a column's first values, with NaN for what is no plain number."""
        return np.array(
            [_number(row[column]) if column < len(row) else np.nan for row in self.rows]
        )

    def is_whole(self, column: int) -> bool:
        """Tell whether a column starts with whole numbers."""
        return all(map(float.is_integer, self.numbers(column).tolist()))

    def counts_up(self, column: int, chain: int | None = None) -> bool:
        """Tell whether a column starts as a counter does, within the first row's chain."""
        values = self.numbers(column)
        if chain is not None:
            labels = [row[chain : chain + 1] for row in self.rows]
            values = values[np.array([label == labels[0] for label in labels], bool)]
        steps = np.diff(values)
        # A few steps may differ: the first, or where a run was resumed.
        return self.is_whole(column) and (
            not len(steps)
            or bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) >= 0.75)
        )

    def error(self, cause: str) -> FileContentError:
        """Make an error that blames the header."""
        return bad_content(self.source.path, self.header.line.number, cause)


def _number(cell: str) -> float:
    try:
        return float(_GROUPING.sub("", cell))
    except ValueError:
        return math.nan


def first_lines(source: Source, batches: Iterable[Lines]) -> tuple[list[Line], list[Line]]:
    """Give enough lines to find the header among, and the comments up to there."""
    sample, comments = list[Line](), list[Line]()
    sampled = seen = skipped = 0
    for batch in batches:
        for line in () if is_blank(batch.text) else batch.each():
            if is_comment(line.text):
                check_comments(source.path, skipped := skipped + 1)
                if not sample:  # The last one above the rows may be their header.
                    del comments[KEPT_COMMENTS:]
                if len(comments) <= KEPT_COMMENTS:
                    comments.append(line)
            elif not is_blank(line.text):
                sample.append(line)
                sampled += len(line.text)
                if len(sample) >= SAMPLED_LINES or (sampled > READ_AT_ONCE and len(sample) > 3):
                    return sample, comments
        if (seen := seen + len(batch.text)) > MAX_ABOVE_ROWS:
            cause = f"its first {MAX_ABOVE_ROWS // MIB} MiB hold no table"
            raise bad_content(source.path, None, cause)
    return sample, comments


def head_of(source: Source, sample: list[Line], comments: list[Line]) -> Head:
    """Find the header in what `first_lines` gave."""
    # A last line that was cut off says nothing about the table's shape.
    if len(sample) > 2 and not sample[-1].text.endswith("\n"):
        sample = sample[:-1]
    above = [line for line in comments if not sample or line.number < sample[0].number]
    candidates = sample
    # Stan's header needs no search, and its settings leave little to tell from the rows.
    has_settings = any("stan_version_major" in line.text for line in above)
    if sample and (has_settings or sample[0].text.startswith("lp__,")):
        candidates, sample = sample[:1], sample[:2] if has_settings else sample
    header = find_header(
        source.path, candidates, next(reversed(above), None), source.options.decimal
    )
    below = (line.text for line in sample if line.number > header.line.number)
    rows = [split(text, header.delimiter) for text in below if text != header.line.text]
    return Head(source, header, rows, [c for c in comments if c.number < header.line.number])
