"""A chain that stays at one value while the others move. Chains are arrays (draw, scalar).

A *stay* is a run of equal draws. Metropolis and discrete chains have many, so a stay is
judged against the longest stay of a chain that moves well, never against a fixed length.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.faults import MIN_DRAWS

# A stuck chain's stay is this many times the longest of a chain that moves well,
LONGER_BY = 8
# and lasts this many draws and this share of its chain, if it goes on to the last draw,
FINAL_DRAWS, FINAL_SHARE = 30, 0.05
# or these if the chain has moved on since.
PASSED_DRAWS, PASSED_SHARE = 100, 0.2
# A value that chains return to, such as that of an indicator or of a saturated Deterministic,
# must be held for this share of a chain.
REVISITED_SHARE = 0.5
# The quick look compares this many draws with each other.
GROUP = 4


def _shortest_final_stay(length: int) -> int:
    return max(min(FINAL_DRAWS, 3 * length // 4), int(FINAL_SHARE * length))


def _may_stick(chain: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell from a few draws which scalars may have a stay that is long enough."""
    final = chain[-_shortest_final_stay(len(chain)) :: max(len(chain) // 200, 1)]
    # A stay that has passed covers one whole group of this grid.
    grid = chain[:: max(PASSED_DRAWS, int(PASSED_SHARE * len(chain))) // (2 * GROUP)]
    groups = grid[: len(grid) // GROUP * GROUP].reshape(len(grid) // GROUP, GROUP, chain.shape[1])
    passed = (groups == groups[:, :1]).all(axis=1).any(axis=0)
    return np.asarray((final == chain[-1]).all(axis=0) | passed)


def _stay_lengths(chain: NDArray[Any]) -> NDArray[np.int32]:
    """Give each draw the length of its stay so far, as (scalar, draw)."""
    rows, places = np.ascontiguousarray(chain.T), np.arange(len(chain), dtype=np.int32)
    began = np.zeros(rows.shape, np.int32)
    np.multiply(rows[:, 1:] != rows[:, :-1], places[1:], out=began[:, 1:])
    return places + 1 - np.maximum.accumulate(began, axis=1)


def _is_ordinary(series: Sequence[NDArray[Any]], own: int, start: int, end: int) -> bool:
    """Tell whether a stay is at a value that the chains return to, and is not too long for it."""
    value = series[own][start]
    longest_visits, visits = [], 0
    for index, draws in enumerate(series):
        there = draws == value
        if index == own:
            there[start:end] = False
        lengths = np.diff(np.flatnonzero(np.diff(there, prepend=False, append=False)))[::2]
        # A chain that has never left the value may be stuck too, and is no measure.
        if len(lengths) and not there.all():
            visits += len(lengths)
            longest_visits.append(lengths.max())
    if not visits:
        return False
    return bool(
        end - start < max(REVISITED_SHARE * len(series[own]), LONGER_BY * max(longest_visits))
    )


def find_sticking(chains: Sequence[NDArray[Any]]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give the first draw of each chain's stuck stay and its length.

    Both are (chain, scalar), and -1 where the chain is not stuck.
    """
    since, length = np.full((2, len(chains), chains[0].shape[1]), -1, np.intp)
    usable = [index for index, chain in enumerate(chains) if len(chain) >= MIN_DRAWS]
    if len(usable) < 2:
        return since, length
    scalars = np.flatnonzero(np.any([_may_stick(chains[index]) for index in usable], axis=0))
    if not len(scalars):
        return since, length
    stays = [_stay_lengths(chains[index][:, scalars]) for index in usable]
    longest = np.array([own.max(axis=1) for own in stays])
    measure = LONGER_BY * np.sort(longest, axis=0)[(len(usable) - 1) // 4]
    for own, row in zip(*np.nonzero(longest >= measure), strict=True):
        stay, scalar = stays[own][row], scalars[row]
        if stay[-1] >= max(measure[row], _shortest_final_stay(len(stay))):
            end = len(stay)
        elif stay.max() >= max(PASSED_DRAWS, PASSED_SHARE * len(stay)):
            end = int(stay.argmax()) + 1
        else:
            continue
        start = end - int(stay[end - 1])
        if not _is_ordinary([chains[index][:, scalar] for index in usable], own, start, end):
            since[usable[own], scalar], length[usable[own], scalar] = start, end - start
    return since, length
