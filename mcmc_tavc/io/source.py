"""A file that is being read, and what the user said about it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mcmc_tavc.core.report import Report
from mcmc_tavc.io.errors import bad_content, located
from mcmc_tavc.io.text.lines import decode_legacy, read_text
from mcmc_tavc.io.text.unpack import COMPRESSED_ENDINGS

# A column's name. None lets the file decide, and False says that there is no such column.
ColumnChoice = str | Literal[False] | None

STATISTIC_PREFIX = "sample_stats/"

# A file's format is told from this many of its first bytes or characters.
_START_LENGTH = 4096
# The options that apply only to some formats.
_FORMAT_OPTIONS = ("weights", "chain_column", "draw_column", "chain_axis", "draw_axis")


@dataclass(frozen=True)
class Options:
    """The arguments of `read_draws` that the formats need.

    ``with_statistics`` asks for the sampler's statistics along with the parameters, in one pass.
    Their names then start with `STATISTIC_PREFIX`, until `read_groups` separates the two groups.
    """

    group: str = "posterior"
    encoding: str | None = None
    decimal: str | None = None
    weights: ColumnChoice = None
    chain_column: ColumnChoice = None
    draw_column: ColumnChoice = None
    chain_axis: int | None = None
    draw_axis: int | None = None
    with_statistics: bool = False

    def stored_name(self, name: str, group: str) -> str | None:
        """Give the name under which a scalar of this group is read, or None if it is not wanted."""
        if group == self.group:
            return name
        return STATISTIC_PREFIX + name if self.with_statistics else None


@dataclass
class Source:
    """One file, with the report that collects the warnings about it.

    ``coda_index`` is the index file that belongs to it, if it is a CODA chain. ``in_memory`` is
    a DataFrame or a sampler that stands in for a file. ``path`` then only names it in messages.
    """

    path: Path
    options: Options = field(default_factory=Options)
    report: Report = field(default_factory=Report)
    coda_index: Path | None = None
    in_memory: Any = None
    _has_guessed_encoding: bool = field(default=False, init=False)

    @cached_property
    def first_bytes(self) -> bytes:
        """The first bytes as they are on disk. Empty for a pipe, which can be read only once."""
        if not self.path.is_file():
            return b""
        with open(self.path, "rb") as file:
            return file.read(_START_LENGTH)

    @cached_property
    def first_text(self) -> str:
        """The first text, unpacked and decoded. Empty for a pipe."""
        if not self.path.is_file():
            return ""
        return next(read_text(self.path, self.options.encoding, _START_LENGTH))

    @property
    def name(self) -> str:
        """The file's name, as it was before it was compressed."""
        return self.path.stem if self.path.suffix in COMPRESSED_ENDINGS else self.path.name

    def find_companion(self, name: str) -> Path | None:
        """Find a file in the same folder. It may be compressed, or end in capitals."""
        stem, dot, extension = name.rpartition(".")
        compressed = [name + ending for ending in COMPRESSED_ENDINGS]
        for spelling in (name, *compressed, stem + dot + extension.upper()):
            path = self.path.parent / spelling
            if path.is_file():
                return path
        return None

    def check_options(self, format_name: str, *usable: str) -> None:
        """Refuse an option that this format would ignore. ``usable`` are those that it reads."""
        for option in _FORMAT_OPTIONS:
            choice = getattr(self.options, option)
            if option not in usable and choice is not None and choice is not False:
                raise bad_content(self.path, None, f"{option} does not apply to {format_name}")

    def decode_names(self, text: str) -> str:
        """Decode text with names in it. If it is not UTF-8, warn once that we had to guess."""
        decoded = decode_legacy(text)
        if decoded != text and not self._has_guessed_encoding:
            self._has_guessed_encoding = True
            self.note("it is not UTF-8, so its names were read as Windows-1252 (see encoding)")
        return decoded

    def note(self, remark: str, line: int | None = None) -> None:
        """Add a remark about this file to the warning that the user gets."""
        self.report.note(located(self.path, line, remark))


def statistic_names(variables: Iterable[Hashable]) -> list[str]:
    """Pick the sampler's statistics from variables that were read ``with_statistics``."""
    return [str(name) for name in variables if str(name).startswith(STATISTIC_PREFIX)]
