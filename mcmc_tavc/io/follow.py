"""Following one chain's file as it grows.

The head, the cells, the warm-up, resumed rows and weights are read by the same code as in a whole
file. The difference is that a draw cannot be taken back once it has been given. So a file is
refused if its rows would have to be sorted, or if earlier rows turn out not to be draws.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.report import Report, warn
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.io.contents import TableVariable, find_variables, variable_name
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.formats import coda
from mcmc_tavc.io.programs.registry import find_roles
from mcmc_tavc.io.source import Options, Source
from mcmc_tavc.io.table.doubts import MIN_ROWS_FOR_A_PATTERN, note_doubts
from mcmc_tavc.io.table.from_text import RowReader, find_head, first_lines
from mcmc_tavc.io.table.head import MIN_ROWS_FOR_A_COUNTER, Head
from mcmc_tavc.io.table.ordering import as_labels
from mcmc_tavc.io.table.roles import NO_BURN_IN, Roles
from mcmc_tavc.io.table.rows import ResumedRows, WarmUpCounter, are_repeat_counts, check_weights
from mcmc_tavc.io.text.growing import GrowingFile
from mcmc_tavc.io.text.lines import Lines

# If this many lines have no header that we can read, waiting for more will not help.
_MAX_LINES_WITHOUT_HEADER = 10
_ONE_CHAIN = (
    "only a file of one chain can be watched. Give each chain its own file, or use the summary "
    "command"
)


@dataclass(frozen=True)
class NewRows:
    """New rows: each variable as (row, ...), the sampler's own columns, and any repeat counts."""

    variables: dict[Hashable, Floats]
    sampler: dict[str, Floats]
    repeats: Floats | None = None

    @property
    def row_count(self) -> int:
        """The number of rows."""
        return len(next(iter(self.variables.values())))

    def select(self, rows: slice) -> "NewRows":
        """Give some of the rows."""
        return NewRows(
            {name: values[rows] for name, values in self.variables.items()},
            {name: values[rows] for name, values in self.sampler.items()},
            None if self.repeats is None else self.repeats[rows],
        )


class FileFollower:
    """One chain's text file, which need not exist yet. Its program is told from its content.

    Attributes
    ----------
    started
        The header has been read, so ``layouts`` and ``default_burn_in`` are known.
    layouts
        The name, shape and labels of each variable.
    statistics
        The names of the sampler's own columns.
    default_burn_in
        What the program's own tools drop.
    draws
        The rows given so far. Saved warm-up is left out.
    caught_up
        The last `poll` reached the end of what has been written.
    finished
        The chain has ended. Only CmdStan's files say so.
    """

    def __init__(self, path: Path, options: Options | None = None) -> None:
        self.path = path
        self.started = False
        self.layouts: list[Layout] = []
        self.statistics: list[str] = []
        self.default_burn_in = NO_BURN_IN
        self.draws = 0
        self.caught_up = False
        self.finished = False
        self._source = Source(path, options or Options())
        self._file = GrowingFile(path, self._source.options.encoding)
        # The lines wait here until there are enough of them to tell what the columns mean.
        self._first_batches: list[Lines] = []
        self._table: _GrowingTable | None = None

    def example(self) -> dict[Hashable, Floats]:
        """Give each variable with no draws, once the file has ``started``."""
        return {variable_name(each.name): np.empty((0, *each.shape)) for each in self.layouts}

    def poll(self) -> NewRows | None:
        """Read up to a megabyte more of the file, and give the new draws if there are any."""
        lines = self._file.new_lines()
        self.caught_up = self._file.caught_up
        if not lines.numbers:
            return None

        if self._table is None:
            self._first_batches.append(lines)
            self._table = self._try_to_start()
            if self._table is None:
                return None
            all_text = "".join(batch.text for batch in self._first_batches)
            lines = Lines(range(1, lines.numbers[-1] + 1), all_text)
            self._first_batches = []

        new_rows = self._table.read(lines)
        self.draws = self._table.draws
        has_all_draws = self.caught_up and self.draws == self._table.roles.announced_draws
        self.finished = self._table.has_footer or has_all_draws

        remarks = self._source.report.sentences()
        if remarks:
            self._source.report = Report()
            warn(" ".join(remarks))
        return new_rows

    def _try_to_start(self) -> "_GrowingTable | None":
        """Read the head, or give None if too little of it has been written."""
        self._source = Source(self.path, self._source.options)  # This forgets an earlier try.
        if coda.is_chain(self._source):
            cause = "it is a CODA chain, with one scalar under another, so it cannot be watched"
            raise bad_content(self.path, None, f"{cause}; use summary")
        lines, comments = first_lines(self._source, self._first_batches)
        try:
            head = find_head(self._source, lines, comments)
        except FileContentError:
            if len(lines) < _MAX_LINES_WITHOUT_HEADER:
                return None
            raise
        if not head.rows and not head.comments and "lp__" not in head.names:
            return None  # What seems to be the header may be a title.

        # The roles depend on the first rows. Very long rows fill a batch before there are enough,
        # and then we go on without more. Stan, the one program with a footer, needs none.
        has_enough_rows = len(head.rows) >= MIN_ROWS_FOR_A_COUNTER or not self.caught_up
        if not has_enough_rows and not head.has_header:
            return None
        roles = find_roles(head)
        if not has_enough_rows and not roles.footer:
            return None

        table = _GrowingTable(head, roles)
        self.started = True
        self.layouts = [_printed_layout(variable, roles) for variable in table.variables]
        self.statistics = list(table.statistic_columns)
        self.default_burn_in = roles.burn_in
        # Stan's first row can still change the roles: it shows whether warm-up is written.
        has_ended = roles.footer and any(roles.footer in line.text for line in comments)
        return table if head.rows or has_ended else None


