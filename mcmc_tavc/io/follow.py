"""Following one chain's file as it grows."""

from bisect import bisect_left
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcmc_tavc.core.report import Report, warn
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.io.columns import group_columns
from mcmc_tavc.io.contents import variable_name
from mcmc_tavc.io.dialects import roles_of
from mcmc_tavc.io.doubts import column_of_chains, column_of_weights
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.growing import GrowingFile
from mcmc_tavc.io.head import Head, first_lines, head_of
from mcmc_tavc.io.ordering import as_labels, not_superseded
from mcmc_tavc.io.roles import Roles
from mcmc_tavc.io.rows import RowReader
from mcmc_tavc.io.source import Options, Source
from mcmc_tavc.io.text import Line, Lines

# The rows that tell a counter from a parameter, and the lines after which a header is overdue.
ROWS_TO_START = 5
LINES_TO_GIVE_UP = 10

_ONE_CHAIN = "only a file of one chain can be watched, so give each its own, or use summary"


@dataclass(frozen=True)
class NewRows:
    """New rows: each variable as (draw, ...), the sampler's own columns, and any repeat counts."""

    variables: dict[Hashable, Floats]
    sampler: dict[str, Floats]
    repeats: Floats | None = None


class _Body:
    """Turns the lines of a file whose head is known into blocks."""

    def __init__(self, head: Head, roles: Roles) -> None:
        self._head, self._source, self._roles = head, head.source, roles
        if roles.long_form:
            raise head.error("a table in long form cannot be watched; use summary")
        if roles.log_weight:
            raise head.error("draws with importance weights cannot be watched; use summary")
        parameters, sampler = roles.columns(head.header.text_columns)
        if not parameters:
            raise head.error("the header names no parameter")
        self._counter = roles.row_number if roles.draw is None else roles.draw
        special = [c for c in (roles.chain, self._counter, roles.weight) if c is not None]
        columns = [*parameters, *sampler, *special]
        self._position = {column: position for position, column in enumerate(columns)}
        self._sampler = {roles.names[column]: self._position[column] for column in sampler}
        self._names = [roles.names[column] for column in parameters]
        self.variables = group_columns(self._names)
        self._parse = RowReader(head, roles, columns)
        self._warm_up_left, self._marked = roles.warm_up.rows, False
        self._chain: float | None = None
        self._first_count = self._last_count = self._highest_count = -np.inf
        self.draws, self.ended = 0, False

    def read(self, lines: Lines) -> NewRows | None:
        """Give the draws among the file's next lines."""
        values, numbers, comments = self._parse(lines)
        if footer := self._roles.footer:
            self.ended = self.ended or any(footer in line.text for line in comments)
        skipped = self._warm_up_rows(numbers, comments)
        values, numbers = values[skipped:], numbers[skipped:]
        if not len(values):
            return None
        self._check_one_chain(values, numbers)
        repeats, new = self._repeats(values, numbers), self._new_rows(values, numbers)
        if not len(values := values[new]):
            return None
        if not self.draws:
            self._note_doubts(values)
        self.draws += len(values)
        return NewRows(
            {variable_name(placed.layout.name): placed.take(values) for placed in self.variables},
            {name: values[:, position] for name, position in self._sampler.items()},
            None if repeats is None else repeats[new],
        )

    def _warm_up_rows(self, numbers: Sequence[int], comments: list[Line]) -> int:
        _, marker, recurs = self._roles.warm_up
        skipped = min(self._warm_up_left, len(numbers))
        self._warm_up_left -= skipped
        for comment in comments:
            if marker and marker.search(comment.text) and (recurs or not self._marked):
                if self.draws:
                    cause = "the rows above this line turn out to be warm-up; start watching again"
                    raise bad_content(self._source.path, comment.number, cause)
                skipped, self._marked = max(skipped, bisect_left(numbers, comment.number)), True
        return skipped

    def _check_one_chain(self, values: Floats, numbers: Sequence[int]) -> None:
        if self._roles.chain is not None:
            chains = values[:, self._position[self._roles.chain]]
            self._chain = chains[0] if self._chain is None else self._chain
            if (other := chains != self._chain).any():
                cause = f"a second chain starts here; {_ONE_CHAIN}"
                raise bad_content(self._source.path, numbers[int(other.argmax())], cause)

    def _repeats(self, values: Floats, numbers: Sequence[int]) -> Floats | None:
        if self._roles.weight is None:
            return None
        weights = values[:, self._position[self._roles.weight]]
        whole = (weights >= 0) & (weights < np.inf) & (weights == np.round(weights))
        if not whole.all():
            row = int(whole.argmin())
            cause = f"the weight {weights[row]:g} is no repeat count, so the file cannot be watched"
            raise bad_content(self._source.path, numbers[row], f"{cause}; use summary")
        return weights

    def _new_rows(self, values: Floats, numbers: Sequence[int]) -> Any:
        """Pick the rows that a resumed run has not given before."""
        if self._counter is None:
            return slice(None)
        counts = as_labels(self._source, "draw", values[:, self._position[self._counter]], numbers)
        if self._first_count == -np.inf:
            self._first_count = float(counts[0])
        back = np.diff(counts.astype(np.float64), prepend=self._last_count) <= 0
        if back.any():
            line = numbers[int(back.argmax())]
            if not self._roles.resumable or counts[back].min() <= self._first_count:
                cause = f"the draws' numbers start again here; {_ONE_CHAIN}"
                raise bad_content(self._source.path, line, cause)
            self._source.note("the run was resumed from an earlier state; each counts once", line)
        # What was handed out cannot be taken back, so there the earlier rows stand.
        new = not_superseded(counts) & (counts > self._highest_count)
        self._last_count = float(counts[-1])
        self._highest_count = max(self._highest_count, self._last_count)
        return new

    def _note_doubts(self, values: Floats) -> None:
        roles, options, note = self._roles, self._source.options, self._source.note
        if roles.complete:
            return
        one_chain = roles.chain is None and options.chain_column is None
        if one_chain and (name := column_of_chains(self._names, values)):
            note(f"it is read as one chain, but the pattern of {name!r} suggests several")
        unweighted = roles.weight is None and options.weights is None
        if unweighted and (name := column_of_weights(self._head, self._names, values)):
            note(f"{name!r} is read as a parameter, but looks like weights (see weights)")


