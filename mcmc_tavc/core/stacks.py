"""Many short chains as few arrays, since NumPy has a fixed cost for each call."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A stack has at most this many values, unless it is a single chain.
STACKED_VALUES = 1 << 16


def batches(chains: Sequence[NDArray[Any]], values: int = STACKED_VALUES) -> Iterator[slice]:
    """Divide the chains, in their order, into batches of one shape with at most these values."""
    start = 0
    for _, alike in groupby(chain.shape for chain in chains):
        stop = start + len(list(alike))
        at_once = max(values // max(chains[start].size, 1), 1)
        for first in range(start, stop, at_once):
            yield slice(first, min(first + at_once, stop))
        start = stop


def stacks(chains: Sequence[NDArray[Any]]) -> Iterator[NDArray[Any]]:
    """Give each of the `batches` as an array (chain, ...). A single chain is not copied."""
    for batch in batches(chains):
        own = chains[batch]
        yield own[0][np.newaxis] if len(own) == 1 else np.array(own)
