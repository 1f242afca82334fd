"""The bytes of a file, which may be gzipped, or be the only file in a zip archive."""

import contextlib
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcmc_tavc.io.errors import bad_content, check_unpacked_size

GZIP_SIGNATURE = b"\x1f\x8b"
ZIP_SIGNATURE = b"PK\x03\x04"
# zipfile raises a RuntimeError for an encrypted member and for an unknown compression.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


@contextlib.contextmanager
def open_unpacked(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file's content, whether or not it is compressed."""
    with open(path, "rb") as file:
        start = file.peek(len(ZIP_SIGNATURE))
        if start.startswith(GZIP_SIGNATURE):
            yield io.BufferedReader(_GzipReader(path, file))
        elif start.startswith(ZIP_SIGNATURE):
            with _open_only_member(path, file) as member:
                yield member
        else:
            yield file


def zip_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, without its folders and the files that macOS adds."""
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]


@contextlib.contextmanager
def _open_only_member(path: Path, file: io.BufferedReader) -> Iterator[io.BufferedReader]:
    if not zipfile.is_zipfile(file):
        raise bad_content(path, None, "it is a zip archive that is cut off; save the table as CSV")
    try:
        with zipfile.ZipFile(file) as archive:
            members = zip_members(archive)
            if len(members) != 1:
                cause = "it is a workbook, or a zip archive of other than one file"
                raise bad_content(path, None, f"{cause}; save the table as CSV")
            check_unpacked_size(path, members[0].file_size, path.stat().st_size)
            with archive.open(members[0]) as unpacked:
                yield io.BufferedReader(_CountingReader(unpacked))
    except ZIP_ERRORS as error:
        raise bad_content(path, None, f"the zip archive cannot be read ({error})") from None


class _CountingReader(io.RawIOBase):
    """Counts the bytes that are read, since a pipe cannot tell its position."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size: int = self._file.readinto(buffer)
        self.bytes_read += size
        return size


class _GzipReader(_CountingReader):
    """Unpacks gzip data, and raises as soon as it has expanded past the limit."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        self._path = path
        self._packed = _CountingReader(file)
        super().__init__(gzip.GzipFile(fileobj=self._packed, mode="rb"))

    def readinto(self, buffer: Any) -> int:
        try:
            size = super().readinto(buffer)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            cause = f"the gzip data is cut off or damaged ({error})"
            raise bad_content(self._path, None, cause) from None
        check_unpacked_size(self._path, self.bytes_read, self._packed.bytes_read)
        return size
