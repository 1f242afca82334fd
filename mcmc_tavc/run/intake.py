"""Moving draws from a source into the monitor's state, and finding the kept ones again."""

import copy
import signal
import threading
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import DrawBlock, DrawSource, Storage
from mcmc_tavc.streaming.thinning import ArraysByName, ThinnedDraws, stride_for


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put Ctrl-C off until the end, so that it leaves nothing half done."""
    handler, pressed = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])


def feed(state: MonitorState, blocks: Mapping[int, DrawBlock]) -> None:
    """Add each chain's draws and divergences to a state."""
    state.feed({chain: block.values for chain, block in blocks.items()})
    for chain, block in blocks.items():
        if len(diverging := np.asarray(block.stats.get("diverging", ()), bool)):
            by_draw = diverging.reshape(len(diverging), -1).any(axis=1)
            state.chains[chain].divergences += int(by_draw.sum())


class Intake:
    """The draws of a run that have been read. Its lengths count new draws, after ``offset`` old."""

    def __init__(self, settings: RunSettings, source: DrawSource, storage: Storage) -> None:
        self.state, self.storage = settings.state, storage
        self.taken: dict[int, int] = {}
        self._source, self._keep, self._earlier = source, settings.keep, settings.earlier
        self.offset = self._earlier.length if self._earlier else 0
        self._stores: dict[int, tuple[ThinnedDraws, ThinnedDraws]] = {}
        self._not_started: dict[Hashable, MonitoredChain] = {}

    def take_earlier(self) -> None:
        """Start the state from the run that is resumed."""
        earlier, state = self._earlier, self.state
        assert earlier is not None
        state.dims, state.coords = earlier.labels()
        state.scalars = state.lay_out(earlier.block(0).values)
        if earlier.sums is not None:
            state.chains, state.history = earlier.sums.chains, earlier.sums.history
        else:
            feed(state, {chain: earlier.block(chain) for chain in range(earlier.chains)})

    def set_later_chains_aside(self) -> None:
        """Leave only the first chain in the state, until the others get draws again."""
        self._not_started |= {name: c for name, c in self.state.chains.items() if name != 0}
        for name in self._not_started:
            self.state.remove_chain(name)

    def read(self, lengths: Mapping[int, int]) -> dict[int, DrawBlock]:
        """Give the draws up to these lengths that have not been read, and keep what is to be."""
        for chain in self._not_started.keys() & lengths.keys():
            self.state.add_chain(chain, self._not_started.pop(chain))
        rows = {c: slice(self.taken.get(c, 0), n) for c, n in lengths.items()}
        rows = {chain: span for chain, span in rows.items() if span.stop > span.start}
        blocks = self._source.read(rows) if rows else {}
        for chain, block in blocks.items():
            self.taken[chain] = lengths[chain]
            if self.storage is Storage.CONTROLLER:
                values, stats = self._stores.setdefault(chain, (self._store(), self._store()))
                values.extend(block.values)
                if block.stats:
                    stats.extend(block.stats)
        return blocks

    def branch(self) -> "Intake":
        """Give a copy that can read on by itself, from a source that holds its draws."""
        branch = copy.copy(self)
        branch.state, branch.taken = self.state.snapshot(), dict(self.taken)
        branch.state.start_clock()
        return branch

    def _store(self) -> ThinnedDraws:
        return ThinnedDraws(self._keep, self.offset, self.offset)

    @property
    def stride(self) -> int:
        """The gap between the numbers of two kept draws."""
        return stride_for(self.offset + max(self.taken.values(), default=0), self._keep)

    def new_draws(self, lengths: Mapping[int, int]) -> dict[int, DrawBlock]:
        """Give again the kept draws up to these lengths, which must have been read."""
        if self.storage is Storage.SOURCE:
            rows = {chain: slice(0, length) for chain, length in lengths.items()}
            return self._source.read(rows) if rows else {}
        stride, blocks = self.stride, {}
        for chain, length in lengths.items():
            count = len(range(-self.offset % stride, length, stride))
            values, stats = (
                {name: x[:count] for name, x in store.draws(stride).items()} if store.blocks else {}
                for store in self._stores[chain]
            )
            blocks[chain] = DrawBlock(values, stats)
        return blocks

    def kept_draws(self) -> KeptDraws:
        """Give the kept draws, old and new, of all that the state has seen."""
        assert self.state.scalars is not None
        lengths = {int(str(c)): n - self.offset for c, n in self.state.lengths.items()}
        new = self.new_draws({chain: n for chain, n in lengths.items() if n})
        chains = []
        for chain in lengths:
            blocks: list[ArraysByName] = [new[chain].values] if chain in new else []
            if self._earlier is not None:
                blocks.insert(0, self._earlier.block(chain, self.stride).values)
            parts = []
            for layout in self.state.scalars.layouts:
                pieces = [b[layout.name].reshape(len(b[layout.name]), layout.size) for b in blocks]
                parts.append(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))
            chains.append(parts)
        return KeptDraws(chains, self.stride)

    def narrow(self, lengths: Mapping[int, int]) -> None:
        """Make the state describe just these draws, if it has seen more and they are all kept."""
        beyond = any(n > lengths.get(chain, 0) for chain, n in self.taken.items())
        if beyond and self.storage is not Storage.NOBODY and self.stride == 1:
            blocks = self.new_draws({chain: n for chain, n in lengths.items() if n})
            for chain in list(self.state.chains):
                self.state.remove_chain(chain)
            self._not_started, history = {}, self.state.history
            if self._earlier is not None:
                self.take_earlier()
            feed(self.state, blocks)
            self.state.history = history
