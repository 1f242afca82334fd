"""A run of PyMC's own samplers."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import InTurn
from mcmc_tavc.samplers.libraries import internal, standing_in
from mcmc_tavc.samplers.pymc.storage import FORGETFUL_ROWS, ForgetfulChain, allocate, bytes_per_row
from mcmc_tavc.samplers.pymc.trace import TracedChain, Traces


class NativeRun:
    """One call of ``pm.sample``, which we enter in four places.

    - `_make_traces` chooses the size of the traces.
    - `_receive_draw` lets the workers wait that have run ahead.
    - `_on_draw` is the callback, which stops the run.
    - `_close_trace` cuts the chains to one length, before PyMC can drop any of them.

    ``lay_out`` is called with an example of the variables, once their shapes are known.
    """

    def __init__(
        self, controller: Controller, traces: Traces, lay_out: Callable[[Values], None]
    ) -> None:
        self._controller = controller
        self._traces = traces
        self._lay_out = lay_out
        self._users_callback: Callable[..., None] | None = None
        self._cores = 1
        self._parallel = False
        self._started = False
        self._ended = False

    def run(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample`` and give its result, or {} if there are no draws to return."""
        # Fail before sampling if this version of PyMC lacks a function that we replace.
        internal("pymc", "pymc.sampling.mcmc:init_traces")
        internal("pymc", "pymc.sampling.parallel:ProcessAdapter.recv_draw")
        mcmc = internal("pymc", "pymc.sampling.mcmc")
        process_adapter = internal("pymc", "pymc.sampling.parallel:ProcessAdapter")

        chains = arguments["chains"]
        self._cores = arguments["cores"]
        self._users_callback = arguments.get("callback")
        arguments = {**arguments, "callback": self._on_draw}
        if 1 < self._cores < chains:
            # All chains start at once, and `_receive_draw` serves only ``cores`` of them at a time.
            arguments["cores"] = chains
            blas_cores = arguments.get("blas_cores")
            if isinstance(blas_cores, int):
                arguments["blas_cores"] = blas_cores // self._cores * chains

        with (
            standing_in(mcmc, "init_traces", self._make_traces),
            standing_in(process_adapter, "recv_draw", self._receive_draw),
        ):
            try:
                return sample(self._controller.cap, **arguments)
            except ValueError as error:
                # PyMC raises this if we have cut every trace to no draws.
                if not (self._ended and "Not enough samples" in str(error)):
                    raise
        if any(chain.draws for chain in self._traces.progress()):
            return {}  # A resumed run was interrupted before every chain had new draws.
        raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")

    def _make_traces(self, init_traces: Callable[..., Any], **options: Any) -> Any:
        """Let PyMC make traces of one row, and then allocate as many rows as the run can use."""
        controller = self._controller
        tune = options["tune"]
        thinning = controller.settings.keep is not None
        default_backend = options["backend"] is None
        if default_backend:
            options["expected_length"] = 1
        run, traces = init_traces(**options)

        for index, trace in enumerate(traces):
            self._traces.chains[index] = ForgetfulChain(trace) if thinning else TracedChain(trace)
        self._lay_out(self._traces.chains[0].example())

        if default_backend:
            controller.fit_in_memory(len(traces) * bytes_per_row(traces[0]), tune)
            rows = tune + (FORGETFUL_ROWS if thinning else controller.cap)
            for trace in traces:
                allocate(trace, rows)
        for index, trace in enumerate(traces):
            if self._traces.chains[index].in_memory:
                trace.close = partial(self._close_trace, index, trace.close)
        return run, traces

    def _receive_draw(self, recv_draw: Callable[..., Any], workers: list[Any]) -> Any:
        """Wait for a draw of a chain that has not reached the controller's limit.

        PyMC serves the first worker that is ready, so the first chains would run far ahead.
        """
        self._parallel = True
        limit = self._controller.limit
        chains = self._traces.chains
        behind = [worker for worker in workers if chains[worker.chain].draws < limit]
        return recv_draw(behind[: self._cores] or workers)

    def _on_draw(self, trace: Any, draw: Any) -> None:
        if self._ended:
            # When chains run in turn, PyMC starts the next one even after Ctrl-C. Drop it.
            trace.draw_idx = 0
            raise KeyboardInterrupt
        if not self._started:
            # The order is known only now: PyMC also runs chains in turn if it cannot pickle them.
            if not self._parallel:
                self._controller.change_order(InTurn(self._controller.settings.chains))
            self._controller.start()
            self._started = True
        must_stop = self._traces.on_draw(draw, self._controller)
        if self._users_callback is not None:
            self._users_callback(trace=trace, draw=draw)
        if must_stop:
            raise KeyboardInterrupt

    def _close_trace(self, index: int, close: Callable[[], None]) -> None:
        """End the run when PyMC closes a trace, unless another chain is to have its turn.

        A trace that is closed before its stop length is the only sign that PyMC has swallowed
        Ctrl-C.
        """
        chain = self._traces.chains[index]
        del chain.trace.close  # The trace has its own method again.
        stop_length = self._controller.stop_length
        complete = stop_length is not None and chain.draws >= stop_length
        is_last = index == len(self._traces.chains) - 1
        another_follows = complete and not self._parallel and not is_last
        if not self._ended and not another_follows:
            self._ended = True
            self._conclude()
        close()

    def _conclude(self) -> None:
        """Conclude the run, and leave in the traces only the draws to return.

        This cannot wait until PyMC returns, since the display would draw over PyMC's messages.
        """
        lengths = self._controller.conclude()
        thinning = self._controller.settings.keep is not None
        kept = self._controller.returned_blocks() if thinning else {}
        for index, chain in self._traces.chains.items():
            if isinstance(chain, ForgetfulChain) and index in kept:
                chain.take_back(kept[index])
            else:
                chain.cut_trace(lengths.get(index, 0))
