"""What advice needs to know of a PyMC model: its priors, and its log density. It imports PyMC."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import DimShuffle

from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Prior
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.samplers.pymc.choice import is_bambi_model
from mcmc_tavc.samplers.pymc.hierarchy.rewrite import find_effects
from mcmc_tavc.samplers.pymc.hierarchy.uses import COPIES, Uses, scalar_op
from mcmc_tavc.samplers.pymc.points import free_variables, unconstrained
from mcmc_tavc.samplers.pymc.same_model import log_density_function

# The place of the scale among each family's parameters. In other families, all set the spread.
PLACE_OF_SCALE = {
    **dict.fromkeys(("Exponential", "HalfCauchy", "ZeroSumNormal"), 0),
    **dict.fromkeys(("Normal", "HalfNormal", "LogNormal", "TruncatedNormal", "MvNormal"), 1),
    **dict.fromkeys(("Cauchy", "Laplace", "Logistic", "HalfStudentT", "AutoRegressive"), 1),
    **dict.fromkeys(("StudentT", "MvStudentT"), 2),
}
FLAT_FAMILIES = ("Flat", "HalfFlat")


def _family(rv: Any) -> str:
    return type(rv.owner.op).__name__.removesuffix("RV").removeprefix("_")


def _scale_parameters(rv: Any) -> list[Any]:
    op, family = rv.owner.op, _family(rv)
    if family == "RandomWalk":
        return _scale_parameters(rv.owner.inputs[1])
    if family not in PLACE_OF_SCALE:
        return list(rv.owner.inputs)
    return [op.dist_params(rv.owner)[PLACE_OF_SCALE[family]]]


def _factors(expression: Any) -> list[Any]:
    """Split a product into its factors, down to the variables that have a name."""
    node = expression.owner
    if expression.name or node is None:
        return [expression]
    if isinstance(node.op, DimShuffle | COPIES) or isinstance(scalar_op(node), ps.Cast):
        return _factors(node.inputs[0])
    if isinstance(scalar_op(node), ps.Mul):
        return [factor for each in node.inputs for factor in _factors(each)]
    return [expression]


def priors_of(model: Any) -> dict[str, Prior]:
    """Read the prior of each free variable from the model's graph."""
    free = model.free_RVs
    uses = Uses(model)
    rewritable = find_effects(model).effects

    def parents(expressions: list[Any]) -> list[str]:
        found = set(ancestors(expressions, blockers=free))
        return [rv.name for rv in free if rv in found]

    priors = {}
    for rv in free:
        family = _family(rv)
        scales = _scale_parameters(rv)
        factors = _factors(scales[0]) if len(scales) == 1 else []
        width = math.inf if family in FLAT_FAMILIES else None
        if len(factors) == 1 and isinstance(factors[0], Constant):
            width = float(np.min(factors[0].data))
        if family == "Uniform":
            bounds = [_factors(each)[0] for each in rv.owner.op.dist_params(rv.owner)]
            if all(isinstance(each, Constant) for each in bounds):
                width = float(np.min(bounds[1].data - bounds[0].data))
        is_product = all(each.name for each in factors)
        use = uses.use_of(rv) if rv.ndim and not parents(scales) else None
        multipliers = [each for each in (use.scale, use.matrix) if each is not None] if use else []
        priors[rv.name] = Prior(
            family,
            scales=parents(scales),
            sd_formula=" * ".join(each.name for each in factors) if is_product else "",
            multiplied_by=parents(list(map(pt.as_tensor, multipliers))),
            width=width,
            can_be_rewritten=rv in rewritable,
        )
    return priors


class PyMCDensity:
    """The `Density` of a model. The result holds the variables in ``hidden`` under other names."""

    def __init__(self, model: Any, hidden: Mapping[str, str]) -> None:
        self._model = model
        self._stored_names = {rv.name: hidden.get(rv.name, rv.name) for rv in model.free_RVs}
        self._value_names = {
            stored: value.name
            for stored, value in zip(self._stored_names.values(), model.value_vars, strict=True)
        }

    def unconstrained(self, draws: Mapping[str, Any]) -> dict[str, Floats]:
        """Transform draws (draw, ...) of the free variables."""
        one_chain = {name: draws[stored][np.newaxis] for name, stored in self._stored_names.items()}
        points = unconstrained(self._model, one_chain, self._model.initial_point())  # type: ignore[arg-type]
        return {name: values[0] for name, values in self.of_sampler(points).items()}

    def of_sampler(self, point: Mapping[str, Any]) -> dict[str, Floats]:
        """Rename the variables of one of the sampler's own points."""
        return {stored: point[value] for stored, value in self._value_names.items()}

    @cached_property
    def _log_density(self) -> Callable[[Mapping[str, Any]], float]:
        return log_density_function(self._model)

    def __call__(self, point: Mapping[str, Any]) -> float:
        """Give the log density of an unconstrained point."""
        return self._log_density({own: point[stored] for stored, own in self._value_names.items()})


def with_pymc_model(run: StoredRun, model: Any) -> StoredRun:
    """Add to stored draws what the user's PyMC or Bambi model says."""
    posterior = run.whole_posterior() if run.whole_posterior else run.draws
    names = [str(variable.layout.name) for variable in posterior.variables]
    library = "bambi" if is_bambi_model(model) else "pymc"
    if library == "bambi":
        if not model.built:
            model.build()
        model = model.backend.model
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a PyMC or Bambi model, not {type(model).__name__}.")
    missing = [rv.name for rv in model.free_RVs if rv.name not in names]
    if len(missing) == len(model.free_RVs):
        raise ValueError(f"These are not draws of this model: they lack {listing(missing)}.")
    background = replace(run.background, library=library, describe=partial(priors_of, model))
    if missing or background.rewritten:
        return replace(run, background=background)
    background.density = PyMCDensity(model, {})
    free = run.free or free_variables(model, model.initial_point(0), {})
    return replace(run, background=background, free=free)
