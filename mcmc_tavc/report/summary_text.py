"""A summary as people read it: rounded cells, laid out for a terminal or as HTML.

It serves a monitor's summary too, which has only the columns of the mean.
"""

import html
import re
import string
import textwrap
from dataclasses import dataclass

import pandas as pd

from mcmc_tavc.core.digits import format_error, format_ess, format_mean, format_rhat
from mcmc_tavc.core.table_text import LINE_WIDTH, display_width, room_for_labels, table_lines
from mcmc_tavc.core.text import printable
from mcmc_tavc.report.formatted_table import FormattedTable

# The name of a bound of the credible interval, such as eti89_lb.
BOUND = re.compile(r"(eti|hdi)[\d.e-]+_[lu]b")
# The printed columns, in order. The bounds of the interval follow the estimates.
ESTIMATES = ("mean", "sd", "median", "mad")
ERRORS = ("mcse_mean", "mcse_sd", "mcse_median")
DIAGNOSTICS = ("ess_mean", "ess_median", "ess_bulk", "ess_tail", "r_hat")
# With a fixed number of decimals, larger figures are still written with an exponent.
LARGEST_PLAIN = 1e12
# A monitor's summary has no column of reasons.
GENERAL_REASON = "too few effective draws, R-hat above 1.01, or no estimate"


@dataclass(frozen=True)
class Cells:
    """The text of a table: its labels, each column's cells, each row's mark, and footnotes."""

    labels: list[str]
    columns: dict[str, list[str]]
    marks: list[str]
    footnotes: list[str]


def shown_columns(columns: list[str]) -> list[str]:
    """Choose the columns that a reader needs first."""
    hidden = set()
    if "ess_bulk" in columns:
        hidden.add("ess_mean")
    if "mean" in columns:
        hidden.update(["mcse_sd", "mcse_median"])
    bounds = [name for name in columns if BOUND.fullmatch(name)]
    in_order = [*ESTIMATES, *bounds, *ERRORS, *DIAGNOSTICS]
    return [name for name in in_order if name in columns and name not in hidden]


def _rounded_column(table: pd.DataFrame, name: str, decimals: int | None) -> list[str]:
    values = table[name].tolist()
    if name in ("reliable", "reason"):
        return [str(value) for value in values]
    if name.startswith("ess"):
        return [format_ess(value) for value in values]
    if decimals is not None:
        return [_with_decimals(value, decimals) for value in values]
    if name == "r_hat":
        return [format_rhat(value) for value in values]
    if name.startswith("mcse") or name == "tavc":
        return [format_error(value) for value in values]
    # An estimate without an MCSE of its own, such as mad, is rounded like the median or the mean.
    candidates = (f"mcse_{name}", "mcse_median", "mcse_mean")
    errors = next(table[candidate] for candidate in candidates if candidate in table)
    return [format_mean(value, error) for value, error in zip(values, errors, strict=True)]


def _with_decimals(value: float, decimals: int) -> str:
    if abs(value) < LARGEST_PLAIN:
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.6g}"


def _flags(table: pd.DataFrame, rows: list[int]) -> tuple[list[str], list[str]]:
    """Mark the given rows that are not reliable, and explain the marks of all rows."""
    reliable = table["reliable"].tolist()
    if all(reliable):
        return [""] * len(rows), []
    if "reason" not in table:
        marks = ["" if reliable[row] else "*" for row in rows]
        return marks, [f"* Not reliable: {GENERAL_REASON}."]

    # A row can have several reasons. Each gets a letter, in the order of first appearance.
    reasons = table["reason"].tolist()
    letters: dict[str, str] = {}
    unused_letters = iter(string.ascii_lowercase)
    for row_reasons in dict.fromkeys(reasons):
        for reason in row_reasons.split("; "):
            if reason and reason not in letters:
                letters[reason] = next(unused_letters, "")
    marks = []
    for row in rows:
        row_letters = sorted(letters.get(reason, "") for reason in reasons[row].split("; "))
        marks.append("" if reliable[row] else "*" + "".join(row_letters))
    legend = "; ".join(f"({letter}) {reason}" for reason, letter in letters.items())
    return marks, [f"* Not reliable ({reliable.count(False):,} of {len(table):,}): {legend}."]


