"""Parsing rows of numbers with Arrow, which rounds as NumPy does and is several times as fast.

Arrow's CSV reader pays for each column of each batch, which is slow for thousands of columns.
So NumPy finds the cells, and Arrow casts them all as one array of strings. Both release the
interpreter, so a second thread takes half of each batch.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

_NEWLINE, _QUOTE, _SPACE = map(ord, '\n" ')
_MISSING = ["", "NA"]
_WORTH_A_THREAD = 1 << 18

# The values as (row, column), and the text that the numbers in each column of labels stand for.
_Parsed = tuple[Floats, dict[int, list[str]]]


def _delimited_offsets(
    data: bytes, line_ends: NDArray[np.bool_], rows: int, width: int, delimiter: str
) -> NDArray[np.int32]:
    codes = np.frombuffer(data, np.uint8)
    is_end = codes == ord(delimiter)
    is_end |= line_ends
    ends = np.flatnonzero(is_end)
    if len(ends) > rows * width and _QUOTE in data:
        quotes_before = np.searchsorted(np.flatnonzero(codes == _QUOTE), ends)
        ends = ends[quotes_before % 2 == 0]
    if len(ends) != rows * width or not line_ends[ends[width - 1 :: width]].all():
        raise ValueError("The rows do not fit the header.")
    offsets = np.empty(2 * len(ends) + 1, np.int32)
    offsets[0] = 0
    offsets[1::2] = ends
    np.add(offsets[1::2], 1, out=offsets[2::2])
    return offsets


def _spaced_offsets(
    data: bytes, line_ends: NDArray[np.bool_], rows: int, width: int
) -> NDArray[np.int32]:
    codes = np.frombuffer(data, np.uint8)
    filled = np.concatenate([[False], codes > _SPACE])
    edges = np.flatnonzero(filled[1:] != filled[:-1])
    if len(edges) != 2 * rows * width or _QUOTE in data:
        raise ValueError("The rows do not fit the header.")
    newlines, by_row = np.flatnonzero(line_ends), edges.reshape(rows, 2 * width)
    if (by_row[:, -1] > newlines).any() or (by_row[1:, 0] < newlines[:-1]).any():
        raise ValueError("The rows do not fit the header.")
    offsets = np.full(len(edges) + 1, len(data), np.int32)
    offsets[:-1] = edges
    return offsets


class CellParser:
    """Parses some columns. ``coders`` turn the text of a column's cells into numbers.

    The text is not copied. Its strings are each cell and the gap after it, in turn, and the gaps
    and unwanted cells are marked as null, which Arrow skips.
    """

    def __init__(
        self,
        delimiter: str,
        width: int,
        columns: Sequence[int],
        coders: Mapping[int, Callable[[str], float]],
    ) -> None:
        self._delimiter, self._width = delimiter, width
        self._columns, self._coders = list(columns), coders
        self._helper = ThreadPoolExecutor(1)  # Its thread starts on first use, and ends with it.
        self._strings = 2 * np.array(columns, np.intp)
        wanted = np.zeros(2 * width, bool)
        wanted[[2 * column for column in columns if column not in coders]] = True
        self._bits_of_eight_rows = np.packbits(np.tile(wanted, 8), bitorder="little").tobytes()

    def __call__(self, text: str, allow_missing: bool) -> Floats:
        """Give (row, column), or raise ValueError if any cell or row is unusual."""
        data = (text if text.endswith("\n") else text + "\n").encode()
        middle = data.find(b"\n", len(data) // 2) + 1
        if len(data) < _WORTH_A_THREAD or middle == len(data):
            return self._coded(*self._parse(data, allow_missing))
        try:
            second = self._helper.submit(self._parse, data[middle:], allow_missing)
        except RuntimeError:  # No thread can start under a tight cap on memory.
            self._helper.shutdown(cancel_futures=True)
            return self._coded(*self._parse(data, allow_missing))
        halves = self._parse(data[:middle], allow_missing), second.result()
        return np.concatenate([self._coded(*half) for half in halves])

    def _coded(self, values: Floats, labels: Mapping[int, list[str]]) -> Floats:
        """Give labels their numbers. That goes by their order in the file, so no helper can."""
        for column, coder in self._coders.items():
            found = values[:, self._columns.index(column)]
            found[:] = np.array(list(map(coder, labels[column])))[found.astype(np.intp)]
        return values

    def _parse(self, data: bytes, allow_missing: bool) -> _Parsed:
        import pyarrow as pa

        line_ends = np.frombuffer(data, np.uint8) == _NEWLINE
        rows = int(np.count_nonzero(line_ends))
        if self._delimiter == " ":
            offsets = _spaced_offsets(data, line_ends, rows, self._width)
        else:
            offsets = _delimited_offsets(data, line_ends, rows, self._width, self._delimiter)
        count, buffers = len(offsets) - 1, [pa.py_buffer(offsets), pa.py_buffer(data)]
        valid = pa.py_buffer(self._bits_of_eight_rows * (rows // 8 + 1))
        strings = pa.Array.from_buffers(pa.string(), count, [valid, *buffers])
        values = np.frombuffer(_cast(strings, allow_missing).buffers()[-1], np.float64, count)
        values = values.reshape(rows, -1).take(self._strings, axis=1)
        labels = {}
        for column in self._coders:
            cells = pa.Array.from_buffers(pa.string(), count, [None, *buffers])
            found = cells.take(np.arange(2 * column, count, 2 * self._width)).dictionary_encode()
            values[:, self._columns.index(column)] = found.indices.to_numpy()
            labels[column] = found.dictionary.to_pylist()
        return values, labels


def _cast(strings: Any, allow_missing: bool) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        return pc.cast(strings, pa.float64(), memory_pool=pa.system_memory_pool())
    except ValueError:
        if not allow_missing:
            raise
    return pc.if_else(pc.is_in(strings, pa.array(_MISSING)), "nan", strings).cast(pa.float64())
