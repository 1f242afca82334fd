"""How often each scalar of a chain moves, and for how long it has repeated one value.

A *repeat run* is a stretch of equal draws in a row. A draw that differs from both of its
neighbours is a repeat run of length 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Counter, Floats


@dataclass(eq=False)
class Motion:
    """The moves and repeat runs of one chain. Every array has an entry for each scalar.

    Attributes
    ----------
    last : array
        The latest draw.
    moves : array
        The number of draws that differ from the draw before.
    current_run : array
        The length of the repeat run that ends in the latest draw.
    longest_run : array
        The length of the longest repeat run that has ended; 0 if none has.
    longest_start, longest_value : array
        The number of that run's first draw, and its value; NaN if that is not known.
    """

    last: Floats
    moves: Counter
    current_run: Counter
    longest_run: Counter
    longest_start: Counter
    longest_value: Floats

    @classmethod
    def empty(cls, scalars: int) -> "Motion":
        """Start a chain."""
        moves, current_run, longest_run = np.zeros((3, scalars), np.int64)
        return cls.of_counts(np.zeros(scalars), moves, current_run, longest_run)

    @classmethod
    def of_counts(
        cls, last: Floats, moves: Counter, current_run: Counter, longest_run: Counter
    ) -> "Motion":
        """Make a record without the place of its longest run, which older releases lack."""
        unknown = np.full(len(last), np.nan)
        return cls(last, moves, current_run, longest_run, np.zeros_like(moves), unknown)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if "spell" in stored:  # Release a4f97df pickled it under these names.
            counts = (stored[name] for name in ("last", "moves", "spell", "longest"))
            stored = vars(Motion.of_counts(*counts))
        vars(self).update(stored)

    @property
    def nbytes(self) -> int:
        """Size of the state."""
        return sum(values.nbytes for values in vars(self).values())

    @staticmethod
    def extend_together(motions: Sequence["Motion"], draws: Floats, first_draw: int) -> None:
        """Do as `extend` for chains of one length, whose scalars lie side by side."""
        names = list(vars(motions[0]))
        wide = Motion(
            **{name: np.concatenate([vars(own)[name] for own in motions]) for name in names}
        )
        wide.extend(draws, first_draw)
        for name, values in vars(wide).items():
            for motion, own in zip(motions, values.reshape(len(motions), -1), strict=True):
                setattr(motion, name, own)

    def extend(self, draws: Floats, first_draw: int) -> None:
        """Add draws (draw, scalar), the first of which has the number ``first_draw``."""
        if not len(draws):
            return
        moved = np.empty(draws.shape, bool)
        moved[0] = (draws[0] != self.last) & (self.current_run > 0)
        np.not_equal(draws[1:], draws[:-1], out=moved[1:])
        move_counts = moved.sum(axis=0)
        has_moved = move_counts > 0

        # Most scalars move exactly when the sampler does, so they share one computation.
        sampler_moved = moved.any(axis=1)
        found = np.repeat(_gaps_between_moves(sampler_moved[:, None]), len(move_counts), axis=1)
        irregular = has_moved & (move_counts < sampler_moved.sum())
        if irregular.any():
            found[:, irregular] = _gaps_between_moves(moved[:, irregular])
        first_move, last_move, gap, gap_start = found

        # The first move ends the run that was going on. Other runs lie between two moves.
        continued_value = np.where(self.current_run > 0, self.last, draws[0])
        continued_start = first_draw - self.current_run
        self._end_run(has_moved, self.current_run + first_move, continued_start, continued_value)
        gap_value = draws[gap_start, np.arange(draws.shape[1])]
        self._end_run(has_moved, gap, first_draw + gap_start, gap_value)

        self.current_run = len(draws) + np.where(has_moved, -last_move, self.current_run)
        self.moves = self.moves + move_counts
        self.last = draws[-1].astype(np.float64)

    def _end_run(
        self, ended: NDArray[np.bool_], length: Counter, start: Counter, value: Floats
    ) -> None:
        """Remember a repeat run that has ended, for the scalars of which it is the longest."""
        is_longest = ended & (length > self.longest_run)
        if is_longest.any():
            self.longest_run = np.where(is_longest, length, self.longest_run)
            self.longest_start = np.where(is_longest, start, self.longest_start)
            self.longest_value = np.where(is_longest, value, self.longest_value)


def _gaps_between_moves(moved: NDArray[np.bool_]) -> Counter:
    """Give four rows for the flags (draw, scalar).

    They are the first move, the last move, the longest gap between two moves, and its start.
    """
    first_move = moved.argmax(axis=0).astype(np.int32)
    rows = np.arange(len(moved), dtype=np.int32)[:, None]
    latest_move = np.maximum.accumulate(np.where(moved, rows, first_move), axis=0)
    gaps = np.diff(latest_move, axis=0, prepend=first_move[None])
    gap_end = gaps.argmax(axis=0)
    gap = gaps[gap_end, np.arange(moved.shape[1])]
    return np.array([first_move, latest_move[-1], gap, gap_end - gap], np.int64)
