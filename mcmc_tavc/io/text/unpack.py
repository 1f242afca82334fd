"""The bytes of a file, which may be compressed, or be the only file in a zip archive."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mcmc_tavc.io.errors import bad_content, check_unpacked_size

ZIP_SIGNATURE = b"PK\x03\x04"
# zipfile raises a RuntimeError for an encrypted member and for an unknown compression.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)

# For each kind of compression, the first bytes of its files and the function that opens them.
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz")


@contextlib.contextmanager
def open_unpacked(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file's content, whether or not it is compressed."""
    with open(path, "rb") as file:
        start = file.peek(len(ZIP_SIGNATURE))
        compression = compression_of(start)
        if compression is not None:
            yield io.BufferedReader(_UnpackingReader(path, file, compression))
        elif start.startswith(ZIP_SIGNATURE):
            with _open_only_member(path, file) as member:
                yield member
        else:
            yield file


def compression_of(start: bytes) -> str | None:
    """Name the compression of a file that starts with these bytes, if it has one."""
    for name, (signature, _) in _COMPRESSIONS.items():
        if re.match(signature, start):
            return name
    return None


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
                cause = "it is a workbook, or a zip archive that does not hold exactly one file"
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


class _UnpackingReader(_CountingReader):
    """Unpacks compressed data, and raises as soon as it has expanded past the limit."""

    def __init__(self, path: Path, file: io.BufferedReader, compression: str) -> None:
        self._path = path
        self._compression = compression
        self._packed = _CountingReader(file)
        _, open_packed = _COMPRESSIONS[compression]
        super().__init__(open_packed(self._packed))

    def readinto(self, buffer: Any) -> int:
        try:
            size = super().readinto(buffer)
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            cause = f"the {self._compression} data is cut off or damaged ({error})"
            raise bad_content(self._path, None, cause) from None
        check_unpacked_size(self._path, self.bytes_read, self._packed.bytes_read)
        return size
