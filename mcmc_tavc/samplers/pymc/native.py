"""A run of PyMC's own samplers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import InTurn
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.storage import DrawStorage
from mcmc_tavc.samplers.libraries import internal, standing_in
from mcmc_tavc.samplers.pymc.choice import (
    early_end_notes,
    is_nuts_alone,
    refuse_to_lose_trees,
    step_methods,
)
from mcmc_tavc.samplers.pymc.interleaved import sample_interleaved
from mcmc_tavc.samplers.pymc.resume import Restart
from mcmc_tavc.samplers.pymc.step_state import StatefulStep, check_can_restore
from mcmc_tavc.samplers.pymc.storage import FORGETFUL_ROWS, ForgetfulChain, allocate, bytes_per_row
from mcmc_tavc.samplers.pymc.trace import TracedChain, Traces, is_in_memory, stats_arrays
from mcmc_tavc.samplers.pymc.tuning import set_up_attempt, start_without_jitter
from mcmc_tavc.samplers.pymc.workers import workers_ending_with_parent


class _Discarded(Exception):
    """Leaves ``pm.sample`` when the tuner has discarded an attempt."""


class NativeRun:
    """One call of ``pm.sample``, which we enter in six places.

    A resumed run has a ``restart``, whose points are also given to PyMC as its initial points.

    - `_init_nuts` gives NUTS the settings of an attempt of ``tune="auto"``.
    - `_make_traces` chooses the size of the traces.
    - `_sample_chains` lets the step report its state. It also holds back an error, so that PyMC
      still makes a result of the draws.
    - `_receive_draw` lets the workers wait that have run ahead.
    - `_on_draw` is the callback, which stops the run.
    - `_close_trace` cuts the chains to one length, before PyMC can drop any of them.

    Each further attempt is another call, which gets the first one's compiled step and traces.

    ``lay_out`` is called with an example of the variables, once their shapes are known.
    ``new_storage`` is as in `Controller.tune_again`.

    Attributes
    ----------
    failure : BaseException or None
        The error that ended the run after its first draw. The caller is to raise it.
    """

    def __init__(
        self,
        controller: Controller,
        traces: Traces,
        lay_out: Callable[[Values], None],
        new_storage: Callable[[RunSettings], DrawStorage],
        restart: Restart | None,
    ) -> None:
        self.failure: BaseException | None = None
        self._restart = restart
        self._steps: list[Any] = []
        self._new_storage = new_storage
        self._nuts: Any = None
        self._made_traces: Any = None
        # Where each chain would start another attempt, and its position at each check.
        self._starts: list[Any] = []
        self._checked_points: dict[tuple[int, int], Any] = {}
        self._controller = controller
        self._traces = traces
        self._lay_out = lay_out
        self._users_callback: Callable[..., None] | None = None
        self._cores = 1
        self._side_by_side = False
        self._started = False
        self._ended = False

    def run(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample`` and give its result, or {} if there are no draws to return."""
        # Fail before sampling if this version of PyMC lacks a function that we replace.
        internal("pymc", "pymc.sampling.mcmc:init_traces")
        internal("pymc", "pymc.sampling.mcmc:init_nuts")
        internal("pymc", "pymc.sampling.mcmc:_mp_sample")
        internal("pymc", "pymc.sampling.mcmc:_sample_many")
        internal("pymc", "pymc.sampling.mcmc:make_initial_point_fns_per_chain")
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
            standing_in(mcmc, "init_nuts", self._init_nuts),
            standing_in(mcmc, "init_traces", self._make_traces),
            standing_in(mcmc, "_mp_sample", self._sample_chains),
            standing_in(mcmc, "_sample_many", self._sample_in_this_process),
            standing_in(mcmc, "make_initial_point_fns_per_chain", self._initial_point_functions),
            standing_in(process_adapter, "recv_draw", self._receive_draw),
            workers_ending_with_parent(),
        ):
            try:
                return self._sample_until_kept(sample, arguments)
            except ValueError as error:
                # PyMC raises this if we have cut every trace to no draws.
                if not (self._ended and "Not enough samples" in str(error)):
                    raise
        if any(chain.draws for chain in self._traces.progress()):
            return {}  # A resumed run was interrupted before every chain had new draws.
        raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")

    def _sample_until_kept(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        controller = self._controller
        tuner = controller.tuner
        if tuner is None:
            return sample(controller.cap, **arguments)
        while True:
            # PyMC moves target_accept into the dict nuts=, and would find it twice the next time.
            copied = {"nuts": dict(arguments["nuts"])} if "nuts" in arguments else {}
            try:
                return sample(controller.cap, **(arguments | copied), tune=tuner.attempt.tune)
            except _Discarded:
                pass
            for (chain, length), point in self._checked_points.items():
                if length == controller.stop_length:
                    self._starts[chain] = point
            self._checked_points = {}
            for chain in tuner.lost_chains:
                self._starts[chain] = start_without_jitter(arguments, chain)
            controller.tune_again(self._new_storage)
            controller.pause_display()
            self._started = False
            seeds = np.random.default_rng(arguments.get("random_seed"))
            arguments["random_seed"] = tuner.seed(int(seeds.integers(2**30)))

    def _initial_point_functions(self, make: Callable[..., Any], **options: Any) -> Any:
        if self._restart is None:
            return make(**options)
        return [partial(lambda point, _seed: dict(point), point) for point in self._restart.points]

    def _init_nuts(self, init_nuts: Callable[..., Any], **options: Any) -> Any:
        """Give the chains' starts and the NUTS step, which PyMC compiles only the first time."""
        self._controller.could_tune = True
        tuner = self._controller.tuner
        if tuner is None:
            return init_nuts(**options)
        if self._nuts is None:
            starts, self._nuts = init_nuts(**options)
            self._starts = list(starts)
            tuner.begin(sum(np.size(values) for values in starts[0].values()))
        set_up_attempt(self._nuts, tuner.attempt)
        return self._starts, self._nuts

    def _make_traces(self, init_traces: Callable[..., Any], **options: Any) -> Any:
        """Let PyMC make traces of one row, and then allocate as many rows as the run can use."""
        controller = self._controller
        self._steps = list(step_methods(options["step"]))
        refuse_to_lose_trees(controller.settings, self._steps)
        self._traces.has_log_density = is_nuts_alone(self._steps)
        if self._restart is not None:
            check_can_restore(self._steps)
        tune = options["tune"]
        thinning = controller.settings.keep is not None
        default_backend = options["backend"] is None
        if default_backend:
            options["expected_length"] = 1
        if self._made_traces is None:
            self._made_traces = init_traces(**options)
        run, traces = self._made_traces

        if is_in_memory(traces[0]):
            stats_arrays(traces[0])  # Fail before sampling if this version of PyMC has none.
        chain_class = ForgetfulChain if thinning else TracedChain
        for index, trace in enumerate(traces):
            self._traces.chains[index] = chain_class(trace, tune)
        self._lay_out(self._traces.chains[0].example())

        if default_backend:
            controller.fit_in_memory(len(traces) * bytes_per_row(traces[0]), tune)
            rows = tune + (FORGETFUL_ROWS if thinning else controller.cap)
            for trace in traces:
                allocate(trace, rows)
        for index, trace in enumerate(traces):
            # A chain that never had its turn in a discarded attempt has our method already.
            if self._traces.chains[index].in_memory and "close" not in vars(trace):
                trace.close = partial(self._close_trace, index, trace.close)
        return run, traces

    def _sample_in_this_process(self, sample_in_turn: Callable[..., None], **options: Any) -> None:
        if self._controller.settings.checkpoint is None:
            self._sample_chains(sample_in_turn, **options)
        else:
            self._side_by_side = True
            self._sample_chains(sample_interleaved, **options)

    def _sample_chains(self, sample_chains: Callable[..., None], **options: Any) -> None:
        """Run PyMC's loop over the draws. After the first draw, an error ends it as Ctrl-C does."""
        controller = self._controller
        in_memory = self._traces.chains[0].in_memory
        if in_memory:
            earlier_states = [] if self._restart is None else self._restart.states
            options["step"] = StatefulStep(options["step"], options["rngs"], earlier_states)
        try:
            sample_chains(**options)
        except BaseException as error:
            if controller.discarded or not controller.has_draws or not in_memory:
                raise
            if not self._ended:
                self._ended = True
                self._conclude()
            if isinstance(error, KeyboardInterrupt):
                return
            self.failure = error
            # The run was concluded when PyMC closed the traces, before the cause was known.
            if controller.outcome.stopped_by == "interrupt":
                controller.outcome.stopped_by = "error"

    def _receive_draw(self, recv_draw: Callable[..., Any], workers: list[Any]) -> Any:
        """Wait for a draw of a chain that has not reached the controller's limit.

        PyMC serves the first worker that is ready, so the first chains would run far ahead.
        """
        self._side_by_side = True
        limit = self._controller.limit
        chains = self._traces.chains
        behind = [worker for worker in workers if chains[worker.chain].draws < limit]
        if self._controller.settings.checkpoint is not None and self._cores < len(workers):
            # A save holds only the draws that all chains have, so none of them may wait long.
            behind.sort(key=lambda worker: chains[worker.chain].calls)
        return recv_draw(behind[: self._cores] or workers)

    def _on_draw(self, trace: Any, draw: Any) -> None:
        if self._ended:
            # When chains run in turn, PyMC starts the next one even after Ctrl-C. Drop it.
            trace.draw_idx = 0
            raise KeyboardInterrupt
        if not self._started:
            # The order is known only now: PyMC also runs chains in turn if it cannot pickle them.
            if not self._side_by_side:
                self._controller.change_order(InTurn(self._controller.settings.chains))
            self._controller.start()
            self._started = True
        if self._controller.tuner is not None and not draw.tuning:
            self._note_for_tuner(draw)
        must_stop = self._traces.on_draw(draw, self._controller)
        if self._users_callback is not None:
            self._users_callback(trace=trace, draw=draw)
        if self._controller.discarded:
            raise _Discarded
        if must_stop:
            raise KeyboardInterrupt

    def _note_for_tuner(self, draw: Any) -> None:
        """Note what kind of metric a chain has learned, and where it is when a check is due."""
        tuner = self._controller.tuner
        assert tuner is not None
        length = self._traces.chains[draw.chain].draws + 1
        if length == 1:
            is_dense = bool(np.isfinite(draw.stats[0]["largest_eigval"]))
            tuner.learned_dense = bool(tuner.learned_dense) or is_dense
        if length == self._controller.due:
            point = {name: np.array(values) for name, values in draw.point.items()}
            self._checked_points[draw.chain, length] = point

    def _close_trace(self, index: int, close: Callable[[], None]) -> None:
        """End the run when PyMC closes a trace, unless another chain is to have its turn.

        A trace that is closed before its stop length is the only sign that PyMC has swallowed
        Ctrl-C.
        """
        chain = self._traces.chains[index]
        del chain.trace.close  # The trace has its own method again.
        if self._controller.discarded:
            return
        stop_length = self._controller.stop_length
        complete = stop_length is not None and chain.draws >= stop_length
        is_last = index == len(self._traces.chains) - 1
        another_follows = complete and not self._side_by_side and not is_last
        if not self._ended and not another_follows:
            self._ended = True
            self._conclude()
        close()

    def _conclude(self) -> None:
        """Conclude the run, and leave in the traces only the draws to return.

        This cannot wait until PyMC returns, since the display would draw over PyMC's messages.
        """
        lengths = self._controller.conclude()
        if min(lengths.values()) < self._controller.cap:
            self._controller.outcome.notes.extend(early_end_notes(self._steps))
        thinning = self._controller.settings.keep is not None
        kept = self._controller.returned_blocks() if thinning else {}
        for index, chain in self._traces.chains.items():
            if isinstance(chain, ForgetfulChain) and index in kept:
                chain.take_back(kept[index])
            else:
                chain.cut_trace(lengths.get(index, 0))
