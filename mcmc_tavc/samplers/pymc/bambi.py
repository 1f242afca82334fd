"""Bambi, which centres its predictors for the sampler and undoes that afterwards.

So the sampler's intercept is not the user's. Every block of draws goes through Bambi's own
clean-up before it is judged.
"""

import sys
from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.data.groups import group_of
from mcmc_tavc.monitor.scalars import Dims, ScalarLayout, Values
from mcmc_tavc.run.containers import SamplingResult, new_result
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.samplers.libraries import call_original, internal, standing_in
from mcmc_tavc.samplers.pymc.run import PyMCRun

OFFSET = "_offset"


def is_bambi_model(model: Any) -> bool:
    """Tell a Bambi model without importing Bambi."""
    return "bambi" in sys.modules and isinstance(model, sys.modules["bambi"].Model)


def _without_deprecated_views() -> AbstractContextManager[object]:
    """Keep Bambi 0.21 from ``DataTree.ds``, of which xarray would warn at every check."""
    backend = sys.modules["bambi.backend.pymc"]
    if not hasattr(backend, "as_dataset"):
        return nullcontext()
    return standing_in(backend, "as_dataset", lambda _, group: getattr(group, "dataset", group))


class _Uncentred:
    """The `Presentation` of a Bambi model that has been built."""

    def __init__(self, model: Any, omit_offsets: bool) -> None:
        self._model, self._omit_offsets = model, omit_offsets

    def _labelled(self, chains: Mapping[int, Values]) -> xr.Dataset:
        inner, first = self._model.backend.model, next(iter(chains.values()))
        scalars = ScalarLayout.of_blocks(first, None, inner.named_vars_to_dims, inner.coords)
        return scalars.draws_dataset(chains)

    def _cleaned(self, posterior: xr.Dataset) -> xr.Dataset:
        clean = self._model.backend._clean_results  # noqa: SLF001
        with _without_deprecated_views():
            cleaned = clean(new_result({"posterior": posterior.copy()}), self._omit_offsets, False)
        return group_of(cleaned, "posterior")

    def example(self, example: Values) -> tuple[Values, Dims]:
        one_draw = {name: np.zeros((1, *x.shape[1:]), x.dtype) for name, x in example.items()}
        cleaned = self._cleaned(self._labelled({0: one_draw})).data_vars
        dims = {name: x.dims[2:] for name, x in cleaned.items()}
        return {name: x.values[0, :0] for name, x in cleaned.items()}, dims

    def present(self, chains: Mapping[int, Values]) -> dict[int, Values]:
        cleaned = self._cleaned(self._labelled(chains)).data_vars
        return {
            chain: {name: x.values[index, : len(draws[name])] for name, x in cleaned.items()}
            for index, (chain, draws) in enumerate(chains.items())
        }

    def sampled(self, earlier: EarlierRun) -> Values:
        given, inner = earlier.posterior[list(earlier.values)], self._model.backend.model
        # The clean-up takes from each intercept an amount that depends on the slopes alone.
        draws: dict[Hashable, Any] = {
            k: given[k] + (given[k] - x) for k, x in self._cleaned(given).items()
        }
        for name in (rv.name for rv in inner.free_RVs if rv.name not in draws):
            effect = name.removesuffix(OFFSET)
            if name in given:
                draws[name] = given[name]
            elif name.endswith(OFFSET) and {effect, f"{effect}_sigma"} <= set(given):
                draws[name] = given[effect] / given[f"{effect}_sigma"]
        dims = inner.named_vars_to_dims
        return {
            name: x.transpose("chain", "draw", *dims.get(name, [...]), missing_dims="ignore").values
            for name, x in draws.items()
        }


def fit_watched(run: PyMCRun, model: Any, arguments: dict[str, Any]) -> SamplingResult:
    """Call the model's ``fit``, and watch the ``pm.sample`` in it."""
    import bambi
    import pymc as pm

    internal("bambi", "bambi.backend.pymc:PyMCModel._clean_results")
    if sampler := arguments.pop("nuts_sampler", None):
        arguments["inference_method"] = sampler
    if (method := arguments.get("inference_method", "pymc")) not in ("pymc", "nutpie"):
        raise ValueError(f"inference_method={method!r} cannot be watched; 'pymc' and 'nutpie' can.")
    if run.resume is not None and arguments.get("include_response_params"):
        raise ValueError("resume= cannot extend response parameters; use model.predict afterwards.")
    run.presentation = _Uncentred(model, arguments.get("omit_offsets", True))

    def sample(_: Any, draws: int, **own: Any) -> Any:
        result = run.sample(own)
        if type(result) is dict:
            raise _NothingDrawn
        return result

    with standing_in(pm, "sample", sample), standing_in(bambi.Model, "fit", call_original):
        try:
            result = model.fit(**arguments)
        except _NothingDrawn:
            result = {}
    return run.finish(result)


class _NothingDrawn(Exception):
    """Leaves ``fit`` when a resumed run has no new draws for it to clean up."""
