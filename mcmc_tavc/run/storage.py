"""Who stores a run's draws: the source, the controller, or nobody.

Lengths in this file count new draws, which follow any draws of a resumed run.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.checks import is_numeric
from mcmc_tavc.data.sampler_stats import (
    ChainStats,
    is_sampled_coordinate,
    under_our_names,
)
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import DrawBlock, DrawSource, Lengths
from mcmc_tavc.streaming.thinning import ArraysByName, ThinnedDraws, stride_for


class DrawStorage(Protocol):
    """Where the controller finds the draws again that it has read.

    Attributes
    ----------
    keeps_draws : bool
        Whether any draws can be found again.
    grows : bool
        Whether every draw is kept, so that memory grows with the run.
    source_forgets : bool
        Whether the source gives each draw only once. It holds a draw until then, so the
        controller must read it regularly.
    """

    keeps_draws: bool
    grows: bool
    source_forgets: bool

    @property
    def stride(self) -> int:
        """The gap between the numbers of two kept draws."""

    def clear(self) -> None:
        """Forget the draws, before the source starts another attempt."""

    def add(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Take the next draws of these chains, which have just been read."""

    def new_draws(self, lengths: Lengths) -> dict[int, DrawBlock]:
        """Give the kept draws among the first ``lengths`` new ones, which must have been read."""

    def kept_draws(self, lengths: Lengths, scalars: ScalarLayout) -> KeptDraws:
        """Give the kept draws of the monitored scalars, starting with those of a resumed run."""


class _Stored(ABC):
    """Joins the new draws to those of a resumed run, wherever the new ones are stored."""

    keeps_draws = True

    def __init__(self, settings: RunSettings) -> None:
        self._earlier = settings.earlier
        self._keep = settings.keep

    @property
    @abstractmethod
    def stride(self) -> int: ...

    @abstractmethod
    def new_draws(self, lengths: Lengths) -> dict[int, DrawBlock]: ...

    def kept_draws(self, lengths: Lengths, scalars: ScalarLayout) -> KeptDraws:
        """Give the kept draws of the monitored scalars, starting with those of a resumed run."""
        new = self.new_draws(lengths)
        chains = []
        parts_of_chains = []
        for chain in lengths:
            parts = []
            if self._earlier is not None:
                parts.append(self._earlier.block(chain, self.stride))
            if chain in new:
                parts.append(new[chain])
            variables = []
            for layout in scalars.layouts:
                draws = _joined([part.values[layout.name] for part in parts])
                variables.append(draws.reshape(len(draws), layout.size))
            chains.append(variables)
            parts_of_chains.append(parts)

        def unmonitored() -> list[ArraysByName]:
            return [_unmonitored(parts, scalars) for parts in parts_of_chains]

        stats = list(map(_joined_stats, parts_of_chains))
        return KeptDraws(chains, self.stride, stats, self._keep, unmonitored)


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Join successive draws. Concatenating would copy them even if there is only one part."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _unmonitored(parts: Sequence[DrawBlock], scalars: ScalarLayout) -> ArraysByName:
    """Join a chain's variables that are not monitored, and those among its statistics."""
    tables = [
        {name: draws for name, draws in part.values.items() if name not in scalars.spans}
        | {name: draws for name, draws in part.stats.items() if is_sampled_coordinate(name)}
        for part in parts
    ]
    return {
        name: _joined([table[name] for table in tables])
        for name, draws in tables[0].items()
        if is_numeric(draws.dtype) and all(name in table for table in tables)
    }


def _joined_stats(parts: Sequence[DrawBlock]) -> ChainStats:
    """Join the statistics of successive parts of a chain, with NaN where a part lacks one.

    The parts may name them differently, since PyMC's NUTS can resume the draws of nutpie.
    """
    renamed = [under_our_names(part.stats) for part in parts]
    missing = [np.full(len(next(iter(part.values.values()))), np.nan) for part in parts]
    return {
        name: np.concatenate(
            [own.get(name, nan) for own, nan in zip(renamed, missing, strict=True)]
        )
        for name in set().union(*renamed)
    }


class StoredBySource(_Stored):
    """The source can give any draw again, as PyMC's traces can. Nothing is copied."""

    grows = True
    source_forgets = False

    def __init__(self, settings: RunSettings, source: DrawSource) -> None:
        super().__init__(settings)
        self._source = source

    @property
    def stride(self) -> int:
        """Always 1, since the source does not thin."""
        return 1

    def clear(self) -> None:
        """Do nothing, since the source forgets its draws by itself."""

    def add(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Do nothing, since the source still has these draws."""

    def new_draws(self, lengths: Lengths) -> dict[int, DrawBlock]:
        """Read the first draws again. A chain of length 0 is left out."""
        rows = {chain: slice(0, length) for chain, length in lengths.items() if length}
        return self._source.read(rows) if rows else {}


class StoredByController(_Stored):
    """The source gives each draw once. A copy is stored here, thinned if ``keep`` is set."""

    source_forgets = True

    def __init__(self, settings: RunSettings) -> None:
        super().__init__(settings)
        self.grows = settings.keep is None
        self._earlier_length = settings.earlier_length
        self._values: dict[int, ThinnedDraws] = {}
        self._stats: dict[int, ThinnedDraws] = {}

    @property
    def stride(self) -> int:
        """The gap between the numbers of two kept draws, which the longest chain decides."""
        counts = [store.count for store in self._values.values()]
        return stride_for(max(counts, default=self._earlier_length), self._keep)

    def clear(self) -> None:
        """Forget all draws."""
        self._values = {}
        self._stats = {}

    def add(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Copy the draws that are to be kept."""
        first = self._earlier_length
        for chain, block in blocks.items():
            if chain not in self._values:
                self._values[chain] = ThinnedDraws(self._keep, first=first, count=first)
                self._stats[chain] = ThinnedDraws(self._keep, first=first, count=first)
            self._values[chain].extend(block.values)
            if block.stats:
                self._stats[chain].extend(block.stats)

    def new_draws(self, lengths: Lengths) -> dict[int, DrawBlock]:
        """Give the kept draws among the first new ones. A chain of length 0 is left out."""
        stride = self.stride
        # A draw is kept if its number in the whole chain is a multiple of the stride.
        first_kept = -self._earlier_length % stride
        blocks = {}
        for chain, length in lengths.items():
            if not length:
                continue
            values = self._values[chain].draws(stride)
            stats: ArraysByName = {}
            if self._stats[chain].blocks:
                stats = self._stats[chain].draws(stride)
            count = len(range(first_kept, length, stride))
            blocks[chain] = DrawBlock(values, stats).select(slice(count))
        return blocks


class NotStored:
    """The source gives each draw once, and only the monitor's running sums remember it."""

    keeps_draws = False
    grows = False
    source_forgets = True
    stride = 1

    def clear(self) -> None:
        """Do nothing, since there are no draws."""

    def add(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Forget these draws."""

    def new_draws(self, lengths: Lengths) -> dict[int, DrawBlock]:
        """Give no draws."""
        return {}

    def kept_draws(self, lengths: Lengths, scalars: ScalarLayout) -> KeptDraws:
        """Give no chains."""
        return KeptDraws([])
