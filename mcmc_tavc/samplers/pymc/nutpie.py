"""A run of nutpie. It has no callback with draws, but it counts them and can be inspected."""

import contextlib
import inspect
import json
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.containers import SamplingResult, groups_of, is_transformed, new_result
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.display import REDRAW_SECONDS
from mcmc_tavc.run.interrupts import uninterrupted
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.storage import DrawStorage
from mcmc_tavc.run.tuning import kept_attempt
from mcmc_tavc.samplers.libraries import check_sets_attribute, internal, standing_in
from mcmc_tavc.samplers.pymc import nutpie_tuning
from mcmc_tavc.samplers.pymc.nutpie_draws import POSITIONS, Counts, NutpieDraws
from mcmc_tavc.samplers.pymc.nutpie_tuning import TUNING_SECONDS
from mcmc_tavc.samplers.pymc.nutpie_watchdog import DeadChainError, Watchdog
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


class _CountingModel:
    """A compiled model that reports its counts on nutpie 0.16.8, which has no progress callback.

    That version's only hook fills in a text template, so our template writes JSON.
    """

    def __init__(self, model: Any, cores: int, report: Callable[[list[Counts]], None]) -> None:
        def parse(text: str) -> None:
            chains = json.loads(text)[:-1]
            report([Counts(done, count, float(size), steps) for done, count, size, steps in chains])

        template_callback = internal("nutpie", "nutpie._lib:ProgressType.template_callback")
        self._model = model
        self._progress = template_callback(COUNT_EVERY_MS, COUNTS_TEMPLATE, cores, parse)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def _make_sampler(self, settings: Any, mean: Any, cores: int, _: Any, store: Any) -> Any:
        return self._model._make_sampler(settings, mean, cores, self._progress, store)  # noqa: SLF001


