"""Libraries that change the draws of ``pm.sample`` before their users get them."""

from collections.abc import Mapping
from typing import Protocol

from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.earlier import EarlierRun


class Postprocessing(Protocol):
    """How a library such as Bambi changes the draws of ``pm.sample`` before its user gets them."""

    def shown_as(self, name: str) -> str:
        """Name the variable that the user gets in place of this one. Mostly it is the same."""

    def example(self, example: Values) -> tuple[Values, Dims]:
        """Give the variables that the user gets, with no draws, and their dimensions."""

    def apply(self, chains: Mapping[int, Values]) -> dict[int, Values]:
        """Change each chain's draws (draw, ...)."""

    def undo(self, earlier: EarlierRun) -> Values:
        """Give the draws (chain, draw, ...) of a result as the sampler had them."""
