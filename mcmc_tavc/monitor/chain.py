"""All that a monitor holds of one chain."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.fingerprints import Fingerprints
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.motion import Motion
from mcmc_tavc.streaming.sampler_sums import SamplerSums
from mcmc_tavc.streaming.thinning import ThinnedDraws

# Adding one draw costs about as much as adding a block, so draws wait in a buffer until there are
# this many of them, or this many values.
BUFFERED_DRAWS = 256
BUFFERED_VALUES = 1 << 15


@dataclass(eq=False)
class MonitoredChain:
    """One chain's state. Call `flush` before reading it.

    Attributes
    ----------
    split : SplitChain
        The running sums, from which the TAVC and split R-hat come.
    motion : Motion
        What shows a chain to be stuck.
    fingerprints : Fingerprints
        What shows a chain to be a copy.
    kept : ThinnedDraws or None
        The kept draws, if the monitor itself keeps any.
    sampler : SamplerSums
        The totals of the sampler's statistics.
    """

    split: SplitChain
    motion: Motion
    fingerprints: Fingerprints
    kept: ThinnedDraws | None
    sampler: SamplerSums = field(default_factory=SamplerSums)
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
        draw, so that a chain which never did is still found to be stuck.
        """
        state = split.state
        motion = Motion.of_counts(
            last=state.origin.copy(),
            moves=np.where(state.moved, state.n, 0),
            current_run=np.where(state.moved, 1, state.n),
            longest_run=np.where(state.moved, 1, 0),
        )
        return cls(split, motion, Fingerprints.empty(), None)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if "divergences" in stored:  # Release a4f97df pickled no other statistic of the sampler.
            stored["sampler"] = SamplerSums(divergences=stored.pop("divergences"))
        vars(self).update(stored)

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
        """Add draws (draw, scalar), of which all after the first ``length`` are only NaN.

        Such trailing NaN may be the padding of an interrupted run. So it is held back, and counts
        as draws only if real draws follow it.
        """
        state = self.split.state
        waiting = self._waiting_draws + len(draws)
        fits_in_buffer = waiting < BUFFERED_DRAWS and waiting * draws.shape[1] < BUFFERED_VALUES
        if fits_in_buffer and length == len(draws) and not state.held_back:
            self._waiting.append(np.array(draws, np.float64))
            self._waiting_draws = waiting
            return
        self.flush()
        if length and state.held_back and self.kept:
            self.kept.extend({"draws": np.broadcast_to(np.nan, (state.held_back, draws.shape[1]))})
        self._add(np.asarray(state.hold_back(draws, length), np.float64))

    def flush(self) -> None:
        """Add the draws that wait in the buffer."""
        if self._waiting:
            draws = np.concatenate(self._waiting)
            self._waiting = []
            self._waiting_draws = 0
            self._add(draws)

    def kept_draws(self, stride: int | None = None) -> Floats:
        """Give the kept draws (draw, scalar), or those of a coarser stride."""
        if self.kept is None or not self.kept.blocks:
            return np.empty((0, len(self.motion.last)))
        return self.kept.draws(stride)["draws"]

    def _add(self, draws: Floats) -> None:
        self.motion.extend(draws, self.split.state.n)
        self.split.extend(draws)
        self.fingerprints.extend(draws)
        if self.kept is not None:
            self.kept.extend({"draws": draws})
