"""A summary as people read it: rounded cells, laid out in 100 columns or as HTML.

It serves a monitor's summary too, which has only the columns of the mean.
"""

import html
import re
import string
import textwrap
from dataclasses import dataclass

import pandas as pd

from mcmc_tavc.core.digits import format_error, format_ess, format_mean, format_rhat
from mcmc_tavc.core.text import printable

WIDTH = 100
BOUND = re.compile(r"(eti|hdi)[\d.e-]+_[lu]b")
# The columns that are shown, in this order, with the interval's bounds in place of None.
SHOWN = (
    *("mean", "sd", "median", "mad", None, "mcse_mean", "mcse_sd", "mcse_median"),
    *("ess_mean", "ess_median", "ess_bulk", "ess_tail", "r_hat"),
)
# Beside the first of each pair, the second would add little.
OUTRANKED = [
    ("ess_bulk", "ess_mean"),
    ("mean", "mcse_sd"),
    ("mean", "mcse_median"),
]
# These go, in turn, where the figures alone are too wide.
EXPENDABLE = ("median", "mad", "mcse_sd", "sd", "mcse_mean")
UNEXPLAINED = "too few effective draws, R-hat above 1.01, or no estimate"


@dataclass(frozen=True)
class Cells:
    """The text of a table: its labels, each column's cells, each row's mark, and footnotes."""

    labels: list[str]
    columns: dict[str, list[str]]
    marks: list[str]
    footnotes: list[str]


def shown_columns(columns: list[str]) -> list[str]:
    """Choose the columns that a reader needs first."""
    hidden = {second for first, second in OUTRANKED if first in columns}
    bounds = [name for name in columns if BOUND.fullmatch(name)]
    listed = [each for name in SHOWN for each in (bounds if name is None else [name])]
    return [name for name in listed if name in columns and name not in hidden]


def _column(table: pd.DataFrame, name: str, decimals: int | None) -> list[str]:
    values = table[name].tolist()
    if name.startswith("ess"):
        return list(map(format_ess, values))
    if decimals is not None:
        return [f"{v:.{max(decimals, 0)}f}" if abs(v) < 1e12 else f"{v:.6g}" for v in values]
    if name == "r_hat":
        return list(map(format_rhat, values))
    if name.startswith("mcse"):
        return list(map(format_error, values))
    error = next(e for e in (f"mcse_{name}", "mcse_median", "mcse_mean") if e in table)
    return list(map(format_mean, values, table[error].tolist()))


def _flags(table: pd.DataFrame, rows: list[int]) -> tuple[list[str], list[str]]:
    """Mark the given rows that are not reliable, and explain the marks of all rows."""
    reliable = table["reliable"].tolist()
    if all(reliable):
        return [""] * len(rows), []
    if "reason" not in table:
        return ["" if reliable[row] else "*" for row in rows], [f"* Not reliable: {UNEXPLAINED}."]
    reasons = table["reason"].tolist()
    parts = dict.fromkeys(part for whole in dict.fromkeys(reasons) for part in whole.split("; "))
    letters = dict(zip(filter(None, parts), string.ascii_lowercase, strict=False))
    marks = [
        ""
        if reliable[row]
        else "*" + "".join(sorted(letters.get(p, "") for p in reasons[row].split("; ")))
        for row in rows
    ]
    legend = "; ".join(f"({letter}) {words}" for words, letter in letters.items())
    return marks, [f"* Not reliable ({reliable.count(False):,} of {len(table):,}): {legend}."]


def rounded_cells(
    table: pd.DataFrame,
    columns: list[str] | None = None,
    rows: list[int] | None = None,
    decimals: int | None = None,
) -> Cells:
    """Round each figure as its MCSE allows, or to ``decimals``; all rows unless some are given."""
    rows = list(range(len(table))) if rows is None else rows
    part, columns = table.iloc[rows], columns or shown_columns(list(table.columns))
    return Cells(
        [printable(label) for label in part.index],
        {name: _column(part, name, decimals) for name in columns},
        *_flags(table, rows),
    )


def as_text(cells: Cells, corner: str = "", gap_after: int | None = None) -> str:
    """Lay cells out within `WIDTH`. A label that does not fit gets a line of its own.

    ``gap_after`` rows, a line of dots stands for those that are left out.
    """
    from rich.cells import cell_len, chop_cells

    labels, marks = [corner, *cells.labels], ["", *cells.marks]
    columns = {name: [name, *column] for name, column in cells.columns.items()}
    widths = {name: max(map(len, column)) for name, column in columns.items()}
    label_width, mark_width = max(map(cell_len, labels)), max(map(len, marks))

    def room(gap: int) -> int:
        return WIDTH - sum(widths.values()) - gap * len(widths) - (mark_width and mark_width + 1)

    for name in EXPENDABLE:
        # The median yields to long labels too, unless the table is about it.
        if room(1) < (label_width if name == "median" and "mean" in widths else len(corner)):
            widths.pop(name, None)
    gap = 2 if room(2) >= label_width else 1
    label_width = max(min(label_width, room(gap)), 0)
    lines = []
    for row, (label, mark) in enumerate(zip(labels, marks, strict=True)):
        if cell_len(label) > label_width:
            lines += chop_cells(label, WIDTH)
            label = ""
        figures = "".join(columns[name][row].rjust(width + gap) for name, width in widths.items())
        lines.append(f"{label}{' ' * (label_width - cell_len(label))}{figures} {mark}".rstrip())
        if row == gap_after:
            lines.append("...")
    notes = [line for note in cells.footnotes for line in textwrap.wrap(note, WIDTH)]
    return "\n".join([*lines, *[""] * bool(notes), *notes])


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
