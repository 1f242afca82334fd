"""A run of PyMC's own samplers."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mcmc_tavc.run.attempts import run_attempts
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.head_start import arrays_of_points
from mcmc_tavc.run.orders import InTurn
from mcmc_tavc.run.plan import DEFAULT_TUNE, Plan, Point, Position
from mcmc_tavc.run.repair import POSITIONS_KEPT
from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.pymc.choice import (
    early_end_notes,
    is_nuts_alone,
    refuse_to_lose_trees,
    step_methods,
)
from mcmc_tavc.samplers.pymc.in_process import LongEnough, sample_in_turn, sample_side_by_side
from mcmc_tavc.samplers.pymc.sampled_model import SampledModel
from mcmc_tavc.samplers.pymc.step_state import StatefulStep
from mcmc_tavc.samplers.pymc.storage import FORGETFUL_ROWS, ForgetfulChain, allocate, bytes_per_row
from mcmc_tavc.samplers.pymc.trace import TracedChain, Traces
from mcmc_tavc.samplers.pymc.tuning import CompiledNUTS


class _NoResult(Exception):
    """Leaves ``pm.sample`` when an attempt has no draws to return."""


class NativeRun:
    """The `Adapter` of PyMC's own samplers. Each attempt is one call of ``pm.sample``.

    - `_make_traces` chooses the size of the traces.
    - `_sample_chains` gives the chains their starts, and cuts them to one length at the end. It
      also holds back an error, so that PyMC still makes a result of the draws.
    - `_receive_draw` lets the workers wait that have run ahead.
    - `_on_draw` is the callback, which stops the run.

    Attributes
    ----------
    failure : BaseException or None
        The error that ended the run after its first draw. The caller is to raise it.
    """

    def __init__(
        self, controller: Controller, traces: Traces, sampled: SampledModel, plan: Plan
    ) -> None:
        self.failure: BaseException | None = None
        self._controller = controller
        self._traces = traces
        self._sampled = sampled
        self._plan = plan
        self._arguments: dict[str, Any] = {}
        self._nuts: CompiledNUTS | None = None
        self._steps: list[Any] = []
        self._made_traces: Any = None
        self._positions: list[deque[Point]] = []
        self._started = False

    def result(self, arguments: dict[str, Any]) -> Any:
        """Give the result of ``pm.sample``, or {} if there are no new draws to return."""
        internals.check(
            internals.ITERATE_CHAIN, internals.TRACE_STATS, internals.DENSITY_AND_GRADIENT
        )
        self._arguments = arguments
        self._controller.settings.state.free = self._sampled.free
        self._controller.record.tuning_state = lambda: arrays_of_points(
            list(map(list, self._positions))
        )
        if self._controller.tuner is not None:
            self._nuts = CompiledNUTS(arguments)
        with (
            internals.INIT_TRACES.replaced_by(self._make_traces),
            internals.SAMPLE_IN_WORKERS.replaced_by(self._sample_chains),
            internals.SAMPLE_IN_PROCESS.replaced_by(self._sample_in_this_process),
            internals.RECEIVE_DRAW.replaced_by(self._receive_draw),
        ):
            result = run_attempts(self, self._controller, self._plan)
        if not self._controller.has_draws:
            raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")
        return result

    def run(self, plan: Plan) -> Any:
        """Call ``pm.sample`` for one attempt."""
        import pymc as pm

        self._plan = plan
        self._started = False
        self._sampled.use(plan.forms)
        arguments = dict(self._arguments)
        if self._nuts is not None:
            arguments = self._nuts.arguments_for(plan)
        elif (head := self._controller.settings.head_start) is not None:
            arguments["tune"] = head.tune_left(arguments.get("tune", DEFAULT_TUNE))
        chains, cores = arguments["chains"], arguments["cores"]
        self._positions = [deque(maxlen=POSITIONS_KEPT) for _ in range(chains)]
        if 1 < cores < chains:
            # All chains start at once, and `_receive_draw` serves only ``cores`` of them at a time.
            arguments["cores"] = chains
            if isinstance(arguments.get("blas_cores"), int):
                arguments["blas_cores"] = arguments["blas_cores"] // cores * chains

        self._controller.pause_display()
        try:
            return pm.sample(self._controller.cap, **(arguments | {"callback": self._on_draw}))
        except _NoResult:
            return {}

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions."""
        assert self._nuts is not None
        if not self._plan.forms:
            return [list(map(Position, points)) for points in self._positions]
        for chain, points in enumerate(self._positions):
            self._traces.chains[chain].tuning_gradients += len(points)
        return [
            [Position(point, self._nuts.density_and_gradient(point)[1]) for point in points]
            for points in self._positions
        ]

    def _make_traces(self, init_traces: Callable[..., Any], **options: Any) -> Any:
        """Let PyMC make traces of one row, and then allocate as many rows as the run can use."""
        controller = self._controller
        self._steps = list(step_methods(options["step"]))
        refuse_to_lose_trees(controller.settings, self._steps)
        self._traces.has_log_density = is_nuts_alone(self._steps)
        controller.could_tune = is_nuts_alone(self._steps) and self._arguments.get("step") is None
        tune = options["tune"]
        thinning = controller.settings.keep is not None
        default_backend = options["backend"] is None
        if default_backend:
            options["expected_length"] = 1
        if self._made_traces is None:
            self._made_traces = init_traces(**options)
        run, traces = self._made_traces

        chain_class = ForgetfulChain if thinning else TracedChain
        for index, trace in enumerate(traces):
            self._traces.chains[index] = chain_class(trace, tune)
        controller.lay_out(*self._sampled.layout(self._traces.chains[0].example()))

        if default_backend:
            controller.fit_in_memory(len(traces) * bytes_per_row(traces[0]), tune)
            rows = tune + (FORGETFUL_ROWS if thinning else controller.cap)
            for trace in traces:
                allocate(trace, rows)
        return run, traces

    def _sample_in_this_process(self, _own_loop: Callable[..., None], **options: Any) -> None:
        controller = self._controller
        if controller.settings.checkpoint is None and controller.tuner is None:
            controller.change_order(InTurn(controller.settings.chains))
            self._sample_chains(sample_in_turn, **options)
        else:
            self._sample_chains(sample_side_by_side, **options)

    def _sample_chains(self, sample_chains: Callable[..., None], **options: Any) -> None:
        """Run a loop over the draws. After the first draw, an error ends it as Ctrl-C does."""
        controller = self._controller
        start = self._plan.start
        head = controller.settings.head_start
        if start is not None:
            options["start"] = [self._start_of(*each) for each in enumerate(start.points)]
            if head is not None and head.variances and self._nuts is None:
                # This file imports PyMC, which is optional.
                from mcmc_tavc.samplers.pymc.potential import adapt_from

                for step in self._steps:
                    adapt_from(step, options["start"][0], head.variances)
        elif self._nuts is not None:
            options["start"] = self._nuts.starts
        settings = () if start is None else start.settings
        options["step"] = StatefulStep(options["step"], options["rngs"], settings)

        in_memory = self._traces.chains[0].in_memory
        try:
            with suppress(LongEnough):
                sample_chains(**options)
        except KeyboardInterrupt:
            if controller.discarded:
                raise
        except BaseException as error:
            if controller.discarded or not controller.has_draws or not in_memory:
                raise
            self.failure = error
        if controller.discarded or not controller.has_draws:
            controller.save_tuning(is_last=True)
            raise _NoResult
        if in_memory:
            self._conclude()

    def _start_of(self, chain: int, point: Point | None) -> dict[str, Any]:
        if point is None:
            return dict(self._sampled.start_without_jitter(chain))
        example = self._sampled.example_point
        point = {name: np.array(point[name], values.dtype) for name, values in example.items()}
        is_from_another_run = self._nuts is not None and self._plan.number == 0
        return dict(
            self._nuts.start_near(chain, point) if self._nuts and is_from_another_run else point
        )

    def _receive_draw(self, recv_draw: Callable[..., Any], workers: list[Any]) -> Any:
        """Wait for a draw of a chain that has not reached the controller's limit."""
        limit = self._controller.limit
        chains = self._traces.chains
        cores = self._arguments["cores"]
        behind = [worker for worker in workers if chains[worker.chain].draws < limit]
        if self._controller.settings.checkpoint is not None and cores < len(workers):
            # A save holds only the draws that all chains have, so none of them may wait long.
            behind.sort(key=lambda worker: chains[worker.chain].calls)
        return recv_draw(behind[:cores] or workers)

    def _on_draw(self, trace: Any, draw: Any) -> None:
        if not self._started:
            # Only now have the workers been forked.
            self._controller.start()
            self._started = True
        if self._nuts is not None:
            self._note_metric(draw)
        if self._nuts is not None or (draw.tuning and self._controller.settings.checkpoint):
            # No chain is served beyond the check that is due, so these are the same in every run.
            point = {name: np.array(values) for name, values in draw.point.items()}
            self._positions[draw.chain].append(point)
        must_stop = self._traces.on_draw(draw, self._controller)
        if self._arguments.get("callback") is not None:
            self._arguments["callback"](trace=trace, draw=draw)
        if must_stop or self._controller.discarded:
            raise LongEnough

    def _note_metric(self, draw: Any) -> None:
        """Note what kind of metric a chain has learned."""
        tuner = self._controller.tuner
        assert tuner is not None
        if draw.draw_idx == self._plan.tune:
            is_dense = bool(np.isfinite(draw.stats[0]["largest_eigval"]))
            tuner.learned_dense = bool(tuner.learned_dense) or is_dense

    def _conclude(self) -> None:
        """Conclude the run, and leave in the traces only the draws to return.

        This cannot wait until PyMC returns, since the display would draw over PyMC's messages.
        """
        controller = self._controller
        lengths = controller.conclude("interrupt" if self.failure is None else "error")
        if not any(lengths.values()):
            raise _NoResult  # A resumed run was interrupted before every chain had new draws.
        if min(lengths.values()) < controller.cap:
            controller.outcome.notes.extend(early_end_notes(self._steps))
        kept = controller.returned_blocks() if controller.settings.keep is not None else {}
        for index, chain in self._traces.chains.items():
            if isinstance(chain, ForgetfulChain) and index in kept:
                chain.take_back(kept[index])
            else:
                chain.cut_trace(lengths.get(index, 0))
            chain.trace.close()
