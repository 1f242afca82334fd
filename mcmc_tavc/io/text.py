"""Lines of a text file, however it was compressed, encoded and ended."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

MAX_LINE = 16 << 20
MAX_COLUMNS = 200_000
READ_AT_ONCE = 1 << 20

GZIP = b"\x1f\x8b"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Line(NamedTuple):
    """A line with its number. ``text`` ends in a newline, unless the file ended first."""

    number: int
    text: str


class Lines(NamedTuple):
    """Many lines, without an object for each."""

    numbers: Sequence[int]
    texts: list[str]

    def each(self) -> Iterator[Line]:
        """Give them one by one."""
        return map(Line, self.numbers, self.texts)

    def only(self, positions: Sequence[int]) -> "Lines":
        """Keep some of them."""
        return Lines([self.numbers[i] for i in positions], [self.texts[i] for i in positions])


class FileContentError(ValueError):
    """A file does not hold what it should. The message gives file, line and cause."""


def bad_content(path: Path, number: int | None, cause: str) -> FileContentError:
    """Make the error for a file, at a line if one is to blame."""
    return FileContentError(f"{path}{f', line {number}' if number else ''}: {cause}.")


def too_long(path: Path, number: int) -> FileContentError:
    """Make the error for a line past the limit."""
    return bad_content(path, number, f"the line is longer than the limit of {MAX_LINE >> 20} MiB")


def _detect_encoding(path: Path, start: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.startswith(b"PK\x03\x04"):
        raise bad_content(path, None, "it is a zip archive or a workbook; save the table as CSV")
    if b"\0" not in start:
        return "utf-8"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise bad_content(path, None, "it is binary, but neither netCDF nor gzip")


def legacy_decoded(text: str) -> str:
    """Read as Windows-1252 a line whose bytes were not UTF-8."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode("cp1252", "replace")
    return text


def read_lines(path: Path, encoding: str | None) -> Iterator[Lines]:
    """Give a file's lines in batches. Bytes that are not UTF-8 are kept for `legacy_decoded`."""
    number = 0
    with open(path, "rb") as raw:
        source: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw
        try:
            chosen = encoding or _detect_encoding(path, source.peek(1024)[:1024])
            errors = "surrogateescape" if encoding is None and "utf-8" in chosen else "strict"
            file: IO[str] = io.TextIOWrapper(source, chosen, errors)
            while text := file.read(READ_AT_ONCE) + file.readline(MAX_LINE + 1):
                texts = io.StringIO(text if number else text.lstrip("\ufeff")).readlines()
                if texts and len(texts[-1]) > MAX_LINE:
                    raise too_long(path, number + len(texts))
                yield Lines(range(number + 1, number + 1 + len(texts)), texts)
                number += len(texts)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise bad_content(
                path, number, f"the gzip data is cut off or damaged ({error})"
            ) from None
        except UnicodeError:
            raise bad_content(path, number + 1, f"text in or after it is not {chosen}") from None
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}.") from None