class NutpieRun:
    """One call of ``pm.sample``, during which we stand in for ``nutpie.sample``.

    So PyMC still decides what every argument means, and which groups the result has.
    ``lay_out`` is called with an example of the variables, once their shapes are known.
    ``new_storage`` is as in `Controller.tune_again`, and ``failure`` as in `NativeRun`.
    If a checkpoint is continued, ``starts`` has each chain's last position (chain, scalar).
    """

    def __init__(
        self,
        controller: Controller,
        draws: NutpieDraws,
        lay_out: Callable[[Values], None],
        new_storage: Callable[[RunSettings], DrawStorage],
        starts: Floats | None,
    ) -> None:
        self.failure: BaseException | None = None
        self._new_storage = new_storage
        # The iteration at which the tuning is to be judged, until that is done.
        self._tuning_review: int | None = None
        self._next_starts = starts
        self._start_time = 0.0
        # nutpie's result, if it has reached the cap by itself.
        self._finished: SamplingResult | None = None
        self._controller = controller
        self._draws = draws
        self._lay_out = lay_out
        self._check_due = threading.Event()
        self._cores = 1
        self._arguments: Mapping[str, Any] = {}

    def run(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample`` and give its result."""
        # Fail before sampling if this version of nutpie lacks a function that we use.
        internal("nutpie", "nutpie._lib:PySampler.inspect")
        check_sets_attribute(
            "nutpie", internal("nutpie", "nutpie.sample:_BackgroundSampler"), "_sampler"
        )
        internal("nutpie", "nutpie.compile_pymc:CompiledPyMCModel._make_sampler")
        self._cores = arguments["cores"]
        self._arguments = arguments
        self._controller.could_tune = True
        with standing_in(internal("nutpie", "nutpie"), "sample", self._sample):
            return sample(self._controller.cap, **arguments)

    def _sample(self, sample: Callable[..., Any], model: Any, **options: Any) -> Any:
        """Do what PyMC expects of ``nutpie.sample``, but stop when the controller says so."""
        if options.get("zarr_store") is not None:
            raise ValueError("A run with zarr_store cannot be watched: stopping would lose draws.")
        controller = self._controller
        tuner = controller.tuner
        if controller.settings.earlier is not None:
            attempt = kept_attempt(controller.settings.earlier.recorded)
            own_options = options
            if attempt is not None:
                own_options = nutpie_tuning.attempt_options(attempt, options)
            result = self._attempt_from_starts(sample, model, own_options)
        elif tuner is None:
            result = self._attempt(sample, model, options)
        else:
            nutpie_tuning.initial_point_field(model)
            tuner.begin(model.n_dim)
            self._draws.dimension = model.n_dim
            own_options = nutpie_tuning.attempt_options(tuner.attempt, options)
            result = self._attempt(sample, model, own_options)
            while result is None:
                self._restart_lost_chains(tuner.lost_chains)
                controller.tune_again(self._new_storage)
                own_options = nutpie_tuning.attempt_options(tuner.attempt, options)
                own_options["seed"] = tuner.seed(int(options["seed"]))
                result = self._attempt_from_starts(sample, model, own_options)

        assert result is not None
        if not controller.has_draws:
            raise self.failure or KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")
        lengths = controller.conclude("interrupt" if self.failure is None else "error")
        if not any(lengths.values()):
            return {}  # A resumed run was interrupted before every chain had new draws.
        return _cut_to(lengths, _as_asked_for(result, options))

    def _restart_lost_chains(self, chains: list[int]) -> None:
        assert self._next_starts is not None
        for chain in chains:
            point = start_without_jitter(self._arguments, chain)
            start = nutpie_tuning.as_vector(self._arguments["model"], point)
            nudge = np.random.default_rng(chain).uniform(-NUDGE, NUDGE, len(start))
            self._next_starts[chain] = start + nudge

    def _attempt_from_starts(
        self, sample: Callable[..., Any], model: Any, options: Mapping[str, Any]
    ) -> SamplingResult | None:
        starts = self._next_starts
        assert starts is not None
        seeds = nutpie_tuning.seeds_of_starts(sample, model, options, starts[0])
        return self._attempt(sample, nutpie_tuning.starting_at(model, starts, seeds), options)

    def _attempt(
        self, sample: Callable[..., Any], model: Any, options: Mapping[str, Any]
    ) -> SamplingResult | None:
        """Run nutpie once, and give its result; None if the tuner has discarded the attempt."""
        controller = self._controller
        sampler = self._start(sample, model, dict(options))
        self._finished = None
        try:
            self._follow(sampler)
        except KeyboardInterrupt:
            if controller.discarded:
                sampler.cancel()
                raise
        except BaseException as error:
            if controller.discarded:
                sampler.cancel()
                raise
            if self._restarts_after(error, model):
                # Ending the other chains makes nutpie raise the dead chain's panic, which is no
                # `Exception`.
                with contextlib.suppress(BaseException):
                    sampler.cancel()
                return None
            self.failure = error
        if controller.discarded:
            sampler.cancel()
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

    def _restarts_after(self, error: BaseException, model: Any) -> bool:
        """Let the tuner start all chains again, if a lost chain has crashed the first attempt."""
        tuner = self._controller.tuner
        is_from_a_lost_chain = isinstance(error, DeadChainError) or BAD_START in str(error)
        if tuner is None or tuner.number or not is_from_a_lost_chain:
            return False
        chains = self._controller.settings.chains
        tuner.restart(list(range(chains)))
        self._next_starts = np.empty((chains, model.n_dim))
        return tuner.discarded

    def _abort(self, sampler: Any) -> SamplingResult:
        """Stop nutpie, and give what it has drawn."""
        try:
            return sampler.abort()
        except BaseException as error:  # A panic in Rust is no Exception.
            # nutpie has no draws to give, and the first error tells why.
            self._draws.start(self._draws.tune)
            raise self.failure or error from None

    def _start(self, sample: Callable[..., Any], model: Any, options: dict[str, Any]) -> Any:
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
        self._lay_out({name: np.empty((0, *shape)) for name, shape in shapes.items()})
        scalars = sum(math.prod(shape) for shape in model.shapes.values())
        if controller.tuner is not None:
            self._tuning_review = controller.tuner.attempt.reviewed_draws.stop
            scalars += model.n_dim
        controller.fit_in_memory(BYTES_PER_VALUE * scalars * controller.settings.chains, tune)

        # The tuning draws are saved, so that their gradients can be counted.
        options.update(draws=controller.cap, tune=tune, cores=self._cores, save_warmup=True)
        options.update(blocking=False, progress_bar=False, progress_rate=COUNT_EVERY_MS)
        if "progress_callback" in inspect.signature(sample).parameters:
            options["progress_callback"] = self._on_progress
        else:
            model = _CountingModel(model, self._cores, self._on_counts)
        self._start_time = time.monotonic()
        controller.attrs.pop(TUNING_SECONDS, None)
        return sample(model, **options)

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
        if slowest >= (self._tuning_review or self._draws.tune + self._controller.due):
            self._check_due.set()

    @property
    def _tuning_review_due(self) -> bool:
        slowest = min(chain.iterations for chain in self._draws.counts)
        return self._tuning_review is not None and slowest >= self._tuning_review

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
            if self._cores >= controller.settings.chains:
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
            self._draws.load_inspection(sampler._sampler.inspect())  # noqa: SLF001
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
            self._next_starts = self._draws.positions(self._draws.tune + controller.stop_length)

    def _review_tuning(self) -> None:
        """Let the tuner judge the tuning draws, once all chains have enough of them."""
        tuner = self._controller.tuner
        draws = self._draws
        end = self._tuning_review
        if tuner is None or end is None or min(map(len, draws.tuning_steps), default=0) < end:
            return
        self._tuning_review = None
        tuner.review_start(draws.tuning_sums(tuner.attempt.reviewed_draws), in_tuning=True)
        if tuner.discarded:
            self._next_starts = draws.positions(end)
            draws.tuning_steps = [steps[:end] for steps in draws.tuning_steps]


def _as_asked_for(result: SamplingResult, options: Mapping[str, Any]) -> SamplingResult:
    """Leave out what nutpie has stored only for us: tuning draws and unconstrained positions."""
    groups = {}
    for name, group in groups_of(result).items():
        if "warmup" in name and not options.get("save_warmup", True):
            continue
        if not options.get("store_unconstrained"):
            if "unconstrained" in name:
                continue
            if POSITIONS in group:
                group = group.drop_dims(group[POSITIONS].dims[2:])
        groups[name] = group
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
