"""What advice needs to know of a NumPyro model: its priors, and its log density."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpyro.infer.util import potential_energy, unconstrain_fn

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Prior
from mcmc_tavc.run.stepped import storable
from mcmc_tavc.samplers.jax.numpyro_effects import base_of
from mcmc_tavc.samplers.jax.numpyro_hierarchy import Search, free_values, trace_of
from mcmc_tavc.samplers.jax.numpyro_kernel import FORMS

# These families have other names in PyMC, and advice knows them by those.
FAMILY_NAMES = {
    "GaussianRandomWalk": "RandomWalk",
    "MultivariateNormal": "MvNormal",
    "ImproperUniform": "Flat",
}


def _scale_parameters(site: Mapping[str, Any]) -> list[Any]:
    """Give a site's scale, or all of its parameters if it has none."""
    base = base_of(site["fn"])
    scale = getattr(base, "scale", getattr(base, "scale_tril", None))
    return list(jax.tree.leaves(base if scale is None else scale))


def priors_of(model: Callable[[], Any]) -> dict[str, Prior]:
    """Find the prior of each site, by changing one site at a time in a model without arguments."""
    with warnings.catch_warnings(action="ignore"):
        trace = trace_of(model, {})
        values = free_values(trace)
        other_values = free_values(trace_of(model, {}, seed=1))
        changed = {name: trace_of(model, values | {name: other_values[name]}) for name in values}
        uses = Search(model).uses

    priors = {}
    for name in values:
        family = type(base_of(trace[name]["fn"])).__name__
        family = FAMILY_NAMES.get(family, family)
        own = _scale_parameters(trace[name])
        scales = [
            other
            for other in values
            if not all(map(np.array_equal, own, _scale_parameters(changed[other][name])))
        ]
        has_one_scale = len(own) == 1 and family != "MvNormal"
        is_product = (
            has_one_scale
            and all(np.shape(values[other]) in ((), np.shape(own[0])) for other in scales)
            and np.allclose(own[0], math.prod(values[other] for other in scales))
        )
        width = float(np.min(own[0])) if has_one_scale and not scales else None
        if family == "Uniform" and not scales:
            base = base_of(trace[name]["fn"])
            width = float(np.min(base.high - base.low))
        priors[storable(name)] = Prior(
            family,
            scales=list(map(storable, scales)),
            sd_formula=" * ".join(scales) if is_product else "",
            multiplied_by=list(map(storable, uses.get(name, ([], []))[0])),
            width=math.inf if family == "Flat" else width,
            can_be_rewritten=name in uses,
        )
    return priors


class NumPyroDensity:
    """The `Density` of a model with these free ``sites``. ``kwargs`` gives its present keywords."""

    def __init__(
        self, model: Any, args: tuple[Any, ...], kwargs: Callable[[], Any], sites: list[str]
    ) -> None:
        self._model = model
        self._args = args
        self._kwargs = kwargs
        self._sites = sites

    def _by_site(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {site: point[storable(site)] for site in self._sites}

    def unconstrained(self, draws: Mapping[str, Any]) -> dict[str, Floats]:
        """Transform draws (draw, ...) of the free variables."""

        def of_draw(draw: Mapping[str, Any]) -> Any:
            return unconstrain_fn(self._model, self._args, self._kwargs(), draw)

        return self.of_sampler(jax.jit(jax.vmap(of_draw))(self._by_site(draws)))

    def of_sampler(self, point: Mapping[str, Any]) -> dict[str, Floats]:
        """Rename the variables of one of the sampler's own points."""
        return {storable(site): np.asarray(point[site]) for site in self._sites}

    @cached_property
    def _energy(self) -> Callable[..., Any]:
        def energy(position: Mapping[str, Any], forms: Mapping[str, Any]) -> Any:
            return potential_energy(self._model, self._args, self._kwargs() | forms, position)

        return jax.jit(energy)

    def __call__(self, point: Mapping[str, Any]) -> float:
        """Give the log density of an unconstrained point."""
        forms = {name: own for name, own in self._kwargs().items() if name == FORMS}
        return -float(self._energy(self._by_site(point), forms))