class FileFollower:
    """One chain's text file, which need not exist yet. Its program is told from its content.

    Attributes
    ----------
    started
        The header has been read, so ``layouts`` and ``default_burn_in`` are known.
    draws
        The rows given so far. Saved warm-up is left out.
    caught_up
        The last `poll` reached the end of what has been written.
    finished
        The chain has ended. Only CmdStan's files say so.
    default_burn_in
        The share, or as an int the count, of rows that the program's own tools drop.
    """

    def __init__(self, path: Path, options: Options | None = None) -> None:
        self.path, self._source = path, Source(path, options or Options())
        self._file = GrowingFile(self._source)
        self.layouts: list[Layout] = []
        self.default_burn_in: int | float = 0
        self.burn_in_reason = ""
        self.draws = 0
        self.started = self.caught_up = self.finished = False
        self._waiting: list[Lines] = []
        self._body: _Body | None = None
        self._announced: int | None = None

    def example(self) -> dict[Hashable, Floats]:
        """Give each variable with no draws, once the file has ``started``."""
        return {variable_name(each.name): np.empty((0, *each.shape)) for each in self.layouts}

    def poll(self) -> NewRows | None:
        """Give the new draws in about a megabyte more of the file, if there are any."""
        lines = self._file.new_lines()
        self.caught_up = self._file.caught_up
        if not lines.numbers:
            return None
        if self._body is None:
            self._waiting.append(lines)
            self._body = self._start()
            if self._body is None:
                return None
            text = "".join(batch.text for batch in self._waiting)
            lines, self._waiting = Lines(range(1, lines.numbers[-1] + 1), text), []
        block = self._body.read(lines)
        self.draws = self._body.draws
        self.finished = self._body.ended or (self.caught_up and self.draws == self._announced)
        if remarks := self._source.report.sentences():
            self._source.report = Report()
            warn(" ".join(remarks))
        return block

    def _start(self) -> _Body | None:
        """Read the head, if enough of it has been written."""
        self._source.report = Report()  # An earlier try may have said the same.
        sample, comments = first_lines(self._source, self._waiting)
        try:
            head = head_of(self._source, sample, comments)
            if not head.rows and not head.comments and "lp__" not in head.names:
                return None  # It may be a title.
        except FileContentError:
            if len(sample) < LINES_TO_GIVE_UP:
                return None
            raise
        # Long lines fill the sample early, and Stan's settings leave nothing to tell from rows.
        enough = len(head.rows) >= ROWS_TO_START or not self.caught_up
        if not enough and not head.has_header:
            return None
        roles = roles_of(head)
        if not enough and not roles.footer:
            return None
        body = _Body(head, roles)
        self.started, self.layouts = True, [placed.layout for placed in body.variables]
        self.default_burn_in, self.burn_in_reason = roles.burn_in
        self._announced = roles.draws
        ended = roles.footer and any(roles.footer in line.text for line in comments)
        return body if head.rows or ended else None
