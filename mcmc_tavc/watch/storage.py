"""Where a watch keeps its draws."""

from collections.abc import Mapping
from dataclasses import replace

from mcmc_tavc.data.sampler_stats import ChainStats, under_our_names
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.source import DrawBlock, Lengths
from mcmc_tavc.streaming.thinning import ThinnedDraws, stride_for


class KeptByMonitor:
    """The `DrawStorage` of a state that has a ``keep``, and so holds the thinned draws itself.

    Only the sampler's statistics of those draws are stored here.
    """

    keeps_draws = True
    grows = False
    source_forgets = True

    def __init__(self, state: MonitorState) -> None:
        self._state = state
        self._stats: dict[int, ThinnedDraws] = {}

    @property
    def stride(self) -> int:
        """The gap between the numbers of two kept draws, which the longest chain decides."""
        return stride_for(max(self._state.lengths.values(), default=0), self._state.keep)

    def add(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Copy the statistics of the draws that are to be kept."""
        for chain, block in blocks.items():
            if block.stats:
                kept = self._stats.setdefault(chain, ThinnedDraws(self._state.keep))
                kept.extend(block.stats)

    def new_draws(self, lengths: Lengths) -> dict[int, DrawBlock]:
        """Give no draws, since a watch returns none."""
        return {}

    def kept_draws(self, lengths: Lengths, scalars: ScalarLayout) -> KeptDraws:
        """Give all the kept draws, with their statistics. A watch never cuts any off."""
        kept = self._state.kept_draws()
        stats: list[ChainStats] = []
        for chain in lengths:
            recorded = self._stats[chain].draws(kept.stride) if chain in self._stats else {}
            stats.append(under_our_names(recorded))
        return replace(kept, stats=stats)
