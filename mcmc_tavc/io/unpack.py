"""The bytes of a file, which may be gzipped or alone in a zip archive."""

import contextlib
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import SMALL_TEXT, check_expansion

GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
# zipfile raises a RuntimeError for an encrypted member and for an unknown compression.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)

_ADVICE = "if it is sound, unpack it first"
_NOT_ONE_FILE = "it is a workbook, or a zip archive of other than one file; save the table as CSV"


class _Counted(io.RawIOBase):
    """Counts the bytes read, since a pipe cannot tell its position."""

    def __init__(self, file: Any) -> None:
        self._file, self.count = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size: int = self._file.readinto(buffer)
        self.count += size
        return size


class _Gunzipped(_Counted):
    """Expands gzip data, and stops as soon as it has grown past the limit."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path, self._packed = path, _Counted(file)
        super().__init__(gzip.GzipFile(fileobj=self._packed, mode="rb"))

    def readinto(self, buffer: Any) -> int:
        try:
            size = super().readinto(buffer)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            cause = f"the gzip data is cut off or damaged ({error})"
            raise bad_content(self._path, None, cause) from None
        check_expansion(self._path, self.count, self._packed.count, SMALL_TEXT, _ADVICE)
        return size


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, without folders and what macOS adds."""
    return [
        each
        for each in archive.infolist()
        if not each.is_dir() and not each.filename.startswith("__MACOSX/")
    ]


@contextlib.contextmanager
def _only_member(path: Path, file: Any) -> Iterator[Any]:
    if not zipfile.is_zipfile(file):
        raise bad_content(path, None, "it is a zip archive that is cut off; save the table as CSV")
    try:
        with zipfile.ZipFile(file) as archive:
            if len(found := members(archive)) != 1:
                raise bad_content(path, None, _NOT_ONE_FILE)
            (member,) = found
            check_expansion(path, member.file_size, path.stat().st_size, SMALL_TEXT, _ADVICE)
            with archive.open(member) as unpacked:
                yield io.BufferedReader(_Counted(unpacked))
    except ZIP_ERRORS as error:
        raise bad_content(path, None, f"the zip archive cannot be read ({error})") from None


@contextlib.contextmanager
def open_unpacked(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file's content, whether or not it is compressed."""
    with open(path, "rb") as file:
        start = file.peek(len(ZIP))
        if start.startswith(GZIP):
            yield io.BufferedReader(_Gunzipped(path, file))
        elif start.startswith(ZIP):
            with _only_member(path, file) as member:
                yield member
        else:
            yield file
