"""Parsing rows of numbers with Arrow, which rounds as NumPy does and is several times as fast.

Arrow's own CSV reader has a cost for each column of each batch, so it is slow for thousands of
columns. Here NumPy finds where the cells start and end, and Arrow converts them all in one call.
Both release the GIL, so a second thread takes half of each batch.

The text is not copied. Arrow sees it as one array of strings: a cell, the gap after it, the next
cell, and so on. The gaps and the unwanted cells are marked as null, so Arrow skips them.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

_NEWLINE = ord("\n")
_QUOTE = ord('"')
_SPACE = ord(" ")
_MISSING_VALUES = ["", "NA"]
_MIN_BYTES_FOR_TWO_THREADS = 1 << 18


class _Parsed(NamedTuple):
    """Values as (row, column). A column of text holds indices into its list in ``labels``."""

    values: Floats
    labels: dict[int, list[str]]


class ArrowParser:
    """Parses some ``columns`` of rows that have ``width`` cells.

    ``label_coders`` has a function for each column of text, which gives a cell's number.
    """

    def __init__(
        self,
        delimiter: str,
        width: int,
        columns: Sequence[int],
        label_coders: Mapping[int, Callable[[str], float]],
    ) -> None:
        self._delimiter = delimiter
        self._width = width
        self._columns = list(columns)
        self._label_coders = label_coders
        # The thread starts on first use, and ends when this object is freed.
        self._second_thread = ThreadPoolExecutor(1)

        # Within a row, cell i is string 2 i.
        self._wanted_strings = 2 * np.array(columns, np.intp)
        is_number = np.zeros(2 * width, bool)
        is_number[[2 * column for column in columns if column not in label_coders]] = True
        # Arrow's validity mask has a bit for each string, so eight rows fill whole bytes.
        self._mask_of_eight_rows = np.packbits(np.tile(is_number, 8), bitorder="little").tobytes()

    def parse(self, text: str, allow_missing: bool) -> Floats:
        """Give the values as (row, column), or raise ValueError if a cell or a row is unusual."""
        if not text.endswith("\n"):
            text += "\n"
        data = text.encode()
        middle = data.find(b"\n", len(data) // 2) + 1
        if len(data) < _MIN_BYTES_FOR_TWO_THREADS or middle == len(data):
            return self._code_labels(self._parse_bytes(data, allow_missing))

        try:
            pending = self._second_thread.submit(self._parse_bytes, data[middle:], allow_missing)
        except RuntimeError:  # No thread can start under a tight cap on memory.
            self._second_thread.shutdown(cancel_futures=True)
            return self._code_labels(self._parse_bytes(data, allow_missing))
        first_half = self._parse_bytes(data[:middle], allow_missing)
        second_half = pending.result()
        return np.concatenate([self._code_labels(first_half), self._code_labels(second_half)])

    def _code_labels(self, parsed: _Parsed) -> Floats:
        """Give the labels their numbers. These follow the file's order, so one thread does it."""
        for column, coder in self._label_coders.items():
            codes = np.array([coder(label) for label in parsed.labels[column]])
            indices = parsed.values[:, self._columns.index(column)]
            indices[:] = codes[indices.astype(np.intp)]
        return parsed.values

    def _parse_bytes(self, data: bytes, allow_missing: bool) -> _Parsed:
        import pyarrow as pa

        is_newline = np.frombuffer(data, np.uint8) == _NEWLINE
        rows = int(np.count_nonzero(is_newline))
        if self._delimiter == " ":
            offsets = _offsets_between_spaces(data, is_newline, rows, self._width)
        else:
            offsets = _offsets_at_delimiters(data, is_newline, rows, self._width, self._delimiter)
        string_count = len(offsets) - 1
        buffers = [pa.py_buffer(offsets), pa.py_buffer(data)]

        mask = pa.py_buffer(self._mask_of_eight_rows * (rows // 8 + 1))
        number_strings = pa.Array.from_buffers(pa.string(), string_count, [mask, *buffers])
        numbers = _to_floats(number_strings, allow_missing)
        values = np.frombuffer(numbers.buffers()[-1], np.float64, string_count)
        values = values.reshape(rows, -1).take(self._wanted_strings, axis=1)

        labels = {}
        for column in self._label_coders:
            all_strings = pa.Array.from_buffers(pa.string(), string_count, [None, *buffers])
            cells = all_strings.take(np.arange(2 * column, string_count, 2 * self._width))
            encoded = cells.dictionary_encode()
            values[:, self._columns.index(column)] = encoded.indices.to_numpy()
            labels[column] = encoded.dictionary.to_pylist()
        return _Parsed(values, labels)


def _offsets_at_delimiters(
    data: bytes, is_newline: NDArray[np.bool_], rows: int, width: int, delimiter: str
) -> NDArray[np.int32]:
    """Give the start and the end of each cell in turn, and then the end of the data."""
    codes = np.frombuffer(data, np.uint8)
    ends_cell = codes == ord(delimiter)
    ends_cell |= is_newline
    ends = np.flatnonzero(ends_cell)
    if len(ends) > rows * width and _QUOTE in data:
        # A delimiter after an odd number of quotes is inside a quoted cell.
        quotes_before = np.searchsorted(np.flatnonzero(codes == _QUOTE), ends)
        ends = ends[quotes_before % 2 == 0]
    row_ends = ends[width - 1 :: width]
    if len(ends) != rows * width or not is_newline[row_ends].all():
        raise ValueError("The rows do not fit the header.")

    offsets = np.empty(2 * len(ends) + 1, np.int32)
    offsets[0] = 0
    offsets[1::2] = ends
    np.add(offsets[1::2], 1, out=offsets[2::2])
    return offsets


def _offsets_between_spaces(
    data: bytes, is_newline: NDArray[np.bool_], rows: int, width: int
) -> NDArray[np.int32]:
    """Give the same offsets for cells that have any number of spaces or tabs between them."""
    codes = np.frombuffer(data, np.uint8)
    in_cell = np.concatenate([[False], codes > _SPACE])
    edges = np.flatnonzero(in_cell[1:] != in_cell[:-1])
    if len(edges) != 2 * rows * width or _QUOTE in data:
        raise ValueError("The rows do not fit the header.")

    newlines = np.flatnonzero(is_newline)
    edges_by_row = edges.reshape(rows, 2 * width)
    ends_late = edges_by_row[:, -1] > newlines
    starts_early = edges_by_row[1:, 0] < newlines[:-1]
    if ends_late.any() or starts_early.any():
        raise ValueError("The rows do not fit the header.")

    offsets = np.full(len(edges) + 1, len(data), np.int32)
    offsets[:-1] = edges
    return offsets


def _to_floats(strings: Any, allow_missing: bool) -> Any:
    """Convert an Arrow array of strings. Missing values are looked for only if that fails."""
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        return pc.cast(strings, pa.float64(), memory_pool=pa.system_memory_pool())
    except ValueError:
        if not allow_missing:
            raise
    is_missing = pc.is_in(strings, pa.array(_MISSING_VALUES))
    return pc.if_else(is_missing, "nan", strings).cast(pa.float64())
