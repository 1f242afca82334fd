"""A table in a text file. `mcmc_tavc.io.programs` tells which program wrote it."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

from mcmc_tavc.core.report import Report
from mcmc_tavc.io.contents import FileDraws
from mcmc_tavc.io.programs.registry import find_roles
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.builder import TableBuilder, check_table_options
from mcmc_tavc.io.table.from_text import RowReader, find_head, first_lines
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import Roles
from mcmc_tavc.io.text.cells import NotANumberError
from mcmc_tavc.io.text.header import split_cells
from mcmc_tavc.io.text.lines import NO_LINES, Lines, is_blank, is_comment, read_lines

# A number, or the start of one.
_NUMBER_PARTS = re.compile(r"[-+]?\d*(?P<fraction>[.,]\d*)?(?P<exponent>[eE][-+]?\d*)?")
# To tell whether the last number is cut off, it is compared with those in the rows above it.
_MIN_ROWS_TO_COMPARE = 10
_MAX_ROWS_TO_COMPARE = 120


def read(source: Source) -> FileDraws:
    """Read the table.

    A column whose first cells are all ``NA`` may have missing numbers, or labels such as NA for
    North America. If a label comes later, the file is read again with that column as text.
    """
    late_text_columns: set[int] = set()
    while True:
        attempt = replace(source, report=Report())
        head, batches = _read_head(attempt)
        text_columns = head.header.text_columns | late_text_columns
        head = replace(head, header=replace(head.header, text_columns=text_columns))
        try:
            draws = _read_rows(head, batches)
        except NotANumberError as error:
            first_cells = {row[error.column] for row in head.rows if error.column < len(row)}
            if first_cells != {"NA"} or not source.path.is_file():
                raise
            late_text_columns.add(error.column)
        else:
            for sentence in attempt.report.sentences():
                source.report.note(sentence)
            return draws


def _read_rows(head: Head, batches: Iterator[Lines]) -> FileDraws:
    source = head.source
    check_table_options(source)
    roles = find_roles(head)
    builder = TableBuilder(head, roles)
    reader = RowReader(head, roles, builder.columns)

    previous = NO_LINES
    for batch in batches:
        lacks_newline = not batch.text.endswith("\n")
        if lacks_newline and _is_cut_off(head, roles, batch, previous, builder.row_count):
            source.note("the last line seems to be cut off, so it was left out", batch.numbers[0])
        else:
            builder.add(reader.read(batch))
        previous = batch
    table = builder.finish(reader.label_codes)
    return FileDraws.from_table(table, builder.roles)


def _read_head(source: Source) -> tuple[Head, Iterator[Lines]]:
    """Give the head, and all batches from the first. The file is read once: it may be a pipe."""
    batches = read_lines(source.path, source.options.encoding)
    used: list[Lines] = []

    def remember_batches() -> Iterator[Lines]:
        for batch in batches:
            used.append(batch)
            yield batch

    def repeat_batches() -> Iterator[Lines]:
        while used:
            yield used.pop(0)

    lines, comments = first_lines(source, remember_batches())
    return find_head(source, lines, comments), itertools.chain(repeat_batches(), batches)


def _is_cut_off(head: Head, roles: Roles, last: Lines, previous: Lines, rows_before: int) -> bool:
    """Tell whether a last line without a newline is incomplete. ``previous`` are lines above it."""
    header = head.header
    if last.numbers[0] <= header.line.number or is_comment(last.text) or is_blank(last.text):
        return False

    rows_to_compare = _MAX_ROWS_TO_COMPARE
    if roles.announced_draws is not None:
        if rows_before + 1 < roles.warm_up.rows + roles.announced_draws:
            return True  # The program was stopped before its last draw.
        # This is the last draw that was announced, so a short number alone is no evidence.
        rows_to_compare = 1

    cells = split_cells(last.text, header.delimiter)
    rows, _ = previous.below(header.line.number).rows_and_comments()
    earlier = [split_cells(text, header.delimiter) for text in rows.texts()[-rows_to_compare:]]
    if not earlier:
        return len(cells) < len([name for name in head.names if name])
    if len(cells) != len(earlier[-1]):
        return len(cells) < len(earlier[-1])
    return _is_number_cut_off(cells[-1], [row[-1] for row in earlier])


def _is_number_cut_off(cell: str, cells_above: list[str]) -> bool:
    """Tell whether a cell is shorter than the cells above it suggest."""
    if not cell:
        return all(cells_above)
    number = _NUMBER_PARTS.fullmatch(cell)
    if number is None:
        return False
    if not cell[-1].isdigit():
        # "1e-" is cut off. So is "1.", unless the program writes its numbers that way.
        return not cells_above[-1].endswith(cell[-1])

    matches = [_NUMBER_PARTS.fullmatch(above) for above in cells_above]
    numbers_above = [match for match in matches if match]
    if len(numbers_above) < _MIN_ROWS_TO_COMPARE:
        return False
    exponent_lengths = [len(above["exponent"]) for above in numbers_above if above["exponent"]]
    if number["exponent"]:
        return len(number["exponent"]) < min(exponent_lengths, default=0)
    if len(exponent_lengths) > len(numbers_above) / 2:
        return True

    fraction_length = len(number["fraction"] or "")
    lengths_above = [len(above["fraction"] or "") for above in numbers_above]
    # Where zeros at the end are not written, a number can be a digit or two shorter by chance.
    lengths_vary = min(lengths_above) < max(lengths_above)
    tolerance = 2 if lengths_vary and fraction_length else 0
    return fraction_length < min(lengths_above) - tolerance
