"""One watched call of ``pm.sample``, whichever sampler it uses and whoever makes it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.selection import Names, choose_variables
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import SamplingResult, draws_dataset, new_result
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.interrupts import with_result
from mcmc_tavc.run.orders import Together
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource
from mcmc_tavc.run.storage import DrawStorage, NotStored, StoredByController, StoredBySource
from mcmc_tavc.run.tuning import AUTO, Tuner, checked_tune
from mcmc_tavc.samplers.libraries import call_original, standing_in
from mcmc_tavc.samplers.pymc.blas import blas_shared
from mcmc_tavc.samplers.pymc.choice import choose_sampler, refuse_unwatchable
from mcmc_tavc.samplers.pymc.native import NativeRun
from mcmc_tavc.samplers.pymc.nutpie import NutpieDraws, NutpieRun
from mcmc_tavc.samplers.pymc.nutpie_tuning import tunable_nutpie
from mcmc_tavc.samplers.pymc.resume import completed, resuming_arguments
from mcmc_tavc.samplers.pymc.same_model import fingerprint
from mcmc_tavc.samplers.pymc.trace import Traces, is_in_memory
from mcmc_tavc.samplers.pymc.tuning import tunable_nuts
from mcmc_tavc.samplers.pymc.workers import can_start_workers

DEFAULT_CHAINS = 4


class Postprocessing(Protocol):
    """How a library such as Bambi changes the draws of ``pm.sample`` before its user gets them."""

    def example(self, example: Values) -> tuple[Values, Dims]:
        """Give the variables that the user gets, with no draws, and their dimensions."""

    def apply(self, chains: Mapping[int, Values]) -> dict[int, Values]:
        """Change each chain's draws (draw, ...)."""

    def undo(self, earlier: EarlierRun) -> Values:
        """Give the draws (chain, draw, ...) of a result as the sampler had them."""


@dataclass(frozen=True)
class _PostprocessedSource:
    """A `DrawSource` that gives the draws as the user will get them."""

    source: DrawSource
    postprocessing: Postprocessing

    def progress(self) -> Sequence[ChainProgress]:
        return self.source.progress()

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        blocks = self.source.read(rows)
        values = self.postprocessing.apply({chain: block.values for chain, block in blocks.items()})
        return {chain: DrawBlock(values[chain], block.stats) for chain, block in blocks.items()}


