"""The DataFrame that `summary` returns: it holds all digits, and prints them rounded."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import pandas as pd

from mcmc_tavc.report.formatted_table import FormattedTable
from mcmc_tavc.report.summary_text import (
    Cells,
    as_formatted,
    as_html,
    as_text,
    rounded_cells,
    shown_columns,
)


@dataclass(frozen=True)
class Printing:
    """What a summary table needs to print itself.

    Attributes
    ----------
    dtypes : dict
        The type of each column that `summary` returned.
    whole : DataFrame or None
        The summary with all its columns, whose MCSEs decide the rounding. It is None if the
        table still has those columns itself.
    decimals : int or None
        The decimals that the user chose, in place of the rounding by MCSE.
    """

    dtypes: dict[str, Any]
    whole: pd.DataFrame | None
    decimals: int | None = None


class SummaryTable(pd.DataFrame):
    """A summary with all its digits, which prints its main columns rounded.

    A selection of its rows or columns prints rounded too. A table with other columns, such as
    its transpose, prints as pandas does.
    """

    _metadata: ClassVar[list[str]] = ["printing"]
    printing: Printing | None = None

    @classmethod
    def of(cls, whole: pd.DataFrame, columns: list[str]) -> "SummaryTable":
        """Keep some columns of a whole summary."""
        table = cls(whole if list(whole.columns) == columns else whole[columns])
        has_own_errors = {"mean", "mcse_mean"} <= set(columns)
        table.printing = Printing(table.dtypes.to_dict(), None if has_own_errors else whole)
        return table

    @property
    def _constructor(self) -> type["SummaryTable"]:
        return SummaryTable

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> "SummaryTable":
        """Let a selection of columns remember the errors that it leaves behind.

        pandas calls this on each new table, with the table ``other`` that it was made from.
        """
        super().__finalize__(other, method, **kwargs)
        if isinstance(other, SummaryTable) and other.printing and other.printing.whole is None:
            lost_columns = len(self.columns) < len(other.columns)
            if lost_columns and other.dtypes.to_dict() == other.printing.dtypes:
                self.printing = replace(other.printing, whole=pd.DataFrame(other))
        return self

    def round(self, decimals: Any = 0, *args: Any, **kwargs: Any) -> "SummaryTable":
        """Round as pandas does, and print with those decimals."""
        table: SummaryTable = super().round(decimals, *args, **kwargs)
        if self.printing and isinstance(decimals, int):
            table.printing = replace(self.printing, decimals=decimals)
        else:
            table.printing = None
        return table

    def formatted(self) -> FormattedTable:
        """Give the printed table as a DataFrame of text, with all its rows.

        Returns
        -------
        DataFrame
            Its ``to_latex``, ``to_markdown`` and ``to_csv`` keep the rounding, and escape the
            names. If a row is not reliable, a column ``reliable`` says so, with the reason.

        Raises
        ------
        ValueError
            If the table was changed so that the errors of its figures are no longer known.

        Examples
        --------
        >>> draws = np.random.default_rng(0).normal(5, 1, size=(4, 1000))
        >>> table = mt.summary({"log_mu": draws})[["mean", "sd"]]
        >>> print(table.formatted().to_markdown())
        |        | mean |   sd |
        | ------ | ---: | ---: |
        | log_mu | 4.98 | 1.00 |
        """
        if self.empty:
            return FormattedTable(self.astype(str))
        whole = self.whole()
        if whole is None or self.printing is None:
            raise ValueError(
                "This table has been changed, so the MCSEs that decide how to round it are not "
                "known. Call formatted() first, and then rename, add or transpose."
            )
        return as_formatted(whole, self._printed_columns(), self.printing.decimals)

    def whole(self) -> pd.DataFrame | None:
        """Give these rows with the columns that were left out, or None if those are not known."""
        printing = self.printing
        if printing is None or self.empty or not self.columns.is_unique:
            return None
        dtypes = self.dtypes.to_dict()
        rows = pd.DataFrame(self)
        if printing.whole is None:
            return rows if dtypes == printing.dtypes else None
        if not dtypes.items() <= printing.dtypes.items():
            return None

        whole = printing.whole
        if not whole.index.equals(self.index):
            if not (whole.index.is_unique and self.index.isin(whole.index).all()):
                return None
            whole = whole.loc[self.index]
        if printing.decimals is not None:
            whole = whole.round(printing.decimals)
        # If the user has changed the figures, the stored errors no longer describe them.
        if not whole[rows.columns].equals(rows):
            return None
        return whole.rename_axis(index=self.index.names)

    def _is_column_selection(self) -> bool:
        return self.printing is not None and len(self.columns) < len(self.printing.dtypes)

    def _printed_columns(self) -> list[str]:
        """Give all the columns that the user chose, or else the main ones."""
        columns = list(self.columns)
        return columns if self._is_column_selection() else shown_columns(columns)

    def _cells(self) -> tuple[Cells, int | None] | None:
        """Give the cells of as many rows as pandas would show, and where the others would be."""
        whole = self.whole()
        if whole is None or self.printing is None:
            return None
        rows = list(range(len(self)))
        gap_after = None
        max_rows = pd.get_option("display.max_rows")
        if max_rows and len(rows) > max_rows:
            gap_after = max(max_rows // 2, 1)
            rows = rows[:gap_after] + rows[-gap_after:]
        cells = rounded_cells(whole, self._printed_columns(), rows, self.printing.decimals)
        if gap_after is not None:
            cells.footnotes.append(f"{len(rows):,} of {len(self):,} rows are shown.")
        return cells, gap_after

    def __repr__(self) -> str:
        printed = self._cells()
        if printed is None:
            return str(super().__repr__())
        cells, gap_after = printed
        return as_text(cells, gap_after=gap_after, keep_columns=self._is_column_selection())

    def _repr_html_(self) -> str | None:
        printed = self._cells() if pd.get_option("display.notebook_repr_html") else None
        return super()._repr_html_() if printed is None else as_html(*printed)
