"""A rewritten PyMC model: its forms, its effects at given points, and the check of its density."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.util import get_untransformed_name, is_transformed_name
from pytensor.graph.replace import clone_replace

from mcmc_tavc.core.types import Floats
from mcmc_tavc.forms.check import check_same_density, trial_points
from mcmc_tavc.forms.form import EffectDraws, Form, Forms
from mcmc_tavc.run.plan import Point
from mcmc_tavc.run.repair import moved
from mcmc_tavc.samplers.pymc.hierarchy.rewrite import Findings, ModelCopy


def _function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[[Point], list[Any]]:
    """Make a function of a point. It is called only a few times, so it needs no compiler."""
    function = pytensor.function(
        list(inputs), list(outputs), mode="FAST_COMPILE", on_unused_input="ignore"
    )

    @np.errstate(all="ignore")
    def of_point(point: Point) -> list[Any]:
        return list(function(*(np.asarray(point[each.name], each.dtype) for each in inputs)))

    return of_point


def _log_densities(model: Any) -> list[Any]:
    """Give the log prior, and each other term apart. A large term would hide a fault in another."""
    prior = model.logp(model.free_RVs)
    return [prior, *(model.logp([each]) for each in model.observed_RVs + model.potentials)]


class RewrittenModel:
    """The `Hierarchy` of a PyMC model. ``model`` is the new model, and ``original`` the user's.

    ``shown_as`` gives the name under which the user knows a variable. Call `check` before use.
    """

    def __init__(
        self, original: Any, found: Findings, shown_as: Callable[[str], str] = str
    ) -> None:
        self.original = original
        self._found = found
        self._copy = ModelCopy(original, found)
        self.model = self._copy.model
        effects = found.effects.values()
        self._terms = {name: term for effect in effects for name, term in effect.terms.items()}
        self._replaced = {name: effect.rv.name for effect in effects for name in effect.terms}
        self.variables = {name: shown_as(own) for name, own in self._replaced.items()}
        self.non_centred = {
            name: Form(*(each.get_value() for each in term.form))
            for name, term in self._terms.items()
        }
        for name, values in self.initial_values({}).items():
            self.model.set_initval(self.model[name], values)

    def data_of(self, forms: Forms) -> dict[str, Any]:
        """Give the values of the shared variables that hold these forms, by their names."""
        return {shared.name: values for shared, values in self._shared_values(forms)}

    def use(self, forms: Forms) -> None:
        """Give the model these forms."""
        for shared, values in self._shared_values(forms):
            shared.set_value(values)

    def settle(self, forms: Forms) -> None:
        """Give the model these forms for good, and keep the meaning of its initial values."""
        self.use(self.non_centred)
        start = moved(self, self.model.initial_point(0), self.non_centred, forms)
        self.use(forms)
        for name in self._terms:
            if self.model.rvs_to_initial_values[self.model[name]] is not None:
                self.model.set_initval(self.model[name], start[name])

    def _shared_values(self, forms: Forms) -> list[tuple[Any, Any]]:
        return [
            (shared, np.array(values, shared.dtype))
            for name, form in forms.items()
            for shared, values in zip(self._terms[name].form, form, strict=True)
        ]

    def _of_point(self, expressions: Sequence[Any]) -> list[Any]:
        """Turn expressions of the user's graph into ones of the new model's point."""
        copies = [self._copy(pt.as_tensor(each)) for each in expressions]
        return list(self.model.replace_rvs_by_values(copies))

    @cached_property
    def _effects_at(self) -> Callable[[Point], list[Any]]:
        terms = self._terms.values()
        parts = [part for term in terms for part in (term.standard, term.location, term.scale)]
        return _function(self.model.value_vars, self._of_point(parts))

    def effects(self, points: Sequence[Point], forms: Forms) -> dict[str, EffectDraws]:
        """Give the effects at these points."""
        self.use(forms)
        parts = map(np.array, zip(*map(self._effects_at, points), strict=True))
        return {name: EffectDraws(next(parts), next(parts), next(parts)) for name in self._terms}

    def gradients(self, points: Sequence[Point]) -> list[dict[str, Floats]]:
        """Give the gradient in each coordinate at these points, without a sampler."""
        model = self.model
        coordinates = [model.rvs_to_values[model[name]] for name in self._terms]
        function = _function(model.value_vars, pt.grad(model.logp(), coordinates))
        return [dict(zip(self._terms, function(point), strict=True)) for point in points]

    @cached_property
    def _point_at(self) -> Callable[[Point], list[Any]]:
        original = self.original
        outputs = []
        for rv in self.model.free_RVs:
            if rv.name in self._terms:
                outputs.append(self._terms[rv.name].given_standard)
                continue
            old = original[rv.name]
            transform = self.model.rvs_to_transforms[rv]
            outputs.append(old if transform is None else transform.forward(old, *old.owner.inputs))
        inputs = {rv: rv.type(name=rv.name) for rv in original.free_RVs}
        return _function(list(inputs.values()), clone_replace(outputs, inputs))

    def non_centred_point(self, draw: Mapping[str, Any]) -> Point:
        """Give the point of a draw of the user's free variables, in the non-centred form."""
        names = [each.name for each in self.model.value_vars]
        return dict(zip(names, self._point_at(draw), strict=True))

    def initial_values(self, given: Mapping[Any, Any]) -> dict[str, Any]:
        """Turn one chain's ``initvals`` into those of the new model, in the non-centred form."""
        original = self.original
        by_name = {}
        for key, values in given.items():
            name = getattr(key, "name", key)
            is_plain = not is_transformed_name(name)
            by_name[name if is_plain else get_untransformed_name(name)] = (name, values)
        in_model = [
            rv.name for rv, own in original.rvs_to_initial_values.items() if own is not None
        ]
        effects = {*by_name, *in_model} & set(self._replaced.values())
        transformed = set(by_name) & {rv.name for rv in self._found.transforms}

        converted = dict(own for name, own in by_name.items() if name not in effects | transformed)
        if effects or transformed:
            make = make_initial_point_fn(model=original, overrides=given, return_transformed=False)
            draw = make(0)
            point = self.non_centred_point(draw)
            converted |= {name: draw[name] for name in transformed}
            converted |= {z: point[z] for z, name in self._replaced.items() if name in effects}
        return converted

    def check(self) -> None:
        """Raise an error unless the two models have the same posterior."""
        original, found = self.original, self._found
        values = []
        log_jacobian = sum(effect.log_jacobian for effect in found.effects.values())
        for rv in original.free_RVs:
            transform = original.rvs_to_transforms[rv]
            values.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
            if rv in found.transforms:
                new = found.transforms[rv]
                change = new.log_jac_det(new.forward(rv)) - transform.log_jac_det(values[-1])
                log_jacobian += change.sum()
        log_jacobian, *values = self._of_point([log_jacobian, *values])
        prior, *others = _log_densities(self.model)
        new_side = _function(self.model.value_vars, [*values, prior - log_jacobian, *others])
        old_side = _function(original.value_vars, _log_densities(original))

        names = [each.name for each in original.value_vars]
        for point, forms in trial_points(self.model.initial_point(0), self.non_centred):
            self.use(forms)
            results = new_side(point)
            old_point = dict(zip(names, results, strict=False))
            check_same_density(old_side(old_point), results[len(names) :])
        self.use(self.non_centred)
