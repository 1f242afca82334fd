"""Rank normalisation from one sort. Rows are scalars, columns the pooled draws."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.sorting import Indices, flat_positions

# Larger tables of scores are not kept between calls.
CACHED_DRAWS = 1 << 20
# Up to this many draws, Python finds the scores sooner than SciPy would load.
DRAWS_WITHOUT_SCIPY = 100_000

# Numba need not allow for a negative index of this type.
unsigned = np.uint64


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


def _place(ordered: Floats, order: Indices, scores: Floats) -> Floats:
    """Give each value the score of its rank, which equal values share."""
    n, ranked = ordered.shape[1], np.broadcast_to(scores[::2], ordered.shape)
    differs = np.ones((len(ordered), n + 1), bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=differs[:, 1:-1])
    if not differs.all():
        first, last = (np.flatnonzero(ends) % n for ends in (differs[:, :-1], differs[:, 1:]))
        ranked = np.repeat(scores[first + last], last - first + 1).reshape(ordered.shape)
    placed = np.empty(ordered.shape)
    placed.reshape(-1)[flat_positions(order)] = ranked
    return placed


@kernel
def _place_row(placed: Floats, ordered: Floats, order: Indices, scores: Floats) -> None:
    first = 0
    for rank in range(len(ordered)):
        placed[unsigned(order[rank])] = scores[2 * rank]
        if rank + 1 == len(ordered) or ordered[unsigned(rank + 1)] != ordered[rank]:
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
    """Sort the distances from the centre by merging its two sides.

    One merge works from the outside in and one from the inside out, so that the processor has
    something to do while each waits for its last comparison.
    """
    n = ordered.shape[1]
    placed, distances, positions = np.empty(ordered.shape), np.empty(n), np.empty(n, np.intp)
    for row in range(len(ordered)):
        values, places, middle = ordered[row], order[row], centre[row]
        low, high, inner_low, inner_high = 0, n - 1, n // 2 - 1, (n + 1) // 2
        # The middle value of an odd number is the centre itself.
        distances[0], positions[0] = 0.0, places[n // 2]
        for step in range(n // 2):
            below, above = middle - values[unsigned(low)], values[unsigned(high)] - middle
            from_below, rank = below > above, unsigned(n - 1 - step)
            distances[rank] = max(below, above)
            positions[rank] = places[unsigned(low if from_below else high)]
            low, high = low + from_below, high - 1 + from_below

            below = middle - values[unsigned(inner_low)]
            above = values[unsigned(inner_high)] - middle
            from_below, rank = below <= above, unsigned(n % 2 + step)
            distances[rank] = min(below, above)
            positions[rank] = places[unsigned(inner_low if from_below else inner_high)]
            inner_low, inner_high = inner_low - from_below, inner_high + 1 - from_below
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
    distances = abs(ordered - median(ordered)[:, None])
    # Each row falls and then rises, and a stable sort merges two such runs in one pass.
    by_distance = flat_positions(np.argsort(distances, axis=1, kind="stable"))
    return _place(distances.take(by_distance), order.take(by_distance), _scores_of(ordered))


@kernel
def _indicate(values: Floats, cuts: Floats) -> Floats:
    indicators = np.empty(values.shape)
    for row, cut in enumerate(cuts):
        for i in range(values.shape[1]):
            indicators[row, i] = values[row, i] <= cut
    return indicators


def at_most(values: Floats, cuts: Floats) -> Floats:
    """Give 1 where a value is at most its row's cut, and else 0."""
    if worth_compiling(values.size):
        return _indicate(values, cuts)
    return (values <= cuts[:, None]).astype(np.float64)


def quantile(ordered: Floats, prob: float) -> Floats:
    """Give the linearly interpolated quantile of sorted rows."""
    position = prob * (ordered.shape[1] - 1)
    low, high = ordered[:, int(np.floor(position))], ordered[:, int(np.ceil(position))]
    return np.asarray(low + position % 1 * (high - low))


def median(ordered: Floats) -> Floats:
    """Give the median of sorted rows, rounded as NumPy rounds it."""
    n = ordered.shape[1]
    return np.asarray((ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2)
