"""All that a monitor holds of one chain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from mcmc_tavc.core.stacks import batches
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
    waiting, waiting_draws : list of array, int
        The buffer, and the number of draws in it.
    """

    split: SplitChain
    motion: Motion
    fingerprints: Fingerprints
    kept: ThinnedDraws | None
    sampler: SamplerSums = field(default_factory=SamplerSums)
    waiting: list[Floats] = field(default_factory=list)
    waiting_draws: int = 0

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
        # Earlier releases pickled the buffer under private names.
        vars(self).update({name.lstrip("_"): value for name, value in stored.items()})

    @property
    def n(self) -> int:
        """Number of draws."""
        return self.split.state.n + self.waiting_draws

    @property
    def nbytes(self) -> int:
        """Size of the state, and of the kept draws."""
        sums = self.split.state.nbytes + self.split.marks.nbytes
        return sums + self.motion.nbytes + (self.kept.nbytes if self.kept else 0)

    def has_room_for(self, draws: Floats) -> bool:
        """Tell whether these draws (draw, scalar) can wait in the buffer."""
        return bool((self.waiting_draws + len(draws)) * draws.shape[1] < BUFFERED_VALUES)

    @property
    def is_due_for_flush(self) -> bool:
        """Whether so many draws wait that the fixed cost of a flush no longer matters."""
        return self.waiting_draws >= BUFFERED_DRAWS

    def extend(self, draws: Floats, length: int) -> None:
        """Add draws (draw, scalar), of which all after the first ``length`` are only NaN.

        Such trailing NaN may be the padding of an interrupted run. So it is held back, and counts
        as draws only if real draws follow it.
        """
        state = self.split.state
        if self.has_room_for(draws) and length == len(draws) and not state.held_back:
            self.waiting.append(np.array(draws, np.float64))
            self.waiting_draws += len(draws)
            return
        self.flush()
        if length and state.held_back and self.kept:
            self.kept.extend({"draws": np.broadcast_to(np.nan, (state.held_back, draws.shape[1]))})
        _add([self], np.asarray(state.hold_back(draws, length), np.float64)[np.newaxis])

    def flush(self) -> None:
        """Add the draws that wait in the buffer."""
        self.flush_together([self])

    @staticmethod
    def flush_together(chains: Iterable["MonitoredChain"]) -> None:
        """Flush these chains. Those that advance together are updated as one array."""
        waiting = (chain for chain in chains if chain.waiting)
        for _, alike in groupby(waiting, key=lambda chain: chain.split.state.n):
            group = list(alike)
            draws = [np.concatenate(chain.waiting) for chain in group]
            for batch in batches(draws):
                for chain in group[batch]:
                    chain.waiting, chain.waiting_draws = [], 0
                _add(group[batch], np.array(draws[batch]))

    def kept_draws(self, stride: int | None = None) -> Floats:
        """Give the kept draws (draw, scalar), or those of a coarser stride."""
        if self.kept is None or not self.kept.blocks:
            return np.empty((0, len(self.motion.last)))
        return self.kept.draws(stride)["draws"]


def _add(chains: Sequence[MonitoredChain], draws: Floats) -> None:
    """Add draws (chain, draw, scalar) to chains of one length."""
    side_by_side = draws.swapaxes(0, 1).reshape(draws.shape[1], len(chains) * draws.shape[2])
    length = chains[0].split.state.n
    Motion.extend_together([chain.motion for chain in chains], side_by_side, length)
    SplitChain.extend_together([chain.split for chain in chains], side_by_side)
    Fingerprints.extend_together([chain.fingerprints for chain in chains], draws)
    for chain, own in zip(chains, draws, strict=True):
        if chain.kept is not None:
            chain.kept.extend({"draws": own})
