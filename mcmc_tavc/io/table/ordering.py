"""Putting a table's rows in the order of their chains and draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import bad_content, check_chains
from mcmc_tavc.io.source import Source

# For each row, the number of its chain, its draw or its scalar. These are integers, except
# where the draws are numbered by their times.
Labels = NDArray[Any]

_LARGEST_LABEL = 2.0**62


class LineNumbers:
    """The line of each row, for messages. A batch is mostly a range, which takes no memory."""

    def __init__(self) -> None:
        self._batches: list[Sequence[int]] = []
        self._dropped = 0

    def append(self, line_numbers: Sequence[int]) -> None:
        """Add the lines of the next rows."""
        self._batches.append(line_numbers)

    def drop_first(self, count: int) -> None:
        """Forget the first rows."""
        self._dropped += count

    def __getitem__(self, row: int | np.integer) -> int | None:
        """Give a row's line, or None if the table is not text."""
        position = self._dropped + int(row)
        for batch in self._batches:
            if position < len(batch):
                return batch[position]
            position -= len(batch)
        return None


def as_labels(
    source: Source, what: str, values: Floats, line_numbers: Sequence[int], are_times: bool = False
) -> Labels:
    """Convert the numbers of chains or draws to the smallest type of integer that holds them."""
    if are_times and np.isfinite(values).all():
        return values
    largest = np.abs(values).max(initial=0)
    if largest < _LARGEST_LABEL:
        signed_type = np.min_scalar_type(-int(largest) - 1)
        labels: Labels = values.astype(signed_type)
        if (labels == values).all():
            return labels
    is_valid = (np.abs(values) < _LARGEST_LABEL) & (values == np.round(values))
    if are_times:
        is_valid = np.isfinite(values)
    line = line_numbers[int(is_valid.argmin())] if len(line_numbers) else None
    raise bad_content(source.path, line, f"the {what} is missing or not a whole number")


class LabelColumn:
    """Collects the chain, the draw or the scalar of each row. ``what`` names it in messages.

    A batch that is constant, or counts in equal steps, is stored without an array.
    """

    def __init__(self, source: Source, what: str, are_times: bool = False) -> None:
        self._source = source
        self._what = what
        self._are_times = are_times
        self._batches: list[Labels | range] = []
        self._dtype: np.dtype[Any] = np.dtype(np.int8)

    def append(self, values: Floats, line_numbers: Sequence[int]) -> None:
        """Add the values of the next rows."""
        values = values.copy()  # A view would keep the whole batch in memory.
        labels = as_labels(self._source, self._what, values, line_numbers, self._are_times)
        self._dtype = np.promote_types(self._dtype, labels.dtype)
        if len(labels) < 2 or self._are_times:
            self._batches.append(labels)
            return

        first = int(labels[0])
        last = int(labels[-1])
        step = int(labels[1]) - first
        # The first test is quick, and spares most uneven batches the second.
        is_even = last - first == step * (len(labels) - 1) and (np.diff(values) == step).all()
        if not is_even:
            self._batches.append(labels)
        elif step == 0:
            self._batches.append(np.broadcast_to(labels[:1].copy(), labels.shape))
        else:
            self._batches.append(range(first, last + step, step))

    def pop_all(self) -> Labels:
        """Give all labels as one array, and free the batches."""
        labels = np.empty(sum(len(batch) for batch in self._batches), self._dtype)
        start = 0
        for batch in self._batches:
            if isinstance(batch, range):
                batch = np.arange(batch.start, batch.stop, batch.step)
            labels[start : start + len(batch)] = batch
            start += len(batch)
        self._batches = []
        return labels


def is_in_order(chains: Labels | None, draws: Labels | None) -> bool:
    """Tell whether the chains stand one under another, each with rising draws."""
    if chains is not None and (chains[1:] < chains[:-1]).any():
        return False
    if draws is None:
        return True
    follows = draws[1:] > draws[:-1]
    if chains is not None:
        follows |= chains[1:] != chains[:-1]
    return bool(follows.all())


def order_rows(
    source: Source,
    chains: Labels | None,
    draws: Labels | None,
    row_count: int,
    line_numbers: LineNumbers,
    advice: str = "",
) -> tuple[NDArray[np.intp] | None, list[int]]:
    """Sort the rows by chain, and then by draw. ``advice`` ends the error for a repeated draw.

    Returns
    -------
    order
        The indices of the rows in their new order, or None if they are in order already.
    lengths
        The number of rows in each chain.
    """
    if not row_count or (chains is None and draws is None):
        return None, [row_count]
    if chains is None:
        chains = np.zeros(row_count, np.int8)
        advice += "; several chains need a file each, or a column 'chain' (see chain_column)"

    order = None
    if not is_in_order(chains, draws):
        order = np.argsort(chains, kind="stable") if draws is None else np.lexsort((draws, chains))
        chains = chains[order]
    starts_chain = chains[1:] != chains[:-1]

    if order is not None and draws is not None:
        sorted_draws = draws[order]
        is_duplicate = ~starts_chain & (sorted_draws[1:] == sorted_draws[:-1])
        if is_duplicate.any():
            row = order[1:][is_duplicate].min()
            cause = f"draw {draws[row]} occurs twice in a chain{advice}"
            raise bad_content(source.path, line_numbers[row], cause)

    check_chains(source.path, int(starts_chain.sum()) + 1)
    chain_starts = np.flatnonzero(starts_chain) + 1
    return order, np.diff(chain_starts, prepend=0, append=row_count).tolist()
