"""When each scalar of a chain last moved, which tells a chain that sticks from a rare event.

A spell is a run of equal draws. A chain is stuck if its present spell is far longer than any of
another chain, and also too unlikely at the rate at which the other chains move.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Counter, Floats

# Moves come in bursts, so a spell must be this many times the longest of some other chain.
SPELL_RATIO = 4
# Minus the log of a spell's chance among chains that agree, at two moves to an event.
EVIDENCE = 15.0
# With no other chain to compare with, a spell must be this many times the chain's own longest.
OWN_SPELL_RATIO = 20


@dataclass(eq=False)
class Motion:
    """For each scalar: the last draw, its moves, and its present and longest finished spell."""

    last: Floats
    moves: Counter
    spell: Counter
    longest: Counter

    @classmethod
    def empty(cls, scalars: int) -> "Motion":
        """Start a chain."""
        return cls(np.zeros(scalars), *np.zeros((3, scalars), np.int64))

    @property
    def nbytes(self) -> int:
        """Size of the state."""
        return sum(values.nbytes for values in vars(self).values())

    def extend(self, draws: Floats) -> None:
        """Add draws (draw, scalar)."""
        if not len(draws):
            return
        moved = np.empty(draws.shape, bool)
        moved[0] = (draws[0] != self.last) & (self.spell > 0)
        np.not_equal(draws[1:], draws[:-1], out=moved[1:])
        # Most scalars move exactly when the sampler does, and share one computation.
        together, counts = moved.any(axis=1), moved.sum(axis=0)
        first, last, longest = np.repeat(_spells(together[:, None]), len(counts), axis=1)
        if (own := (counts > 0) & (counts < together.sum())).any():
            first[own], last[own], longest[own] = _spells(moved[:, own])
        longest = np.maximum(self.longest, np.maximum(longest, self.spell + first))
        self.longest = np.where(counts > 0, longest, self.longest)
        self.spell = np.where(counts > 0, len(draws) - last, self.spell + len(draws))
        self.last, self.moves = draws[-1].astype(np.float64), self.moves + counts


def _spells(moved: NDArray[np.bool_]) -> Counter:
    """Give the rows of each column's first and last move, and the longest gap between moves."""
    first, rows = moved.argmax(axis=0), np.arange(len(moved), dtype=np.int32)[:, None]
    latest = np.maximum.accumulate(np.where(moved, rows, first.astype(np.int32)), axis=0)
    return np.array([first, latest[-1], np.diff(latest, axis=0).max(axis=0, initial=0)], np.int64)


def stuck_chains(motions: Sequence[Motion], lengths: Counter) -> NDArray[np.bool_]:
    """Mark (chain, scalar) where a chain has stopped moving."""
    spells, moves, finished = (
        np.array([getattr(motion, name) for motion in motions])
        for name in ("spell", "moves", "longest")
    )
    lengths = lengths[:, None]
    others_rate = (moves.sum(axis=0) - moves) / np.maximum(lengths.sum() - lengths, 1)
    liveliest = np.where(moves > 0, np.maximum(finished, spells), np.inf).min(axis=0)
    behind = (spells > SPELL_RATIO * liveliest) & (spells * others_rate / 2 > EVIDENCE)

    # If no chain is lively, only a whole chain that stands still is taken for stuck.
    still, own_rate = spells.min(axis=1, keepdims=True), moves / (lengths - spells + 1)
    halted = (still > OWN_SPELL_RATIO * finished) & (still * own_rate / 2 > EVIDENCE)
    return np.asarray(behind | (halted & (moves > 2 * EVIDENCE)))
