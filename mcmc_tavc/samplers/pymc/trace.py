"""Reading draws out of PyMC's traces while they are being filled.

KeyboardInterrupt is the only way to stop PyMC, and used naively it loses chains: PyMC keeps
the subset that maximises chains times shortest length. So all traces are cut to one length first.
"""

from bisect import bisect_left
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from mcmc_tavc.run.containers import is_transformed
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.source import ChainProgress, DrawBlock, Order

# Besides at its limit, the controller hears of a chain after this many draws.
REPORT_EVERY = 64


class TracedChain:
    """A chain's trace, and how many of its draws are past tuning.

    An ordinary trace is read in blocks, which costs no more than reading one draw. Other
    backends keep no arrays, so their values are computed for each draw and held until read.
    """

    def __init__(self, trace: Any) -> None:
        self.trace = trace
        self.names = [name for name in trace.varnames if not is_transformed(name)]
        self.in_memory = hasattr(trace, "samples")
        self.calls = self.tuned = self.available = 0
        # The row of the trace that holds the first draw after tuning.
        self.first_row = 0
        self.divergent: list[int] = []
        self._held: list[Any] = []

    def note(self, draw: Any) -> None:
        """Count a draw that is past tuning."""
        if not self.in_memory:
            self._held.append([np.array(value) for value in self.trace.fn(**draw.point)])
        elif self.available == 0:
            self.first_row = len(self.trace) - 1
        for stats in draw.stats:
            if stats.get("diverging"):
                self.divergent.append(self.available)
                break
        self.available += 1

    def no_draws(self) -> dict[str, Any]:
        """Give empty blocks of the right shapes and types."""
        shapes, dtypes = self.trace.var_shapes, self.trace.var_dtypes
        return {name: np.empty((0, *shapes[name]), dtypes[name]) for name in self.names}

    def labels(self) -> tuple[Any, Any]:
        """Give the model's dims and coords."""
        return self.trace.model.named_vars_to_dims, self.trace.model.coords

    def block(self, rows: slice) -> DrawBlock:
        """Give the constrained values and Deterministics of a range of draws."""
        values: dict[Hashable, Any]
        if self.in_memory:
            own = slice(self.first_row + rows.start, self.first_row + rows.stop)
            values = {name: self.trace.samples[name][own] for name in self.names}
        else:
            held, self._held = (
                self._held[: rows.stop - rows.start],
                self._held[rows.stop - rows.start :],
            )
            columns = dict(zip(self.trace.varnames, zip(*held, strict=True), strict=True))
            values = {name: np.array(columns[name]) for name in self.names}
        first, last = (bisect_left(self.divergent, row) for row in (rows.start, rows.stop))
        diverging = np.zeros(rows.stop - rows.start, bool)
        diverging[np.array(self.divergent[first:last], int) - rows.start] = True
        return DrawBlock(values, {"diverging": diverging})

    def progress(self, name: int) -> ChainProgress:
        """Say how far the chain has come."""
        tuning, divergences = self.calls > 0 and not self.available, self.count_divergences()
        return ChainProgress(name, self.available, tuning, self.tuned, divergences)

    def count_divergences(self) -> int:
        """Count the divergent draws among those available."""
        return bisect_left(self.divergent, self.available)

    def cut(self, length: int) -> None:
        """Make PyMC, which keeps the longest rectangle of draws, see this length."""
        self.available = length
        if self.in_memory:
            self.trace.draw_idx = self.first_row + length if length else 0


class Traces:
    """The `DrawSource` of one call of ``pm.sample``, which is ``expected`` to run some chains."""

    def __init__(self, expected: int = 0) -> None:
        self.expected = expected
        self.chains: dict[int, TracedChain] = {}

    def add(self, index: int, trace: Any, kind: type[TracedChain] = TracedChain) -> TracedChain:
        """Meet a chain."""
        self.chains[index] = kind(trace)
        return self.chains[index]

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come."""
        return [
            self.chains[index].progress(index) if index in self.chains else ChainProgress(index, 0)
            for index in range(max(self.expected, max(self.chains, default=-1) + 1))
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        return {index: self.chains[index].block(own) for index, own in rows.items()}

    def note(self, draw: Any, controller: Controller) -> bool:
        """Count a draw, and tell whether PyMC is to be interrupted now."""
        chain = self.chains[draw.chain]
        chain.calls += 1
        if draw.tuning:
            chain.tuned += 1
        else:
            chain.note(draw)
            if chain.available == controller.limit or not chain.available % REPORT_EVERY:
                controller.update()
        if controller.tick_due:
            controller.tick()
        length = controller.stop_length
        if length is None or chain.available < length or controller.order is Order.FREE:
            return False
        for each in self.chains.values():
            if each.available > length:
                each.cut(length)
        return True
