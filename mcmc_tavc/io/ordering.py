"""Putting a table's rows in the order of their chains and draws."""

from collections.abc import Sequence
from itertools import chain as chained
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import check_chains
from mcmc_tavc.io.source import Source

Labels = NDArray[np.signedinteger[Any]]
Rows = NDArray[np.intp]

_LARGEST_LABEL = 2.0**62


class LineNumbers:
    """The line of each row, kept by batch so that it takes next to no memory."""

    def __init__(self) -> None:
        self.batches: list[Sequence[int]] = []
        self.skipped = 0

    def __getitem__(self, row: Any) -> int | None:
        return next(islice(chained(*self.batches), self.skipped + int(row), None), None)


def as_labels(source: Source, what: str, values: Floats, lines: Sequence[int]) -> Labels:
    """Give the numbers of chains or draws as the smallest integers that hold them."""
    largest = np.abs(values).max(initial=0)
    if largest < _LARGEST_LABEL:
        labels: Labels = values.astype(np.min_scalar_type(-int(largest) - 1))
        if (labels == values).all():
            return labels
    row = int(np.argmin((np.abs(values) < _LARGEST_LABEL) & (values == np.round(values))))
    line = lines[row] if len(lines) else None
    raise bad_content(source.path, line, f"the {what} is missing or not a whole number")


class LabelColumn:
    """The chain, draw or name of each row. Batches that count evenly take next to no memory."""

    def __init__(self, source: Source, what: str) -> None:
        self._source, self._what = source, what
        self._batches: list[Labels | range] = []
        self._type: np.dtype[Any] = np.dtype(np.int8)

    def append(self, values: Floats, lines: Sequence[int]) -> None:
        """Take the next rows' values, which must be whole numbers."""
        labels = as_labels(self._source, self._what, np.ascontiguousarray(values), lines)
        self._type = np.promote_types(self._type, labels.dtype)
        if len(labels) > 1:
            first, second, last = map(int, labels[[0, 1, -1]])
            step = second - first
            if last - first == step * (len(labels) - 1) and (np.diff(values) == step).all():
                constant = np.broadcast_to(labels[:1].copy(), labels.shape)
                self._batches.append(range(first, last + step, step) if step else constant)
                return
        self._batches.append(labels)

    def take(self) -> Labels:
        """Give all as one array, and forget them."""
        labels, end = np.empty(sum(map(len, self._batches)), self._type), 0
        for batch in self._batches:
            end += len(batch)
            if isinstance(batch, range):
                batch = np.arange(batch.start, batch.stop, batch.step)
            labels[end - len(batch) : end] = batch
        self._batches = []
        return labels


def not_superseded(draws: Labels) -> NDArray[np.bool_]:
    """Mark the rows of a resumed run that no later row goes back to, or behind."""
    lowest_from_here = np.minimum.accumulate(draws[::-1])[::-1]
    return np.append(draws[:-1] < lowest_from_here[1:], True)


def in_order(chains: Labels | None, draws: Labels | None) -> bool:
    """Tell whether the chains stand one under another, each with rising draws."""
    if chains is not None and (chains[1:] < chains[:-1]).any():
        return False
    starts = False if chains is None else chains[1:] != chains[:-1]
    return draws is None or bool(((draws[1:] > draws[:-1]) | starts).all())


def order_rows(
    source: Source, chains: Labels | None, draws: Labels | None, count: int, lines: LineNumbers
) -> tuple[Rows | None, list[int]]:
    """Give the rows in order, or None if they are in order, and the length of each chain."""
    if not count or (chains is None and draws is None):
        return None, [count]
    hint = ""
    if chains is None:
        chains = np.zeros(count, np.int8)
        hint = "; several chains need a file each, or a column 'chain' (see chain_column)"
    order = None
    if not in_order(chains, draws):
        order = np.argsort(chains, kind="stable") if draws is None else np.lexsort((draws, chains))
        chains = chains[order]
    starts = chains[1:] != chains[:-1]
    if order is not None and draws is not None:
        ordered = draws[order]
        if (again := ~starts & (ordered[1:] == ordered[:-1])).any():
            row = order[1:][again].min()
            cause = f"draw {draws[row]} occurs twice in a chain{hint}"
            raise bad_content(source.path, lines[row], cause)
    check_chains(source.path, int(starts.sum()) + 1)
    return order, np.diff(np.flatnonzero(starts) + 1, prepend=0, append=count).tolist()
