"""Limits that keep a small or damaged file from taking all memory, or hours."""

from collections.abc import Sequence
from pathlib import Path

from mcmc_tavc.io.errors import FileContentError, bad_content

MIB = 1 << 20
MAX_LINE = 16 * MIB
MAX_COLUMNS = 200_000
MAX_CHAINS = 100_000
MAX_COMMENTS = 500_000
# Draws compress about threefold, and a chain that rejects 99 moves in 100 about seventyfold.
MAX_EXPANSION = 200
MAX_PADDING = 4
# Below these sizes no ratio is worth a refusal.
SMALL_TEXT = 16 * MIB
SMALL_ARRAYS = 256 * MIB


def too_long(path: Path, number: int) -> FileContentError:
    """Make the error for a line past the limit."""
    return bad_content(path, number, f"the line is longer than the limit of {MAX_LINE // MIB} MiB")


def check_columns(path: Path, number: int | None, count: int) -> None:
    """Refuse a table with too many columns."""
    if count > MAX_COLUMNS:
        raise bad_content(path, number, f"more than the limit of {MAX_COLUMNS:,} columns")


def check_chains(path: Path, count: int) -> None:
    """Refuse a table with too many chains."""
    if count > MAX_CHAINS:
        cause = f"more than the limit of {MAX_CHAINS:,} chains; check chain_column"
        raise bad_content(path, None, cause)


def check_comments(path: Path, count: int) -> None:
    """Refuse a file of endless comments, which are read one by one."""
    if count > MAX_COMMENTS:
        raise bad_content(path, None, f"more than the limit of {MAX_COMMENTS:,} comment lines")


def check_expansion(path: Path, expanded: int, packed: int, small: int, advice: str) -> None:
    """Refuse compressed data that grows far more than draws do."""
    if expanded > max(small, MAX_EXPANSION * packed):
        cause = f"it expands to more than the limit of {MAX_EXPANSION} times its size; {advice}"
        raise bad_content(path, None, cause)


def check_array_size(path: Path, size: int) -> None:
    """Refuse a binary file that declares arrays of ``size`` bytes, far beyond its own size."""
    advice = "if it is sound, load it yourself and pass the arrays"
    check_expansion(path, size, path.stat().st_size, SMALL_ARRAYS, advice)


def check_padding(path: Path, lengths: Sequence[int], scalars: int, what: str = "chains") -> None:
    """Refuse series so unequal that an array of them would be mostly padding."""
    padded = len(lengths) * max(lengths, default=0)
    size = 8 * scalars * padded
    if size > SMALL_ARRAYS and padded > MAX_PADDING * sum(lengths):
        raise bad_content(
            path,
            None,
            f"the {len(lengths):,} {what} have from {min(lengths):,} to {max(lengths):,} draws, "
            f"so padding them would take {size / (1 << 30):.1f} GiB, more than the limit of "
            f"{MAX_PADDING} times the draws; leave the short ones out",
        )
