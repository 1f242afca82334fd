"""Printing a summary for people and for programs. Labels stay text in every format."""

import json
import math
import re
import sys
from typing import Any

import pandas as pd
from rich.cells import cell_len

from mcmc_tavc.core.digits import format_error, format_mean
from mcmc_tavc.core.text import printable

FOOTNOTE = "* Not reliable: too few effective draws, R-hat above 1.01, or no estimate."


def _rounded(summary: pd.DataFrame) -> list[list[str]]:
    """Give the header and the rows, with no more digits than the errors allow."""
    columns = [c for c in summary if c != "reliable" and not c.endswith("_se")]
    if "ess_bulk" in columns:
        columns = [c for c in columns if c not in ("ess_mean", "tavc")]

    def cell(row: dict[str, Any], column: str) -> str:
        value = row[column]
        if column in ("mean", "sd"):
            return format_mean(value, row.get(f"mcse_{column}", row["mcse_mean"]))
        if column.startswith("ess") and math.isfinite(value):
            return f"{value:.0f} ± {row[f'{column}_se']:.0f}"
        return f"{value:.3f}" if column == "r_hat" else format_error(value)

    rows = [
        [printable(label), *(cell(row, c) for c in columns), "" if row["reliable"] else "*"]
        for label, row in zip(summary.index, summary.to_dict("records"), strict=True)
    ]
    return [["parameter", *columns, ""], *rows]


def _aligned(rows: list[list[str]]) -> list[list[str]]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    aligned = []
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        aligned.append([row[0] + pads[0], *map(str.__add__, pads[1:], row[1:])])
    return aligned


def _as_table(summary: pd.DataFrame) -> str:
    lines = ["  ".join(row).rstrip() for row in _aligned(_rounded(summary))]
    return "\n".join(lines + ["", FOOTNOTE] * (not summary["reliable"].all()))


def _as_markdown(summary: pd.DataFrame) -> str:
    rows = _rounded(summary)
    rows[0][-1] = "reliable"
    for row in rows[1:]:
        # theta[0] and log_lik are plain text as they stand; links and emphasis are not.
        row[0] = re.sub(r"[\\`*|<>&~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]", r"\\\g<0>", row[0])
        row[-1] = "no" if row[-1] else "yes"
    header, *body = _aligned(rows)
    rule = ["-" * len(header[0]), *("-" * (len(cell) - 1) + ":" for cell in header[1:])]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def _as_csv(summary: pd.DataFrame) -> str:
    # A spreadsheet would run a cell that starts like a formula.
    safe = summary.rename(index=lambda label: re.sub(r"^(?=[-=+@\t\r])", "'", label))
    return str(safe.to_csv(index_label="parameter", lineterminator="\n")).rstrip("\n")


def _as_json(summary: pd.DataFrame) -> str:
    rows = [
        {"parameter": label, **{k: v if math.isfinite(v) else None for k, v in row.items()}}
        for label, row in zip(summary.index, summary.to_dict("records"), strict=True)
    ]
    return json.dumps(rows, indent=1)


FORMATS = {"table": _as_table, "markdown": _as_markdown, "csv": _as_csv, "json": _as_json}


def print_summary(summary: pd.DataFrame, style: str) -> None:
    """Print on standard output, in whatever that can encode."""
    text, encoding = FORMATS[style](summary), sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace(" ± ", "+/-")
    print(text.encode(encoding, "backslashreplace").decode(encoding))
