"""A file that is being read, and what the user said about it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mcmc_tavc.core.report import Report


@dataclass(frozen=True)
class Options:
    """The arguments of `read_draws` that formats need."""

    group: str = "posterior"
    encoding: str | None = None
    decimal: str | None = None


@dataclass
class Source:
    """One file, with the report that collects what there is to say about it."""

    path: Path
    options: Options
    report: Report

    @cached_property
    def start(self) -> bytes:
        """The first bytes of a regular file. A pipe gives none, as it can be read only once."""
        if not self.path.is_file():
            return b""
        with open(self.path, "rb") as file:
            return file.read(8)
