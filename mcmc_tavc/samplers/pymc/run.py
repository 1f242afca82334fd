"""One watched call of ``pm.sample``, whichever sampler it uses and whoever makes it."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Protocol

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.selection import Names, choose_variables
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource, Order, Storage
from mcmc_tavc.samplers.libraries import call_original, standing_in
from mcmc_tavc.samplers.pymc.blas import blas_shared
from mcmc_tavc.samplers.pymc.choice import choose_sampler, refuse_unwatchable
from mcmc_tavc.samplers.pymc.native import NativeRun
from mcmc_tavc.samplers.pymc.nutpie import NutpieDraws, NutpieRun
from mcmc_tavc.samplers.pymc.resume import completed, resuming_arguments
from mcmc_tavc.samplers.pymc.same_model import fingerprint
from mcmc_tavc.samplers.pymc.trace import Traces


class Presentation(Protocol):
    """How a library changes the draws of ``pm.sample`` before its user gets them."""

    def example(self, example: Values) -> tuple[Values, Dims]:
        """Give the variables that the user gets, with no draws, and their dimensions."""

    def present(self, chains: Mapping[int, Values]) -> dict[int, Values]:
        """Change each chain's draws (draw, ...)."""

    def sampled(self, earlier: EarlierRun) -> Values:
        """Undo the change, for the draws (chain, draw, ...) of a result."""


@dataclass(frozen=True)
class _Presented:
    source: DrawSource
    presentation: Presentation

    def progress(self) -> Sequence[ChainProgress]:
        return self.source.progress()

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        blocks = self.source.read(rows)
        values = self.presentation.present({chain: each.values for chain, each in blocks.items()})
        return {chain: DrawBlock(values[chain], each.stats) for chain, each in blocks.items()}


@dataclass
class PyMCRun:
    """The arguments of `sample` that are ours, and then the run."""

    draws: int | None
    stop: StopRule | None
    monitor_vars: Names = None
    estimator: str = "multiscale"
    progressbar: bool = True
    keep: int | None = None
    resume: Any = None
    presentation: Presentation | None = None
    _controller: Controller = field(init=False)
    _model: Any = field(init=False)
    _sampler: str = field(init=False)

    def _settings(self, arguments: dict[str, Any]) -> RunSettings:
        """Check the arguments, and settle ``chains`` and ``cores`` among them."""
        given, cores = arguments.get("chains"), arguments.get("cores")
        chains = 4 if cores is None else max(2, check_count("cores", cores, 1))
        settings = sampling_settings(
            "mt.sample(" + "model=model, " * bool(self.presentation or "model" in arguments),
            stop=self.stop,
            draws=self.draws,
            chains=chains if given is None else given,
            monitor_vars=self.monitor_vars,
            estimator=self.estimator,
            progressbar=self.progressbar and not arguments.get("quiet"),
            keep=self.keep,
            resume=self.resume,
        )
        if given not in (None, settings.chains):
            raise ValueError(
                f"resume= holds {settings.chains} chains, so chains={given} cannot be."
            )
        arguments.update(chains=settings.chains, cores=cores or settings.chains, progressbar=False)
        return settings

    def sample(self, arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample``, and give its result for the new draws, or {} if there are none."""
        import pymc as pm

        arguments = dict(arguments)
        settings = self._settings(arguments)
        model = arguments["model"] = pm.modelcontext(arguments.get("model"))
        refuse_unwatchable(settings, arguments)
        if self.presentation is None:
            _check_names(settings, arguments.get("var_names") or model.unobserved_RVs)
        self._sampler = arguments["nuts_sampler"] = choose_sampler(settings, model, arguments)
        self._model = model
        if (earlier := settings.earlier) is not None:
            draws = self.presentation.sampled(earlier) if self.presentation else earlier.values
            arguments = resuming_arguments(earlier, draws, arguments, self.presentation is None)

        source = (
            NutpieDraws(settings.chains) if self._sampler == "nutpie" else Traces(settings.chains)
        )
        storage = Storage.SOURCE if settings.keep is None else Storage.CONTROLLER
        if arguments.get("trace") is not None and not hasattr(arguments["trace"], "samples"):
            storage = Storage.NOBODY
        presented = _Presented(source, self.presentation) if self.presentation else source
        controller = self._controller = Controller(settings, presented, Order.TOGETHER, storage)

        def lay_out(example: Values) -> None:
            dims = model.named_vars_to_dims
            if self.presentation is not None:
                example, dims = self.presentation.example(example)
            controller.lay_out(example, dims, model.coords)

        if self._sampler == "nutpie" and settings.state.stop:
            # A chain that waits for a thread would start only when others reach the cap.
            arguments["cores"] = settings.chains
        at_once, result = min(arguments["cores"], settings.chains), {}
        with ExitStack() as stack:
            stack.enter_context(blas_shared(at_once, arguments.get("blas_cores", "auto")))
            stack.enter_context(standing_in(pm, "sample", call_original))  # In `stop_when` too.
            stack.callback(controller.close)
            if controller.stop_length is None and isinstance(source, Traces):
                result = NativeRun(controller, source, lay_out).run(pm.sample, arguments)
            elif controller.stop_length is None and isinstance(source, NutpieDraws):
                result = NutpieRun(controller, source, lay_out).run(pm.sample, arguments)
            controller.conclude()
        return result

    def finish(self, result: Any) -> SamplingResult:
        """Give the result that the user is to get its ``tavc`` group."""
        controller = self._controller
        earlier, attrs = controller.settings.earlier, {"sampler": self._sampler}
        if earlier is not None and any(controller.conclude().values()):
            with controller.outcome.or_noted("Some groups could not be extended"):
                result = completed(result, earlier, self._model, self.presentation is None)
        with controller.outcome.or_noted("The model could not be described"):
            attrs["model"] = fingerprint(self._model)
        return controller.finish(result, **attrs)


def _check_names(settings: RunSettings, stored: Sequence[Any]) -> None:
    """Refuse unknown variables now. Their shapes are known only once the model is compiled."""
    rule, names = settings.state.stop, [getattr(each, "name", each) for each in stored]
    chosen = choose_variables(names, {}, settings.state.var_names)
    for name in rule.mcse if rule and isinstance(rule.mcse, dict) else ():
        if name not in chosen:
            raise unknown("variable in the mcse targets", name, chosen)
