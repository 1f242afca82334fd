"""A run of nutpie. It has no callback with draws, but it counts them and can be inspected."""

import contextlib
import inspect
import json
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.tavc_group import FreeVariables
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.attempts import run_attempts
from mcmc_tavc.run.containers import (
    SamplingResult,
    groups_of,
    is_transformed,
    new_result,
    without_variables,
)
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.display import REDRAW_SECONDS
from mcmc_tavc.run.head_start import arrays_of_points
from mcmc_tavc.run.interrupts import raise_if_ending, uninterrupted
from mcmc_tavc.run.plan import Plan, Point, Position
from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.pymc import nutpie_tuning
from mcmc_tavc.samplers.pymc.nutpie_draws import GRADIENTS, Counts, NutpieDraws
from mcmc_tavc.samplers.pymc.nutpie_tuning import TUNING_SECONDS
from mcmc_tavc.samplers.pymc.nutpie_watchdog import DeadChainError, Watchdog
from mcmc_tavc.samplers.pymc.nutpie_wide import wide_draws_of

# nutpie reports its counts at this interval. It draws on meanwhile, so those draws may be wasted.
COUNT_EVERY_MS = 3
# Without a check that is due, we look at the clock and the display at this interval.
WAKE_SECONDS = REDRAW_SECONDS / 5
BYTES_PER_VALUE = 8
# nutpie rejects a start where any gradient is exactly 0, as at a hierarchy's initial point.
NUDGE = 1e-6
# nutpie panics with these words if a chain is so far out that its gradient overflows.
BAD_START = "called `Result::unwrap()` on an `Err` value: Could not initialize state"
# A group is copied if less than this share of it is returned, so that the rest can be freed.
COPY_BELOW_SHARE = 0.8
# A progress template that gives the counts as JSON. The last 0 only follows the last comma.
COUNTS_TEMPLATE = (
    "[{% for chain in chains %}[{{ chain.finished_draws }}, {{ chain.divergences }}, "
    '"{{ chain.step_size }}", {{ chain.latest_num_steps }}],{% endfor %}0]'
)


class _NoNewDraws(Exception):
    """Leaves ``pm.sample`` if a resumed run was interrupted before every chain had new draws."""


class _CountingModel:
    """A compiled model that reports its counts on nutpie 0.16.8, which has no progress callback.

    That version's only hook fills in a text template, so our template writes JSON.
    """

    def __init__(self, model: Any, cores: int, report: Callable[[list[Counts]], None]) -> None:
        def parse(text: str) -> None:
            chains = json.loads(text)[:-1]
            report([Counts(done, count, float(size), steps) for done, count, size, steps in chains])

        template_callback = internals.NUTPIE_TEMPLATE.get()
        self._model = model
        self._progress = template_callback(COUNT_EVERY_MS, COUNTS_TEMPLATE, cores, parse)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def _make_sampler(self, settings: Any, mean: Any, cores: int, _: Any, store: Any) -> Any:
        make_sampler = internals.NUTPIE_MAKE_SAMPLER.get(self._model)
        return make_sampler(settings, mean, cores, self._progress, store)


class NutpieModel(Protocol):
    """What nutpie's adapter asks of a model, besides its compiled form."""

    @property
    def free(self) -> FreeVariables | None:
        """The free variables, if they are known."""

    def layout(self, example: Values) -> tuple[Values, Dims, Values]:
        """Give the user's variables with no draws, and their dimensions and labels."""

    def data_of(self, forms: Forms) -> Mapping[str, Any]:
        """Give any rewritten effects these forms, and give the data that hold the forms."""

    def start_without_jitter(self, chain: int) -> Point | None:
        """Give a chain's initial point, if it is known."""


