"""How the result of a fit prints: a title over a small table."""

import textwrap
from collections.abc import Callable

import pandas as pd

from mcmc_tavc.core.digits import format_error, format_mean
from mcmc_tavc.core.table_text import LINE_WIDTH, table_lines
from mcmc_tavc.core.text import printable

ROWS_SHOWN = 20


def with_error(value: float, error: float) -> str:
    """Give an estimate to the digits that its standard error supports, if it has one."""
    text = format_mean(value, error)
    return f"{text} ± {format_error(error)}" if error > 0 else text


def printed_fit(
    title: str, table: pd.DataFrame, cells: Callable[[pd.Series], dict[str, str]]
) -> str:
    """Lay out the ``cells`` of a table's first rows, leaving out columns that are all empty."""
    shown = table.head(ROWS_SHOWN).rename(index=printable)
    text = pd.DataFrame([cells(row) for _, row in shown.iterrows()], shown.index)
    text = text.loc[:, (text != "").any()]
    lines = textwrap.wrap(title, LINE_WIDTH)
    if isinstance(text.index, pd.MultiIndex):
        labels = [f"{parameter}, chain {chain}" for parameter, chain in text.index]
    else:
        labels = list(text.index)
    lines += table_lines(labels, text.to_dict("list"))
    left_out = len(table) - len(shown)
    if left_out:
        lines.append(f"... and {left_out:,} more rows in .summary()")
    return "\n".join(lines)
