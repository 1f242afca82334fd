"""Rank normalisation from one sort. Rows are scalars, columns the pooled draws."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.types import Floats

Indices = NDArray[np.intp]

# Larger tables of scores are not kept between calls.
CACHED_DRAWS = 1 << 20
# Up to this many draws, Python finds the scores sooner than SciPy would load.
DRAWS_WITHOUT_SCIPY = 100_000
# With more draws, too many rows have values that differ only in the bits given to the index.
PACKED_DRAWS = 1 << 15


def _scores(n: int) -> Floats:
    """Give Blom's normal score of the ranks 1, 1.5, 2, ..., n."""
    lower_half = (np.arange(2, n + 2) / 2 - 3 / 8) / (n + 1 / 4)
    if n <= DRAWS_WITHOUT_SCIPY:
        scores = np.array(list(map(NormalDist().inv_cdf, lower_half.tolist())))
    else:
        from scipy.special import ndtri

        scores = ndtri(lower_half)
    return np.concatenate([scores, -scores[-2::-1]])


_cached_scores = lru_cache(maxsize=2)(_scores)


def _flat_positions(order: Indices) -> Indices:
    return order + order.shape[1] * np.arange(len(order))[:, None]


def sort(values: Floats) -> tuple[Floats, Indices]:
    """Give each row in increasing order, and where its values came from.

    NumPy sorts floats several times as fast as it finds their order. So each value carries its
    index in its lowest bits, and only rows which that leaves out of order are done again.
    """
    n = values.shape[1]
    if not 0 < n <= PACKED_DRAWS:
        order = np.argsort(values, axis=1)
        return values.take(_flat_positions(order)), order
    index_bits = (1 << (n - 1).bit_length()) - 1
    order = values.view(np.int64) & ~index_bits
    order |= np.arange(n)
    keys = order.view(np.float64)
    keys.sort(axis=1)
    again = ~np.isfinite(keys[:, [0, -1]]).all(axis=1)
    order &= index_bits
    ordered = values.take(_flat_positions(order), mode="clip")
    again |= (ordered[:, 1:] < ordered[:, :-1]).any(axis=1)
    if again.any():
        ordered[again], order[again] = np.sort(values[again]), np.argsort(values[again])
    return ordered, order


def _place(ordered: Floats, order: Indices, scores: Floats) -> Floats:
    """Give each value the score of its rank, which equal values share."""
    n, ranked = ordered.shape[1], np.broadcast_to(scores[::2], ordered.shape)
    differs = np.ones((len(ordered), n + 1), bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=differs[:, 1:-1])
    if not differs.all():
        first, last = (np.flatnonzero(ends) % n for ends in (differs[:, :-1], differs[:, 1:]))
        ranked = np.repeat(scores[first + last], last - first + 1).reshape(ordered.shape)
    placed = np.empty(ordered.shape)
    placed.reshape(-1)[_flat_positions(order)] = ranked
    return placed


@kernel
def _place_row(placed: Floats, ordered: Floats, order: Indices, scores: Floats) -> None:
    first = 0
    for rank in range(len(ordered)):
        placed[np.uint64(order[rank])] = scores[2 * rank]
        if rank + 1 == len(ordered) or ordered[np.uint64(rank + 1)] != ordered[rank]:
            if first < rank:
                for tied in range(first, rank + 1):
                    placed[order[tied]] = scores[first + rank]
            first = rank + 1


@kernel
def _place_compiled(ordered: Floats, order: Indices, scores: Floats) -> Floats:
    placed = np.empty(ordered.shape)
    for row in range(len(ordered)):
        _place_row(placed[row], ordered[row], order[row], scores)
    return placed


@kernel
def _place_folded(ordered: Floats, order: Indices, centre: Floats, scores: Floats) -> Floats:
    """Sort the distances from the centre by merging its two sides, from the outside in."""
    n = ordered.shape[1]
    placed, distances, positions = np.empty(ordered.shape), np.empty(n), np.empty(n, np.intp)
    for row in range(len(ordered)):
        low, high, middle = 0, n - 1, centre[row]
        for rank in range(n - 1, -1, -1):
            below = abs(ordered[row, np.uint64(low)] - middle)
            above = abs(ordered[row, np.uint64(high)] - middle)
            from_below = below > above
            distances[np.uint64(rank)] = max(below, above)
            positions[np.uint64(rank)] = order[row, np.uint64(low if from_below else high)]
            low += from_below
            high -= 1 - from_below
        _place_row(placed[row], distances, positions, scores)
    return placed


def _scores_of(ordered: Floats) -> Floats:
    n = ordered.shape[1]
    return (_cached_scores if n <= CACHED_DRAWS else _scores)(n)


def normal_scores(ordered: Floats, order: Indices) -> Floats:
    """Replace draws by the normal scores of their average ranks, given their sort."""
    place = _place_compiled if worth_compiling(ordered.size) else _place
    return place(ordered, order, _scores_of(ordered))


def folded_scores(ordered: Floats, order: Indices) -> Floats:
    """Give the normal scores of the draws' distances from their median."""
    if worth_compiling(ordered.size):
        return _place_folded(ordered, order, median(ordered), _scores_of(ordered))
    distances, by_distance = sort(abs(ordered - median(ordered)[:, None]))
    return _place(distances, order.take(_flat_positions(by_distance)), _scores_of(ordered))


def quantile(ordered: Floats, prob: float) -> Floats:
    """Give the linearly interpolated quantile of sorted rows."""
    position = prob * (ordered.shape[1] - 1)
    low, high = ordered[:, int(np.floor(position))], ordered[:, int(np.ceil(position))]
    return np.asarray(low + position % 1 * (high - low))


def median(ordered: Floats) -> Floats:
    """Give the median of sorted rows, rounded as NumPy rounds it."""
    n = ordered.shape[1]
    return np.asarray((ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2)
