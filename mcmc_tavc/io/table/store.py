"""Rows of numbers in one buffer, which grows and is rearranged without a second copy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

# Rearranging needs a temporary copy. It is done in this many parts, so the copy is small.
_PARTS = 16
_ZERO_BYTES_AT_ONCE = 1 << 20


class RowStore:
    """Rows of equal width. No view of `values` may exist while the number of rows changes."""

    def __init__(self, width: int, rows: int = 0) -> None:
        self.width = width
        # Unlike an array, a bytearray grows in place. It also refuses to while it is viewed.
        self._buffer = bytearray(rows * self._row_bytes)

    def __len__(self) -> int:
        return len(self._buffer) // self._row_bytes

    @property
    def _row_bytes(self) -> int:
        return 8 * self.width

    @property
    def values(self) -> Floats:
        """A view of all rows, as (row, column)."""
        return np.frombuffer(self._buffer, np.float64).reshape(-1, self.width)

    def append(self, rows: Floats) -> None:
        """Add rows at the end."""
        self._buffer += np.ascontiguousarray(rows, np.float64).ravel().data

    def append_zeros(self, count: int) -> None:
        """Add rows of zeros at the end."""
        total = count * self._row_bytes
        for start in range(0, total, _ZERO_BYTES_AT_ONCE):
            self._buffer += bytes(min(_ZERO_BYTES_AT_ONCE, total - start))

    def column_blocks(self) -> list[slice]:
        """Divide the columns into blocks, each small enough to copy."""
        step = max(self.width // _PARTS, 1)
        return [slice(first, first + step) for first in range(0, self.width, step)]

    def truncate(self, count: int) -> None:
        """Keep only the first rows."""
        del self._buffer[count * self._row_bytes :]

    def drop_first(self, count: int) -> None:
        """Remove the first rows."""
        dropped = min(count, len(self))
        kept = len(self) - dropped
        self._move_rows(dropped, 0, kept)
        self.truncate(kept)

    def keep(self, rows: NDArray[np.intp]) -> None:
        """Keep only these rows, in this order."""
        for block in self.column_blocks():
            self.values[: len(rows), block] = self.values[rows, block]
        self.truncate(len(rows))

    def widen(self, width: int, block_length: int) -> None:
        """Turn a single column into ``width`` columns.

        The single column has ``block_length`` values of the first new column, then as many of the
        second, and so on. After the last it starts again with the first.
        """
        if block_length > 1:
            cycles = self.values.reshape(-1, width, block_length)
            for part in np.array_split(cycles, min(len(cycles), _PARTS)):
                part.reshape(-1, block_length, width)[:] = part.swapaxes(1, 2).copy()
        self.width = width

    def as_padded_chains(self, lengths: Sequence[int]) -> Floats:
        """Give chains that stand one under another as (chain, draw, column), padded with NaN."""
        longest = max(lengths)
        end = len(self)
        self.append_zeros(len(lengths) * longest - end)
        # The last chain moves first, so that no chain is overwritten before it has moved.
        for chain in reversed(range(len(lengths))):
            length = lengths[chain]
            new_start = chain * longest
            self._move_rows(end - length, new_start, length)
            self.values[new_start + length : new_start + longest] = np.nan
            end -= length
        return self.values.reshape(len(lengths), longest, self.width)

    def _move_rows(self, from_row: int, to_row: int, count: int) -> None:
        if from_row == to_row:
            return
        origin = from_row * self._row_bytes
        target = to_row * self._row_bytes
        size = count * self._row_bytes
        # A memoryview moves overlapping bytes in place, where NumPy would copy them first.
        with memoryview(self._buffer) as view:
            view[target : target + size] = view[origin : origin + size]


@dataclass
class Table:
    """Draws with a column for each scalar. Chains of these ``lengths`` stand one under another.

    Weights are one more column, which has the name that their coordinate will have.
    ``labels_like_arviz`` is as in `Roles`.
    """

    names: list[str]
    rows: RowStore
    lengths: list[int]
    labels_like_arviz: bool = False
