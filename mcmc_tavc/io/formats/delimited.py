"""Text with a row for each draw. `mcmc_tavc.io.dialects` tells which program wrote it."""

import itertools
from collections.abc import Iterator

from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.doubts import looks_cut
from mcmc_tavc.io.head import SAMPLED_LINES, Head, first_lines, head_of
from mcmc_tavc.io.header import split
from mcmc_tavc.io.roles import Roles
from mcmc_tavc.io.rows import RowReader
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table import TableBuilder
from mcmc_tavc.io.text import Lines, is_blank, is_comment, read_lines


def recognises(source: Source) -> bool:
    """Take whatever no other format has claimed."""
    return True


def _head(source: Source) -> tuple[Head, Iterator[Lines]]:
    """Give the head, and all batches, those that it was found in included."""
    batches, used = read_lines(source.path, source.options.encoding), list[Lines]()

    def remembered() -> Iterator[Lines]:
        for batch in batches:
            used.append(batch)
            yield batch

    head = head_of(source, *first_lines(source, remembered()))
    return head, itertools.chain((used.pop(0) for _ in range(len(used))), batches)


def _is_cut(head: Head, roles: Roles, last: Lines, before: Lines, rows_before: int) -> bool:
    """Tell whether a last line without a newline is incomplete, maybe inside its last number."""
    header_number, delimiter = head.header.line.number, head.header.delimiter
    if last.numbers[0] <= header_number or is_comment(last.text) or is_blank(last.text):
        return False
    if roles.draws is not None and rows_before + 1 < roles.warm_up.rows + roles.draws:
        return True
    rows, _ = before.below(header_number).rows_and_comments()
    earlier = [split(text, delimiter) for text in rows.texts()[-2 * SAMPLED_LINES :]]
    cells = split(last.text, delimiter)
    if roles.draws is not None:  # Stan's last draw is due, so only a plain defect counts.
        earlier = earlier[-1:]
    return looks_cut(cells, earlier) if earlier else len(cells) < sum(map(bool, head.names))


def read(source: Source) -> Contents:
    """Read the table."""
    head, batches = _head(source)
    builder = TableBuilder(head)
    parse = RowReader(head, builder.roles, builder.columns)
    before = Lines((), "")
    for batch in batches:
        unended = not batch.text.endswith("\n")
        if unended and _is_cut(head, builder.roles, batch, before, len(builder)):
            source.note("the last line is cut off, it seems, and was left out", batch.numbers[0])
        else:
            builder.add(*parse(batch))
        before = batch
    return builder.finish(parse.labels)
