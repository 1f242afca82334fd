"""The new lines of a file that is still being written."""

import codecs
import io
import os

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text import READ_AT_ONCE, Lines, LineSplitter
from mcmc_tavc.io.unpack import GZIP, ZIP


class GrowingFile:
    """A text file that need not exist yet. Each byte is read once."""

    def __init__(self, source: Source) -> None:
        self._path, self._splitter = source.path, LineSplitter(source.path)
        try:
            decoder = codecs.getincrementaldecoder(source.options.encoding or "utf-8-sig")
        except LookupError:
            raise ValueError(f"Unknown encoding {source.options.encoding!r}.") from None
        self._decoder = io.IncrementalNewlineDecoder(decoder("surrogateescape"), translate=True)
        self._offset = 0
        self._identity: int | None = None
        self.caught_up = False

    def _new_bytes(self) -> bytes:
        try:
            with open(self._path, "rb", buffering=0) as file:
                status = os.fstat(file.fileno())
                if self._offset and (
                    status.st_ino != self._identity or status.st_size < self._offset
                ):
                    raise bad_content(self._path, None, "it was overwritten while being watched")
                self._identity = status.st_ino
                file.seek(self._offset)
                return file.read(READ_AT_ONCE)
        except FileNotFoundError:
            if self._offset:
                raise bad_content(self._path, None, "it was removed while being watched") from None
            return b""

    def new_lines(self) -> Lines:
        """Give the whole lines in at most a megabyte more of the file."""
        data = self._new_bytes()
        if self._offset == 0 and (data.startswith((GZIP, ZIP)) or b"\0" in data[:1024]):
            cause = "only plain text in UTF-8 or a code page can be watched; try summary"
            raise bad_content(self._path, None, cause)
        self._offset += len(data)
        self.caught_up = len(data) < READ_AT_ONCE
        return self._splitter.feed(self._decoder.decode(data))
