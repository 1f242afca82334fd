"""The head and the rows of a table in a text file, whether it is whole or still growing."""

from collections.abc import Iterable, Sequence

from mcmc_tavc.io.errors import MAX_LINE_LENGTH, MIB, FileContentError, bad_content, check_comments
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.head import HEAD_LINES, Head
from mcmc_tavc.io.table.roles import Roles
from mcmc_tavc.io.text.cells import ParsedRows, RowParser
from mcmc_tavc.io.text.header import find_header, share_of_numbers, split_cells
from mcmc_tavc.io.text.lines import (
    BATCH_SIZE,
    Line,
    Lines,
    is_blank,
    is_comment,
)

# CosmoSIS copies its files of settings into the comments, which can take thousands of lines.
_MAX_KEPT_COMMENTS = 10_000
_MAX_HEAD_LENGTH = 5 * MAX_LINE_LENGTH
# However long the lines are, the head has this many if the file does.
_MIN_HEAD_LINES = 4
# A table is looked for below this many lines of text, such as a program's options.
_MAX_LINES_ABOVE = 10_000
# Of a long text, only these last lines can hold the header.
_LINES_KEPT_ABOVE = 5


def _ends_with_two_rows(lines: Sequence[Line]) -> bool:
    return len(lines) > 1 and all(share_of_numbers(line.text) > 0.5 for line in lines[-2:])


def _without_long_text(lines: list[Line], first_row: int | None) -> list[Line]:
    """Drop a text above the table that would leave too few rows in the head."""
    if first_row is None or first_row < HEAD_LINES // 2:
        return lines[:HEAD_LINES]
    # In a table with many columns of labels, the line above is a row, and has numbers too.
    is_below_names = share_of_numbers(lines[first_row - 1].text) == 0
    return lines[first_row - _LINES_KEPT_ABOVE if is_below_names else 0 :][:HEAD_LINES]


def first_lines(source: Source, batches: Iterable[Lines]) -> tuple[list[Line], list[Line]]:
    """Give enough lines to find the header among them, and the comments up to there."""
    lines: list[Line] = []
    comments: list[Line] = []
    comments_seen = 0
    length_kept = 0
    length_seen = 0
    first_row = None
    for batch in batches:
        for line in () if is_blank(batch.text) else batch.each():
            if is_comment(line.text):
                comments_seen += 1
                check_comments(source.path, comments_seen)
                if not lines:
                    # Make room, because the last comment above the rows may be their header.
                    del comments[_MAX_KEPT_COMMENTS:]
                if len(comments) <= _MAX_KEPT_COMMENTS:
                    comments.append(line)
            elif not is_blank(line.text):
                lines.append(line)
                length_kept += len(line.text)
                if first_row is None and _ends_with_two_rows(lines):
                    first_row = len(lines) - 2
                needed = _MAX_LINES_ABOVE if first_row is None else first_row + HEAD_LINES
                if len(lines) >= (_MIN_HEAD_LINES if length_kept > BATCH_SIZE else needed):
                    return _without_long_text(lines, first_row), comments
        length_seen += len(batch.text)
        if length_seen > _MAX_HEAD_LENGTH:
            cause = f"its first {_MAX_HEAD_LENGTH // MIB} MiB hold no table"
            raise bad_content(source.path, None, cause)
    return _without_long_text(lines, first_row), comments


def find_head(source: Source, lines: list[Line], comments: list[Line]) -> Head:
    """Find the header and the first rows in what `first_lines` gave."""
    # A last line that may be cut off says nothing about the table's shape.
    if len(lines) > 2 and not lines[-1].text.endswith("\n"):
        lines = lines[:-1]
    top_comments = [line for line in comments if not lines or line.number < lines[0].number]

    # Stan's files can be very wide, so save work on them. Their header is the first line, and
    # their settings say nearly all that the first rows could show.
    candidates = lines
    if any("stan_version_major" in line.text for line in top_comments):
        candidates = lines[:1]
        lines = lines[:2]
    elif lines and lines[0].text.startswith("lp__,"):
        candidates = lines[:1]

    header = find_header(source.path, candidates, top_comments, source.options.decimal)
    rows = [
        split_cells(line.text, header.delimiter)
        for line in lines
        if line.number > header.line.number and line.text != header.line.text
    ]
    row_numbers = [line.number for line in lines if line.number > header.line.number]
    first_row = row_numbers[0] if row_numbers else header.line.number
    comments_above = [line for line in comments if line.number < first_row]
    return Head(source, header, rows, comments_above)


class RowReader:
    """Parses these ``columns`` in the batches of a file's lines, from its first line on."""

    def __init__(self, head: Head, roles: Roles, columns: Sequence[int]) -> None:
        source = head.source
        self._source = source
        self._header_line = head.header.line
        self._resumable = roles.resumable
        self._parser = RowParser(source.path, head.header, columns, source.options.decimal)
        self.label_codes = self._parser.label_codes
        self._has_names_in_rows = roles.long_form is not None
        # The names are decoded where they are parsed. This gives the warning, if one is due.
        source.decode_names(self._header_line.text)
        if head.header.doubt:
            source.note(head.header.doubt, self._header_line.number)

    def read(self, lines: Lines) -> ParsedRows:
        """Parse the lines of this batch that are below the header."""
        header_text = self._header_line.text
        lines = lines.below(self._header_line.number)
        if self._has_names_in_rows and not lines.text.isascii():
            self._source.decode_names(lines.text)
        try:
            return self._parser.parse(lines)
        except FileContentError:
            repeated_headers = [line for line in lines.each() if line.text == header_text]
            if not repeated_headers:
                raise

        if not self._resumable:
            cause = "the header occurs again, so several files were joined; give each on its own"
            raise bad_content(self._source.path, repeated_headers[0].number, cause)
        # A resumed run may write its header again, and MrBayes its line "[ID: n]" too.
        rows = (
            line
            for line in lines.each()
            if line.text != header_text and not line.text.startswith("[ID:")
        )
        return self._parser.parse(Lines.join(rows))
