"""A table of rounded text, which escapes names when it is written as LaTeX, Markdown or CSV."""

import os
import re
from collections.abc import Callable
from typing import IO, Any

import pandas as pd

from mcmc_tavc.core.table_text import display_width
from mcmc_tavc.core.text import printable

Destination = str | os.PathLike[str] | IO[str] | None

LATEX_ESCAPES = str.maketrans(
    {
        "_": r"\_",
        "&": r"\&",
        "%": r"\%",
        "$": r"\$",
        "#": r"\#",
        "{": r"\{",
        "}": r"\}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        # LaTeX's default font encoding prints other signs in place of these three.
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
    }
)
# Names such as theta[0] and log_lik are plain text in Markdown, and stay as they are.
MARKDOWN_SPECIAL = re.compile(
    r"""
    [\\`*|<>&~$]       # always special
    | (?<![^\W_])_     # an underscore that does not follow a letter or digit
    | _(?![^\W_])      # an underscore that no letter or digit follows
    | (?<=\])[(\[]     # the second part of a link
    """,
    re.VERBOSE,
)
CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
FORMULA_STARTS = ("=", "+", "-", "@")


def escape_latex(text: str) -> str:
    """Keep LaTeX from reading any part of a cell as a command."""
    escaped = printable(text).translate(LATEX_ESCAPES)
    # The line break before a row would take a leading bracket or star as its own argument.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def escape_markdown(text: str) -> str:
    """Keep Markdown from reading any part of a cell as markup, or as the end of the cell."""
    return MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))


def escape_csv(text: str) -> str:
    """Keep a terminal from obeying a name, and a spreadsheet from running it as a formula."""
    escaped = CONTROL_CHARACTER.sub(lambda match: printable(match[0]), text)
    return "'" + escaped if escaped.lstrip().startswith(FORMULA_STARTS) else escaped


def _is_number(cell: object) -> bool:
    try:
        float(str(cell))
    except ValueError:
        return False
    return True


class FormattedTable(pd.DataFrame):
    """The text of a summary, as `SummaryTable.formatted` gives it.

    It holds names unescaped, since each of its three writers has to escape them differently.
    """

    @property
    def _constructor(self) -> type["FormattedTable"]:
        return FormattedTable

    def to_latex(self, buf: Destination = None, **options: Any) -> str | None:
        """Write LaTeX as pandas does, with names escaped unless ``escape=False`` is given."""
        table = self._with_columns(options.pop("columns", None))
        if options.pop("escape", True) is not False:
            table = _escaped(table, escape_latex)
        # pandas would align every column to the left, because they all hold text.
        label_columns = table.index.nlevels if options.get("index", True) else 0
        alignments = ["r" if numeric else "l" for numeric in _numeric_columns(table)]
        options.setdefault("column_format", "l" * label_columns + "".join(alignments))
        text: str | None = table.to_latex(buf, escape=False, **options)
        return text

    def to_csv(self, path_or_buf: Destination = None, **options: Any) -> str | None:
        """Write CSV as pandas does, with control characters and formulas in names escaped."""
        table = _escaped(self._with_columns(options.pop("columns", None)), escape_csv)
        text: str | None = table.to_csv(path_or_buf, **options)
        return text

    def to_markdown(
        self, buf: Destination = None, *, mode: str = "wt", index: bool = True, **options: Any
    ) -> str | None:
        """Write a Markdown table with names escaped. Only further options need tabulate."""
        table = _escaped(pd.DataFrame(self), escape_markdown)
        if options:
            # tabulate would read the cells as numbers, and drop their trailing zeros.
            options.setdefault("disable_numparse", True)
            text: str | None = table.to_markdown(buf, mode=mode, index=index, **options)
            return text
        markdown = _markdown(table, index)
        if buf is None:
            return markdown
        if isinstance(buf, str | os.PathLike):
            with open(os.path.expanduser(buf), mode, encoding="utf-8") as file:
                file.write(markdown)
        else:
            buf.write(markdown)
        return None

    def _with_columns(self, columns: list[str] | None) -> pd.DataFrame:
        """Choose columns by their names as the user knows them, before those are escaped."""
        return pd.DataFrame(self if columns is None else self[list(columns)])


def _escaped(table: pd.DataFrame, escape: Callable[[str], str]) -> pd.DataFrame:
    """Escape the labels of both axes, and every cell that holds words."""

    def escape_label(label: object) -> object:
        return escape(label) if isinstance(label, str) else label

    def escape_cell(cell: object) -> object:
        return cell if _is_number(cell) else escape_label(cell)

    escaped = table.map(escape_cell).rename(index=escape_label, columns=escape_label)
    return escaped.rename_axis(
        index=[escape_label(name) for name in table.index.names],
        columns=[escape_label(name) for name in table.columns.names],
    )


def _numeric_columns(table: pd.DataFrame) -> list[bool]:
    return [all(map(_is_number, column)) for _, column in table.items()]


def _markdown(table: pd.DataFrame, with_labels: bool) -> str:
    """Lay out a pipe table, with numbers aligned to the right and words to the left."""
    columns = [[name, *column] for name, column in table.items()]
    right_aligned = _numeric_columns(table)
    if with_labels:
        columns.insert(0, [table.index.name or "", *table.index])
        right_aligned.insert(0, False)

    padded_columns = []
    for column, to_right in zip(columns, right_aligned, strict=True):
        cells = [str(cell) for cell in column]
        width = max(2, *map(display_width, cells))
        if to_right:
            padded = [cell.rjust(width) for cell in cells]
            rule = "-" * (width - 1) + ":"
        else:
            padded = [cell + " " * (width - display_width(cell)) for cell in cells]
            rule = "-" * width
        padded.insert(1, rule)
        padded_columns.append(padded)
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*padded_columns, strict=True))
