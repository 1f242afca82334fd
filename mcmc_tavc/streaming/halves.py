"""Split R-hat from a bounded set of block moments.

A chain's middle only ever moves forward, so it is enough to remember the running sums at a
few marks in its later half. The marks are the counts whose binary form has at most five
significant digits: sixteen for each doubling, so one lies within 1/64 of the chain's length
of its middle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.state import ChainState, compiles_live

MARKS_PER_DOUBLING = 16
# The marks are stored in a ring of this many slots, which reaches back to the chain's middle.
SLOTS = MARKS_PER_DOUBLING + 2
VALUES_IN_CACHE = 1 << 16


def _gap(count: int) -> int:
    """Give the distance between the marks near ``count``, which is a power of two."""
    return 1 << max(count.bit_length() - MARKS_PER_DOUBLING.bit_length(), 0)


def _slot(mark: int) -> int:
    """Give the slot of a mark: its number among all marks, modulo the size of the ring."""
    gap = _gap(mark)
    doublings = gap.bit_length() - 1
    return (doublings * MARKS_PER_DOUBLING + mark // gap) % SLOTS


def _latest_marks(seen: int, total: int) -> list[int]:
    """Give the marks after ``seen`` and up to ``total`` that later ones do not overwrite."""
    marks: list[int] = []
    count = total
    while len(marks) < SLOTS:
        mark = count - count % _gap(count)
        if mark <= seen:
            break
        marks.append(mark)
        count = mark - 1
    return marks[::-1]


@np.errstate(all="ignore")
def _record_marks(marks: Floats, state: ChainState, draws: Floats) -> None:
    """Store the running sums at the marks that ``draws`` pass, before the state takes them."""
    seen = state.n
    passed = _latest_marks(seen, seen + len(draws))
    if not passed:
        return
    origin = state.origin if seen else draws[0]
    total = state.total.copy()
    squares = state.squares.copy()
    at_once = max(VALUES_IN_CACHE // max(len(origin), 1), 1)
    done = 0
    for mark in passed:
        end = mark - seen
        for start in range(done, end, at_once):
            values = draws[start : min(start + at_once, end)] - origin
            total += values.sum(axis=0)
            squares += np.einsum("ij,ij->j", values, values)
        marks[_slot(mark)] = total, squares
        done = end


@dataclass(eq=False)
class SplitChain:
    """A chain's state, with its running sum and sum of squares at the latest marks."""

    state: ChainState
    marks: Floats

    @classmethod
    def empty(cls, scalars: int, estimator: str) -> "SplitChain":
        """Start a chain."""
        return cls(ChainState.empty(scalars, estimator), np.zeros((SLOTS, 2, scalars)))

    def extend(self, draws: NDArray[Any]) -> None:
        """Add draws (draw, scalar)."""
        draws = np.asarray(draws, np.float64)
        _record_marks(self.marks, self.state, draws)
        with compiling(compiles_live(len(self.state.origin))):
            self.state.extend(draws)

    def halves(self) -> list[tuple[int, Floats, Floats]]:
        """Give each half's length, sum and sum of squares, split at the mark nearest the middle."""
        n = self.state.n
        gap = _gap(n // 2)
        middle = (n // 2 + gap // 2) // gap * gap
        total, squares = self.marks[_slot(middle)]
        return [
            (middle, total, squares),
            (n - middle, self.state.total - total, self.state.squares - squares),
        ]


@np.errstate(all="ignore")
def rhat_of_moments(counts: NDArray[Any], means: Floats, scatter: Floats) -> Floats:
    """Give R-hat from pieces' lengths, means and sums of squared deviations (piece, scalar).

    For m pieces with N draws in all, R-hat² = 1 - m / N + B / W. Here W is the variance within
    the pieces, and B that of their means. Pieces weigh by their length, so with equal lengths
    this is the usual formula.
    """
    total = counts.sum()
    pieces = len(counts)
    weights = counts[:, None] / total
    within = np.maximum(scatter, 0).sum(axis=0) / (total - pieces)
    deviations = means - (weights * means).sum(axis=0)
    between = (weights * deviations**2).sum(axis=0) * pieces / (pieces - 1)
    return np.asarray(np.sqrt(1 - pieces / total + between / within))


@np.errstate(all="ignore")
def split_rhat(chains: Sequence[SplitChain], independent: bool) -> Floats:
    """Give split R-hat. Chains that are not ``independent`` are pooled within each half."""
    started = [chain for chain in chains if chain.state.n >= 2]
    if not started:
        return np.full(len(chains[0].state.origin), np.nan)
    halves = [half for chain in started for half in chain.halves()]
    counts, totals, squares = map(np.array, zip(*halves, strict=True))
    means = totals / counts[:, None]
    scatter = squares - totals * means
    # Each chain's sums are about its own origin. To compare chains, we use the first one's.
    origins = np.repeat([chain.state.origin for chain in started], 2, axis=0)
    means += origins - origins[0]
    if independent:
        return rhat_of_moments(counts, means, scatter)

    # From here on the axes are (chain, half, scalar).
    counts = counts.reshape(-1, 2, 1)
    means = means.reshape(len(started), 2, -1)
    scatter = scatter.reshape(means.shape)
    pooled_counts = counts.sum(axis=0)
    pooled_means = (counts * means).sum(axis=0) / pooled_counts
    pooled_scatter = (scatter + counts * (means - pooled_means) ** 2).sum(axis=0)
    return rhat_of_moments(pooled_counts.ravel(), pooled_means, pooled_scatter)
