"""A run of a model that the user has compiled with nutpie, from PyMC or from Stan."""

import math
import sys
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.data.tavc_group import FreeVariables
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import SamplingResult, groups_of_blocks, is_transformed
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.interrupts import with_result
from mcmc_tavc.run.orders import Together
from mcmc_tavc.run.plan import AUTO, Plan, checked_tune
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.storage import StoredBySource
from mcmc_tavc.run.tuning import tuner_for
from mcmc_tavc.samplers.pymc.nutpie import NutpieRun
from mcmc_tavc.samplers.pymc.nutpie_draws import NutpieDraws
from mcmc_tavc.samplers.pymc.nutpie_tuning import free_shapes, metric_asked_for, tunable_nutpie
from mcmc_tavc.samplers.pymc.run import DEFAULT_CHAINS, PyMCRun

NEEDS_THE_MODEL = ("resume", "checkpoint", "keep", "warm_start", "reparam")
# These arguments of ``pm.sample`` have other names in nutpie.
NUTPIE_NAMES = {"max_treedepth": "maxdepth", "random_seed": "seed"}


def is_compiled_model(model: object) -> bool:
    """Tell whether nutpie has compiled this model, without importing nutpie."""
    module = sys.modules.get("nutpie.sample")
    return module is not None and isinstance(model, module.CompiledModel)


class _CompiledModel:
    """The `NutpieModel` of a compiled model, whose graph we cannot see."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    @property
    def free(self) -> FreeVariables | None:
        shapes = free_shapes(self._compiled)
        return {_plain_name(name): math.prod(shape) for name, shape in shapes.items()} or None

    def layout(self, example: Values) -> tuple[Values, Dims, Values]:
        return example, self._compiled.dims or {}, self._compiled.coords or {}

    def data_of(self, forms: Forms) -> Mapping[str, Any]:
        return {}

    def start_without_jitter(self, chain: int) -> None:
        return None


def _plain_name(name: str) -> str:
    """Give "sigma" for "sigma_log__"."""
    return name.rsplit("_", 3)[0] if is_transformed(name) else name


def _nutpie_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the arguments of `sample` into those of ``nutpie.sample``."""
    options = {**arguments, **(arguments.get("nuts") or {})}
    options["save_warmup"] = options.get(
        "save_warmup", not options.get("discard_tuned_samples", True)
    )
    for name in ("nuts", "nuts_sampler", "discard_tuned_samples", "quiet", "model"):
        options.pop(name, None)
    options = {NUTPIE_NAMES.get(name, name): value for name, value in options.items()}
    return options | {"seed": int(np.random.default_rng(options.get("seed")).integers(2**30))}


def sample_compiled(run: PyMCRun, compiled: Any, arguments: dict[str, Any]) -> SamplingResult:
    """Sample until the rule of ``run`` is met. The ``arguments`` are the others of `sample`."""
    import nutpie

    for name in NEEDS_THE_MODEL:
        if getattr(run, name) not in (None, False):
            raise ValueError(
                f"{name}= cannot be used with a compiled model. Pass the PyMC model itself, which "
                "is also compiled only once. For Stan, use mt.sample_cmdstan."
            )
    options = _nutpie_options(arguments)
    tune = None if options.get("tune") is None else checked_tune(options["tune"])
    settings = sampling_settings(
        None,
        stop=run.stop,
        draws=run.draws,
        chains=DEFAULT_CHAINS if options["chains"] is None else options["chains"],
        monitor_vars=run.monitor_vars,
        estimator=run.estimator,
        progressbar=run.progressbar and not arguments.get("quiet"),
        keep=None,
        resume=None,
        arguments={**options, **arguments, "metric": metric_asked_for(options)},
    )
    settings.state.sampler = "nutpie"
    # A chain without a thread of its own would start only when another reaches the cap.
    options |= {"chains": settings.chains, "cores": settings.chains}
    options["tune"] = None if tune == AUTO else tune
    tuner = tuner_for(tune, partial(tunable_nutpie, options, restarts_chains=False))
    draws = NutpieDraws(settings.chains)
    controller = Controller(settings, draws, Together(), StoredBySource(settings, draws), tuner)
    adapter = NutpieRun(controller, draws, _CompiledModel(compiled), Plan())

    def result_so_far() -> SamplingResult:
        state = controller.settings.state
        blocks = controller.returned_blocks()
        return controller.finish(groups_of_blocks(blocks, state.dims, state.coords))

    with closing(controller), controller.attaching_draws_to_errors(result_so_far):
        drawn = adapter.sample_until_stopped(nutpie.sample, compiled, **options)
    result = controller.finish(drawn)
    if adapter.failure is not None:
        raise with_result(adapter.failure, result)
    return result
