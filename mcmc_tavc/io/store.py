"""Rows of numbers in one buffer, which grows and is rearranged without a second copy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

_COPIED_AT_ONCE = 1 / 16
_ZEROS_AT_ONCE = 1 << 20


class RowStore:
    """Rows of equal width. No view of `values` may be alive while their number changes."""

    def __init__(self, width: int, rows: int = 0) -> None:
        self.width, self._row_bytes = width, 8 * width
        # Unlike an array, a bytearray grows in place, and refuses to while it is viewed.
        self._buffer = bytearray(rows * self._row_bytes)

    def __len__(self) -> int:
        return len(self._buffer) // self._row_bytes

    @property
    def values(self) -> Floats:
        """A view of all rows, as (row, column)."""
        return np.frombuffer(self._buffer, np.float64).reshape(-1, self.width)

    def append(self, rows: Floats) -> None:
        """Add rows at the end."""
        self._buffer += np.ascontiguousarray(rows, np.float64).ravel().data

    def grow(self, count: int) -> None:
        """Add rows of zeros at the end."""
        pieces, rest = divmod(count * self._row_bytes, _ZEROS_AT_ONCE)
        for size in [_ZEROS_AT_ONCE] * pieces + [rest]:
            self._buffer += bytes(size)

    def column_blocks(self) -> list[slice]:
        """Part the columns into blocks, each small enough to copy."""
        step = max(int(self.width * _COPIED_AT_ONCE), 1)
        return [slice(first, first + step) for first in range(0, self.width, step)]

    def truncate(self, count: int) -> None:
        """Keep the first rows."""
        del self._buffer[count * self._row_bytes :]

    def drop_first(self, count: int) -> None:
        """Remove the first rows."""
        kept = max(len(self) - count, 0)
        self._move(len(self) - kept, 0, kept)
        self.truncate(kept)

    def keep(self, rows: NDArray[np.intp]) -> None:
        """Keep these rows, in this order."""
        for block in self.column_blocks():
            self.values[: len(rows), block] = self.values[rows, block]
        self.truncate(len(rows))

    def widen(self, width: int, stretch: int) -> None:
        """Turn one column into several, which take turns in it with ``stretch`` rows each."""
        if stretch > 1:
            turns = self.values.reshape(-1, width, stretch)
            for part in np.array_split(turns, min(len(turns), int(1 / _COPIED_AT_ONCE))):
                part.reshape(-1, stretch, width)[:] = part.swapaxes(1, 2).copy()
        self.width, self._row_bytes = width, 8 * width

    def padded(self, lengths: Sequence[int]) -> Floats:
        """Spread chains that stand one under another to (chain, draw, column), padded with NaN."""
        longest, end = max(lengths), len(self)
        self.grow(len(lengths) * longest - end)
        for chain, length in reversed(list(enumerate(lengths))):
            end -= length
            self._move(end, chain * longest, length)
            self.values[chain * longest + length : (chain + 1) * longest] = np.nan
        return self.values.reshape(len(lengths), longest, self.width)

    def _move(self, origin: int, target: int, count: int) -> None:
        if origin != target:
            origin, target, count = (rows * self._row_bytes for rows in (origin, target, count))
            with memoryview(self._buffer) as view:
                view[target : target + count] = view[origin : origin + count]
