"""Rank normalisation from one sort. Rows are scalars, columns the pooled draws."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats

Indices = NDArray[np.intp]

# Larger tables of scores are not kept between calls.
CACHED_DRAWS = 1 << 20


def _scores(n: int) -> Floats:
    """Give Blom's normal score of the ranks 1, 1.5, 2, ..., n."""
    return np.asarray(ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4)))


_cached_scores = lru_cache(maxsize=2)(_scores)


@kernel
def _place(ordered: Floats, order: Indices, scores: Floats) -> Floats:
    out = np.empty(ordered.shape)
    n = ordered.shape[1]
    for row in range(len(ordered)):
        first = 0
        while first < n:
            last = first
            while last + 1 < n and ordered[row, last + 1] == ordered[row, first]:
                last += 1
            for tied in range(first, last + 1):
                out[row, order[row, tied]] = scores[first + last]
            first = last + 1
    return out


def normal_scores(ordered: Floats, order: Indices) -> Floats:
    """Replace draws by the normal scores of their average ranks, given their sort."""
    n = ordered.shape[1]
    return _place(ordered, order, (_cached_scores if n <= CACHED_DRAWS else _scores)(n))


@kernel
def fold(ordered: Floats, order: Indices, median: Floats) -> tuple[Floats, Indices]:
    """Give the sort of |x - median| by merging the two sides, from the outside in."""
    distances, positions = np.empty(ordered.shape), np.empty(order.shape, np.intp)
    n = ordered.shape[1]
    for row in range(len(ordered)):
        low, high = 0, n - 1
        for rank in range(n - 1, -1, -1):
            below = abs(ordered[row, low] - median[row])
            above = abs(ordered[row, high] - median[row])
            from_below = below > above
            distances[row, rank] = max(below, above)
            positions[row, rank] = order[row, low if from_below else high]
            low += from_below
            high -= 1 - from_below
    return distances, positions


def quantile(ordered: Floats, prob: float) -> Floats:
    """Give the linearly interpolated quantile of sorted rows."""
    position = prob * (ordered.shape[1] - 1)
    low, high = ordered[:, int(np.floor(position))], ordered[:, int(np.ceil(position))]
    return np.asarray(low + position % 1 * (high - low))


def median(ordered: Floats) -> Floats:
    """Give the median of sorted rows, rounded as NumPy rounds it."""
    n = ordered.shape[1]
    return np.asarray((ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2)


@kernel
def gather(values: Floats, order: Indices) -> Floats:
    """Put each row in the given order."""
    ordered = np.empty(values.shape)
    for row in range(len(values)):
        for rank in range(values.shape[1]):
            ordered[row, rank] = values[row, order[row, rank]]
    return ordered