class NutpieRun:
    """The `Adapter` of nutpie. We stand in for ``nutpie.sample``, in one call of ``pm.sample``.

    So PyMC still decides what every argument means, and which groups the result has.
    ``failure`` is as in `NativeRun`.
    """

    def __init__(
        self, controller: Controller, draws: NutpieDraws, sampled: NutpieModel, plan: Plan
    ) -> None:
        self.failure: BaseException | None = None
        self._controller = controller
        self._draws = draws
        self._sampled = sampled
        self._first_plan = plan
        self._cores = 1
        # What PyMC has given to ``nutpie.sample``, and that function itself.
        self._compiled: Any = None
        self._options: Mapping[str, Any] = {}
        self._sample: Callable[..., Any]
        # The tuning draws that are to be judged, until that is done.
        self._reviewed_tuning: slice | None = None
        # The iteration at which the tuner judges the attempt, and the positions of a discarded one.
        self._judged_iteration = 0
        self._last_positions: Sequence[Sequence[Position]] | None = None
        self._start_time = 0.0
        # nutpie's result, if we have waited for it.
        self._finished: SamplingResult | None = None
        # Once nutpie has raised an error, it can only be cancelled.
        self._has_raised = False
        self._total = 0
        self._check_due = threading.Event()

    def result(self, arguments: dict[str, Any]) -> Any:
        """Give the result of ``pm.sample``, or {} if there are no new draws to return."""
        import pymc as pm

        # PyMC 5 does not pass on the number of cores.
        stand_in = partial(self.sample_until_stopped, cores=arguments["cores"])
        with internals.NUTPIE_SAMPLE.replaced_by(stand_in):
            try:
                result = pm.sample(self._controller.cap, **arguments)
            except _NoNewDraws:
                return {}
        # Nor does it ask nutpie how long it has tuned.
        result.posterior.attrs["tuning_steps"] = self._draws.tune
        return result

    def sample_until_stopped(self, sample: Callable[..., Any], model: Any, **options: Any) -> Any:
        """Do as ``sample``, which is ``nutpie.sample``, but stop when the controller says so."""
        internals.check(internals.NUTPIE_SAMPLER, internals.NUTPIE_MAKE_SAMPLER)
        if options.get("zarr_store") is not None:
            raise ValueError("A run with zarr_store cannot be watched: stopping would lose draws.")
        controller = self._controller
        self._sample, self._compiled, self._options = sample, model, options
        self._cores = options["cores"]
        self._draws.free_shapes = nutpie_tuning.free_shapes(model)
        controller.could_tune = True
        controller.settings.state.free = self._sampled.free
        controller.record.tuning_state = self._tuning_state
        if controller.tuner is not None:
            self._draws.has_gradients = controller.tuner.hierarchy is not None
            if self._draws.free_shapes:
                nutpie_tuning.initial_point_field(model)  # This fails now, if it would fail later.

        result = run_attempts(self, controller, self._first_plan, model.n_dim)
        assert result is not None
        if not controller.has_draws:
            raise self.failure or KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")
        lengths = controller.conclude("interrupt" if self.failure is None else "error")
        if not any(lengths.values()):
            raise _NoNewDraws
        return _cut_to(lengths, _as_asked_for(result, options))

    def run(self, plan: Plan) -> SamplingResult | None:
        """Run nutpie once, and give its result; None if the tuner has discarded the attempt."""
        self._last_positions = None
        data = self._sampled.data_of(plan.forms)
        model = self._compiled.with_data(**data) if data else self._compiled
        options = nutpie_tuning.plan_options(plan, self._options)
        if plan.start is not None and self._draws.free_shapes:
            seeds = nutpie_tuning.seeds_of_starts(self._sample, options)
            starts = [self._vector(*each) for each in enumerate(plan.start.points)]
            model = nutpie_tuning.starting_at(model, starts, seeds)
        return self._result_of(self._start(model, options, plan.is_pilot))

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions. There are none if nutpie has crashed."""
        return self._last_positions or self._draws.positions(self._judged_iteration)

    def _tuning_state(self) -> dict[str, Any]:
        tuned = min(chain.tuned for chain in self._draws.progress())
        return arrays_of_points(
            [[each.point for each in own] for own in self._draws.positions(tuned)]
        )

    def _vector(self, chain: int, point: Point | None) -> Floats | None:
        """Lay a start out as nutpie does. For None, that is the initial point if it is known."""
        start = point or self._sampled.start_without_jitter(chain)
        if start is None:
            return None
        vector = np.concatenate([np.ravel(start[name]) for name in self._draws.free_shapes])
        nudge = 0 if point else np.random.default_rng(chain).uniform(-NUDGE, NUDGE, len(vector))
        return np.asarray(vector + nudge, np.float64)

    def _result_of(self, sampler: Any) -> SamplingResult | None:
        controller = self._controller
        self._finished = None
        try:
            self._follow(sampler)
        except BaseException as error:
            if controller.discarded:
                sampler.cancel()
                raise
            self._note_early_end(sampler, error)
        if controller.discarded:
            _cancel(sampler)
            return None

        # The run is ending anyway, and only nutpie holds its draws, so Ctrl-C is ignored here.
        result = self._finished
        with contextlib.suppress(KeyboardInterrupt), uninterrupted():
            if result is None:
                result = self._abort(sampler)
            self._draws.load_result(result)
        return result

    def _note_early_end(self, sampler: Any, error: BaseException) -> None:
        """Secure the draws and the tuning so far, after an error or Ctrl-C."""
        controller = self._controller
        is_in_tuning = min(chain.iterations for chain in self._draws.counts) <= self._draws.tune
        is_from_a_lost_chain = isinstance(error, DeadChainError) or BAD_START in str(error)
        if controller.tuner is not None and is_from_a_lost_chain and is_in_tuning:
            controller.tuner.review_crash(controller.settings.chains)
        if controller.discarded:
            self._draws.release()
            return
        if not isinstance(error, KeyboardInterrupt):
            self.failure = error
        if not self._has_raised:
            with contextlib.suppress(Exception, KeyboardInterrupt), uninterrupted():
                sampler.pause()
                self._inspect(sampler)
                controller.save_tuning(is_last=True)

    def _abort(self, sampler: Any) -> SamplingResult:
        """Stop nutpie, and give what it has drawn."""
        if self._has_raised and self.failure is not None:
            raise self.failure
        try:
            return sampler.abort()
        except BaseException as error:  # A panic in Rust is no Exception.
            # Only our last inspection has the draws now. The first error tells why.
            raise self.failure or error from None

    def _start(self, model: Any, options: dict[str, Any], is_pilot: bool) -> Any:
        """Start nutpie in the background, and give its sampler."""
        controller = self._controller
        tune = options.get("tune")
        if tune is None:
            tune = nutpie_tuning.default_tune(options)
        head = controller.settings.head_start
        if head is not None and controller.tuner is None:
            tune = head.tune_left(tune)
        shapes = {
            name: tuple(shape) for name, shape in model.shapes.items() if not is_transformed(name)
        }
        self._draws.start(tune)
        self._draws.shapes = shapes
        self._has_raised = False
        example = {name: np.empty((0, *shape)) for name, shape in shapes.items()}
        controller.lay_out(*self._sampled.layout(example))
        scalars = sum(math.prod(shape) for shape in model.shapes.values())
        scalars += model.n_dim * self._draws.has_gradients
        if controller.tuner is not None:
            self._reviewed_tuning = controller.tuner.reviewed_tuning
        controller.fit_in_memory(BYTES_PER_VALUE * scalars * controller.settings.chains, tune)

        self._total = tune + (controller.due if is_pilot else controller.cap)
        options.update(draws=self._total - tune, tune=tune)
        options.update(blocking=False, progress_bar=False, progress_rate=COUNT_EVERY_MS)
        wide = wide_draws_of(model, controller.settings.chains, self._total)
        if wide is not None:
            model = wide.narrow_model()
        if "progress_callback" in inspect.signature(self._sample).parameters:
            options["progress_callback"] = self._on_progress
        else:
            model = _CountingModel(model, self._cores, self._on_counts)
        self._start_time = time.monotonic()
        controller.record.attrs.pop(TUNING_SECONDS, None)
        sampler = self._sample(model, **options)
        if wide is not None:
            wide.wrap(sampler)
        return sampler

    def _on_progress(self, chains: Sequence[Any]) -> None:
        self._on_counts(
            [
                Counts(own.finished_draws, own.divergences, own.step_size, own.latest_num_steps)
                for own in chains
            ]
        )

    def _on_counts(self, counts: list[Counts]) -> None:
        """Store the counts, and wake `_follow` if a check is due. This runs on nutpie's thread."""
        controller = self._controller
        self._draws.counts = counts
        slowest = min(chain.iterations for chain in counts)
        if slowest >= self._draws.tune and controller.settings.checkpoint is not None:
            controller.record.attrs.setdefault(TUNING_SECONDS, time.monotonic() - self._start_time)
        if self._tuning_review_due or slowest >= self._draws.tune + controller.due:
            self._check_due.set()

    @property
    def _tuning_review_due(self) -> bool:
        slowest = min(chain.iterations for chain in self._draws.counts)
        reviewed = self._reviewed_tuning
        return reviewed is not None and slowest >= reviewed.stop

    @property
    def _goes_on(self) -> bool:
        return self._controller.stop_length is None and not self._controller.discarded

    def _follow(self, sampler: Any) -> None:
        """Check until the run is to stop."""
        controller = self._controller
        controller.start()
        watchdog = Watchdog(self._total, self._cores >= controller.settings.chains)
        while self._goes_on and self._finished is None:
            self._check_due.wait(WAKE_SECONDS)
            self._check_due.clear()
            raise_if_ending()
            iterations = [chain.iterations for chain in self._draws.counts]
            watchdog.check(iterations)
            if controller.update_due or self._tuning_review_due or controller.tuning_save_due():
                self._check(sampler)
                watchdog.start_waiting()
            if self._goes_on and watchdog.is_time_to_ask():
                self._ask_for_end(sampler)
            controller.redraw()

    def _inspect(self, sampler: Any) -> None:
        self._draws.load_inspection(internals.NUTPIE_SAMPLER.get(sampler).inspect())

    def _ask_for_end(self, sampler: Any) -> None:
        """Let nutpie raise its error, if it has one. It then drops its draws, so we copy them."""
        with contextlib.suppress(Exception):
            self._inspect(sampler)
        # When nutpie has finished, this takes its draws from it, and Ctrl-C would lose them.
        with uninterrupted(), contextlib.suppress(TimeoutError):
            try:
                self._finished = sampler.wait(timeout=0.001)
            except BaseException as error:
                self._has_raised = not isinstance(error, TimeoutError)
                raise
        if self._finished is None:
            self._draws.release()
            return
        with self._controller.surviving_monitor_faults():
            self._update()

    def _check(self, sampler: Any) -> None:
        """Inspect the draws so far, and update the controller.

        nutpie is paused meanwhile. Otherwise it would draw on while its trace is copied, and
        each inspection would cost more than the last.
        """
        sampler.pause()
        with self._controller.surviving_monitor_faults():
            self._inspect(sampler)
            self._update()
        self._draws.release()
        if self._goes_on:
            sampler.resume()

    def _update(self) -> None:
        """Judge the loaded draws. If the attempt is discarded, note where its chains were."""
        controller = self._controller
        self._review_tuning()
        if not controller.discarded:
            self._judged_iteration = self._draws.tune + controller.due
            controller.update()
            controller.save_tuning()
        if controller.discarded:
            if controller.stop_length is not None:
                self._judged_iteration = self._draws.tune + controller.stop_length
            self._last_positions = self.positions()

    def _review_tuning(self) -> None:
        """Let the tuner judge the tuning draws, once all chains have enough of them."""
        tuner = self._controller.tuner
        draws = self._draws
        reviewed = self._reviewed_tuning
        loaded = min(map(len, draws.tuning_steps), default=0)
        if tuner is None or reviewed is None or loaded < reviewed.stop:
            return
        self._reviewed_tuning = None
        self._judged_iteration = reviewed.stop
        tuner.review_tuning(draws.tuning_sums(reviewed))
        if self._controller.discarded:
            draws.tuning_steps = [steps[: reviewed.stop] for steps in draws.tuning_steps]


def _cancel(sampler: Any) -> None:
    """End the chains. If one has died, nutpie now raises its panic, which is no `Exception`."""
    try:
        sampler.cancel()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        pass


def _as_asked_for(result: SamplingResult, options: Mapping[str, Any]) -> SamplingResult:
    """Leave out the gradients, if nutpie has stored them only for us."""
    unasked = [] if options.get("store_gradient") else [GRADIENTS]
    groups = {
        name: without_variables(group, unasked) if "stats" in name and GRADIENTS in group else group
        for name, group in groups_of(result).items()
    }
    return new_result(groups, result.attrs)


def _cut_to(lengths: Mapping[int, int], result: SamplingResult) -> SamplingResult:
    """Keep only these chains of nutpie's result, and only this many draws after tuning."""
    groups = {}
    for name, group in groups_of(result).items():
        selection: dict[str, Any] = {}
        if "warmup" not in name:
            selection["draw"] = slice(max(lengths.values()))
        if len(lengths) < group.sizes.get("chain", 0):
            selection["chain"] = list(lengths)
        view = group.isel(selection, missing_dims="ignore")
        groups[name] = view.copy() if view.nbytes < COPY_BELOW_SHARE * group.nbytes else view
    return new_result(groups, result.attrs)
