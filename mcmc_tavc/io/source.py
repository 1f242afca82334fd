"""A file that is being read, and what the user said about it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from mcmc_tavc.core.report import Report
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.text import read_text

# A column's name. None lets the file decide, and False says that there is no such column.
ColumnChoice = str | Literal[False] | None

GLIMPSE = 4096


@dataclass(frozen=True)
class Options:
    """The arguments of `read_draws` that formats need."""

    group: str = "posterior"
    encoding: str | None = None
    decimal: str | None = None
    weights: ColumnChoice = None
    chain_column: ColumnChoice = None
    draw_column: ColumnChoice = None
    chain_axis: int | None = None
    draw_axis: int | None = None


@dataclass
class Source:
    """One file, with the report that collects what there is to say about it.

    ``index`` is the CODA index that was given with it. A pipe can be read only once, so `start`
    and `first_text` are empty for one.
    """

    path: Path
    options: Options = field(default_factory=Options)
    report: Report = field(default_factory=Report)
    index: Path | None = None

    @cached_property
    def start(self) -> bytes:
        """The first bytes, as they are on disk."""
        if not self.path.is_file():
            return b""
        with open(self.path, "rb") as file:
            return file.read(GLIMPSE)

    @cached_property
    def first_text(self) -> str:
        """The first text, unpacked and decoded."""
        if not self.path.is_file():
            return ""
        return next(read_text(self.path, self.options.encoding, GLIMPSE))

    @property
    def name(self) -> str:
        """The file's name, as it was before it was gzipped."""
        return self.path.name.removesuffix(".gz")

    def beside(self, name: str) -> Path | None:
        """Find a companion file in the same folder, gzipped or not."""
        stem, dot, extension = name.rpartition(".")
        names = (name, f"{name}.gz", stem + dot + extension.upper())
        return next(filter(Path.is_file, (self.path.parent / each for each in names)), None)

    def refuse_options(self, what: str, *usable: str) -> None:
        """Refuse the arguments that say how to read another kind of file than ``what``."""
        for name in ("weights", "chain_column", "draw_column", "chain_axis", "draw_axis"):
            choice = getattr(self.options, name)
            if name not in usable and choice is not None and choice is not False:
                raise bad_content(self.path, None, f"{name} does not apply to {what}")

    def note(self, remark: str, line: int | None = None) -> None:
        """Tell the user something about this file."""
        self.report.note(f"{self.path}{f', line {line}' if line else ''}: {remark}.")
