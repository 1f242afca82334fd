"""Printing a summary for people and for programs. Labels stay text in every format."""

import json
import math

import pandas as pd

from mcmc_tavc.cli.messages import show
from mcmc_tavc.report.formatted_table import escape_csv
from mcmc_tavc.report.summary_table import SummaryTable
from mcmc_tavc.report.summary_text import BOUND, as_formatted, as_text, rounded_cells, shown_columns


def _with_errors(summary: pd.DataFrame) -> pd.DataFrame:
    """Put back the columns that a kind of summary leaves out, which its rounding needs."""
    whole = summary.whole() if isinstance(summary, SummaryTable) else None
    return summary if whole is None else whole


def _as_table(summary: pd.DataFrame) -> str:
    cells = rounded_cells(_with_errors(summary), shown_columns(list(summary.columns)))
    return as_text(cells, corner="parameter")


def _as_markdown(summary: pd.DataFrame) -> str:
    names = shown_columns(list(summary.columns))
    # A page is wider than a terminal, so add the MCSE of every estimate that is shown.
    estimates = [name for name in names if name in ("sd", "median") or BOUND.fullmatch(name)]
    errors = [f"mcse_{name}" for name in estimates]
    added = [name for name in errors if name in summary and name not in names]
    error_positions = [index for index, name in enumerate(names) if name.startswith("mcse")]
    insert_at = max(error_positions, default=0) + 1
    names = names[:insert_at] + added + names[insert_at:]
    table = as_formatted(_with_errors(summary), names, always_flag=True)
    return str(table.rename_axis("parameter").to_markdown())


def _as_csv(summary: pd.DataFrame) -> str:
    # A spreadsheet would run a cell that starts like a formula.
    escaped = pd.DataFrame(summary).rename(index=escape_csv)
    return str(escaped.to_csv(index_label="parameter", lineterminator="\n")).rstrip("\n")


def _as_json(summary: pd.DataFrame) -> str:
    rows = []
    for label, record in zip(summary.index, summary.to_dict("records"), strict=True):
        row = {"parameter": label}
        for name, value in record.items():
            # JSON has no NaN and no infinity.
            not_finite = isinstance(value, float) and not math.isfinite(value)
            row[name] = None if not_finite else value
        rows.append(row)
    return json.dumps(rows, indent=1)


FORMATS = {"table": _as_table, "markdown": _as_markdown, "csv": _as_csv, "json": _as_json}


def print_summary(summary: pd.DataFrame, style: str) -> None:
    """Print a summary on standard output, in one of the `FORMATS`."""
    show(FORMATS[style](summary))
