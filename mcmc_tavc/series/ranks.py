"""Rank normalisation from one sort. Rows are scalars, columns the pooled draws."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from mcmc_tavc.core.compiled import kernel, unsigned, worth_compiling
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.sorting import Indices, flat_positions

# Larger tables of scores are not kept between calls.
CACHED_DRAWS = 1 << 20
# Up to this many draws, Python finds the scores sooner than SciPy would load.
DRAWS_WITHOUT_SCIPY = 100_000


def _score_table(n: int) -> Floats:
    """Give Blom's normal score, Φ⁻¹((r - 3/8) / (n + 1/4)), of the ranks r = 1, 1.5, 2, ..., n.

    Equal draws at the sorted positions i to j, counted from 0, get entry i + j.
    """
    lower_ranks = np.arange(2, n + 2) / 2
    probs = (lower_ranks - 3 / 8) / (n + 1 / 4)
    if n <= DRAWS_WITHOUT_SCIPY:
        scores = np.array(list(map(NormalDist().inv_cdf, probs.tolist())))
    else:
        from scipy.special import ndtri

        scores = ndtri(probs)
    # The upper half mirrors the lower one.
    return np.concatenate([scores, -scores[-2::-1]])


_cached_score_table = lru_cache(maxsize=2)(_score_table)


def _score_table_for(ordered: Floats) -> Floats:
    n = ordered.shape[1]
    return _cached_score_table(n) if n <= CACHED_DRAWS else _score_table(n)


def _assign_scores(ordered: Floats, order: Indices, table: Floats) -> Floats:
    """Give each draw, at its original position, the score of its rank. Equal draws share one."""
    n = ordered.shape[1]
    # Column i tells whether the sorted draws i - 1 and i differ. Both ends count as differing.
    differs = np.ones((len(ordered), n + 1), bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=differs[:, 1:-1])
    if differs.all():
        sorted_scores = np.broadcast_to(table[::2], ordered.shape)
    else:
        starts_group = differs[:, :-1].ravel()
        edges = np.append(np.flatnonzero(starts_group), ordered.size)
        first_tied = edges[:-1] % n
        group_scores = table.take(2 * first_tied + np.diff(edges) - 1)
        sorted_scores = group_scores.take(starts_group.cumsum() - 1).reshape(ordered.shape)
    scores = np.empty(ordered.shape)
    scores.reshape(-1)[flat_positions(order)] = sorted_scores
    return scores


@kernel
def _assign_row(scores: Floats, ordered: Floats, order: Indices, table: Floats) -> None:
    """Do as `_assign_scores` for one row, into ``scores``."""
    first_tied = 0
    for rank in range(len(ordered)):
        scores[unsigned(order[rank])] = table[2 * rank]
        if rank + 1 == len(ordered) or ordered[unsigned(rank + 1)] != ordered[rank]:
            # A group of equal draws ends here. If it has several, they get their average rank.
            if first_tied < rank:
                for tied in range(first_tied, rank + 1):
                    scores[order[tied]] = table[first_tied + rank]
            first_tied = rank + 1


@kernel
def _assign_scores_compiled(ordered: Floats, order: Indices, table: Floats) -> Floats:
    scores = np.empty(ordered.shape)
    for row in range(len(ordered)):
        _assign_row(scores[row], ordered[row], order[row], table)
    return scores


@kernel
def _folded_scores_compiled(
    ordered: Floats, order: Indices, medians: Floats, table: Floats
) -> Floats:
    """Score the distances from the median, which we sort by merging its two sides.

    One merge works from the outside in and one from the inside out, so that the processor has
    something to do while each waits for its last comparison. The merges advance by adding the
    result of a comparison, because a branch on it would be mispredicted half of the time.
    """
    n = ordered.shape[1]
    scores = np.empty(ordered.shape)
    distances = np.empty(n)
    positions = np.empty(n, np.intp)
    for row in range(len(ordered)):
        values = ordered[row]
        row_order = order[row]
        middle = medians[row]
        outer_low = 0
        outer_high = n - 1
        inner_low = n // 2 - 1
        inner_high = (n + 1) // 2
        # If n is odd, the middle draw is the median itself. Otherwise this is overwritten.
        distances[0] = 0.0
        positions[0] = row_order[n // 2]
        for step in range(n // 2):
            # The largest distance that is left.
            below = middle - values[unsigned(outer_low)]
            above = values[unsigned(outer_high)] - middle
            from_below = below > above
            rank = unsigned(n - 1 - step)
            distances[rank] = max(below, above)
            positions[rank] = row_order[unsigned(outer_low if from_below else outer_high)]
            outer_low += from_below
            outer_high -= 1 - from_below

            # The smallest distance that is left.
            below = middle - values[unsigned(inner_low)]
            above = values[unsigned(inner_high)] - middle
            from_below = below <= above
            rank = unsigned(n % 2 + step)
            distances[rank] = min(below, above)
            positions[rank] = row_order[unsigned(inner_low if from_below else inner_high)]
            inner_low -= from_below
            inner_high += 1 - from_below
        _assign_row(scores[row], distances, positions, table)
    return scores


def normal_scores(ordered: Floats, order: Indices) -> Floats:
    """Replace draws by the normal scores of their average ranks, given their sort."""
    table = _score_table_for(ordered)
    if worth_compiling(ordered.size):
        return _assign_scores_compiled(ordered, order, table)
    return _assign_scores(ordered, order, table)


def folded_scores(ordered: Floats, order: Indices) -> Floats:
    """Give the normal scores of the draws' distances from their median."""
    table = _score_table_for(ordered)
    if worth_compiling(ordered.size):
        return _folded_scores_compiled(ordered, order, median(ordered), table)
    distances = abs(ordered - median(ordered)[:, None])
    # Each row falls and then rises, and a stable sort merges two such runs in one pass.
    by_distance = flat_positions(np.argsort(distances, axis=1, kind="stable"))
    return _assign_scores(distances.take(by_distance), order.take(by_distance), table)


@kernel
def _at_most_compiled(values: Floats, cuts: Floats) -> Floats:
    indicators = np.empty(values.shape)
    for row, cut in enumerate(cuts):
        for i in range(values.shape[1]):
            indicators[row, i] = values[row, i] <= cut
    return indicators


def at_most(values: Floats, cuts: Floats) -> Floats:
    """Give 1 where a value is at most its row's cut, and else 0."""
    if worth_compiling(values.size):
        return _at_most_compiled(values, cuts)
    return (values <= cuts[:, None]).astype(np.float64)


def quantile(ordered: Floats, prob: float) -> Floats:
    """Give the linearly interpolated quantile of sorted rows."""
    position = prob * (ordered.shape[1] - 1)
    low = ordered[:, int(np.floor(position))]
    high = ordered[:, int(np.ceil(position))]
    fraction = position % 1
    return np.asarray(low + fraction * (high - low))


def median(ordered: Floats) -> Floats:
    """Give the median of sorted rows, rounded as NumPy rounds it."""
    n = ordered.shape[1]
    return np.asarray((ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2)
