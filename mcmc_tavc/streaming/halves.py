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
# If the log of a normal sd grows by x, the folded normal scores grow by this many times x.
FOLDED_SCORE_PER_LOG_SD = 1.2


def _gap(count: int) -> int:
    """Give the distance between the marks near ``count``, which is a power of two."""
    return 1 << max(count.bit_length() - MARKS_PER_DOUBLING.bit_length(), 0)


def _nearest_mark(count: int) -> int:
    gap = _gap(count)
    return (count + gap // 2) // gap * gap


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
        self.extend_together([self], draws)

    @staticmethod
    def extend_together(chains: Sequence["SplitChain"], draws: NDArray[Any]) -> None:
        """Add draws (draw, scalar) to chains of one length, whose scalars lie side by side."""
        draws = np.asarray(draws, np.float64)
        states = [chain.state for chain in chains]
        state, marks = states[0], chains[0].marks
        if len(chains) > 1:
            state = ChainState.side_by_side(states)
            marks = np.concatenate([chain.marks for chain in chains], axis=-1)
        _record_marks(marks, state, draws)
        with compiling(compiles_live(len(states[0].origin))):
            state.extend(draws)
        if len(chains) > 1:
            by_chain = marks.reshape(SLOTS, 2, len(chains), -1)
            for index, chain in enumerate(chains):
                chain.marks[:] = by_chain[:, :, index]
            state.hand_back(states)


def halves_of(chains: Sequence[SplitChain]) -> tuple[NDArray[Any], Floats, Floats]:
    """Give the lengths (chain, half), and the sums and sums of squares (chain, half, scalar).

    Each chain is split at the mark nearest its middle.
    """
    lengths = [chain.state.n for chain in chains]
    middles = {n: _nearest_mark(n // 2) for n in set(lengths)}
    slots = {n: _slot(middle) for n, middle in middles.items()}
    # These two are (chain, moment, scalar).
    first = np.array([chain.marks[slots[n]] for chain, n in zip(chains, lengths, strict=True)])
    whole = np.array([(chain.state.total, chain.state.squares) for chain in chains])
    totals, squares = np.stack([first, whole - first], axis=2).swapaxes(0, 1)
    return np.array([(middles[n], n - middles[n]) for n in lengths]), totals, squares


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
    lengths, totals, squares = halves_of(started)
    counts = lengths[..., None]
    means = totals / counts
    scatter = squares - totals * means
    # Each chain's sums are about its own origin. To compare chains, we use the first one's.
    origins = np.array([chain.state.origin for chain in started])
    means += (origins - origins[0])[:, None]
    if independent:
        pieces = (lengths.size, origins.shape[1])
        return rhat_of_moments(lengths.ravel(), means.reshape(pieces), scatter.reshape(pieces))

    pooled_counts = counts.sum(axis=0)
    pooled_means = (counts * means).sum(axis=0) / pooled_counts
    pooled_scatter = (scatter + counts * (means - pooled_means) ** 2).sum(axis=0)
    return rhat_of_moments(pooled_counts.ravel(), pooled_means, pooled_scatter)


@np.errstate(all="ignore")
def guess_of_folded_rhat(chains: Sequence[SplitChain]) -> Floats:
    """Guess the R-hat of the distances from the median, by how much the halves differ in sd."""
    lengths, totals, squares = halves_of(chains)
    counts = lengths[..., None]
    log_sd = np.log(squares / counts - (totals / counts) ** 2) / 2
    between = FOLDED_SCORE_PER_LOG_SD**2 * log_sd.var(axis=(0, 1), ddof=1)
    return np.asarray(np.sqrt(1 + between))
