"""The error for a file that does not hold what it should."""

from pathlib import Path


class FileContentError(ValueError):
    """A file does not hold what it should. The message gives file, line and cause."""


def bad_content(path: Path, number: int | None, cause: str) -> FileContentError:
    """Make the error for a file, at a line if one is to blame."""
    return FileContentError(f"{path}{f', line {number}' if number else ''}: {cause}.")
