"""Reading one chain's draws out of a PyMC trace while it is being filled."""

from bisect import bisect_left
from collections.abc import Hashable
from typing import Any

import numpy as np


def is_transformed(name: Hashable) -> bool:
    """Tell PyMC's name for an unconstrained value, such as ``sigma_log__``."""
    return str(name).endswith("__") and str(name).count("_") >= 3


class TracedChain:
    """A chain's trace, and how many of its draws are past tuning.

    An ordinary trace is read in blocks, which costs no more than reading one draw. Other
    backends keep no arrays, so their values are computed for each draw and held until read.
    """

    def __init__(self, trace: Any) -> None:
        self.trace = trace
        self.names = [name for name in trace.varnames if not is_transformed(name)]
        self.in_memory = hasattr(trace, "samples")
        self.calls = self.tuned = self.available = self.first = 0
        self._divergent: list[int] = []
        self._held: list[Any] = []

    def note(self, draw: Any) -> None:
        """Count a draw that is past tuning."""
        if not self.in_memory:
            self._held.append([np.array(value) for value in self.trace.fn(**draw.point)])
        elif self.available == 0:
            self.first = len(self.trace) - 1
        for stats in draw.stats:
            if stats.get("diverging"):
                self._divergent.append(self.available)
                break
        self.available += 1

    @property
    def divergences(self) -> int:
        """Number of divergent draws among those available."""
        return bisect_left(self._divergent, self.available)

    def no_draws(self) -> dict[str, Any]:
        """Give empty blocks of the right shapes and types."""
        shapes, dtypes = self.trace.var_shapes, self.trace.var_dtypes
        return {name: np.empty((0, *shapes[name]), dtypes[name]) for name in self.names}

    def block(self, start: int, stop: int) -> dict[str, Any]:
        """Give the constrained values and Deterministics of a range of draws."""
        if self.in_memory:
            rows = slice(self.first + start, self.first + stop)
            return {name: self.trace.samples[name][rows] for name in self.names}
        held = self._held[: stop - start]
        del self._held[: stop - start]
        columns = dict(zip(self.trace.varnames, zip(*held, strict=True), strict=True))
        return {name: np.array(columns[name]) for name in self.names}

    def cut(self, length: int) -> None:
        """Make PyMC, which keeps the longest rectangle of draws, see this length."""
        self.available = length
        self.trace.draw_idx = self.first + length if length else 0
