"""Copied and stuck chains, which an ESS would count as sound draws, and the words for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.series.copies import find_copies
from mcmc_tavc.series.sticking import find_sticking

CHAINS_NAMED = 4


def _joined(phrases: list[str]) -> str:
    rest = len(phrases) - CHAINS_NAMED
    more = [f"likewise {rest} more chain{'s' * (rest > 1)}"] if rest > 0 else []
    return ", ".join(phrases[:CHAINS_NAMED] + more)


@dataclass(frozen=True)
class Defects:
    """What is wrong with each chain of each scalar.

    Every array is (chain, scalar), counts chains and draws from 0, and is -1 where all is well.
    """

    copied_from: NDArray[Any]
    copied_since: NDArray[Any]
    stuck_since: NDArray[Any]
    stuck_for: NDArray[Any]

    @property
    def copied(self) -> NDArray[np.bool_]:
        """Whether some chain of each scalar repeats draws."""
        return np.asarray((self.copied_from >= 0).any(axis=0))

    @property
    def stuck(self) -> NDArray[np.bool_]:
        """Whether some chain of each scalar is stuck."""
        return np.asarray((self.stuck_since >= 0).any(axis=0))

    def describe_copies(self, chain_names: Sequence[Any]) -> str:
        """Say which chains repeat which; nothing if none does."""
        copies: dict[int, list[str]] = {}
        repeats = []
        for chain in np.flatnonzero((self.copied_from >= 0).any(axis=1)).tolist():
            scalar = np.argmax(self.copied_from[chain] >= 0)
            source = int(self.copied_from[chain, scalar])
            if since := int(self.copied_since[chain, scalar]):
                what = "its own draws" if source == chain else f"chain {chain_names[source]}"
                repeats.append(f"chain {chain_names[chain]} repeats {what} from draw {since:,} on")
            else:
                copies.setdefault(source, []).append(str(chain_names[chain]))
        phrases = []
        for source, (*others, last) in copies.items():
            if len(others) > CHAINS_NAMED:
                others, last = others[:CHAINS_NAMED], f"{len(others) + 1 - CHAINS_NAMED} more"
            several = f"chains {', '.join(others)} and {last} are copies"
            subject = several if others else f"chain {last} is a copy"
            phrases.append(f"{subject} of chain {chain_names[source]}")
        return _joined(phrases + repeats)

    def describe_sticking(self, chain_names: Sequence[Any]) -> str:
        """Say which chains are stuck, and since when; nothing if none is."""
        phrases = []
        for chain in np.flatnonzero((self.stuck_since >= 0).any(axis=1)).tolist():
            scalar = np.argmax(np.nan_to_num(self.stuck_for[chain]))
            since, draws = int(self.stuck_since[chain, scalar]), int(self.stuck_for[chain, scalar])
            phrases.append(
                f"chain {chain_names[chain]} is stuck since draw {since:,} (for {draws:,} draws)"
            )
        return _joined(phrases)


def find_defects(
    chains: Sequence[NDArray[Any]], may_repeat: NDArray[np.intp] | None = None
) -> Defects:
    """Search chains (draw, scalar). ``may_repeat`` limits the scalars searched for copies."""
    return Defects(*find_copies(chains, may_repeat), *find_sticking(chains))
