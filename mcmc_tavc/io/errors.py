"""Refusing a file: because its content is bad, or because it is past a limit.

The limits keep a small or damaged file from taking all memory, or hours of work.
"""

from collections.abc import Sequence
from pathlib import Path

MIB = 1 << 20
GIB = 1 << 30

MAX_LINE_LENGTH = 16 * MIB
MAX_COLUMNS = 200_000
MAX_CHAINS = 100_000
MAX_COMMENTS = 500_000
# Draws compress about 3 times, and a chain that rejects 99 moves in 100 about 70 times.
MAX_EXPANSION_RATIO = 200
MAX_PADDING_RATIO = 4
# The two ratios apply only to data that is larger than this.
SMALL_TEXT_BYTES = 16 * MIB
SMALL_ARRAY_BYTES = 256 * MIB


class FileContentError(ValueError):
    """A file does not hold what it should. The message gives the file, the line and the cause."""


def located(path: Path, line: int | None, text: str) -> str:
    """Make a sentence about a file, or about one of its lines."""
    if line:
        return f"{path}, line {line}: {text}."
    return f"{path}: {text}."


def bad_content(path: Path, line: int | None, cause: str) -> FileContentError:
    """Make the error for a file. ``line`` is None if no single line is at fault."""
    return FileContentError(located(path, line, cause))


def damaged(path: Path, error: Exception) -> FileContentError:
    """Make the error for a binary file that its own library could not read."""
    return bad_content(path, None, f"it is damaged or cut off ({error})")


def check_line_length(path: Path, line: int, length: int) -> None:
    """Refuse a line that is too long."""
    if length > MAX_LINE_LENGTH:
        cause = f"the line is longer than the limit of {MAX_LINE_LENGTH // MIB} MiB"
        raise bad_content(path, line, cause)


def check_columns(path: Path, line: int | None, count: int) -> None:
    """Refuse a table with too many columns."""
    if count > MAX_COLUMNS:
        raise bad_content(path, line, f"more than the limit of {MAX_COLUMNS:,} columns")


def check_chains(path: Path, count: int) -> None:
    """Refuse a table with too many chains."""
    if count > MAX_CHAINS:
        cause = f"more than the limit of {MAX_CHAINS:,} chains; check chain_column"
        raise bad_content(path, None, cause)


def check_comments(path: Path, count: int) -> None:
    """Refuse a file with too many comments. They are slow, since each is read on its own."""
    if count > MAX_COMMENTS:
        raise bad_content(path, None, f"more than the limit of {MAX_COMMENTS:,} comment lines")


def check_unpacked_size(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    """Refuse compressed text that expands far more than real draws do."""
    if unpacked_bytes > max(SMALL_TEXT_BYTES, MAX_EXPANSION_RATIO * packed_bytes):
        raise _expands_too_much(path, "unpack it first")


def check_array_size(path: Path, array_bytes: int) -> None:
    """Refuse a binary file that declares arrays far larger than the file itself."""
    if array_bytes > max(SMALL_ARRAY_BYTES, MAX_EXPANSION_RATIO * path.stat().st_size):
        raise _expands_too_much(path, "load it yourself and pass the arrays")


def _expands_too_much(path: Path, advice: str) -> FileContentError:
    cause = f"it expands to more than the limit of {MAX_EXPANSION_RATIO} times its size"
    return bad_content(path, None, f"{cause}; if you trust the file, {advice}")


def check_padding(path: Path, lengths: Sequence[int], scalars: int, what: str = "chains") -> None:
    """Refuse series of such unequal lengths that an array of them would be mostly padding."""
    padded_draws = len(lengths) * max(lengths, default=0)
    padded_bytes = 8 * scalars * padded_draws
    if padded_bytes > SMALL_ARRAY_BYTES and padded_draws > MAX_PADDING_RATIO * sum(lengths):
        cause = (
            f"the {len(lengths):,} {what} have from {min(lengths):,} to {max(lengths):,} draws, "
            f"so padding them would take {padded_bytes / GIB:.1f} GiB. That is more than the "
            f"limit of {MAX_PADDING_RATIO} times the size of the draws. Leave the short ones out"
        )
        raise bad_content(path, None, cause)
