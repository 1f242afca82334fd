"""Collecting a table's rows, batch by batch, into chains."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.weights import LOG_WEIGHTS, REPEATS
from mcmc_tavc.io.contents import WALKERS, Contents, Table
from mcmc_tavc.io.dialects import roles_of
from mcmc_tavc.io.doubts import column_of_chains, column_of_weights
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.limits import check_columns
from mcmc_tavc.io.ordering import LabelColumn, Labels, LineNumbers, not_superseded, order_rows
from mcmc_tavc.io.pivot import pivoted, regrouped
from mcmc_tavc.io.roles import is_stan_statistic
from mcmc_tavc.io.store import RowStore
from mcmc_tavc.io.text import Line

GROUPS = ["posterior", "sample_stats"]


class TableBuilder:
    """Takes the values of `columns`, in that order, and gives the file's `Contents`."""

    def __init__(self, head: Head) -> None:
        self._head, self._source = head, head.source
        self._group = head.source.options.group
        check_choice("group of a table", self._group, GROUPS)
        self._source.refuse_options("a table", "weights", "chain_column", "draw_column")
        self.roles = roles = roles_of(head)
        self._kept = self._kept_columns()
        keys = {"chain": roles.chain, "draw": roles.draw, "row's number": roles.row_number}
        keys["name"] = roles.long_form.label if roles.long_form else None
        self._keys = {what: column for what, column in keys.items() if column is not None}
        self._labels = {what: LabelColumn(self._source, what) for what in self._keys}
        self.columns = [*self._kept, *self._keys.values()]
        self._store, self._lines = RowStore(len(self._kept)), LineNumbers()
        self._rows_above_marker: int | None = None

    def __len__(self) -> int:
        return len(self._store)

    def _kept_columns(self) -> list[int]:
        roles, head = self.roles, self._head
        text = head.header.text_columns
        parameters, sampler = roles.columns(text)
        if roles.long_form:
            if roles.weight is not None:
                raise head.error(
                    "weights cannot be read in long form; make a column of each scalar"
                )
            if others := [roles.names[c] for c in parameters if c != roles.long_form.value]:
                self._source.note(f"it is in long form, so {listing(others)} was not used")
            return [roles.long_form.value]
        if not parameters and not sampler:
            raise head.error("no named column holds a parameter's draws")
        kept = parameters if self._group == "posterior" else sampler
        if not kept:
            raise head.error(f"no column belongs to the group {self._group!r}")
        if skipped := [roles.names[c] for c in sorted(text) if roles.names[c] and c != roles.chain]:
            self._source.note(f"skipped {listing(skipped)}, which holds text")
        return kept if roles.weight is None else [*kept, roles.weight]

    def add(self, values: Floats, lines: Sequence[int], comments: Sequence[Line] = ()) -> None:
        """Take rows, with their line numbers if they have any, and the comments among them."""
        warm_up = self.roles.warm_up
        for comment in comments if warm_up.marker else ():
            first = self._rows_above_marker is None
            if warm_up.marker and (first or warm_up.recurs) and warm_up.marker.search(comment.text):
                self._rows_above_marker = len(self) + bisect_left(lines, comment.number)
        for position, what in enumerate(self._keys, len(self._kept)):
            self._labels[what].append(values[:, position], lines)
        if self.roles.weight is not None:
            self._check_weights(values[:, len(self._kept) - 1], lines)
        self._store.append(values[:, : len(self._kept)])
        self._lines.batches.append(lines)

    def add_by_column(self, count: int, read_column: Callable[[int], Floats]) -> None:
        """Take rows from a file that stores them column by column."""
        first = len(self)
        self._store.grow(count)
        for block in self._store.column_blocks():
            columns = [read_column(column) for column in self._kept[block]]
            self._store.values[first:, block] = np.transpose(columns)
        for what, column in self._keys.items():
            self._labels[what].append(read_column(column), ())
        if self.roles.weight is not None:
            self._check_weights(self._store.values[first:, -1], ())

    def _check_weights(self, weights: Floats, lines: Sequence[int]) -> None:
        valid = (weights < np.inf) & (self.roles.log_weight | (weights >= 0))
        if not valid.all():
            row = int(valid.argmin())
            cause = f"the weight is {weights[row]:g}, but must be finite and not negative"
            raise bad_content(self._source.path, lines[row] if len(lines) else None, cause)

    def _warm_up_rows(self) -> int:
        warm_up, draws, marked = self.roles.warm_up, self.roles.draws, self._rows_above_marker
        as_announced = draws is not None and len(self) == warm_up.rows + draws
        rows = warm_up.rows if marked is None or (as_announced and not marked) else marked
        if warm_up.recurs and rows:
            self._source.note(
                f"left out the {rows:,} rows before the last update of the proposal, as "
                "MontePython does"
            )
        if draws is not None and len(self) - rows > draws:
            self._source.note(
                f"it has {len(self) - rows:,} draws, but its settings announce {draws:,}; if "
                "several runs were joined, they are read as one chain, so give each its own file"
            )
        return rows

    def finish(self, labels: Mapping[int, Mapping[str, int]]) -> Contents:
        """Give the chains. ``labels`` has, for each column of text, what its numbers stand for."""
        self._lines.skipped = skipped = self._warm_up_rows()
        self._store.drop_first(skipped)
        keys = {what: column.take()[skipped:] for what, column in self._labels.items()}
        if self.roles.long_form:
            table = self._pivoted(keys, labels[self.roles.long_form.label])
        else:
            table = self._in_chains(keys.get("chain"), keys.get("draw"))
            self._note_doubts(table, keys.get("row's number"))
        if not len(table.rows):
            self._source.note("it holds no draws")
        if self.roles.chain is not None and "walker" in self.roles.names[self.roles.chain].lower():
            self._source.note(WALKERS)
        return Contents(table, self.roles.burn_in, max_depth=self.roles.max_depth)

    def _pivoted(self, keys: dict[str, Labels], codes: Mapping[str, int]) -> Table:
        wanted = self._group == "sample_stats"
        names = {code: name for name, code in codes.items() if is_stan_statistic(name) == wanted}
        if not names:
            raise self._head.error(f"no row belongs to the group {self._group!r}")
        check_columns(self._source.path, None, len(names))
        if regrouped(self._store, keys, len(codes)):
            return self._chosen(names, keys.get("chain"))
        values, chains, draws = self._store.values.ravel(), keys.get("chain"), keys.get("draw")
        return pivoted(self._source, names, values, keys["name"], chains, draws, self._lines)

    def _chosen(self, names: dict[int, str], chains: Labels | None) -> Table:
        """Give these columns of a long form that has been regrouped."""
        store = self._store
        if len(names) < store.width:
            store = RowStore(len(names), len(store))
            self._store.values.take(list(names), axis=1, out=store.values, mode="clip")
        return self._ordered(list(names.values()), store, chains, None)

    def _ordered(
        self, names: list[str], store: RowStore, chains: Labels | None, draws: Labels | None
    ) -> Table:
        order, lengths = order_rows(self._source, chains, draws, len(store), self._lines)
        if order is not None:
            store.keep(order)
        return Table(names, store, lengths)

    def _in_chains(self, chains: Labels | None, draws: Labels | None) -> Table:
        roles, store = self.roles, self._store
        if roles.resumable and chains is None and draws is not None and len(draws):
            stands = not_superseded(draws)
            if not stands.all():
                self._source.note(
                    f"the run was resumed from an earlier state, so the {np.sum(~stands):,} rows "
                    "that it wrote again were left out, and the later ones stand",
                    self._lines[np.argmax(draws[1:] <= draws[:-1]) + 1],
                )
                store.keep(np.flatnonzero(stands))
            draws = None
        names = [roles.names[column] for column in self._kept]
        if roles.weight is not None:
            names[-1] = LOG_WEIGHTS if roles.log_weight else REPEATS
        return self._ordered(names, store, chains, draws)

    def _note_doubts(self, table: Table, row_numbers: Labels | None) -> None:
        roles, options, note = self.roles, self._source.options, self._source.note
        if roles.complete or self._group != "posterior":
            return
        if roles.chain is None and options.chain_column is None:
            if name := column_of_chains(table.names, table.rows.values):
                note(
                    f"it was read as one chain, but the pattern of {name!r} suggests several; "
                    "name the column of chains with chain_column, or pass False for none"
                )
            elif row_numbers is not None and (row_numbers[1:] == row_numbers[:1]).any():
                note(
                    "it was read as one chain, but its index starts again, which suggests "
                    "several; add a column 'chain', or pass chain_column=False"
                )
        unweighted = roles.weight is None and options.weights is None
        if unweighted and (name := column_of_weights(self._head, table.names, table.rows.values)):
            note(
                f"{name!r} was read as a parameter, but looks like weights; if it is, pass "
                f"weights={name!r}, and if not, weights=False"
            )