def _printed_layout(variable: TableVariable, roles: Roles) -> Layout:
    """Label the scalars with the numbers that a summary of the whole file prints."""
    layout = variable.layout
    if not variable.is_dotted or roles.labels_like_arviz:
        return layout
    return replace(layout, coords={dim: labels + 1 for dim, labels in layout.coords.items()})


class _GrowingTable:
    """Turns the lines of a file whose head is known into draws."""

    def __init__(self, head: Head, roles: Roles) -> None:
        if roles.long_form:
            raise head.error("a table in long form cannot be watched; use summary")
        if roles.walkers or roles.chain_of_column:
            raise head.error(f"it holds several chains; {_ONE_CHAIN}")
        if roles.is_nested_sampling:
            raise head.error("nested sampling gives no chain, so it cannot be watched; use summary")
        if roles.weight_is_log or roles.earlier_weight is not None:
            raise head.error("draws with importance weights cannot be watched; use summary")
        parameters, statistics = roles.value_columns(head.header.text_columns)
        if not parameters:
            raise head.error("the header names no parameter")

        self.roles = roles
        self.draws = 0
        self.has_footer = False
        self._head = head
        self._source = head.source
        self._parameter_names = [roles.names[column] for column in parameters]
        self.variables = find_variables(self._parameter_names)
        self.statistic_columns = {roles.names[column]: column for column in statistics}
        self._counter = roles.row_number if roles.draw is None else roles.draw

        # The parameters come first in the parsed values, where `self.variables` looks for them.
        others = [each for each in (roles.chain, self._counter, roles.weight) if each is not None]
        columns = [*parameters, *statistics, *others]
        self._position = {column: position for position, column in enumerate(columns)}
        self._reader = RowReader(head, roles, columns)
        self._warm_up = WarmUpCounter(roles)
        self._resumed = ResumedRows(head.source)
        self._rows_skipped = 0
        self._chain: float | None = None
        # The first draws wait here until they are enough to show a pattern.
        self._first_draws: list[Floats] = []
        self._last_number = -np.inf

    def read(self, lines: Lines) -> NewRows | None:
        """Give the draws among the file's next lines."""
        roles = self.roles
        batch = self._reader.read(lines)
        if roles.footer and any(roles.footer in line.text for line in batch.comments):
            self.has_footer = True

        self._warm_up.add(batch)
        skipped = self._new_warm_up_rows(len(batch.values))
        values = batch.values[skipped:]
        line_numbers = batch.line_numbers[skipped:]
        if not len(values):
            return None

        if roles.chain is not None:
            self._check_one_chain(values[:, self._position[roles.chain]], line_numbers)
        if roles.weight is not None:
            self._check_repeats(values[:, self._position[roles.weight]], line_numbers)
        if self._counter is not None:
            keep = self._rows_to_keep(values[:, self._position[self._counter]], line_numbers)
            values = values[keep]
            if not len(values):
                return None

        if self.draws < MIN_ROWS_FOR_A_PATTERN:
            self._first_draws.append(values)
            if self.draws + len(values) >= MIN_ROWS_FOR_A_PATTERN:
                first_draws = np.concatenate(self._first_draws)
                note_doubts(self._head, roles, self._parameter_names, first_draws)
                self._first_draws = []
        self.draws += len(values)
        return NewRows(
            {variable_name(each.layout.name): each.take(values) for each in self.variables},
            {
                name: values[:, self._position[column]]
                for name, column in self.statistic_columns.items()
            },
            None if roles.weight is None else values[:, self._position[roles.weight]],
        )

    def _new_warm_up_rows(self, batch_rows: int) -> int:
        """Give the number of rows at the top of the newest batch that are warm-up."""
        warm_up_rows = self._warm_up.warm_up_rows(file_is_whole=False)
        still_to_skip = max(warm_up_rows - self._rows_skipped, 0)
        if still_to_skip and self.draws:
            cause = "the rows above this line turn out to be warm-up; start watching again"
            raise bad_content(self._source.path, self._warm_up.marker_line, cause)
        skipped = min(still_to_skip, batch_rows)
        self._rows_skipped += skipped
        return skipped

    def _check_one_chain(self, chains: Floats, line_numbers: Sequence[int]) -> None:
        if self._chain is None:
            self._chain = chains[0]
        is_other_chain = chains != self._chain
        if is_other_chain.any():
            line = line_numbers[int(is_other_chain.argmax())]
            raise bad_content(self._source.path, line, f"a second chain starts here; {_ONE_CHAIN}")

    def _check_repeats(self, weights: Floats, line_numbers: Sequence[int]) -> None:
        check_weights(self._source, self.roles, weights, line_numbers)
        is_count = are_repeat_counts(weights)
        if not is_count.all():
            row = int(is_count.argmin())
            cause = (
                f"the weight {weights[row]:g} is not a repeat count, so the file cannot be watched"
            )
            raise bad_content(self._source.path, line_numbers[row], f"{cause}; use summary")

    def _rows_to_keep(self, counter: Floats, line_numbers: Sequence[int]) -> NDArray[np.bool_]:
        """Mark the rows whose states have not been given before."""
        numbers = as_labels(self._source, "draw", counter, line_numbers, self.roles.draw_is_time)
        goes_back = np.diff(counter, prepend=self._last_number) <= 0
        self._last_number = counter[-1]
        if goes_back.any() and not self.roles.resumable:
            # A whole file would be sorted, or be read as several chains.
            cause = f"the draws' numbers start again here; {_ONE_CHAIN}"
            raise bad_content(self._source.path, line_numbers[int(goes_back.argmax())], cause)
        return self._resumed.rows_to_keep(numbers, line_numbers)
