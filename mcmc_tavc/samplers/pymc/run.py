"""One watched call of ``pm.sample``, whichever sampler it uses and whoever makes it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.sampler_stats import sampler_that_recorded
from mcmc_tavc.data.selection import Names, choose_variables
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.attempts import run_job
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, Checkpoint, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult, groups_of_blocks, new_result
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.interrupts import with_result
from mcmc_tavc.run.orders import Together
from mcmc_tavc.run.plan import (
    AUTO,
    DEFAULT_TUNE,
    Plan,
    Tunable,
    TunedState,
    checked_tune,
    kept_plan,
    wants_repair,
)
from mcmc_tavc.run.repair import stored_forms
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.source import DrawSource
from mcmc_tavc.run.storage import DrawStorage, NotStored, StoredByController, StoredBySource
from mcmc_tavc.run.tuning import Tuner, reviewer_for, tuner_for
from mcmc_tavc.samplers.internals import NUTPIE_COMPILE, PYMC_SAMPLE
from mcmc_tavc.samplers.libraries import call_original, require
from mcmc_tavc.samplers.pymc.blas import blas_shared
from mcmc_tavc.samplers.pymc.choice import (
    asked_sampler,
    refuse_unwatchable,
    say_why_not_nutpie,
    step_methods,
)
from mcmc_tavc.samplers.pymc.native import NativeRun
from mcmc_tavc.samplers.pymc.nutpie import NutpieRun
from mcmc_tavc.samplers.pymc.nutpie_draws import NutpieDraws
from mcmc_tavc.samplers.pymc.nutpie_tuning import (
    metric_asked_for,
    tunable_nutpie,
    tuning_again_is_quicker,
)
from mcmc_tavc.samplers.pymc.other_groups import completed, groups_that_checkpoint_lacks
from mcmc_tavc.samplers.pymc.postprocessing import Postprocessing
from mcmc_tavc.samplers.pymc.resume import plan_restart, starts_after
from mcmc_tavc.samplers.pymc.same_model import check_same_model, fingerprint, printed_form
from mcmc_tavc.samplers.pymc.sampled_model import SampledModel, ShownSource
from mcmc_tavc.samplers.pymc.trace import Traces, is_in_memory
from mcmc_tavc.samplers.pymc.tuning import nuts_options, tunable_nuts
from mcmc_tavc.samplers.pymc.workers import can_start_workers

if TYPE_CHECKING:
    from mcmc_tavc.samplers.pymc.reuse.memory import Reuse

DEFAULT_CHAINS = 4
NO_NUTS = (
    'tune="auto" has nothing to choose, since NUTS moves no variable. The other step methods '
    f"take PyMC's default of {DEFAULT_TUNE:,} tuning draws."
)


@dataclass
class PyMCRun:
    """The arguments of `mcmc_tavc.sample` that PyMC does not get, and the run that they control.

    Call `result_of` with a function that calls `sample`, directly or through a library.
    ``call`` is as in `RunSettings`; by default it is a call of `mcmc_tavc.sample`.
    """

    draws: int | None
    stop: StopRule | None
    monitor_vars: Names = None
    estimator: str = "multiscale"
    progressbar: bool = True
    keep: int | None = None
    resume: SamplingResult | None = None
    checkpoint: FolderPath | None = None
    checkpoint_every: float = DEFAULT_INTERVAL
    call: str = "idata = mt.sample(model=model, resume=idata, stop={rule})"
    postprocessing: Postprocessing | None = None
    reparam: bool | None = None
    warm_start: SamplingResult | None = None
    _checkpoint: Checkpoint | None = field(init=False, default=None)
    _until_result: ExitStack = field(init=False)
    _reuse: "Reuse" = field(init=False)
    _controller: Controller = field(init=False)
    _model: Any = field(init=False)
    _sampled: SampledModel = field(init=False)
    _run: NativeRun | NutpieRun | None = field(init=False, default=None)

    def result_of(self, sample_and_process: Callable[[], Any]) -> SamplingResult:
        """Give the result that the user gets. If the sampler failed, raise its error with that."""
        with (
            open_checkpoint(self.checkpoint, self.checkpoint_every) as self._checkpoint,
            ExitStack() as self._until_result,
        ):
            with self._attaching_draws_to_errors():
                result = run_job(sample_and_process)
            result = self._with_our_groups(result)
            if self._run is not None and self._run.failure is not None:
                raise with_result(self._run.failure, result)
            return result

    @contextmanager
    def _attaching_draws_to_errors(self) -> Iterator[None]:
        """Attach the draws to an error that leaves us without PyMC's own result."""
        try:
            yield
        except BaseException:
            if self._run is None or not self._controller.keeps_draws:
                raise
            with self._controller.attaching_draws_to_errors(self._result_from_storage):
                raise

    def _result_from_storage(self) -> SamplingResult:
        """Make a result of the variables and the numeric statistics."""
        state = self._controller.settings.state
        groups = groups_of_blocks(self._controller.returned_blocks(), state.dims, state.coords)
        return self._with_our_groups(new_result(groups) if groups else {})

    def sample(self, arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample``, and give its result for the new draws, or {} if there are none."""
        import pymc as pm

        from mcmc_tavc.samplers.pymc.reuse.memory import Reuse

        self._model = pm.modelcontext(arguments.get("model"))
        settings = self._settings(arguments)
        arguments = self._checked_arguments(settings, arguments)
        head = settings.head_start or HeadStart()
        repair = wants_repair(self.reparam, arguments.get("tune"), head.forms)
        if settings.earlier is not None:
            repair = bool(stored_forms(settings.earlier.sampler_state))  # It goes on as it began.
        elif arguments.get("step") is not None and not self.reparam:
            repair = False  # A step belongs to the variables of the user's own model.
        self._run = None
        self._reuse = Reuse(self._model)
        self._until_result.enter_context(self._reuse.in_force())
        self._sampled = SampledModel(self._model, self.postprocessing, repair, self._reuse)
        self._describe(settings, repair)
        if settings.earlier is None:
            self._run = self._new_run(settings, arguments)
        else:
            self._run = self._resumed_run(settings, settings.earlier, arguments)

        chains_at_once = min(arguments["cores"], settings.chains)
        with (
            blas_shared(chains_at_once, arguments.get("blas_cores", "auto")),
            # Inside `stop_when`, our own call must reach the real ``pm.sample``.
            PYMC_SAMPLE.replaced_by(call_original),
            closing(self._controller),
        ):
            result = {} if self._run is None else self._run.result(arguments)
            self._controller.conclude()
        return self._sampled.shown_result(result)

    def _describe(self, settings: RunSettings, repair: bool) -> None:
        """Tell the run what advice needs to know of the model, and what a later job needs."""
        from mcmc_tavc.samplers.pymc.description import PyMCDensity, priors_of

        background = settings.background
        hierarchy = self._sampled.hierarchy
        background.library = "pymc" if self.postprocessing is None else "bambi"
        background.describe = partial(priors_of, self._model)
        background.density = PyMCDensity(self._sampled.model, self._sampled.hidden)
        if repair:
            background.rewritten = {} if hierarchy is None else dict(hierarchy.variables)
        settings.fingerprint.update(fingerprint(self._model))

    def _new_run(self, settings: RunSettings, arguments: dict[str, Any]) -> NativeRun | NutpieRun:
        """Prepare a run from the start. This completes the ``arguments``."""
        uses_nutpie = asked_sampler(arguments) == "nutpie"
        if uses_nutpie and settings.keep is not None:
            say_why_not_nutpie(settings, arguments)
            uses_nutpie = False
        sampled = self._sampled
        head = settings.head_start and sampled.located(settings.head_start)
        settings = replace(settings, head_start=head)
        tune = arguments.get("tune")
        tunable = partial(_tunable, dict(arguments), uses_nutpie)
        tuner = tuner_for(tune, tunable, sampled.hierarchy, sampled.left_alone, head)
        if tuner is not None or tune == AUTO:
            arguments.pop("tune", None)
        sampled.fit_arguments(arguments)
        plan = Plan(start=TunedState(head.points) if head and head.points else None)
        if uses_nutpie:
            return self._nutpie_run(settings, arguments, tuner, plan)
        traces = Traces(settings.chains)
        self._make_controller(settings, traces, arguments, "pymc", tuner)
        if tuner is None and tune == AUTO:
            self._controller.record.notes.append(NO_NUTS)
        _use_own_samplers(arguments)
        return NativeRun(self._controller, traces, self._sampled, plan)

    def _resumed_run(
        self, settings: RunSettings, earlier: EarlierRun, arguments: dict[str, Any]
    ) -> NativeRun | NutpieRun | None:
        """Prepare a run that goes on, or give None if it needs no more draws.

        This completes the ``arguments``.
        """
        model = self._sampled.model
        forms = stored_forms(earlier.sampler_state)
        self._sampled.check_can_resume(forms)
        self._sampled.use(forms)
        draws = self._sampled.draws_of(earlier)
        check_same_model(self._model, model, earlier, draws, settings.fingerprint)
        if self.postprocessing is None and not settings.continues_checkpoint:
            # The same variables must be stored as before.
            all_were_stored = set(earlier.values) == {rv.name for rv in self._model.unobserved_RVs}
            arguments["var_names"] = None if all_were_stored else list(earlier.values)
        if settings.continues_checkpoint:
            idata_options = arguments.get("idata_kwargs") or {}
            earlier.groups |= groups_that_checkpoint_lacks(
                earlier, draws, self._model, idata_options
            )
        arguments["initvals"] = None  # The chains have their starts.
        self._sampled.fit_arguments(arguments)
        if arguments.get("tune") == AUTO:
            del arguments["tune"]  # The run goes on with what it had tuned.

        traces = Traces(settings.chains)
        starts = starts_after(model, earlier, draws)
        settings.state.free = self._sampled.free
        sampler = str(earlier.recorded.get("sampler") or sampler_that_recorded(earlier.stats))
        asks_for_nutpie = asked_sampler(arguments) == "nutpie"
        reviewer = reviewer_for(settings, partial(_tunable, arguments, asks_for_nutpie))
        self._make_controller(settings, traces, arguments, sampler or "pymc", reviewer)
        controller = self._controller
        if controller.stop_length is not None:
            return None

        if asks_for_nutpie:
            estimate = controller.status.draws_needed if controller.status else None
            draws_needed = min(estimate or controller.cap, controller.cap)
            can_choose = settings.continues_checkpoint and settings.keep is None
            if can_choose and tuning_again_is_quicker(earlier, draws_needed):
                arguments["random_seed"] = earlier.seed(arguments.get("random_seed"))
                plan = replace(
                    kept_plan(earlier.recorded) or Plan(), start=TunedState(starts), forms=forms
                )
                return self._nutpie_run(settings.without_draws(), arguments, reviewer, plan)
            say_why_not_nutpie(settings, arguments)
        _use_own_samplers(arguments)
        settings.state.sampler = "pymc"
        plan = Plan(forms=forms, start=plan_restart(earlier, draws, starts, arguments))
        return NativeRun(controller, traces, self._sampled, plan)

    def _nutpie_run(
        self,
        settings: RunSettings,
        arguments: dict[str, Any],
        tuner: Tuner | None,
        plan: Plan,
    ) -> NutpieRun:
        require("nutpie", "mcmc-tavc[nutpie]")
        self._until_result.enter_context(NUTPIE_COMPILE.replaced_by(self._reuse.compile_for_nutpie))
        arguments["nuts_sampler"] = "nutpie"
        draws = NutpieDraws(settings.chains)
        if settings.checkpoint is not None:
            draws.tuned_names = [rv.name for rv in self._sampled.model.free_RVs]
        if settings.state.stop is not None or settings.checkpoint is not None:
            # A chain without a thread of its own would start only when another reaches the cap.
            arguments["cores"] = settings.chains
        self._make_controller(settings, draws, arguments, "nutpie", tuner)
        return NutpieRun(self._controller, draws, self._sampled, plan)

    def _with_our_groups(self, result: Any) -> SamplingResult:
        """Add the ``tavc`` group, and any earlier draws, to the sampler's result."""
        outcome = self._controller.outcome
        earlier = self._controller.settings.earlier
        if earlier is not None and any(outcome.lengths.values()) and self.postprocessing is None:
            with outcome.noting_failure("Some groups could not be extended"):
                result = completed(result, earlier, self._model)
        return self._controller.finish(result)

    def _settings(self, arguments: Mapping[str, Any]) -> RunSettings:
        """Check our own arguments, and decide the number of chains."""
        cores = arguments.get("cores")
        default_chains = DEFAULT_CHAINS if cores is None else max(2, check_count("cores", cores, 1))
        chains = arguments.get("chains")
        settings = sampling_settings(
            self.call,
            stop=self.stop,
            draws=self.draws,
            chains=default_chains if chains is None else chains,
            monitor_vars=self.monitor_vars,
            estimator=self.estimator,
            progressbar=self.progressbar and not arguments.get("quiet"),
            keep=self.keep,
            resume=self.resume,
            checkpoint=self._checkpoint,
            warm_start=self.warm_start,
            arguments=_stored_arguments(arguments) | {"reparam": self.reparam},
        )
        if chains is not None and chains != settings.chains:
            raise ValueError(
                f"resume= holds {settings.chains} chains, but you passed chains={chains}. Leave "
                "out chains=."
            )
        return settings

    def _checked_arguments(self, settings: RunSettings, given: Mapping[str, Any]) -> dict[str, Any]:
        """Refuse what cannot work, and give a copy of the arguments for ``pm.sample``."""
        arguments = {
            **given,
            "model": self._model,
            "chains": settings.chains,
            "cores": given.get("cores") or settings.chains,
            "progressbar": False,
        }
        refuse_unwatchable(settings, arguments)
        if self.postprocessing is None:
            _check_names(settings, arguments.get("var_names") or self._model.unobserved_RVs)
        if isinstance(arguments.get("tune"), str):
            checked_tune(arguments["tune"])
        return arguments

    def _make_controller(
        self,
        settings: RunSettings,
        source: DrawSource,
        arguments: Mapping[str, Any],
        sampler: str,
        tuner: Tuner | None,
    ) -> None:
        source = ShownSource(source, self._sampled)
        custom_trace = arguments.get("trace")
        storage: DrawStorage
        if custom_trace is not None and not is_in_memory(custom_trace):
            storage = NotStored()
        elif settings.keep is not None:
            storage = StoredByController(settings)
        else:
            storage = StoredBySource(settings, source)
        settings.state.sampler = sampler
        self._controller = Controller(settings, source, Together(), storage, tuner)
        with self._controller.outcome.noting_failure("The model could not be described"):
            self._controller.record.attrs["model"] = printed_form(self._model)


def _tunable(arguments: Mapping[str, Any], uses_nutpie: bool) -> Tunable | None:
    return tunable_nutpie(nuts_options(arguments)) if uses_nutpie else tunable_nuts(arguments)


def _stored_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give the user's settings under the names that every sampler shares."""
    options = nuts_options(arguments)
    for step in step_methods(arguments.get("step")):
        options.setdefault("target_accept", getattr(step, "target_accept", None))
    metric = "dense" if "full" in str(arguments.get("init")) else metric_asked_for(options)
    return {**arguments, "target_accept": options.get("target_accept"), "metric": metric}


def _use_own_samplers(arguments: dict[str, Any]) -> None:
    """Fit the arguments to PyMC's own samplers, which our callback makes it choose."""
    arguments.pop("nuts_sampler", None)
    if not can_start_workers():
        arguments["cores"] = 1


def _check_names(settings: RunSettings, stored_variables: Sequence[Any]) -> None:
    """Refuse unknown variables at once. Their shapes are known only after compiling the model."""
    names = [getattr(variable, "name", variable) for variable in stored_variables]
    monitored = choose_variables(names, {}, settings.state.var_names)
    rule = settings.state.stop
    if rule is None or not isinstance(rule.mcse, dict):
        return
    for name in rule.mcse:
        if name not in monitored:
            raise unknown("variable in the mcse targets", name, monitored)
