"""Bambi, which centres its predictors for the sampler and undoes that afterwards.

So the sampler's intercept is not the user's. Every block of draws goes through Bambi's own
clean-up before it is judged.
"""

import sys
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.data.groups import group_of
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import (
    SamplingResult,
    draws_dataset,
    groups_of,
    new_result,
    without_variables,
)
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.plan import DEFAULT_TUNE
from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.libraries import call_original
from mcmc_tavc.samplers.pymc.run import PyMCRun

# Bambi samples a group effect "x" in non-centred form, as x = x_offset * x_sigma.
OFFSET_SUFFIX = "_offset"


def fit_watched(run: PyMCRun, model: Any, arguments: dict[str, Any]) -> SamplingResult:
    """Call a Bambi model's ``fit``, and watch the ``pm.sample`` that it calls."""
    internals.BAMBI_CLEAN_RESULTS.check()
    sampler = arguments.pop("nuts_sampler", None)
    if sampler:
        arguments["inference_method"] = sampler
    method = arguments.get("inference_method", "pymc")
    if method not in ("pymc", "nutpie"):
        raise ValueError(f"inference_method={method!r} cannot be watched; 'pymc' and 'nutpie' can.")
    if arguments.get("include_response_params") and (run.resume is not None or run.checkpoint):
        raise ValueError(
            "resume= and checkpoint= cannot extend response parameters. Drop "
            "include_response_params, and use model.predict afterwards."
        )
    if run.resume is not None:
        run.resume = _without_predictions(run.resume, model)
    if run.warm_start is not None:
        run.warm_start = _without_predictions(run.warm_start, model)
        # Otherwise Bambi would pass its own default, which would count as the user's choice.
        arguments.setdefault("tune", DEFAULT_TUNE)
    run.postprocessing = _BambiCleanUp(model, arguments.get("omit_offsets", True))

    def sample(original: Callable[..., Any], /, draws: int, **sample_arguments: Any) -> Any:
        result = run.sample(sample_arguments)
        if type(result) is dict:
            raise _NothingDrawn
        return result

    def fit() -> Any:
        with (
            internals.PYMC_SAMPLE.replaced_by(sample),
            internals.BAMBI_FIT.replaced_by(call_original),
        ):
            try:
                return model.fit(**arguments)
            except _NothingDrawn:
                return {}

    return run.result_of(fit)


def _without_predictions(result: SamplingResult, model: Any) -> SamplingResult:
    """Leave out what ``model.predict`` has added to a result, since ``fit`` does not extend it."""
    groups = groups_of(result)
    posterior = groups.get("posterior", xr.Dataset())
    # Older versions of Bambi have the second name.
    parts = getattr(model, "conditional_parameters", None) or model.distributional_components
    parameters = [own.alias or name for name, own in parts.items()]
    predicted = [name for name in parameters if name in posterior]
    if not predicted:
        return result
    groups["posterior"] = without_variables(posterior, predicted)
    groups.pop("posterior_predictive", None)
    return new_result(groups, result.attrs)


class _NothingDrawn(Exception):
    """Leaves ``fit`` when a resumed run has no new draws for it to clean up."""


class _BambiCleanUp:
    """The `Postprocessing` of a Bambi model. The model must be built before any method runs."""

    def __init__(self, model: Any, omit_offsets: bool) -> None:
        self._model = model
        self._omit_offsets = omit_offsets

    def shown_as(self, name: str) -> str:
        return name.removesuffix(OFFSET_SUFFIX) if self._omit_offsets else name

    def example(self, example: Values) -> tuple[Values, Dims]:
        one_draw = {
            name: np.zeros((1, *array.shape[1:]), array.dtype) for name, array in example.items()
        }
        cleaned = self._cleaned(self._as_posterior({0: one_draw})).data_vars
        no_draws = {name: variable.values[0, :0] for name, variable in cleaned.items()}
        dims = {name: variable.dims[2:] for name, variable in cleaned.items()}
        return no_draws, dims

    def apply(self, chains: Mapping[int, Values]) -> dict[int, Values]:
        cleaned = self._cleaned(self._as_posterior(chains)).data_vars
        # Shorter chains were padded to make one posterior, so cut each back to its own length.
        return {
            chain: {name: cleaned[name].values[index, : len(draws[name])] for name in cleaned}
            for index, (chain, draws) in enumerate(chains.items())
        }

    def undo(self, earlier: EarlierRun) -> Values:
        pymc_model = self._model.backend.model
        stored = earlier.posterior[list(earlier.values)]

        # The clean-up subtracts from each intercept an amount that depends on the slopes alone.
        # Cleaning a second time shows that amount, which is then added back.
        draws: dict[Hashable, xr.DataArray] = {}
        for name, cleaned_again in self._cleaned(stored).items():
            subtracted = stored[name] - cleaned_again
            draws[name] = stored[name] + subtracted

        # The clean-up may also have dropped the offsets of group effects.
        dropped = [variable.name for variable in pymc_model.free_RVs if variable.name not in draws]
        for name in dropped:
            effect = name.removesuffix(OFFSET_SUFFIX)
            scale = self._scale_of(name)
            if name in stored:
                draws[name] = stored[name]
            elif name.endswith(OFFSET_SUFFIX) and effect in stored and scale in stored:
                draws[name] = stored[effect] / stored[scale]

        arrays = {}
        for name, variable in draws.items():
            own_dims = pymc_model.named_vars_to_dims.get(name, [...])
            ordered = variable.transpose("chain", "draw", *own_dims, missing_dims="ignore")
            arrays[name] = ordered.values
        return arrays

    def _scale_of(self, offset: str) -> str | None:
        """Name the variable by which an offset is multiplied. An alias may have renamed it."""
        from pytensor.graph import ancestors

        model = self._model.backend.model
        effect = model.named_vars.get(offset.removesuffix(OFFSET_SUFFIX))
        used = set(ancestors([effect], blockers=model.free_RVs)) if effect is not None else ()
        return next((rv.name for rv in model.free_RVs if rv in used and rv.name != offset), None)

    def _as_posterior(self, chains: Mapping[int, Values]) -> xr.Dataset:
        pymc_model = self._model.backend.model
        return draws_dataset(chains, pymc_model.named_vars_to_dims, pymc_model.coords)

    def _cleaned(self, posterior: xr.Dataset) -> xr.Dataset:
        clean_results = internals.BAMBI_CLEAN_RESULTS.get(self._model.backend)
        result = new_result({"posterior": posterior.copy()})
        include_response_params = False
        with _without_deprecated_views():
            cleaned = clean_results(result, self._omit_offsets, include_response_params)
        return group_of(cleaned, "posterior")


def _without_deprecated_views() -> AbstractContextManager[object]:
    """Keep Bambi 0.21 from using ``DataTree.ds``, about which xarray would warn at every check."""
    backend = sys.modules["bambi.backend.pymc"]
    if not hasattr(backend, "as_dataset"):
        return nullcontext()
    return internals.BAMBI_AS_DATASET.replaced_by(lambda _, group: getattr(group, "dataset", group))