def rounded_cells(
    table: pd.DataFrame,
    columns: list[str] | None = None,
    rows: list[int] | None = None,
    decimals: int | None = None,
) -> Cells:
    """Round each figure as its MCSE allows, or to ``decimals``; all rows unless some are given."""
    if rows is None:
        rows = list(range(len(table)))
    columns = columns or shown_columns(list(table.columns))
    shown = table.iloc[rows]
    marks, footnotes = _flags(table, rows)
    return Cells(
        labels=[printable(label) for label in shown.index],
        columns={name: _rounded_column(shown, name, decimals) for name in columns},
        marks=marks,
        footnotes=footnotes,
    )


def as_formatted(
    table: pd.DataFrame,
    columns: list[str],
    decimals: int | None = None,
    always_flag: bool = False,
) -> FormattedTable:
    """Give the rounded cells of all rows as a DataFrame.

    It has no footnotes, so a column ``reliable`` says "yes", or "no" with the reason. That
    column is added only if some row is not reliable, or with ``always_flag``.
    """
    cells = {name: _rounded_column(table, name, decimals) for name in columns}
    if always_flag or "reliable" in columns or not table["reliable"].all():
        reasons = table["reason"] if "reason" in table else [""] * len(table)
        cells["reliable"] = list(map(_reliable_cell, table["reliable"], reasons))
    labels = [printable(label) for label in table.index]
    return FormattedTable(cells, index=pd.Index(labels, name=table.index.name))


def _reliable_cell(reliable: bool, reason: str) -> str:
    if reliable:
        return "yes"
    return f"no: {reason}" if reason else "no"


def as_text(
    cells: Cells, corner: str = "", gap_after: int | None = None, keep_columns: bool = False
) -> str:
    """Lay cells out for a terminal, with ``corner`` as the heading of the labels.

    After ``gap_after`` rows, a line of dots stands for the rows that are left out. Unless
    ``keep_columns`` is set, a table that is too wide loses the median. It also loses the sd, if
    long labels then take fewer lines.
    """
    columns = dict(cells.columns)
    choices = [columns]
    label_width = max(map(display_width, [corner, *cells.labels]))
    is_too_wide = room_for_labels(columns, cells.marks) < label_width
    if is_too_wide and "mean" in columns and not keep_columns:
        columns.pop("median", None)
        if len(corner) < room_for_labels(columns, cells.marks) < label_width:
            choices.append({name: texts for name, texts in columns.items() if name != "sd"})
    layouts = (table_lines(cells.labels, each, corner, cells.marks, gap_after) for each in choices)
    lines = min(layouts, key=len)
    if cells.footnotes:
        lines.append("")
    for footnote in cells.footnotes:
        lines += textwrap.wrap(footnote, LINE_WIDTH)
    return "\n".join(lines)


def as_html(cells: Cells, gap_after: int | None = None) -> str:
    """Lay cells out as a table that notebooks style like any DataFrame."""

    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    rows = [
        f"<tr>{tagged('th', [label])}{tagged('td', figures)}</tr>"
        for label, *figures in zip(cells.labels, *cells.columns.values(), cells.marks, strict=True)
    ]
    if gap_after is not None:
        rows.insert(gap_after, f"<tr>{tagged('td', ['...'] * (len(cells.columns) + 1))}</tr>")
    # The two classes keep MathJax from reading a label with dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore"><table class="dataframe">'
        f"<thead><tr>{tagged('th', ['', *cells.columns, ''])}</tr></thead>"
        f"<tbody>{''.join(rows)}</tbody></table>{tagged('p', cells.footnotes)}</div>"
    )
