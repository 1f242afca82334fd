"""The DataFrame that `summary` returns, which differs from any other only in how it prints."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import pandas as pd

from mcmc_tavc.report.summary_text import Cells, as_html, as_text, rounded_cells, shown_columns


@dataclass(frozen=True)
class Printing:
    """The types of a table's columns, the whole summary if they are a part, and any decimals."""

    dtypes: dict[str, Any]
    whole: pd.DataFrame | None
    decimals: int | None = None


class SummaryTable(pd.DataFrame):
    """A summary with all its digits, which prints its main columns rounded.

    Choosing or sorting rows keeps that. Once its columns change, it prints as pandas does.
    """

    _metadata: ClassVar[list[str]] = ["printing"]
    printing: Printing | None = None

    @classmethod
    def of(cls, whole: pd.DataFrame, columns: list[str]) -> "SummaryTable":
        """Keep some columns of a whole summary."""
        table = cls(whole[columns])
        has_own_errors = {"mean", "mcse_mean"} <= set(columns)
        table.printing = Printing(table.dtypes.to_dict(), None if has_own_errors else whole)
        return table

    @property
    def _constructor(self) -> type["SummaryTable"]:
        return SummaryTable

    def round(self, decimals: Any = 0, *args: Any, **kwargs: Any) -> "SummaryTable":
        """Round as pandas does, and print with those decimals."""
        table: SummaryTable = super().round(decimals, *args, **kwargs)
        fixed = self.printing and isinstance(decimals, int)
        table.printing = (
            replace(self.printing, decimals=decimals) if self.printing and fixed else None
        )
        return table

    def whole(self) -> pd.DataFrame | None:
        """Give these rows with the columns that were left out; None if this is no summary now."""
        printing = self.printing
        if printing is None or self.empty or self.dtypes.to_dict() != printing.dtypes:
            return None
        rows, whole = pd.DataFrame(self), printing.whole
        if whole is None:
            return rows
        if not whole.index.equals(self.index):
            if not (whole.index.is_unique and self.index.isin(whole.index).all()):
                return None
            whole = whole.loc[self.index]
        whole = whole if printing.decimals is None else whole.round(printing.decimals)
        # Errors that are kept out of sight do not follow a change of the figures.
        return whole if whole[rows.columns].equals(rows) else None

    def _cells(self) -> tuple[Cells, int | None] | None:
        """Give the cells of as many rows as pandas would show, and where the others would be."""
        if (whole := self.whole()) is None or self.printing is None:
            return None
        rows, gap_after, most = list(range(len(self))), None, pd.get_option("display.max_rows")
        if most and len(rows) > most:
            gap_after = max(most // 2, 1)
            rows = rows[:gap_after] + rows[-gap_after:]
        cells = rounded_cells(
            whole, shown_columns(list(self.columns)), rows, self.printing.decimals
        )
        if gap_after is not None:
            cells.footnotes.append(f"{len(rows):,} of {len(self):,} rows are shown.")
        return cells, gap_after

    def __repr__(self) -> str:
        found = self._cells()
        return super().__repr__() if found is None else as_text(found[0], gap_after=found[1])

    def _repr_html_(self) -> str | None:
        found = self._cells() if pd.get_option("display.notebook_repr_html") else None
        return super()._repr_html_() if found is None else as_html(*found)
