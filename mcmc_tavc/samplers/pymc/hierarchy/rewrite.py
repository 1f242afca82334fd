"""Making a new PyMC model in which each effect is a Deterministic of its coordinates.

PyMC's own round trip through a function graph refuses initial values and nested models, and it
copies ``pm.Data``. So the graph is copied here. The copy shares the user's data.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from graphlib import TopologicalSorter
from typing import Any

import pymc as pm
from pymc.distributions.transforms import CholeskyCovPacked
from pytensor.graph import Variable, ancestors
from pytensor.graph.basic import clone_get_equiv

from mcmc_tavc.forms.effect import LeftAlone
from mcmc_tavc.samplers.pymc.hierarchy.cholesky import RowsAsDirections
from mcmc_tavc.samplers.pymc.hierarchy.effects import PyMCEffect, rewritten_effect
from mcmc_tavc.samplers.pymc.hierarchy.uses import Uses


@dataclass
class Findings:
    """What is to be rewritten in a model.

    Attributes
    ----------
    effects : dict
        The effect that takes the place of each of these free variables.
    transforms : dict
        The new transform of each of these free variables.
    left_alone : dict
        Why each of these variables, by name, cannot be rewritten.
    """

    effects: dict[Any, PyMCEffect] = field(default_factory=dict)
    transforms: dict[Any, Any] = field(default_factory=dict)
    left_alone: dict[str, str] = field(default_factory=dict)


def find_effects(model: Any) -> Findings:
    """Find the hierarchies of a model."""

    @cache
    def shapes() -> Mapping[str, tuple[int, ...]]:
        return {name: tuple(map(int, own)) for name, own in model.eval_rv_shapes().items()}

    uses = Uses(model)
    found = Findings()
    for rv in model.free_RVs:
        try:
            effect = rewritten_effect(rv, model.rvs_to_transforms[rv], uses, shapes)
        except LeftAlone as reason:
            found.left_alone[rv.name] = str(reason)
            continue
        if effect is not None:
            found.effects[rv] = effect
    for parent in uses.parents(found.effects):
        if isinstance(model.rvs_to_transforms[parent], CholeskyCovPacked):
            found.transforms[parent] = RowsAsDirections(shapes()[parent.name][-1])
    return found


class ModelCopy:
    """The rewritten ``model``. Call this object with an expression of the user's, for its copy."""

    def __init__(self, original: Any, found: Findings) -> None:
        self._original = original
        self._found = found
        self._copies: dict[Any, Any] = {}
        self.model = pm.Model(model=None, check_bounds=original.check_bounds)
        for dim, length in original.dim_lengths.items():
            self.model.add_coord(dim, original.coords[dim], length=length)
        for data in original.data_vars:
            self._add(data, data, self.model.data_vars)

        for rv in self._parents_first():
            if rv in found.effects:
                self._add_effect(found.effects[rv])
            else:
                self._add_free(rv, found.transforms.get(rv, original.rvs_to_transforms[rv]))
        for rv in original.observed_RVs:
            observed = self(original.rvs_to_values[rv])
            self.model.create_value_var(
                self(rv), transform=None, default_transform=None, value_var=observed
            )
            self._add(rv, self(rv), self.model.observed_RVs)
        for variable in original.deterministics:
            self._add(variable, self(variable), self.model.deterministics)
        for variable in original.potentials:
            self._add(variable, self(variable), self.model.potentials)

        for rv, initial in original.rvs_to_initial_values.items():
            if rv not in found.effects:
                is_graph = isinstance(initial, Variable)
                self.model.rvs_to_initial_values[self(rv)] = self(initial) if is_graph else initial

    def __call__(self, expression: Any) -> Any:
        """Give the copy of an expression, which is made of the new model's variables."""
        if expression.owner is None:
            return expression  # It is the user's data, which PyTensor would copy.
        done = [each for each in self._copies if isinstance(each, Variable)]
        clone_get_equiv(done, [expression], False, False, self._copies)
        return self._copies[expression]

    def _parents_first(self) -> list[Any]:
        """Order the free variables. A term that was non-centred may now come after its scale."""
        free = self._original.free_RVs
        order: TopologicalSorter[Any] = TopologicalSorter(dict.fromkeys(free, ()))
        for rv in free:
            effect = self._found.effects.get(rv)
            inputs = rv.owner.inputs if effect is None else [effect.value]
            needed = set(ancestors(inputs, blockers=free))
            order.add(rv, *(each for each in free if each in needed))
        return list(order.static_order())

    def _add(self, old: Any, new: Any, kind: list[Any]) -> None:
        new.name = old.name
        kind.append(new)
        self.model.add_named_variable(new, self._original.named_vars_to_dims.get(old.name))

    def _add_free(self, rv: Any, transform: Any) -> None:
        self.model.create_value_var(self(rv), transform=transform, default_transform=None)
        self._add(rv, self(rv), self.model.free_RVs)
        self.model.set_initval(self(rv), None)

    def _add_effect(self, effect: PyMCEffect) -> None:
        for term in effect.terms.values():
            self._add_free(term.coordinate, transform=None)
        rv = effect.rv
        value = rv.type.filter_variable(self(effect.value).astype(rv.dtype)).copy()
        self._copies[rv] = value
        self._add(rv, value, self.model.deterministics)
