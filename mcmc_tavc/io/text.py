"""Lines of a text file, however it was compressed, encoded and ended."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import MAX_LINE, too_long
from mcmc_tavc.io.unpack import open_unpacked

READ_AT_ONCE = 1 << 20
NOT_UTF8 = "it is not UTF-8, so its names were read as Windows-1252 (see encoding)"

_BLANK = re.compile(r'[\s,;|"\x1a]*\Z')
# A spreadsheet's error, such as #DIV/0!, is a bad value and not a comment.
_COMMENT = re.compile(r'[ \t"]*#(?!N/A|[A-Z/0]+[!?]|#{2,}[,;\t])|"?sep=."?\s*\Z')
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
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
    """Many lines as one text, since an object for each would cost more than parsing it."""

    numbers: Sequence[int]
    text: str

    @classmethod
    def of(cls, lines: Iterable[Line]) -> "Lines":
        """Join single lines."""
        listed = list(lines)
        return cls([line.number for line in listed], "".join(line.text for line in listed))

    def texts(self) -> list[str]:
        """Give each line's text."""
        return io.StringIO(self.text).readlines()

    def each(self) -> Iterator[Line]:
        """Give them one by one."""
        return map(Line, self.numbers, self.texts())

    def below(self, number: int) -> "Lines":
        """Keep the lines after the one with this number. They must be consecutive."""
        count = min(number + 1 - self.numbers[0], len(self.numbers)) if self.numbers else 0
        if count <= 0:
            return self
        rest = self.text.split("\n", count)[count:]
        return Lines(self.numbers[count:], "".join(rest))

    def rows_and_comments(self) -> tuple["Lines", list[Line]]:
        """Part the rows from the comments, and drop blank lines."""
        numbers, texts, comments = [], [], []
        if not is_blank(self.text):
            for number, text in zip(self.numbers, self.texts(), strict=True):
                if text[0] not in "0123456789-" and is_comment(text):
                    comments.append(Line(number, text))
                elif text[0] in "0123456789-" or not is_blank(text):
                    numbers.append(number)
                    texts.append(text)
        return Lines(numbers, "".join(texts)), comments


def is_comment(text: str) -> bool:
    """Tell a comment line."""
    return bool(_COMMENT.match(text))


def is_blank(text: str) -> bool:
    """Tell text with nothing but delimiters."""
    return bool(_BLANK.match(text))


def _detect_encoding(path: Path, start: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if _PICKLE.match(start):
        cause = "it is a pickle, which could run any code, so it is never loaded; save it as netCDF"
        raise bad_content(path, None, cause)
    if b"\0" not in start:
        return "utf-8"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise bad_content(path, None, "it is binary, but not netCDF, HDF5, NumPy's or Parquet")


def legacy_decoded(text: str) -> str:
    """Read as Windows-1252 a line whose bytes were not UTF-8."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode("cp1252", "replace")
    return text


def read_text(path: Path, encoding: str | None, size: int = READ_AT_ONCE) -> Iterator[str]:
    """Give a file's text in pieces. Bytes that are not UTF-8 are kept for `legacy_decoded`."""
    with open_unpacked(path) as content:
        chosen = encoding or _detect_encoding(path, content.peek(1024)[:1024])
        errors = "surrogateescape" if encoding is None and "utf-8" in chosen else "strict"
        try:
            file = io.TextIOWrapper(content, chosen, errors)
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}.") from None
        try:
            yield file.read(size).lstrip("\ufeff")
            while text := file.read(size):
                yield text
        except UnicodeError:
            raise bad_content(path, None, f"its text is not {chosen} (see encoding)") from None


def _count_newlines(text: str) -> int:
    # Three times as fast as str.count, which would take a tenth of the time of reading.
    codes = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
    return int(np.count_nonzero(codes == ord("\n")))


class LineSplitter:
    """Cuts pieces of text into whole, numbered lines."""

    def __init__(self, path: Path) -> None:
        self._path, self._count, self._unfinished = path, 0, ""

    def feed(self, piece: str) -> Lines:
        """Give the lines that this piece completes."""
        end = piece.rfind("\n") + 1
        if len(self._unfinished) + (piece.find("\n") if end else len(piece)) > MAX_LINE:
            raise too_long(self._path, self._count + 1)
        if not end:
            self._unfinished += piece
            return Lines((), "")
        text, self._unfinished = self._unfinished + piece[:end], piece[end:]
        first = self._count + 1
        self._count += _count_newlines(text)
        return Lines(range(first, self._count + 1), text)

    def rest(self) -> Lines:
        """Give the last line, if no newline has ended it."""
        return Lines([self._count + 1] if self._unfinished else (), self._unfinished)


def read_lines(path: Path, encoding: str | None) -> Iterator[Lines]:
    """Give a file's lines in batches. A last line without a newline is a batch of its own."""
    splitter = LineSplitter(path)
    for piece in read_text(path, encoding):
        if (lines := splitter.feed(piece)).numbers:
            yield lines
    if (lines := splitter.rest()).numbers:
        yield lines
