"""Noticing that one of nutpie's chains has died.

If a chain's thread panics, nutpie says so only when the other chains have reached the cap. Until
then we would wait for the dead chain, which may take hours.
"""

import math
import time
from collections.abc import Sequence

# A chain counts as dead if it stands still for this long, while another takes this many draws.
# With the usual tree depth, one draw costs at most a thousand times as much as another.
SILENT_SECONDS = 10
DRAWS_OF_ANOTHER = 3000
# If all chains stand still for this long, nutpie is asked whether it has failed.
STANDSTILL_SECONDS = 0.5


class DeadChainError(RuntimeError):
    """One of nutpie's chains has stopped, while the others went on."""


class Watchdog:
    """Follows chains that end after ``total`` iterations."""

    def __init__(self, total: int, all_run_at_once: bool) -> None:
        self._all_run_at_once = all_run_at_once
        self._total = total
        self._patience: float = STANDSTILL_SECONDS
        self._waiting_since = 0.0
        # When each chain last moved, and the iterations of all chains at that time.
        self._last_moves: dict[int, tuple[float, Sequence[int]]] = {}

    def is_time_to_ask(self) -> bool:
        """Tell whether no chain has moved for a while. That while then doubles."""
        last_move = max((since for since, _ in self._last_moves.values()), default=math.inf)
        if time.monotonic() - max(last_move, self._waiting_since) < self._patience:
            return False
        self._patience = min(2 * self._patience, SILENT_SECONDS)
        self.start_waiting()
        return True

    def start_waiting(self) -> None:
        """Count a standstill only from now on, as after a time in which we have paused nutpie."""
        self._waiting_since = time.monotonic()

    def check(self, iterations: Sequence[int]) -> None:
        """Take the iterations of each chain so far, and raise an error if one has died."""
        now = time.monotonic()
        for chain, done in enumerate(iterations):
            since, then = self._last_moves.setdefault(chain, (now, iterations))
            if done > then[chain]:
                self._last_moves[chain] = (now, iterations)
            if done > then[chain] or done >= self._total or not self._all_run_at_once:
                continue
            lead = max(new - old for new, old in zip(iterations, then, strict=True))
            if now - since > SILENT_SECONDS and lead > DRAWS_OF_ANOTHER:
                raise DeadChainError(
                    f"nutpie's chain {chain} has stopped after {done:,} iterations, while the "
                    "others went on. This happens where the gradient overflows, far from the "
                    "posterior. Centre and scale any raw predictors, or give initvals."
                )