@dataclass
class PyMCRun:
    """The arguments of `mcmc_tavc.sample` that PyMC does not get, and the run that they control.

    Call `sample`, let any library process its result, and pass that to `finish`. Do the first
    two inside `attaching_draws_to_errors`. `sample_and_finish` does all this for plain PyMC.
    """

    draws: int | None
    stop: StopRule | None
    monitor_vars: Names = None
    estimator: str = "multiscale"
    progressbar: bool = True
    keep: int | None = None
    resume: SamplingResult | None = None
    postprocessing: Postprocessing | None = None
    _controller: Controller = field(init=False)
    _model: Any = field(init=False)
    _sampler: str = field(init=False)
    _tuner: Tuner | None = field(init=False, default=None)
    _run: NativeRun | NutpieRun | None = field(init=False, default=None)

    def sample_and_finish(self, arguments: dict[str, Any]) -> SamplingResult:
        """Call ``pm.sample``, and give the result that the user gets."""
        with self.attaching_draws_to_errors():
            result = self.sample(arguments)
        return self.finish(result)

    @contextmanager
    def attaching_draws_to_errors(self) -> Iterator[None]:
        """Attach the draws to an error that leaves us without PyMC's own result."""
        try:
            yield
        except BaseException:
            if self._run is None or not self._controller.keeps_draws:
                raise
            with self._controller.attaching_draws_to_errors(self._result_from_storage):
                raise

    def _result_from_storage(self) -> SamplingResult:
        """Make a result of the variables, and of the statistics that the run is judged by."""
        blocks = self._controller.returned_blocks()
        if not blocks:
            return self._with_our_groups({})
        state = self._controller.settings.state
        values = {chain: block.values for chain, block in blocks.items()}
        stats: dict[int, Values] = {
            chain: {name: array for name, array in block.stats.items() if isinstance(name, str)}
            for chain, block in blocks.items()
        }
        groups = {
            "posterior": draws_dataset(values, state.dims, state.coords),
            "sample_stats": draws_dataset(stats, {}, {}),
        }
        return self._with_our_groups(new_result(groups))

    def sample(self, arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample``, and give its result for the new draws, or {} if there are none."""
        import pymc as pm

        settings = self._settings(arguments)
        arguments = self._checked_arguments(settings, arguments)

        run: NativeRun | NutpieRun
        if self._sampler == "nutpie":
            draws = NutpieDraws(settings.chains)
            new_storage = self._make_controller(settings, draws, arguments)
            run = NutpieRun(self._controller, draws, self._lay_out, new_storage)
        else:
            traces = Traces(settings.chains)
            new_storage = self._make_controller(settings, traces, arguments)
            run = NativeRun(self._controller, traces, self._lay_out, new_storage)
        self._run = run

        chains_at_once = min(arguments["cores"], settings.chains)
        with (
            blas_shared(chains_at_once, arguments.get("blas_cores", "auto")),
            # Inside `stop_when`, our own call must reach the real ``pm.sample``.
            standing_in(pm, "sample", call_original),
            closing(self._controller),
        ):
            # A resumed run may meet its target already.
            needs_draws = self._controller.stop_length is None
            result = run.run(pm.sample, arguments) if needs_draws else {}
            self._controller.conclude()
        return result

    def finish(self, result: Any) -> SamplingResult:
        """Give the result that the user gets. If the sampler failed, raise its error with that."""
        result = self._with_our_groups(result)
        if self._run is not None and self._run.failure is not None:
            raise with_result(self._run.failure, result)
        return result

    def _with_our_groups(self, result: Any) -> SamplingResult:
        """Add the ``tavc`` group, and any earlier draws, to the sampler's result."""
        outcome = self._controller.outcome
        earlier = self._controller.settings.earlier
        if earlier is not None and any(outcome.lengths.values()):
            with outcome.noting_failure("Some groups could not be extended"):
                result = completed(result, earlier, self._model, self.postprocessing is None)
        attrs = {"sampler": self._sampler}
        with outcome.noting_failure("The model could not be described"):
            attrs["model"] = fingerprint(self._model)
        return self._controller.finish(result, **attrs)

    def _settings(self, arguments: Mapping[str, Any]) -> RunSettings:
        """Check our own arguments, and decide the number of chains."""
        cores = arguments.get("cores")
        default_chains = DEFAULT_CHAINS if cores is None else max(2, check_count("cores", cores, 1))
        chains = arguments.get("chains")
        names_a_model = self.postprocessing is not None or "model" in arguments
        settings = sampling_settings(
            "mt.sample(model=model, " if names_a_model else "mt.sample(",
            stop=self.stop,
            draws=self.draws,
            chains=default_chains if chains is None else chains,
            monitor_vars=self.monitor_vars,
            estimator=self.estimator,
            progressbar=self.progressbar and not arguments.get("quiet"),
            keep=self.keep,
            resume=self.resume,
        )
        if chains is not None and chains != settings.chains:
            raise ValueError(
                f"resume= holds {settings.chains} chains, so chains={chains} cannot be."
            )
        return settings

    def _checked_arguments(self, settings: RunSettings, given: Mapping[str, Any]) -> dict[str, Any]:
        """Choose the sampler, and give the arguments for ``pm.sample``."""
        import pymc as pm

        self._model = pm.modelcontext(given.get("model"))
        arguments = {
            **given,
            "model": self._model,
            "chains": settings.chains,
            "cores": given.get("cores") or settings.chains,
            "progressbar": False,
        }
        refuse_unwatchable(settings, arguments)
        is_plain_pymc = self.postprocessing is None
        if is_plain_pymc:
            _check_names(settings, arguments.get("var_names") or self._model.unobserved_RVs)

        self._sampler = choose_sampler(settings, self._model, arguments)
        if self._sampler != "nutpie" or arguments.get("nuts_sampler") is None:
            # PyMC needs no telling: it chooses nutpie as we do, and with a callback never.
            arguments.pop("nuts_sampler", None)
        if self._sampler == "nutpie" and settings.state.stop is not None:
            # A chain without a thread of its own would start only when another reaches the cap.
            arguments["cores"] = settings.chains
        if self._sampler != "nutpie" and not can_start_workers():
            arguments["cores"] = 1

        earlier = settings.earlier
        if isinstance(arguments.get("tune"), str) and checked_tune(arguments["tune"]) == AUTO:
            del arguments["tune"]
            # A resumed run goes on with what the earlier one had tuned.
            if earlier is None and self._sampler == "nutpie":
                self._tuner = Tuner(tunable_nutpie(arguments))
            elif earlier is None:
                self._tuner = Tuner(tunable_nuts(self._model, arguments))
        if earlier is None:
            return arguments
        draws = self.postprocessing.undo(earlier) if self.postprocessing else earlier.values
        return resuming_arguments(earlier, draws, arguments, is_plain_pymc)

    def _make_controller(
        self, settings: RunSettings, source: DrawSource, arguments: Mapping[str, Any]
    ) -> Callable[[RunSettings], DrawStorage]:
        """Make the controller, and give the function that makes each attempt's storage."""
        if self.postprocessing is not None:
            source = _PostprocessedSource(source, self.postprocessing)
        custom_trace = arguments.get("trace")

        def new_storage(settings: RunSettings) -> DrawStorage:
            if custom_trace is not None and not is_in_memory(custom_trace):
                return NotStored()
            if settings.keep is not None:
                return StoredByController(settings)
            return StoredBySource(settings, source)

        storage = new_storage(settings)
        self._controller = Controller(settings, source, Together(), storage, self._tuner)
        return new_storage

    def _lay_out(self, example: Values) -> None:
        dims = self._model.named_vars_to_dims
        if self.postprocessing is not None:
            example, dims = self.postprocessing.example(example)
        self._controller.lay_out(example, dims, self._model.coords)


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
