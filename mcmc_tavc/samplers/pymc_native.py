"""`sample` with PyMC's own samplers: the callback, with the display and Ctrl-C added."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from mcmc_tavc.data.padding import CHAIN_LENGTHS, padded
from mcmc_tavc.monitor.row import Row
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.view import ChainProgress
from mcmc_tavc.samplers.pymc_callback import TAVCCallback
from mcmc_tavc.samplers.result import Outcome, rectangle


class NativeRun(TAVCCallback):
    """The callback of one call of `sample`.

    PyMC swallows Ctrl-C and then drops chains as it sees fit. But it closes a trace first,
    so a trace that is closed early is where an interrupt can be seen and set right.
    """

    def run(self, display: LiveDisplay, cap: int, arguments: dict[str, Any]) -> Outcome:
        """Call ``pm.sample``."""
        import pymc as pm

        self._display, self._cap = display, cap
        self._users_callback = arguments.pop("callback", None)
        self._everything: xr.Dataset | None = None
        try:
            result = pm.sample(cap, callback=self, **arguments)
        except ValueError as error:
            if self._stopped_by == "interrupt" and "Not enough samples" in str(error):
                raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.") from None
            raise
        return Outcome(result, self, self._stopped_by or "cap", self._everything)

    def __call__(self, trace: Any, draw: Any) -> None:
        """Take note of a draw, show it, and pass it on."""
        if self._stopped_by == "interrupt":  # PyMC has gone on to the next chain in a row.
            trace.draw_idx = 0
            raise KeyboardInterrupt
        if draw.chain not in self._traced and hasattr(trace, "samples"):
            trace.close = partial(self._close, trace, draw.chain, trace.close)
        try:
            super().__call__(trace, draw)
        except KeyboardInterrupt:
            self._pass_on(trace, draw)
            raise
        self._pass_on(trace, draw)
        if self._display.due:
            goal = self._stop_length or self._schedule.goal
            self._display.show(self._progress(), self._schedule.status, goal)

    def _pass_on(self, trace: Any, draw: Any) -> None:
        if self._users_callback is not None:
            self._users_callback(trace=trace, draw=draw)

    def _progress(self) -> list[ChainProgress]:
        return [
            ChainProgress(index, c.available, not c.available, c.tuned, c.divergences)
            if (c := self._traced.get(index))
            else ChainProgress(index, 0)
            for index in range(self.chains or 0)
        ]

    def _close(self, trace: Any, index: int, close: Callable[[], None]) -> None:
        del trace.close
        if self._stopped_by != "interrupt" and index in self._traced:
            ended = [self._traced[index]] if self._sequential else list(self._traced.values())
            if any(chain.available < (self._stop_length or self._cap) for chain in ended):
                self._interrupted()
            elif all(i in self._traced for i in range(self.chains or 0)):
                # PyMC's own messages come next, and must not be drawn over.
                self._finish_display()
        close()

    def _finish_display(self) -> None:
        try:
            self._display.finish(self._progress(), None if self._failed else self.status)
        except Exception as error:
            self._fail(error)

    def _interrupted(self) -> None:
        self._stopped_by = "interrupt"
        self._finish_display()
        chains = dict(sorted(self._traced.items()))
        lengths = {index: chain.available for index, chain in chains.items()}
        kept, length = rectangle(lengths)
        if sum(lengths.values()) > len(kept) * length:
            blocks = [chain.block(0, chain.available) for chain in chains.values()]
            row = Row.of_blocks(blocks[0], None, self._record.dims, self._record.coords)
            values = {name: padded([block[name] for block in blocks]) for name in blocks[0]}
            self._everything = row.draws_dataset(values).assign_coords(chain=list(chains))
            self._everything.attrs[CHAIN_LENGTHS] = list(lengths.values())
        for index, chain in chains.items():
            chain.cut(length if index in kept else 0)
