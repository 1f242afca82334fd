"""Stretches of stored draws that occur twice, in one chain or in two.

Short windows of a scalar's draws are compared by a hash, and a match is extended both ways.
Windows start at every k-th draw, and in a few places at k draws in a row. Every stretch that is
long enough holds such a row, and the twin of one of the row's windows starts at a k-th draw. So
about √n windows a chain suffice. Chains are arrays (draw, scalar).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Floats

# Gives the length of the shortest stretch to look for, in a chain of a given length.
ShortestStretch = Callable[[int], int]

WINDOW = 32
# Equal stretches are no coincidence if they hold this many different values,
DISTINCT_VALUES = 16
# or this many moves and as many repeated draws,
MOVES_AND_REPEATS = 24
# or if they are two whole chains with this many moves.
MOVES_OF_WHOLE_CHAINS = 100
# Discrete draws match by chance without end, so the search stops after this many such matches.
MOST_CHANCE_MATCHES = 6
# A copy usually holds all scalars. So only this many are searched, and the others are compared
# at the places that this finds.
SCALARS_SEARCHED = 8

_MULTIPLIERS = np.cumprod(np.full(WINDOW, 0x9E3779B97F4A7C15, np.uint64))


@dataclass(frozen=True)
class Stretch:
    """``length`` draws of ``chain`` from ``start``, which ``source`` has from ``source_start``."""

    chain: int
    start: int
    source: int
    source_start: int
    length: int


@lru_cache(maxsize=16)
def _window_starts(count: int, inside_stretch: int) -> NDArray[np.intp]:
    """Choose among ``count`` windows, of which a stretch holds ``inside_stretch`` in a row."""
    step = math.isqrt(inside_stretch)
    row_starts = np.arange(0, count - step + 1, inside_stretch - step + 1)
    rows = row_starts[:, None] + np.arange(step)
    return np.union1d(np.arange(0, count, step), rows)


@lru_cache(maxsize=16)
def _starts_by_chain(
    lengths: tuple[int, ...], shortest: ShortestStretch, widest: int
) -> dict[int, NDArray[np.intp]]:
    """Give the starts of the windows in each chain that is long enough to be searched."""
    searched = {chain: length for chain, length in enumerate(lengths) if length >= MIN_DRAWS}
    width = min([widest, *searched.values()])
    return {
        chain: _window_starts(length - width + 1, shortest(length) - width + 1)
        for chain, length in searched.items()
    }


def _extend_match(series: Sequence[Any], match: Stretch) -> Stretch:
    """Give the longest stretch around a match in which the draws agree."""
    before = min(match.start, match.source_start)
    own = series[match.chain][match.start - before :]
    twin = series[match.source][match.source_start - before :]
    overlap = min(len(own), len(twin))
    differing = np.flatnonzero(own[:overlap] != twin[:overlap])
    first = int(differing[differing < before].max(initial=-1)) + 1
    end = int(differing[differing >= before].min(initial=overlap))
    shift = first - before
    return Stretch(
        match.chain, match.start + shift, match.source, match.source_start + shift, end - first
    )


def _is_a_copy(series: Sequence[Any], stretch: Stretch, shortest: ShortestStretch) -> bool:
    """Tell whether two equal stretches are long enough to count, and no coincidence."""
    chain_length = min(len(series[stretch.chain]), len(series[stretch.source]))
    if stretch.length < shortest(chain_length):
        return False
    values = series[stretch.chain][stretch.start :][: stretch.length]
    moves = np.count_nonzero(values[1:] != values[:-1])
    repeats = stretch.length - 1 - moves
    return bool(
        min(moves, repeats) >= MOVES_AND_REPEATS
        or (stretch.length == chain_length and moves >= MOVES_OF_WHOLE_CHAINS)
        or len(np.unique(values)) >= DISTINCT_VALUES
    )


def _all_differ(values: NDArray[Any]) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] != ordered[:-1]).all())


def _matching_windows(
    series: Sequence[NDArray[Any]], shortest: ShortestStretch
) -> NDArray[np.intp]:
    """Find windows of one scalar that equal an earlier window.

    Give the rows chain, start, source and source start, with the least likely matches first.
    """
    no_match = np.zeros((4, 0), np.intp)
    starts_by_chain = _starts_by_chain(tuple(map(len, series)), shortest, WINDOW)
    if not starts_by_chain:
        return no_match
    width = min(WINDOW, *(len(series[chain]) for chain in starts_by_chain))
    first_values = [series[chain][starts] for chain, starts in starts_by_chain.items()]
    if _all_differ(np.concatenate(first_values)):
        return no_match

    windows = np.concatenate(
        [
            sliding_window_view(series[chain], width)[starts]
            for chain, starts in starts_by_chain.items()
        ],
        dtype=np.float64,
    )
    moves = np.count_nonzero(windows[:, 1:] != windows[:, :-1], axis=1)
    moving = np.flatnonzero((moves > 0) & ~np.isnan(windows[:, 0]))
    # Small whole numbers differ only in a float's highest bits, which a product would lose.
    bits = windows.view(np.uint64)
    hashes = ((bits ^ (bits >> np.uint64(32))) @ _MULTIPLIERS[:width])[moving]
    if _all_differ(hashes):
        return no_match

    _, first_of_group, group = np.unique(hashes, return_index=True, return_inverse=True)
    first_with_hash = moving[first_of_group[group]]
    later = moving[moving != first_with_hash]
    earlier = first_with_hash[moving != first_with_hash]
    chains = np.repeat(list(starts_by_chain), [len(starts) for starts in starts_by_chain.values()])
    starts = np.concatenate(list(starts_by_chain.values()))
    # Least likely by chance are matches at the same draw, then those in which half the draws move.
    order = np.lexsort((abs(moves[later] - width // 2), starts[later] != starts[earlier]))
    return np.array([chains[later], starts[later], chains[earlier], starts[earlier]])[:, order]


def repeated_stretches(series: Sequence[NDArray[Any]], shortest: ShortestStretch) -> list[Stretch]:
    """Find the stretches of one scalar's chains that an earlier draw or chain already had."""
    matches = _matching_windows(series, shortest)
    copies = []
    chance_matches = 0
    while matches.size and chance_matches < MOST_CHANCE_MATCHES:
        chain, start, source, source_start = matches[:, 0].tolist()
        stretch = _extend_match(series, Stretch(chain, start, source, source_start, 0))

        chains, starts, sources, _ = matches
        inside = (starts >= stretch.start) & (starts < stretch.start + stretch.length)
        explained = inside & (chains == stretch.chain)
        if _is_a_copy(series, stretch, shortest):
            copies.append(stretch)
        else:
            chance_matches += 1
            explained &= sources == stretch.source
        explained[0] = True
        matches = matches[:, ~explained]
    return copies


