"""Printing a summary for people and for programs. Labels stay text in every format."""

import json
import math
import re

import pandas as pd
from rich.cells import cell_len

from mcmc_tavc.cli.messages import show
from mcmc_tavc.report.summary_table import SummaryTable
from mcmc_tavc.report.summary_text import BOUND, as_text, rounded_cells, shown_columns


def _with_errors(summary: pd.DataFrame) -> pd.DataFrame:
    """Put back the columns that a kind of summary leaves out, which its rounding needs."""
    whole = summary.whole() if isinstance(summary, SummaryTable) else None
    return summary if whole is None else whole


def _as_table(summary: pd.DataFrame) -> str:
    cells = rounded_cells(_with_errors(summary), shown_columns(list(summary.columns)))
    return as_text(cells, corner="parameter")


def _as_markdown(summary: pd.DataFrame) -> str:
    whole, names = _with_errors(summary), shown_columns(list(summary.columns))
    # A page has room for the error of every estimate that is shown.
    errors = [f"mcse_{name}" for name in names if name in ("sd", "median") or BOUND.fullmatch(name)]
    last = max((place for place, name in enumerate(names) if name.startswith("mcse")), default=0)
    names[last + 1 : last + 1] = [e for e in errors if e in summary and e not in names]
    cells = rounded_cells(whole, names)
    # theta[0] and log_lik are plain text as they stand; links and emphasis are not.
    special = r"[\\`*|<>&~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]"
    reasons = whole["reason"] if "reason" in whole else [""] * len(whole)
    columns = {
        "parameter": [re.sub(special, r"\\\g<0>", label) for label in cells.labels],
        **cells.columns,
        "reliable": [
            "yes" if reliable else f"no: {reason}".removesuffix(": ")
            for reliable, reason in zip(whole["reliable"], reasons, strict=True)
        ],
    }
    padded = []
    for name, column in columns.items():
        width = max(map(cell_len, [name, *column]))
        if name in cells.columns:
            padded.append([c.rjust(width) for c in (name, "-" * (width - 1) + ":", *column)])
        else:
            padded.append([c + " " * (width - cell_len(c)) for c in (name, "-" * width, *column)])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*padded, strict=True))


def _as_csv(summary: pd.DataFrame) -> str:
    # A spreadsheet would run a cell that starts like a formula.
    safe = summary.rename(index=lambda label: re.sub(r"^(?=[-=+@\t\r])", "'", label))
    return str(safe.to_csv(index_label="parameter", lineterminator="\n")).rstrip("\n")


def _as_json(summary: pd.DataFrame) -> str:
    def plain(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = [
        {"parameter": label, **{k: plain(v) for k, v in row.items()}}
        for label, row in zip(summary.index, summary.to_dict("records"), strict=True)
    ]
    return json.dumps(rows, indent=1)


FORMATS = {"table": _as_table, "markdown": _as_markdown, "csv": _as_csv, "json": _as_json}


def print_summary(summary: pd.DataFrame, style: str) -> None:
    """Print on standard output, in whatever that can encode."""
    show(FORMATS[style](summary))
