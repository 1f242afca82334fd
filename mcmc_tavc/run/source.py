"""What a sampler's adapter gives the controller: each chain's progress, and its draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.streaming.thinning import ArraysByName

# A number of draws for each chain, by the chain's index.
Lengths = Mapping[int, int]


@dataclass(frozen=True)
class ChainProgress:
    """How far one chain has come.

    Attributes
    ----------
    name : object
        What the display calls the chain.
    draws : int
        The number of draws after tuning.
    tuning : bool
        Whether the chain is tuning now.
    tuned : int
        The number of tuning draws so far, or 0 if the sampler does not tell.
    divergences : int or None
        The number of divergent draws, or None if the sampler records none.
    tune : int or None
        The number of tuning draws that the chain will take, if that is known.
    step_size, steps_per_draw : float or None
        The latest step size, and the gradients that a recent draw took, if the sampler tells.
    tuning_gradients : int or None
        The gradients that tuning has taken, if the sampler counts them.
    """

    name: object
    draws: int
    tuning: bool = False
    tuned: int = 0
    divergences: int | None = None
    tune: int | None = None
    step_size: float | None = None
    steps_per_draw: float | None = None
    tuning_gradients: int | None = None


@dataclass(frozen=True)
class DrawBlock:
    """Successive draws of each variable, and the sampler's statistics of those draws.

    ``stats`` should hold those that `data.sampler_stats` lists, where the sampler has them. The
    divergence flag must be called ``diverging``. Any others are stored beside the draws.
    """

    values: ArraysByName
    stats: ArraysByName = field(default_factory=dict)

    def select(self, index: int | slice) -> "DrawBlock":
        """Index every array along its first axis, without a copy."""
        values = {name: array[index] for name, array in self.values.items()}
        stats = {name: array[index] for name, array in self.stats.items()}
        return DrawBlock(values, stats)


def concatenated(blocks: Sequence[DrawBlock], axis: int = 0) -> DrawBlock:
    """Join successive blocks along their axis of draws."""
    values = {
        name: np.concatenate([block.values[name] for block in blocks], axis)
        for name in blocks[0].values
    }
    stats = {
        name: np.concatenate([block.stats[name] for block in blocks], axis)
        for name in blocks[0].stats
    }
    return DrawBlock(values, stats)


class DrawSource(Protocol):
    """The draws of a running sampler.

    Chains are counted from 0. Draws are counted from 0 too, starting after tuning.
    """

    def progress(self) -> Sequence[ChainProgress]:
        """Say how many draws of each chain can be read."""

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains, as arrays (draw, ...)."""

    def last_state(self) -> Mapping[str, NDArray[Any]]:
        """Give the arrays (chain, ...) that the sampler needs to go on, besides its draws."""
