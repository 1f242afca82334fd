"""Moving draws from a source into the storage and into the monitor's state."""

import copy
from collections.abc import Hashable, Mapping

import numpy as np

from mcmc_tavc.data.sampler_stats import under_our_names
from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import DrawBlock, DrawSource, Lengths
from mcmc_tavc.run.storage import DrawStorage


class Intake:
    """Reads each draw of a run once, and knows which draws the monitor's ``state`` describes.

    Lengths count new draws, which follow any draws of a resumed run.

    Attributes
    ----------
    lengths_read : dict
        The number of draws that have been read from each chain.
    gradients : int or None
        The leapfrog steps of those draws, or None if the sampler does not count them.
    """

    def __init__(self, settings: RunSettings, source: DrawSource, storage: DrawStorage) -> None:
        self.state = settings.state
        self.storage = storage
        self.lengths_read: dict[int, int] = {}
        self.gradients: int | None = None
        self._source = source
        self._earlier = settings.earlier
        self._earlier_length = settings.earlier_length
        self._set_aside: dict[Hashable, MonitoredChain] = {}

    def feed_earlier_run(self) -> None:
        """Start the state from the run that is resumed."""
        earlier = self._earlier
        assert earlier is not None
        state = self.state
        state.dims, state.coords = earlier.labels()
        state.scalars = state.lay_out(earlier.block(0).values)
        if earlier.sums is None:
            self.feed({chain: earlier.block(chain) for chain in range(earlier.chains)})
        else:
            # The earlier run was thinned, so only its running sums describe all of its draws.
            state.chains = earlier.sums.chains
            state.history = earlier.sums.history

    def set_aside_all_but(self, chain: int) -> None:
        """Take the other chains out of the state. Each comes back when it is next read."""
        for name in list(self.state.chains):
            if name != chain:
                self._set_aside[name] = self.state.chains[name]
                self.state.remove_chain(name)

    def most_unread(self, lengths: Lengths) -> int:
        """Give the largest number of unread draws in any chain, up to these lengths."""
        unread = [length - self.lengths_read.get(chain, 0) for chain, length in lengths.items()]
        return max([0, *unread])

    def read(self, lengths: Lengths) -> dict[int, DrawBlock]:
        """Read and store the unread draws up to these lengths, and give them."""
        rows = {}
        for chain, length in lengths.items():
            if chain in self._set_aside:
                self.state.add_chain(chain, self._set_aside.pop(chain))
            start = self.lengths_read.get(chain, 0)
            if length > start:
                rows[chain] = slice(start, length)
        if not rows:
            return {}
        blocks = self._source.read(rows)
        for chain, block in blocks.items():
            self.lengths_read[chain] = lengths[chain]
            steps = under_our_names(block.stats).get("steps")
            if steps is not None:
                self.gradients = (self.gradients or 0) + int(np.nansum(steps))
        self.storage.add(blocks)
        return blocks

    def feed(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Add each chain's draws and the sampler's statistics to the state."""
        self.state.feed({chain: block.values for chain, block in blocks.items()})
        for chain, block in blocks.items():
            self.state.feed_statistics(chain, block.stats)

    def kept_draws(self) -> KeptDraws:
        """Give the kept draws, earlier and new, among those that the state describes."""
        assert self.state.scalars is not None
        return self.storage.kept_draws(self._lengths_in_state(), self.state.scalars)

    def _lengths_in_state(self) -> dict[int, int]:
        lengths = self.state.lengths
        return {int(str(chain)): lengths[chain] - self._earlier_length for chain in lengths}

    def copy(self) -> "Intake":
        """Give a copy that can read further by itself. The source must not forget its draws."""
        twin = copy.copy(self)
        twin.lengths_read = dict(self.lengths_read)
        twin.state = self.state.snapshot()
        twin.state.start_clock()
        return twin

    def cut_back(self, lengths: Lengths) -> None:
        """Make the state describe only the draws up to these lengths.

        Running sums cannot forget, so the state is built again from the stored draws. If some
        draws were not kept, that is impossible and the state stays as it is.
        """
        read_more = any(read > lengths.get(chain, 0) for chain, read in self.lengths_read.items())
        kept_all = self.storage.keeps_draws and self.storage.stride == 1
        if not (read_more and kept_all):
            return
        blocks = self.storage.new_draws(lengths)
        history = self.state.history
        for chain in list(self.state.chains):
            self.state.remove_chain(chain)
        self._set_aside = {}
        if self._earlier is not None:
            self.feed_earlier_run()
        self.feed(blocks)
        self.state.history = history
