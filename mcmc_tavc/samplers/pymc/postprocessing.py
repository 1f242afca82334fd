"""Libraries that change the draws of ``pm.sample`` before their users get them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource


class Postprocessing(Protocol):
    """How a library such as Bambi changes the draws of ``pm.sample`` before its user gets them."""

    def example(self, example: Values) -> tuple[Values, Dims]:
        """Give the variables that the user gets, with no draws, and their dimensions."""

    def apply(self, chains: Mapping[int, Values]) -> dict[int, Values]:
        """Change each chain's draws (draw, ...)."""

    def undo(self, earlier: EarlierRun) -> Values:
        """Give the draws (chain, draw, ...) of a result as the sampler had them."""


@dataclass(frozen=True)
class PostprocessedSource:
    """A `DrawSource` that gives the draws as the user will get them."""

    source: DrawSource
    postprocessing: Postprocessing

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come."""
        return self.source.progress()

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        blocks = self.source.read(rows)
        values = self.postprocessing.apply({chain: block.values for chain, block in blocks.items()})
        return {chain: DrawBlock(values[chain], block.stats) for chain, block in blocks.items()}

    def last_state(self) -> Mapping[str, NDArray[Any]]:
        """Give the sampler's own state."""
        return self.source.last_state()
