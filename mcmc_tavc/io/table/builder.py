"""Collecting the rows of a whole table, batch by batch, into chains."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.weights import LOG_WEIGHTS, REPEATS
from mcmc_tavc.io.errors import check_columns
from mcmc_tavc.io.source import STATISTIC_PREFIX, Source
from mcmc_tavc.io.table.doubts import note_doubts
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.long_form import to_wide_form
from mcmc_tavc.io.table.nested import NESTED_SAMPLING_NOTE, LikelihoodOrder
from mcmc_tavc.io.table.ordering import LabelColumn, Labels, LineNumbers, order_rows
from mcmc_tavc.io.table.roles import GROUPS, Roles, group_of
from mcmc_tavc.io.table.rows import ResumedRows, WarmUpCounter, check_weights
from mcmc_tavc.io.table.side_by_side import stack_chains
from mcmc_tavc.io.table.store import RowStore, Table
from mcmc_tavc.io.text.cells import ParsedRows

WALKERS_NOTE = (
    "its chains are the walkers of an ensemble, which are not independent, so r_hat between "
    "them is no evidence of convergence; check that with a second ensemble"
)


def check_table_options(source: Source) -> None:
    """Refuse the options that do not apply to a table."""
    check_choice("group of a table", source.options.group, GROUPS)
    source.check_options("a table", "weights", "chain_column", "draw_column", "chain_axis")


class TableBuilder:
    """Takes the rows of a table, and gives its chains.

    ``columns`` are the columns that it needs, in the order in which `add` takes their values:
    the scalars of the chosen group, then any weights, and then those that tell about the rows.
    ``roles`` also has what only all rows together show, once `finish` has been called.
    """

    def __init__(self, head: Head, roles: Roles) -> None:
        self._head = head
        self.roles = roles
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
        self._parameter_count = 0
        self._prefixed_columns: set[int] = set()
        self._long_form_advice = ""
        self._stored_columns = self._choose_stored_columns()
        self._likelihood_order = LikelihoodOrder(head, roles)
        others = [
            *self._label_columns.values(),
            roles.earlier_weight,
            self._likelihood_order.column,
        ]
        self.columns = self._stored_columns + [each for each in others if each is not None]
        self._positions = {column: position for position, column in enumerate(self.columns)}

        self._store = RowStore(len(self._stored_columns))
        self._labels = {
            what: LabelColumn(self._source, what, are_times=what == "draw" and roles.draw_is_time)
            for what in self._label_columns
        }
        self._line_numbers = LineNumbers()
        self._warm_up = WarmUpCounter(roles)

    @property
    def row_count(self) -> int:
        """The rows that have been added, warm-up included."""
        return len(self._store)

    def _choose_stored_columns(self) -> list[int]:
        head = self._head
        roles = self.roles
        parameters, statistics = roles.value_columns(head.header.text_columns)

        if roles.long_form:
            if roles.weight is not None:
                cause = "weights cannot be read in long form; make a column of each scalar"
                raise head.error(cause)
            unused = [roles.names[each] for each in parameters if each != roles.long_form.value]
            if unused:
                self._source.note(f"it is in long form, so {listing(unused)} was not used")
            return [roles.long_form.value]

        self._parameter_count = len(parameters)
        if not parameters and not statistics:
            raise head.error("no named column holds a parameter's draws")
        chosen = parameters if self._group == "posterior" else statistics
        if not chosen:
            raise head.error(f"no column belongs to the group {self._group!r}")
        if self._source.options.with_statistics:
            chosen = parameters + statistics
            self._prefixed_columns = set(statistics)
        skipped = [
            roles.names[column]
            for column in sorted(head.header.text_columns)
            if roles.names[column] and column != roles.chain
        ]
        if skipped and len(parameters) == 1:
            self._long_form_advice = (
                f"; if the table is in long form, rename {skipped[0]!r} to 'variable' and "
                f"{roles.names[parameters[0]]!r} to 'value'"
            )
        if skipped:
            # With a column of draws, long form gives an error later, which has this advice.
            advice = self._long_form_advice if roles.draw is None else ""
            self._source.note(f"skipped {listing(skipped)}, which holds text{advice}")

        if roles.chain_of_column:
            # One chain after another, each with its scalars in the same order.
            chain_of = roles.chain_of_column
            names = dict.fromkeys(roles.names[column] for column in chosen)
            places = {name: place for place, name in enumerate(names)}
            chosen.sort(key=lambda column: (chain_of[column], places[roles.names[column]]))
        return chosen if roles.weight is None else [*chosen, roles.weight]

    def add(self, batch: ParsedRows) -> None:
        """Add rows that were parsed from text."""
        first_row = len(self._store)
        self._store.append(batch.values[:, : self._store.width])
        self._line_numbers.append(batch.line_numbers)
        self._warm_up.add(batch)

        self._add_other_columns(
            first_row, lambda column: batch.values[:, self._positions[column]], batch.line_numbers
        )

    def add_by_column(self, row_count: int, read_column: Callable[[int], Floats]) -> None:
        """Add rows that are stored column by column. ``read_column`` gives a column's values."""
        first_row = len(self._store)
        self._store.append_zeros(row_count)
        for block in self._store.column_blocks():
            columns = [read_column(column) for column in self._stored_columns[block]]
            self._store.values[first_row:, block] = np.transpose(columns)
        self._add_other_columns(first_row, read_column, ())

    def _add_other_columns(
        self, first_row: int, read_column: Callable[[int], Floats], line_numbers: Sequence[int]
    ) -> None:
        """Take the labels, the weights and the likelihood of the rows from ``first_row`` on."""
        roles = self.roles
        for what, column in self._label_columns.items():
            self._labels[what].append(read_column(column), line_numbers)
        if self._likelihood_order.column is not None:
            self._likelihood_order.add(read_column(self._likelihood_order.column))
        if roles.weight is None:
            return

        weights = self._store.values[first_row:, -1]
        if roles.earlier_weight is not None:
            earlier_weights = read_column(roles.earlier_weight)
            with np.errstate(all="ignore"):  # A bad weight is refused below.
                if roles.weight_is_log:
                    weights += np.log(earlier_weights)
                else:
                    weights *= earlier_weights
        check_weights(self._source, roles, weights, line_numbers)

    def finish(self, label_codes: Mapping[int, Mapping[str, int]]) -> Table:
        """Give the chains. ``label_codes`` has the number of each label, by column of text."""
        self._look_for_nested_sampling()
        roles = self.roles
        warm_up_rows = self._drop_warm_up()
        labels = {what: column.pop_all()[warm_up_rows:] for what, column in self._labels.items()}
        if roles.walkers:
            labels["chain"] = np.arange(len(self._store)) % roles.walkers

        if roles.long_form:
            table = self._long_table(labels, label_codes[roles.long_form.name])
        else:
            table = self._wide_table(labels.get("chain"), labels.get("draw"))
            if self._group == "posterior":
                row_numbers = labels.get("row's number")
                parameters = table.names[: self._parameter_count]
                note_doubts(self._head, roles, parameters, table.rows.values, row_numbers)
        if roles.chain_of_column:
            table = stack_chains(table, len(set(roles.chain_of_column.values())))

        table.labels_like_arviz = roles.labels_like_arviz
        if not len(table.rows):
            self._source.note("it holds no draws")
        chain_name = "" if roles.chain is None else roles.names[roles.chain]
        if roles.walkers or "walker" in chain_name.lower():
            self._source.note(WALKERS_NOTE)
        return table

    def _look_for_nested_sampling(self) -> None:
        weights = None if self.roles.weight is None else self._store.values[:, -1]
        if self._likelihood_order.shows_nested_sampling(len(self._store), weights):
            self.roles = replace(self.roles, is_nested_sampling=True)
        if self.roles.is_nested_sampling:
            self._source.note(NESTED_SAMPLING_NOTE)

    def _drop_warm_up(self) -> int:
        """Drop the rows of warm-up, and give their number."""
        warm_up_rows = self._warm_up.warm_up_rows(file_is_whole=True)
        self._store.drop_first(warm_up_rows)
        self._line_numbers.drop_first(warm_up_rows)

        if warm_up_rows and self.roles.warm_up.marker_repeats:
            self._source.note(
                f"left out the {warm_up_rows:,} rows before the last update of the proposal, as "
                "MontePython does"
            )
        if self.roles.warm_up.last_rows_setting and self._warm_up.final_rows is None:
            self._source.note(
                "it lacks the last comment #nsample=, so the run has not ended, and the points of "
                "earlier updates may be among its rows"
            )
        announced = self.roles.announced_draws
        if announced is not None and len(self._store) > announced:
            self._source.note(
                f"it has {len(self._store):,} draws, but its settings announce {announced:,}; if "
                "several runs were joined, they are read as one chain, so give each its own file"
            )
        return warm_up_rows

    def _long_table(self, labels: dict[str, Labels], scalar_codes: Mapping[str, int]) -> Table:
        wanted = {}
        for name, code in scalar_codes.items():
            stored_name = self._source.options.stored_name(name, group_of(name))
            if stored_name is not None:
                wanted[code] = stored_name
        if not any(group_of(name) == self._group for name in scalar_codes):
            raise self._head.error(f"no row belongs to the group {self._group!r}")
        check_columns(self._source.path, None, len(wanted))
        return to_wide_form(
            self._source, self._store, labels, len(scalar_codes), wanted, self._line_numbers
        )

    def _wide_table(self, chains: Labels | None, draws: Labels | None) -> Table:
        roles = self.roles
        store = self._store
        if roles.resumable and chains is None and draws is not None and len(draws):
            keep = ResumedRows(self._source).rows_to_keep(draws, self._line_numbers)
            if not keep.all():
                store.keep(np.flatnonzero(keep))
            draws = None  # The rows that are left are in order.

        order, lengths = order_rows(
            self._source, chains, draws, len(store), self._line_numbers, self._long_form_advice
        )
        if order is not None:
            store.keep(order)

        names = []
        for column in self._stored_columns:
            prefix = STATISTIC_PREFIX if column in self._prefixed_columns else ""
            names.append(prefix + roles.names[column])
        if roles.weight is not None:
            names[-1] = LOG_WEIGHTS if roles.weight_is_log else REPEATS
        return Table(names, store, lengths)
