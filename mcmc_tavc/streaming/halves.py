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
SLOTS = MARKS_PER_DOUBLING + 2
VALUES_IN_CACHE = 1 << 16


def _spacing(count: int) -> tuple[int, int]:
    """Give the gap between marks near ``count``, and the slot of the last one up to it."""
    shift = max(count.bit_length() - MARKS_PER_DOUBLING.bit_length(), 0)
    return 1 << shift, (shift * MARKS_PER_DOUBLING + (count >> shift)) % SLOTS


def _latest_marks(seen: int, total: int) -> list[int]:
    """Give the marks after ``seen`` and up to ``total`` that later ones do not overwrite."""
    marks, count = list[int](), total
    while len(marks) < SLOTS:
        count -= count % _spacing(count)[0]
        if count <= seen:
            break
        marks.append(count)
        count -= 1
    return marks[::-1]


@np.errstate(all="ignore")
def _record_marks(marks: Floats, state: ChainState, draws: Floats) -> None:
    """Remember the running sums at the marks that ``draws`` pass."""
    seen, done = state.n, 0
    if passed := _latest_marks(seen, seen + len(draws)):
        origin = state.origin if seen else draws[0]
        total, squares = state.total.copy(), state.squares.copy()
        rows = max(VALUES_IN_CACHE // max(len(origin), 1), 1)
        for mark in passed:
            for start in range(done, mark - seen, rows):
                values = draws[start : min(start + rows, mark - seen)] - origin
                total += values.sum(axis=0)
                squares += np.einsum("ij,ij->j", values, values)
            done, (_, slot) = mark - seen, _spacing(mark)
            marks[slot] = total, squares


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
        """Give each half's length, sum and sum of squares."""
        n = self.state.n
        gap, _ = _spacing(n // 2)
        middle = (n // 2 + gap // 2) // gap * gap
        total, squares = self.marks[_spacing(middle)[1]]
        return [
            (middle, total, squares),
            (n - middle, self.state.total - total, self.state.squares - squares),
        ]


@np.errstate(all="ignore")
def rhat_of_moments(counts: NDArray[Any], means: Floats, scatter: Floats) -> Floats:
    """Give R-hat from pieces' lengths, means and sums of squared deviations (piece, scalar).

    Pieces weigh by their length. With equal lengths this is the usual formula.
    """
    total, pieces = counts.sum(), len(counts)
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
    origins = np.repeat([chain.state.origin for chain in started], 2, axis=0)
    means = totals / counts[:, None]
    scatter = squares - totals * means
    means += origins - origins[0]
    if not independent:
        weights, means = counts.reshape(-1, 2, 1), means.reshape(len(started), 2, -1)
        pooled = (weights * means).sum(axis=0) / weights.sum(axis=0)
        scatter = (scatter.reshape(means.shape) + weights * (means - pooled) ** 2).sum(axis=0)
        counts, means = weights.sum(axis=0).ravel(), pooled
    return rhat_of_moments(counts, means, scatter)
