"""Parsing rows of numbers with Arrow, which rounds as NumPy does and is several times as fast.

Arrow's CSV reader pays for each column of each batch, which is slow for thousands of columns.
So NumPy finds the cells, and Arrow casts them all as one array of strings.
"""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

AVAILABLE = find_spec("pyarrow") is not None

_NEWLINE, _QUOTE, _SPACE = map(ord, '\n" ')
_MISSING = ["", "NA"]


def _delimited_offsets(data: bytes, delimiter: str, rows: int, width: int) -> NDArray[np.int32]:
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes == ord(delimiter)) | (codes == _NEWLINE))
    if len(ends) > rows * width and _QUOTE in data:
        quotes_before = np.searchsorted(np.flatnonzero(codes == _QUOTE), ends)
        ends = ends[quotes_before % 2 == 0]
    if len(ends) != rows * width or (codes[ends[width - 1 :: width]] != _NEWLINE).any():
        raise ValueError("The rows do not fit the header.")
    offsets = np.empty(2 * len(ends) + 1, np.int32)
    offsets[0] = 0
    offsets[1::2] = ends
    np.add(offsets[1::2], 1, out=offsets[2::2])
    return offsets


def _spaced_offsets(data: bytes, rows: int, width: int) -> NDArray[np.int32]:
    codes = np.frombuffer(data, np.uint8)
    filled = np.concatenate([[False], codes > _SPACE])
    edges = np.flatnonzero(filled[1:] != filled[:-1])
    if len(edges) != 2 * rows * width or _QUOTE in data:
        raise ValueError("The rows do not fit the header.")
    line_ends, by_row = np.flatnonzero(codes == _NEWLINE), edges.reshape(rows, 2 * width)
    if (by_row[:, -1] > line_ends).any() or (by_row[1:, 0] < line_ends[:-1]).any():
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
        self._strings = 2 * np.array(columns, np.intp)
        wanted = np.zeros(2 * width, bool)
        wanted[[2 * column for column in columns if column not in coders]] = True
        self._bits_of_eight_rows = np.packbits(np.tile(wanted, 8), bitorder="little").tobytes()

    def __call__(self, text: str, rows: int, allow_missing: bool) -> Floats:
        """Give (row, column), or raise ValueError if any cell or row is unusual."""
        import pyarrow as pa

        data = (text if text.endswith("\n") else text + "\n").encode()
        if self._delimiter == " ":
            offsets = _spaced_offsets(data, rows, self._width)
        else:
            offsets = _delimited_offsets(data, self._delimiter, rows, self._width)
        count, buffers = len(offsets) - 1, [pa.py_buffer(offsets), pa.py_buffer(data)]
        valid = pa.py_buffer(self._bits_of_eight_rows * (rows // 8 + 1))
        strings = pa.Array.from_buffers(pa.string(), count, [valid, *buffers])
        values = np.frombuffer(_cast(strings, allow_missing).buffers()[-1], np.float64, count)
        values = values.reshape(rows, -1).take(self._strings, axis=1)
        for column, coder in self._coders.items():
            cells = pa.Array.from_buffers(pa.string(), count, [None, *buffers])
            found = cells.take(np.arange(2 * column, count, 2 * self._width)).dictionary_encode()
            codes = np.array([coder(label) for label in found.dictionary.to_pylist()], np.float64)
            values[:, self._columns.index(column)] = codes[found.indices.to_numpy()]
        return values


def _cast(strings: Any, allow_missing: bool) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        return strings.cast(pa.float64())
    except ValueError:
        if not allow_missing:
            raise
    return pc.if_else(pc.is_in(strings, pa.array(_MISSING)), "nan", strings).cast(pa.float64())
