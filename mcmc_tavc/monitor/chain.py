"""All that a monitor holds of one chain."""

from dataclasses import dataclass, field

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.fingerprints import Fingerprints
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.motion import Motion
from mcmc_tavc.streaming.thinning import ThinnedDraws

# Adding one draw costs about as much as adding this many, so fewer wait for company.
BUFFERED_DRAWS = 256
BUFFERED_VALUES = 1 << 15


@dataclass(eq=False)
class MonitoredChain:
    """Running sums, the watchers for sticking and copies, and any kept draws.

    Call `flush` before reading any of them.
    """

    split: SplitChain
    motion: Motion
    fingerprints: Fingerprints
    kept: ThinnedDraws | None
    divergences: int = 0
    _waiting: list[Floats] = field(default_factory=list)
    _waiting_draws: int = 0

    @classmethod
    def empty(cls, scalars: int, estimator: str, keep: int | None) -> "MonitoredChain":
        """Start a chain."""
        kept = None if keep is None else ThinnedDraws(keep)
        split = SplitChain.empty(scalars, estimator)
        return cls(split, Motion.empty(scalars), Fingerprints.empty(), kept)

    @classmethod
    def of_sums(cls, split: SplitChain) -> "MonitoredChain":
        """Complete the bare sums that the first release stored.

        They tell only whether a scalar has ever moved. One that has is taken to move at every
        draw, so that a chain which never did still holds the run back.
        """
        state = split.state
        moves, spell = np.where(state.moved, state.n, 0), np.where(state.moved, 1, state.n)
        motion = Motion(state.origin.copy(), moves, spell, np.sign(moves))
        return cls(split, motion, Fingerprints.empty(), None)

    @property
    def n(self) -> int:
        """Number of draws."""
        return self.split.state.n + self._waiting_draws

    @property
    def nbytes(self) -> int:
        """Size of the state, and of the kept draws."""
        sums = self.split.state.nbytes + self.split.marks.nbytes
        return sums + self.motion.nbytes + (self.kept.nbytes if self.kept else 0)

    def extend(self, draws: Floats, length: int) -> None:
        """Add draws (draw, scalar), of which all after the first ``length`` are only NaN."""
        state, waiting = self.split.state, self._waiting_draws + len(draws)
        small = waiting < BUFFERED_DRAWS and waiting * draws.shape[1] < BUFFERED_VALUES
        if small and length == len(draws) and not state.held_back:
            self._waiting.append(np.array(draws, np.float64))
            self._waiting_draws = waiting
            return
        self.flush()
        if length and state.held_back and self.kept:
            self.kept.extend({"draws": np.broadcast_to(np.nan, (state.held_back, draws.shape[1]))})
        self._add(np.asarray(state.hold_back(draws, length), np.float64))

    def flush(self) -> None:
        """Add the draws that are waiting."""
        if self._waiting:
            draws = np.concatenate(self._waiting)
            self._waiting, self._waiting_draws = [], 0
            self._add(draws)

    def kept_draws(self, stride: int | None = None) -> Floats:
        """Give the kept draws (draw, scalar), or those of a coarser stride."""
        if self.kept is None or not self.kept.blocks:
            return np.empty((0, len(self.motion.last)))
        return self.kept.draws(stride)["draws"]

    def _add(self, draws: Floats) -> None:
        self.split.extend(draws)
        self.motion.extend(draws)
        self.fingerprints.extend(draws)
        if self.kept is not None:
            self.kept.extend({"draws": draws})
