"""A run of PyMC's own samplers."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.source import Order
from mcmc_tavc.samplers.libraries import internal, standing_in
from mcmc_tavc.samplers.pymc.storage import WINDOW, ForgetfulChain, allocate, bytes_a_row
from mcmc_tavc.samplers.pymc.trace import TracedChain, Traces


class NativeRun:
    """One call of ``pm.sample``, with a hand in three places besides its callback.

    Where it makes its traces, their size is chosen. Where it waits for its workers, those that
    have run ahead are left waiting. And where it closes a trace early, which is the only sign
    that it has swallowed Ctrl-C, the chains are cut before it can drop any.
    """

    def __init__(
        self, controller: Controller, traces: Traces, lay_out: Callable[[dict[str, Any]], None]
    ) -> None:
        self._controller, self._traces, self._lay_out = controller, traces, lay_out
        self._users_callback: Callable[..., None] | None = None
        self._cores = 1
        self._started = self._parallel = self._ended = False

    def run(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample``."""
        internal("pymc", "pymc.sampling.mcmc:init_traces")
        internal("pymc", "pymc.sampling.parallel:ProcessAdapter.recv_draw")
        chains, self._cores = arguments["chains"], arguments["cores"]
        self._users_callback = arguments.get("callback")
        arguments = {**arguments, "callback": self._note}
        if 1 < self._cores < chains:  # All chains start, and `_receive` serves a few at a time.
            arguments["cores"] = chains
            if isinstance(blas_cores := arguments.get("blas_cores"), int):
                arguments["blas_cores"] = blas_cores // self._cores * chains
        with ExitStack() as stack:
            mcmc = internal("pymc", "pymc.sampling.mcmc")
            workers = internal("pymc", "pymc.sampling.parallel:ProcessAdapter")
            stack.enter_context(standing_in(mcmc, "init_traces", self._make_traces))
            stack.enter_context(standing_in(workers, "recv_draw", self._receive))
            try:
                return sample(self._controller.cap, **arguments)
            except ValueError as error:
                if not (self._ended and "Not enough samples" in str(error)):
                    raise
        if any(chain.draws for chain in self._traces.progress()):
            return {}  # An interrupted run that resumes another has no draws to join to it.
        raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")

    def _make_traces(self, init_traces: Callable[..., Any], **options: Any) -> Any:
        controller, tune = self._controller, options["tune"]
        own = options["backend"] is None
        run, traces = init_traces(**options | ({"expected_length": 1} if own else {}))
        thins = controller.settings.keep is not None
        for index, trace in enumerate(traces):
            self._traces.add(index, trace, ForgetfulChain if thins else TracedChain)
        self._lay_out(self._traces.chains[0].no_draws())
        if own:
            controller.fit_in_memory(len(traces) * bytes_a_row(traces[0]), tune)
        for index, trace in enumerate(traces):
            if own:
                allocate(trace, tune + (WINDOW if thins else controller.cap))
            if self._traces.chains[index].in_memory:
                trace.close = partial(self._close, index, trace.close)
        return run, traces

    def _receive(self, recv_draw: Callable[..., Any], workers: list[Any]) -> Any:
        """Wait for a draw of a chain that has not reached the limit.

        PyMC serves the first worker that is ready, so the first chains would run far ahead.
        """
        self._parallel, limit, chains = True, self._controller.limit, self._traces.chains
        behind = [worker for worker in workers if chains[worker.chain].available < limit]
        return recv_draw(behind[: self._cores] or workers)

    def _note(self, trace: Any, draw: Any) -> None:
        if self._ended:  # After Ctrl-C, PyMC goes on to the next chain in a row.
            trace.draw_idx = 0
            raise KeyboardInterrupt
        if not self._started:
            # PyMC falls back on one chain after another if it cannot pickle the model.
            self._controller.order = Order.TOGETHER if self._parallel else Order.IN_TURN
            self._controller.start()
            self._started = True
        stop = self._traces.note(draw, self._controller)
        if self._users_callback is not None:
            self._users_callback(trace=trace, draw=draw)
        if stop:
            raise KeyboardInterrupt

    def _close(self, index: int, close: Callable[[], None]) -> None:
        chains, length = self._traces.chains, self._controller.stop_length
        vars(chains[index].trace).pop("close")
        whole = length is not None and chains[index].available >= length
        if not self._ended and (self._parallel or not whole or index == len(chains) - 1):
            self._ended = True
            self._cut_traces()
        close()

    def _cut_traces(self) -> None:
        """Conclude now, since PyMC's own messages come next and must not be drawn over."""
        lengths = self._controller.conclude()
        kept = {} if self._controller.settings.keep is None else self._controller.kept_blocks()
        for index, chain in self._traces.chains.items():
            if isinstance(chain, ForgetfulChain) and index in kept:
                chain.take_back(kept[index])
            else:
                length = lengths.get(index, 0)
                chain.trace.draw_idx = chain.first_row + length if length else 0
