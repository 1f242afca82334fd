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

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.state import ChainState

MARKS_PER_DOUBLING = 16
SLOTS = MARKS_PER_DOUBLING + 2


@kernel
def _spacing(count: int) -> tuple[int, int]:
    """Give the gap between marks near ``count``, and the slot of the last one up to it."""
    shift = 0
    while count >> shift >= 2 * MARKS_PER_DOUBLING:
        shift += 1
    return 1 << shift, (shift * MARKS_PER_DOUBLING + (count >> shift)) % SLOTS


@kernel
def _record_marks(marks: Floats, running: Floats, origin: Floats, seen: int, draws: Floats) -> None:
    total, squares = running[0], running[1]
    for t in range(len(draws)):
        for j in range(len(origin)):
            value = draws[t, j] - origin[j]
            total[j] += value
            squares[j] += value * value
        gap, slot = _spacing(seen + t + 1)
        if (seen + t + 1) & (gap - 1) == 0:
            for j in range(len(origin)):
                marks[slot, 0, j], marks[slot, 1, j] = total[j], squares[j]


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
        state, draws = self.state, np.asarray(draws, np.float64)
        if len(draws):
            origin = state.origin if state.n else draws[0].copy()
            _record_marks(
                self.marks, np.array([state.total, state.squares]), origin, state.n, draws
            )
            state.extend(draws)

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
