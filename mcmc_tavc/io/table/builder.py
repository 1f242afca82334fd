"""Collecting the rows of a whole table, batch by batch, into chains."""

from collections.abc import Callable, Mapping

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.weights import LOG_WEIGHTS, REPEATS
from mcmc_tavc.io.errors import check_columns
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.doubts import note_doubts
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.long_form import to_wide_form
from mcmc_tavc.io.table.ordering import LabelColumn, Labels, LineNumbers, order_rows
from mcmc_tavc.io.table.roles import GROUPS, Roles, group_of
from mcmc_tavc.io.table.rows import ResumedRows, WarmUpCounter, check_weights
from mcmc_tavc.io.table.store import RowStore, Table
from mcmc_tavc.io.text.cells import ParsedRows

WALKERS_NOTE = (
    "its chains are the walkers of an ensemble, which are not independent, so r_hat between "
    "them is no evidence of convergence; check that with a second ensemble"
)


def check_table_options(source: Source) -> None:
    """Refuse the options that do not apply to a table."""
    check_choice("group of a table", source.options.group, GROUPS)
    source.check_options("a table", "weights", "chain_column", "draw_column")


class TableBuilder:
    """Takes the rows of a table, and gives its chains.

    ``columns`` are the columns that it needs, in the order in which `add` takes their values:
    the scalars of the chosen group, then any weights, and then the labels that order the rows.
    """

    def __init__(self, head: Head, roles: Roles) -> None:
        self._head = head
        self._roles = roles
        self._source = head.source
        self._group = head.source.options.group

        # The keys also name these columns in messages.
        label_columns = {
            "chain": roles.chain,
            "draw": roles.draw,
            "row's number": roles.row_number,
            "name": roles.long_form.name if roles.long_form else None,
        }
        self._label_columns = {
            what: column for what, column in label_columns.items() if column is not None
        }
        self._stored_columns = self._choose_stored_columns()
        self.columns = [*self._stored_columns, *self._label_columns.values()]

        self._store = RowStore(len(self._stored_columns))
        self._labels = {what: LabelColumn(self._source, what) for what in self._label_columns}
        self._line_numbers = LineNumbers()
        self._warm_up = WarmUpCounter(roles)

    @property
    def row_count(self) -> int:
        """The rows that have been added, warm-up included."""
        return len(self._store)

    def _choose_stored_columns(self) -> list[int]:
        head = self._head
        roles = self._roles
        parameters, statistics = roles.value_columns(head.header.text_columns)

        if roles.long_form:
            if roles.weight is not None:
                cause = "weights cannot be read in long form; make a column of each scalar"
                raise head.error(cause)
            unused = [roles.names[each] for each in parameters if each != roles.long_form.value]
            if unused:
                self._source.note(f"it is in long form, so {listing(unused)} was not used")
            return [roles.long_form.value]

        if not parameters and not statistics:
            raise head.error("no named column holds a parameter's draws")
        chosen = parameters if self._group == "posterior" else statistics
        if not chosen:
            raise head.error(f"no column belongs to the group {self._group!r}")
        skipped = [
            roles.names[column]
            for column in sorted(head.header.text_columns)
            if roles.names[column] and column != roles.chain
        ]
        if skipped:
            self._source.note(f"skipped {listing(skipped)}, which holds text")
        return chosen if roles.weight is None else [*chosen, roles.weight]

    def add(self, batch: ParsedRows) -> None:
        """Add rows that were parsed from text."""
        stored = batch.values[:, : self._store.width]
        for position, labels in enumerate(self._labels.values(), self._store.width):
            labels.append(batch.values[:, position], batch.line_numbers)
        if self._roles.weight is not None:
            check_weights(self._source, self._roles, stored[:, -1], batch.line_numbers)
        self._warm_up.add(batch)
        self._store.append(stored)
        self._line_numbers.append(batch.line_numbers)

    def add_by_column(self, row_count: int, read_column: Callable[[int], Floats]) -> None:
        """Add rows that are stored column by column. ``read_column`` gives a column's values."""
        first_row = len(self._store)
        self._store.append_zeros(row_count)
        for block in self._store.column_blocks():
            columns = [read_column(column) for column in self._stored_columns[block]]
            self._store.values[first_row:, block] = np.transpose(columns)
        for what, column in self._label_columns.items():
            self._labels[what].append(read_column(column), ())
        if self._roles.weight is not None:
            check_weights(self._source, self._roles, self._store.values[first_row:, -1], ())

    def finish(self, label_codes: Mapping[int, Mapping[str, int]]) -> Table:
        """Give the chains. ``label_codes`` has the number of each label, by column of text."""
        roles = self._roles
        warm_up_rows = self._drop_warm_up()
        labels = {what: column.pop_all()[warm_up_rows:] for what, column in self._labels.items()}

        if roles.long_form:
            table = self._long_table(labels, label_codes[roles.long_form.name])
        else:
            table = self._wide_table(labels.get("chain"), labels.get("draw"))
            if self._group == "posterior":
                row_numbers = labels.get("row's number")
                note_doubts(self._head, roles, table.names, table.rows.values, row_numbers)

        if not len(table.rows):
            self._source.note("it holds no draws")
        if roles.chain is not None and "walker" in roles.names[roles.chain].lower():
            self._source.note(WALKERS_NOTE)
        return table

    def _drop_warm_up(self) -> int:
        """Drop the rows of warm-up, and give their number."""
        warm_up_rows = self._warm_up.warm_up_rows(file_is_whole=True)
        self._store.drop_first(warm_up_rows)
        self._line_numbers.drop_first(warm_up_rows)

        if warm_up_rows and self._roles.warm_up.marker_repeats:
            self._source.note(
                f"left out the {warm_up_rows:,} rows before the last update of the proposal, as "
                "MontePython does"
            )
        announced = self._roles.announced_draws
        if announced is not None and len(self._store) > announced:
            self._source.note(
                f"it has {len(self._store):,} draws, but its settings announce {announced:,}; if "
                "several runs were joined, they are read as one chain, so give each its own file"
            )
        return warm_up_rows

    def _long_table(self, labels: dict[str, Labels], scalar_codes: Mapping[str, int]) -> Table:
        wanted = {
            code: name for name, code in scalar_codes.items() if group_of(name) == self._group
        }
        if not wanted:
            raise self._head.error(f"no row belongs to the group {self._group!r}")
        check_columns(self._source.path, None, len(wanted))
        return to_wide_form(
            self._source, self._store, labels, len(scalar_codes), wanted, self._line_numbers
        )

    def _wide_table(self, chains: Labels | None, draws: Labels | None) -> Table:
        roles = self._roles
        store = self._store
        if roles.resumable and chains is None and draws is not None and len(draws):
            keep = ResumedRows(self._source).rows_to_keep(draws, self._line_numbers)
            if not keep.all():
                store.keep(np.flatnonzero(keep))
            draws = None  # The rows that are left are in order.

        order, lengths = order_rows(self._source, chains, draws, len(store), self._line_numbers)
        if order is not None:
            store.keep(order)

        names = [roles.names[column] for column in self._stored_columns]
        if roles.weight is not None:
            names[-1] = LOG_WEIGHTS if roles.weight_is_log else REPEATS
        return Table(names, store, lengths)
