"""The rows of a text table below its header, for whole files and growing ones alike."""

from collections.abc import Sequence

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.cells import RowParser
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import Roles
from mcmc_tavc.io.text import NOT_UTF8, Line, Lines, legacy_decoded


class RowReader:
    """Parses batches of a file's lines, from its first line on."""

    def __init__(self, head: Head, roles: Roles, columns: Sequence[int]) -> None:
        source, self._header = head.source, head.header
        self._path, self._resumable = source.path, roles.resumable
        self._parse = RowParser(source.path, head.header, columns, source.options.decimal)
        self.labels = self._parse.labels
        if legacy_decoded(head.header.line.text) != head.header.line.text:
            source.note(NOT_UTF8)

    def __call__(self, lines: Lines) -> tuple[Floats, Sequence[int], list[Line]]:
        """Give the values as (row, column), each row's line number, and the comments."""
        lines = lines.below(self._header.line.number)
        try:
            return self._parse(lines)
        except FileContentError:
            again = [line for line in lines.each() if line.text == self._header.line.text]
            if not again:
                raise
        if not self._resumable:
            cause = "the header occurs again, so several files were joined; give each on its own"
            raise bad_content(self._path, again[0].number, cause)
        others = (line for line in lines.each() if line.text != self._header.line.text)
        return self._parse(Lines.of(line for line in others if not line.text.startswith("[ID:")))
