"""A run of nutpie. It has no callback with draws, but it counts them and can be inspected."""

import contextlib
import inspect
import json
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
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
from mcmc_tavc.run.interrupts import uninterrupted
from mcmc_tavc.run.plan import Plan, Point, Position
from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.pymc import nutpie_tuning
from mcmc_tavc.samplers.pymc.nutpie_draws import GRADIENTS, POSITIONS, Counts, NutpieDraws
from mcmc_tavc.samplers.pymc.nutpie_tuning import TUNING_SECONDS
from mcmc_tavc.samplers.pymc.nutpie_watchdog import DeadChainError, Watchdog
from mcmc_tavc.samplers.pymc.sampled_model import SampledModel
from mcmc_tavc.samplers.pymc.tuning import start_without_jitter

# nutpie reports its counts at this interval.
COUNT_EVERY_MS = 10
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


class NutpieRun:
    """The `Adapter` of nutpie. We stand in for ``nutpie.sample``, in one call of ``pm.sample``.

    So PyMC still decides what every argument means, and which groups the result has.
    ``failure`` is as in `NativeRun`.
    """

    def __init__(
        self, controller: Controller, draws: NutpieDraws, sampled: SampledModel, plan: Plan
    ) -> None:
        self.failure: BaseException | None = None
        self._controller = controller
        self._draws = draws
        self._sampled = sampled
        self._first_plan = plan
        self._arguments: Mapping[str, Any] = {}
        # What PyMC has given to ``nutpie.sample``, and that function itself.
        self._compiled: Any = None
        self._options: Mapping[str, Any] = {}
        self._sample: Callable[..., Any]
        # The tuning draws that are to be judged, until that is done.
        self._reviewed_tuning: slice | None = None
        self._last_positions: list[Floats] | None = None
        self._start_time = 0.0
        # nutpie's result, if it has reached the cap by itself.
        self._finished: SamplingResult | None = None
        self._check_due = threading.Event()

    def result(self, arguments: dict[str, Any]) -> Any:
        """Give the result of ``pm.sample``, or {} if there are no new draws to return."""
        import pymc as pm

        internals.check(internals.NUTPIE_SAMPLER, internals.NUTPIE_MAKE_SAMPLER)
        self._arguments = arguments
        self._controller.could_tune = True
        self._sampled.use(self._first_plan.forms)
        with internals.NUTPIE_SAMPLE.replaced_by(self._sample_until_stopped):
            try:
                return pm.sample(self._controller.cap, **arguments)
            except _NoNewDraws:
                return {}

    def _sample_until_stopped(self, sample: Callable[..., Any], model: Any, **options: Any) -> Any:
        """Do what PyMC expects of ``nutpie.sample``, but stop when the controller says so."""
        if options.get("zarr_store") is not None:
            raise ValueError("A run with zarr_store cannot be watched: stopping would lose draws.")
        controller = self._controller
        self._sample, self._compiled, self._options = sample, model, options
        controller.settings.state.free = self._sampled.free_variables(model.shapes)
        if controller.tuner is not None:
            nutpie_tuning.initial_point_field(model)  # This fails now, if it would fail later.
            self._draws.dimension = model.n_dim
            self._draws.has_gradients = controller.tuner.hierarchy is not None

        result = run_attempts(self, controller, self._first_plan)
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
        self._sampled.use(plan.forms)
        model = self._compiled
        if self._sampled.hierarchy is not None:
            model = model.with_data(**self._sampled.hierarchy.data_of(plan.forms))
        options = nutpie_tuning.plan_options(plan, self._options)
        if plan.start is not None:
            starts = np.array([self._vector(*each) for each in enumerate(plan.start.points)])
            seeds = nutpie_tuning.seeds_of_starts(self._sample, model, options, starts[0])
            model = nutpie_tuning.starting_at(model, starts, seeds)
        return self._result_of(self._start(model, options, plan.is_pilot))

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions. There are none if nutpie has crashed."""
        if self._last_positions is None:
            return [[]] * self._controller.settings.chains
        as_point = partial(nutpie_tuning.as_point, self._sampled.model, self._compiled.shapes)
        return [
            [Position(*map(as_point, vectors)) for vectors in zip(*chain, strict=True)]
            for chain in zip(*self._last_positions, strict=True)
        ]

    def _vector(self, chain: int, point: Point | None) -> Floats:
        if point is not None:
            return nutpie_tuning.as_vector(self._sampled.model, point)
        start = self._vector(chain, start_without_jitter(self._arguments, chain))
        return start + np.random.default_rng(chain).uniform(-NUDGE, NUDGE, len(start))

    def _result_of(self, sampler: Any) -> SamplingResult | None:
        controller = self._controller
        self._finished = None
        try:
            self._follow(sampler)
        except BaseException as error:
            if controller.discarded:
                sampler.cancel()
                raise
            is_from_a_lost_chain = isinstance(error, DeadChainError) or BAD_START in str(error)
            if controller.tuner is not None and is_from_a_lost_chain:
                controller.tuner.review_crash(controller.settings.chains)
            if not controller.discarded and not isinstance(error, KeyboardInterrupt):
                self.failure = error
        if controller.discarded:
            _cancel(sampler)
            return None

        result = self._finished
        reached_cap = result is not None
        # The run is ending anyway, and only nutpie holds its draws, so Ctrl-C is ignored here.
        with contextlib.suppress(KeyboardInterrupt), uninterrupted():
            if result is None:
                result = self._abort(sampler)
            self._draws.load_result(result)
        if reached_cap:  # nutpie may have passed some checks that were due.
            self._update()
        return None if controller.discarded else result

    def _abort(self, sampler: Any) -> SamplingResult:
        """Stop nutpie, and give what it has drawn."""
        try:
            return sampler.abort()
        except BaseException as error:  # A panic in Rust is no Exception.
            # nutpie has no draws to give, and the first error tells why.
            self._draws.start(self._draws.tune)
            raise self.failure or error from None

    def _start(self, model: Any, options: dict[str, Any], is_pilot: bool) -> Any:
        """Start nutpie in the background, and give its sampler."""
        controller = self._controller
        tune = options.get("tune")
        if tune is None:
            tune = nutpie_tuning.default_tune(options)
        shapes = {
            name: tuple(shape) for name, shape in model.shapes.items() if not is_transformed(name)
        }
        self._draws.start(tune)
        self._draws.shapes = shapes
        example = {name: np.empty((0, *shape)) for name, shape in shapes.items()}
        controller.lay_out(*self._sampled.layout(example))
        scalars = sum(math.prod(shape) for shape in model.shapes.values())
        if controller.tuner is not None:
            self._reviewed_tuning = controller.tuner.reviewed_tuning
            scalars += model.n_dim * (1 + self._draws.has_gradients)
        controller.fit_in_memory(BYTES_PER_VALUE * scalars * controller.settings.chains, tune)

        # The tuning draws are saved, so that their gradients can be counted.
        cores = self._arguments["cores"]
        draws = controller.due if is_pilot else controller.cap
        options.update(draws=draws, tune=tune, cores=cores, save_warmup=True)
        options.update(blocking=False, progress_bar=False, progress_rate=COUNT_EVERY_MS)
        if "progress_callback" in inspect.signature(self._sample).parameters:
            options["progress_callback"] = self._on_progress
        else:
            model = _CountingModel(model, cores, self._on_counts)
        self._start_time = time.monotonic()
        controller.attrs.pop(TUNING_SECONDS, None)
        return self._sample(model, **options)

    def _on_progress(self, chains: Sequence[Any]) -> None:
        self._on_counts(
            [
                Counts(own.finished_draws, own.divergences, own.step_size, own.latest_num_steps)
                for own in chains
            ]
        )

    def _on_counts(self, counts: list[Counts]) -> None:
        """Store the counts, and wake `_follow` if a check is due. This runs on nutpie's thread."""
        self._draws.counts = counts
        slowest = min(chain.iterations for chain in counts)
        if slowest >= self._draws.tune and self._controller.settings.checkpoint is not None:
            self._controller.attrs.setdefault(TUNING_SECONDS, time.monotonic() - self._start_time)
        if self._tuning_review_due or slowest >= self._draws.tune + self._controller.due:
            self._check_due.set()

    @property
    def _tuning_review_due(self) -> bool:
        slowest = min(chain.iterations for chain in self._draws.counts)
        reviewed = self._reviewed_tuning
        return reviewed is not None and slowest >= reviewed.stop

    def _follow(self, sampler: Any) -> None:
        """Check until the run is to stop. If nutpie reaches the cap first, keep its result."""
        controller = self._controller
        controller.start()
        watchdog = Watchdog(self._draws.tune + controller.cap)
        while controller.stop_length is None and not controller.discarded:
            self._check_due.wait(WAKE_SECONDS)
            self._check_due.clear()
            # When nutpie has finished, this takes its draws from it, and Ctrl-C would lose them.
            with uninterrupted(), contextlib.suppress(TimeoutError):
                self._finished = sampler.wait(timeout=0.001)
            if self._finished is not None:
                return
            if self._arguments["cores"] >= controller.settings.chains:
                watchdog.check([chain.iterations for chain in self._draws.counts])
            if controller.update_due or self._tuning_review_due:
                self._check(sampler)
            controller.redraw()

    def _check(self, sampler: Any) -> None:
        """Inspect the draws so far, and update the controller.

        nutpie is paused meanwhile. Otherwise it would draw on while its trace is copied, and
        each inspection would cost more than the last.
        """
        controller = self._controller
        sampler.pause()
        with controller.surviving_monitor_faults():
            self._draws.load_inspection(internals.NUTPIE_SAMPLER.get(sampler).inspect())
            self._update()
        self._draws.release()
        if controller.stop_length is None and not controller.discarded:
            sampler.resume()

    def _update(self) -> None:
        """Judge the loaded draws. If the attempt is discarded, note where its chains were."""
        controller = self._controller
        self._review_tuning()
        controller.update()
        if controller.discarded and controller.stop_length is not None:
            self._last_positions = self._draws.positions(self._draws.tune + controller.stop_length)

    def _review_tuning(self) -> None:
        """Let the tuner judge the tuning draws, once all chains have enough of them."""
        tuner = self._controller.tuner
        draws = self._draws
        reviewed = self._reviewed_tuning
        loaded = min(map(len, draws.tuning_steps), default=0)
        if tuner is None or reviewed is None or loaded < reviewed.stop:
            return
        self._reviewed_tuning = None
        tuner.review_tuning(draws.tuning_sums(reviewed))
        if self._controller.discarded:
            self._last_positions = draws.positions(reviewed.stop)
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
    """Leave out what nutpie has stored only for us: tuning draws, positions and gradients."""
    groups = {}
    for name, group in groups_of(result).items():
        if "warmup" in name and not options.get("save_warmup", True):
            continue
        if "unconstrained" in name and not options.get("store_unconstrained"):
            continue
        asked = {POSITIONS: "store_unconstrained", GRADIENTS: "store_gradient"}
        unasked = [own for own, option in asked.items() if not options.get(option)]
        groups[name] = without_variables(group, unasked) if "stats" in name else group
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
