"""The new lines of a file that is still being written."""

import codecs
import io
import os
from pathlib import Path

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.text.lines import BATCH_SIZE, Lines, LineSplitter
from mcmc_tavc.io.text.unpack import ZIP_SIGNATURE, compression_of


class GrowingFile:
    """A text file that need not exist yet. Each byte is read once.

    ``caught_up`` says whether the last read reached the end of what has been written.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        try:
            make_decoder = codecs.getincrementaldecoder(encoding or "utf-8-sig")
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}.") from None
        self._path = path
        self._decoder = io.IncrementalNewlineDecoder(make_decoder("surrogateescape"), True)
        self._splitter = LineSplitter(path)
        self._bytes_read = 0
        self._inode: int | None = None
        self.caught_up = False

    def new_lines(self) -> Lines:
        """Read up to a megabyte more, and give the lines that are now complete."""
        data = self._new_bytes()
        if self._bytes_read == 0:
            is_compressed = compression_of(data) or data.startswith(ZIP_SIGNATURE)
            if is_compressed or b"\0" in data[:1024]:
                cause = "only plain text in UTF-8 or a code page can be watched; try summary"
                raise bad_content(self._path, None, cause)
        self._bytes_read += len(data)
        self.caught_up = len(data) < BATCH_SIZE
        return self._splitter.feed(self._decoder.decode(data))

    def _new_bytes(self) -> bytes:
        try:
            with open(self._path, "rb", buffering=0) as file:
                status = os.fstat(file.fileno())
                is_same_file = status.st_ino == self._inode and status.st_size >= self._bytes_read
                if self._bytes_read and not is_same_file:
                    raise bad_content(self._path, None, "it was overwritten while being watched")
                self._inode = status.st_ino
                file.seek(self._bytes_read)
                return file.read(BATCH_SIZE)
        except FileNotFoundError:
            if self._bytes_read:
                raise bad_content(self._path, None, "it was removed while being watched") from None
            return b""
