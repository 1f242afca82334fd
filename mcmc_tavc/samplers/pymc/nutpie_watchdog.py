"""Noticing that one of nutpie's chains has died.

If a chain's thread panics, nutpie says so only when the other chains have reached the cap. Until
then we would wait for the dead chain, which may take hours.
"""

import time
from collections.abc import Sequence

# A chain counts as dead if it stands still for this long, while another takes this many draws.
# With the usual tree depth, one draw costs at most a thousand times as much as another.
SILENT_SECONDS = 10
DRAWS_OF_ANOTHER = 3000


class DeadChainError(RuntimeError):
    """One of nutpie's chains has stopped, while the others went on."""


class Watchdog:
    """Follows chains that each have a thread, and that end after ``total`` iterations."""

    def __init__(self, total: int) -> None:
        self._total = total
        # When each chain last moved, and the iterations of all chains at that time.
        self._last_moves: dict[int, tuple[float, Sequence[int]]] = {}

    def check(self, iterations: Sequence[int]) -> None:
        """Take the iterations of each chain so far, and raise an error if one has died."""
        now = time.monotonic()
        for chain, done in enumerate(iterations):
            since, then = self._last_moves.setdefault(chain, (now, iterations))
            if done > then[chain] or done >= self._total:
                self._last_moves[chain] = (now, iterations)
                continue
            lead = max(new - old for new, old in zip(iterations, then, strict=True))
            if now - since > SILENT_SECONDS and lead > DRAWS_OF_ANOTHER:
                raise DeadChainError(
                    f"nutpie's chain {chain} has stopped after {done:,} iterations, while the "
                    "others went on. This happens where the gradient overflows, far from the "
                    "posterior. Centre and scale any raw predictors, or give initvals."
                )