def _count_equal_neighbours(rows: Floats) -> NDArray[np.intp]:
    # Counting along an axis converts every entry first, which is several times slower.
    return np.array([np.count_nonzero(row) for row in rows[:, 1:] == rows[:, :-1]], np.intp)


def recurring_scalars(values: Floats, ordered: Floats, fewest_ties: int) -> NDArray[np.intp]:
    """Pick the rows (scalar, all draws) that come back to values that they have left.

    ``ordered`` holds the same rows, sorted. Only these scalars can hold a copy, since every draw
    of a copy is a tie. Continuous draws are not among them, even if a file has rounded them.
    """
    ties = _count_equal_neighbours(ordered)
    has_enough_ties = ties >= fewest_ties
    if not has_enough_ties.any():
        return np.flatnonzero(has_enough_ties)
    returns = ties - _count_equal_neighbours(values)
    return np.flatnonzero(has_enough_ties & (returns >= DISTINCT_VALUES / 2))


def _return_at_window_starts(
    chains: Sequence[NDArray[Any]], scalars: NDArray[np.intp], shortest: ShortestStretch
) -> NDArray[np.bool_]:
    """Tell which scalars come back to a value, as a copy must, from windows of a single draw."""
    starts = _starts_by_chain(tuple(map(len, chains)), shortest, 1)
    if not starts:
        return np.zeros(len(scalars), bool)
    at_starts = np.concatenate([chains[chain][own] for chain, own in starts.items()])
    values = at_starts.T.take(scalars, axis=0)
    ordered = np.sort(values, axis=1)
    is_tie = ordered[:, 1:] == ordered[:, :-1]
    if not np.count_nonzero(is_tie):
        return np.zeros(len(scalars), bool)
    # A sampler that stays where it is makes ties too, but it has not come back.
    return np.asarray(is_tie.sum(axis=1) > _count_equal_neighbours(values))


def _scalars_to_search(
    chains: Sequence[NDArray[Any]], candidates: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Choose a few of the candidates, spread evenly over those that move most."""
    if len(candidates) <= SCALARS_SEARCHED:
        return candidates
    longest = max(chains, key=len)
    sample = longest[:: max(len(longest) // WINDOW, 1)][:, candidates]
    moves = np.count_nonzero(abs(np.diff(sample.astype(np.float64), axis=0)) > 0, axis=0)
    moving = candidates[moves >= moves.max() / 2]
    return np.unique(moving[np.linspace(0, len(moving) - 1, SCALARS_SEARCHED).astype(np.intp)])


@np.errstate(all="ignore")
def count_copied_draws(
    chains: Sequence[NDArray[Any]],
    shortest: ShortestStretch,
    candidates: NDArray[np.intp] | None = None,
) -> NDArray[np.intp]:
    """Count, as (chain, scalar), the draws that an earlier draw or chain already had.

    ``candidates`` are the `recurring_scalars`, if the caller has sorted the draws anyway.
    """
    scalars = chains[0].shape[1]
    searched = _scalars_to_search(chains, np.arange(scalars) if candidates is None else candidates)
    if candidates is None:
        searched = searched[_return_at_window_starts(chains, searched, shortest)]

    copied_draws = np.zeros((len(chains), scalars), np.intp)
    for scalar in searched:
        if copied_draws[:, scalar].any():
            continue
        not_yet_counted = ~copied_draws.any(axis=0)
        for stretch in repeated_stretches([chain[:, scalar] for chain in chains], shortest):
            own = chains[stretch.chain][stretch.start :][: stretch.length]
            twin = chains[stretch.source][stretch.source_start :][: stretch.length]
            is_copied = (own == twin).all(axis=0) & (own != own[0]).any(axis=0)
            copied_draws[stretch.chain, is_copied & not_yet_counted] += stretch.length
    return copied_draws
