"""The lines of a text file, with any compression, encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcmc_tavc.io.errors import MAX_LINE_LENGTH, MIB, bad_content, check_line_length
from mcmc_tavc.io.text.unpack import open_unpacked
from mcmc_tavc.io.text.unreadable import refuse_known_file

# Text is read and parsed in batches of this many characters.
BATCH_SIZE = 1 << 20

# The mark of UTF-32 starts like that of UTF-16, so it must come first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Spaces, delimiters, quotes, and the end-of-file character of DOS.
_BLANK = re.compile(r'[\s,;|"\x1a]*\Z')
_COMMENT = re.compile(
    r"""
    [ \t"]* \# (?! N/A | [A-Z/0]+[!?] | \#{2,}[,;\t] )  # Not a spreadsheet's error, like DIV/0!
    | @ (?: [ \t] | TYPE | target | with )              # A plot's setting in an .xvg file
    | "?sep=."? \s*\Z                                   # Excel's line that names the delimiter
    """,
    re.VERBOSE,
)


class Line(NamedTuple):
    """A line and its number, from 1. ``text`` ends in a newline, unless the file ended first."""

    number: int
    text: str


class Lines(NamedTuple):
    """A batch of lines, held as one text.

    Making an object for each line would cost more than parsing its numbers.
    """

    numbers: Sequence[int]
    text: str

    @classmethod
    def join(cls, lines: Iterable[Line]) -> "Lines":
        """Make a batch of single lines."""
        listed = list(lines)
        return cls([line.number for line in listed], "".join(line.text for line in listed))

    def texts(self) -> list[str]:
        """Give the text of each line."""
        return io.StringIO(self.text).readlines()

    def each(self) -> Iterator[Line]:
        """Give the lines one by one."""
        return map(Line, self.numbers, self.texts())

    def below(self, number: int) -> "Lines":
        """Keep the lines after the line with this number. The batch must have no gaps."""
        if not self.numbers or number < self.numbers[0]:
            return self
        dropped = min(number + 1 - self.numbers[0], len(self.numbers))
        rest = self.text.split("\n", dropped)[dropped:]
        return Lines(self.numbers[dropped:], "".join(rest))

    def rows_and_comments(self) -> tuple["Lines", list[Line]]:
        """Separate the rows from the comments, and drop the blank lines."""
        if is_blank(self.text):
            return NO_LINES, []
        row_numbers = []
        row_texts = []
        comments = []
        for number, text in zip(self.numbers, self.texts(), strict=True):
            # Most rows start with a number, which saves the two slower tests.
            starts_with_number = text[0] in "0123456789-"
            if not starts_with_number and is_comment(text):
                comments.append(Line(number, text))
            elif starts_with_number or not is_blank(text):
                row_numbers.append(number)
                row_texts.append(text)
        return Lines(row_numbers, "".join(row_texts)), comments


NO_LINES = Lines((), "")


def is_comment(text: str) -> bool:
    """Tell whether a line is a comment."""
    return bool(_COMMENT.match(text))


def is_blank(text: str) -> bool:
    """Tell whether a text has nothing but spaces and delimiters."""
    return bool(_BLANK.match(text))


def read_lines(path: Path, encoding: str | None) -> Iterator[Lines]:
    """Give a file's lines in batches. A last line without a newline is a batch of its own."""
    splitter = LineSplitter(path)
    for piece in read_text(path, encoding):
        lines = splitter.feed(piece)
        if lines.numbers:
            yield lines
    last_line = splitter.unfinished_line()
    if last_line.numbers:
        yield last_line


def read_companion(path: Path, encoding: str | None = None) -> str:
    """Read the whole of a small file that gives the names or the settings of a chain."""
    text = ""
    for piece in read_text(path, encoding):
        text += piece
        if len(text) > MAX_LINE_LENGTH:
            limit = f"{MAX_LINE_LENGTH // MIB} MiB for a companion file"
            raise bad_content(path, None, f"it is larger than the limit of {limit}")
    return text


def read_text(path: Path, encoding: str | None, size: int = BATCH_SIZE) -> Iterator[str]:
    """Give a file's text in pieces of ``size`` characters.

    Unless ``encoding`` is given, bytes that are not UTF-8 are kept as surrogates, which
    `decode_legacy` reads. Only names and labels need that, so the numbers do not pay for it.
    """
    with open_unpacked(path) as content:
        used_encoding = encoding or _detect_encoding(path, content.peek(1024)[:1024])
        keep_bad_bytes = encoding is None and "utf-8" in used_encoding
        errors = "surrogateescape" if keep_bad_bytes else "strict"
        try:
            file = io.TextIOWrapper(content, used_encoding, errors)
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}.") from None
        try:
            yield file.read(size).lstrip("\ufeff")
            yield from iter(lambda: file.read(size), "")
        except UnicodeError:
            cause = f"its text is not {used_encoding} (see encoding)"
            raise bad_content(path, None, cause) from None


def decode_legacy(text: str) -> str:
    """Read a text as Windows-1252 if its bytes were not UTF-8. Other text is unchanged."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode("cp1252", "replace")
    return text


def _detect_encoding(path: Path, start: bytes) -> str:
    """Tell the encoding from the first bytes of a file, or refuse a file that is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    refuse_known_file(path, start)
    if b"\0" not in start:
        return "utf-8"

    # In UTF-16, every second byte of a table of numbers is zero.
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    many = len(start) / 4
    few = len(start) / 50
    if even_zeros > many and odd_zeros < few:
        return "utf-16-be"
    if odd_zeros > many and even_zeros < few:
        return "utf-16-le"
    cause = "it is binary, but not netCDF, HDF5, NumPy's or Parquet; save the draws as CSV"
    raise bad_content(path, None, cause)


class LineSplitter:
    """Cuts pieces of text into whole, numbered lines."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._next_number = 1
        self._unfinished = ""

    def feed(self, piece: str) -> Lines:
        """Give the lines that this piece completes."""
        if "\n" not in piece:
            self._unfinished += piece
            check_line_length(self._path, self._next_number, len(self._unfinished))
            return NO_LINES
        check_line_length(self._path, self._next_number, len(self._unfinished) + piece.find("\n"))

        end = piece.rfind("\n") + 1
        text = self._unfinished + piece[:end]
        self._unfinished = piece[end:]
        first_number = self._next_number
        self._next_number += _count_newlines(text)
        return Lines(range(first_number, self._next_number), text)

    def unfinished_line(self) -> Lines:
        """Give the last line, if no newline has ended it."""
        if not self._unfinished:
            return NO_LINES
        return Lines([self._next_number], self._unfinished)


def _count_newlines(text: str) -> int:
    # This is three times as fast as str.count, which would take a tenth of the time of reading.
    codes = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
    return int(np.count_nonzero(codes == ord("\n")))
