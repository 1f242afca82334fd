"""What a sampler's adapter gives the controller."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

from mcmc_tavc.streaming.thinning import ArraysByName


@dataclass(frozen=True)
class ChainProgress:
    """How far one chain has come. ``tuned`` counts tuning draws, where those are known."""

    name: object
    draws: int
    tuning: bool = False
    tuned: int = 0
    divergences: int | None = None


@dataclass(frozen=True)
class DrawBlock:
    """Successive draws of each variable, and of the sampler's statistics.

    Of those, the controller reads only ``diverging``. It keeps the others beside the draws.
    """

    values: ArraysByName
    stats: ArraysByName = field(default_factory=dict)


class DrawSource(Protocol):
    """The draws of a running sampler. Chains count from 0, and draws from 0 after tuning."""

    def progress(self) -> Sequence[ChainProgress]:
        """Say how many draws of each chain can be read."""

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains, as arrays (draw, ...)."""


class Order(Enum):
    """How a sampler's chains advance."""

    # Side by side. The rule judges the draws that all have, and all are cut to that length.
    TOGETHER = auto()
    # One after another. The first picks the length for all.
    IN_TURN = auto()
    # In any way, and they cannot be cut. The rule judges every draw, when it is asked to.
    FREE = auto()


class Storage(Enum):
    """Who holds the draws."""

    # The source can give any draw again.
    SOURCE = auto()
    # Each draw is read once, in order, and the controller keeps it, or with ``keep`` thins it.
    CONTROLLER = auto()
    # Each draw is read once and then forgotten.
    NOBODY = auto()
