"""Chains that are copies of each other, or that repeat a stretch of draws.

Short windows of a scalar's draws are compared by a hash, and a match is extended both ways.
Windows start at every k-th draw, and at k draws in a row in a few places. Any long stretch
holds such a row, and one of its windows has its twin on the grid. So about √n windows a
chain suffice. Chains are arrays (draw, scalar).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Floats

WINDOW = 32
PLACES = 16
# A shorter stretch changes the ESS too little to matter.
SHORTEST_STRETCH, SHORTEST_SHARE = 50, 0.05
# A match is beyond chance if it holds this many different values,
DISTINCT_VALUES = 16
# or this many moves and as many stays, or if two whole chains agree on this many moves.
MOVES_AND_STAYS = 24
MOVES_OF_WHOLE_CHAINS = 100
# Discrete draws give chance matches without end, so the search gives up after this many.
MOST_FAILURES = 6
# Draws are copied whole, so a few scalars are searched, and the rest compared where those match.
WITNESSES = 8
# Up to this many draws, a sort clears a scalar sooner than the search would.
SORTED_DRAWS = 50_000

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
def _window_starts(count: int) -> NDArray[np.intp]:
    step = max(math.isqrt(count // PLACES), 1)
    rows = np.linspace(0, count - step, PLACES + 1).astype(np.intp)[:, None] + np.arange(step)
    return np.union1d(np.arange(0, count, step), rows)


def _extended(series: Sequence[Any], chain: int, start: int, source: int, twin: int) -> Stretch:
    """Give the longest stretch around two places in which the draws agree."""
    back = min(start, twin)
    span = back + min(len(series[chain]) - start, len(series[source]) - twin)
    differing = np.flatnonzero(
        series[chain][start - back :][:span] != series[source][twin - back :][:span]
    )
    first = int(differing[differing < back].max(initial=-1)) + 1
    end = int(differing[differing >= back].min(initial=span))
    return Stretch(chain, start - back + first, source, twin - back + first, end - first)


def _beyond_chance(series: Sequence[Any], stretch: Stretch) -> bool:
    own = series[stretch.chain]
    shortest = min(len(own), len(series[stretch.source]))
    if stretch.length < max(min(SHORTEST_STRETCH, shortest), SHORTEST_SHARE * shortest):
        return False
    values = own[stretch.start :][: stretch.length]
    moves = np.count_nonzero(values[1:] != values[:-1])
    return bool(
        min(moves, stretch.length - 1 - moves) >= MOVES_AND_STAYS
        or (stretch.length == shortest and moves >= MOVES_OF_WHOLE_CHAINS)
        or len(np.unique(values)) >= DISTINCT_VALUES
    )


def repeated_stretches(series: Sequence[NDArray[Any]]) -> list[Stretch]:
    """Find the stretches of one scalar's chains that an earlier draw or chain already had."""
    usable = [index for index, own in enumerate(series) if len(own) >= MIN_DRAWS]
    if not usable:
        return []
    width = min(WINDOW, min(len(series[index]) for index in usable))
    own_starts = [_window_starts(len(series[index]) - width + 1) for index in usable]
    windows = np.concatenate(
        [sliding_window_view(series[i], width)[s] for i, s in zip(usable, own_starts, strict=True)],
        dtype=np.float64,
    )
    moves = np.count_nonzero(windows[:, 1:] != windows[:, :-1], axis=1)
    moving = np.flatnonzero((moves > 0) & ~np.isnan(windows[:, 0]))
    bits = windows.view(np.uint64)
    # Small whole numbers differ only in a float's highest bits, which a product would lose.
    keys = ((bits ^ (bits >> np.uint64(32))) @ _MULTIPLIERS[:width])[moving]
    if np.diff(np.sort(keys)).all():
        return []
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    chains, starts = np.repeat(usable, list(map(len, own_starts))), np.concatenate(own_starts)
    later, earlier = moving, moving[first[group]]
    later, earlier = later[later != earlier], earlier[later != earlier]
    # Least likely by chance are matches at the same draw, then those that mix moves and stays.
    ranking = np.lexsort((abs(moves[later] - width // 2), starts[later] != starts[earlier]))
    later, earlier = later[ranking], earlier[ranking]
    found: list[Stretch] = []
    failures = 0
    while len(later) and failures < MOST_FAILURES:
        places = (
            int(each[window]) for window in (later[0], earlier[0]) for each in (chains, starts)
        )
        stretch = _extended(series, *places)
        settled = (chains[later] == stretch.chain) & (starts[later] >= stretch.start)
        settled &= starts[later] < stretch.start + stretch.length
        if _beyond_chance(series, stretch):
            found.append(stretch)
        else:
            failures += 1
            settled &= chains[earlier] == stretch.source
        settled[0] = True
        later, earlier = later[~settled], earlier[~settled]
    return found


def _equal_neighbours(rows: Floats) -> NDArray[np.intp]:
    # Counting along an axis converts every entry first, which is several times slower.
    return np.array(list(map(np.count_nonzero, rows[:, 1:] == rows[:, :-1])), np.intp)


def recurring(values: Floats, ordered: Floats, shortest_chain: int) -> NDArray[np.intp]:
    """Pick the rows (scalar, all draws) that come back to values they have left, given their sort.

    Only these can hold a copy, each draw of which is a tie. Continuous draws are not among them,
    even if a file has rounded them.
    """
    ties = _equal_neighbours(ordered)
    if not (enough := ties >= min(SHORTEST_STRETCH, shortest_chain)).any():
        return np.flatnonzero(enough)
    return np.flatnonzero(enough & (ties - _equal_neighbours(values) >= DISTINCT_VALUES / 2))


def _witnesses(chains: Sequence[NDArray[Any]], suspects: NDArray[np.intp]) -> NDArray[np.intp]:
    """Choose a few scalars, spread over those that move most."""
    if len(suspects) <= WITNESSES:
        return suspects
    longest = max(chains, key=len)
    sample = longest[:: max(len(longest) // WINDOW, 1)][:, suspects]
    moves = np.count_nonzero(abs(np.diff(sample.astype(np.float64), axis=0)) > 0, axis=0)
    lively = suspects[moves >= moves.max() / 2]
    return np.unique(lively[np.linspace(0, len(lively) - 1, WITNESSES).astype(np.intp)])


@np.errstate(all="ignore")
def find_copies(
    chains: Sequence[NDArray[Any]], suspects: NDArray[np.intp] | None = None
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give the chain whose draws each chain repeats, and from which of its own draws on.

    Both are (chain, scalar), and -1 where nothing is repeated. The source of a chain that
    repeats itself is that chain. ``suspects`` limits the scalars that are searched.
    """
    width = chains[0].shape[1]
    source, since = np.full((2, len(chains), width), -1, np.intp)
    witnesses = _witnesses(chains, np.arange(width) if suspects is None else suspects)
    if suspects is None and sum(map(len, chains)) <= SORTED_DRAWS:
        values = np.concatenate([chain.T[witnesses] for chain in chains], axis=1, dtype=np.float64)
        witnesses = witnesses[recurring(values, np.sort(values, axis=1), min(map(len, chains)))]
    for scalar in witnesses:
        if (source[:, scalar] >= 0).any():
            continue
        stretches = repeated_stretches([chain[:, scalar] for chain in chains])
        # The earliest stretch of a chain is written last, and so stands.
        for found in sorted(stretches, key=lambda stretch: -stretch.start):
            own = chains[found.chain][found.start :][: found.length]
            twin = chains[found.source][found.source_start :][: found.length]
            copied = (own == twin).all(axis=0) & (own != own[0]).any(axis=0)
            source[found.chain, copied], since[found.chain, copied] = found.source, found.start
    return source, since
