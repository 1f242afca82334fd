"""The model that the sampler moves in, and how its draws become those that the user gets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from mcmc_tavc.data.sampler_stats import SAMPLED_PREFIX, STATISTICS_GROUPS
from mcmc_tavc.forms.check import warning_of_failure
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import groups_of, new_result
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.repair import check_same_effects
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource
from mcmc_tavc.samplers.pymc.other_groups import as_of_model, with_own_dims
from mcmc_tavc.samplers.pymc.postprocessing import Postprocessing

if TYPE_CHECKING:
    from mcmc_tavc.samplers.pymc.hierarchy.rewritten import RewrittenModel


def free_variables(model: Any, shapes: Mapping[str, Sequence[int]]) -> dict[str, int]:
    """Count the continuous scalars of each free variable, from its unconstrained shape."""
    discrete = set(model.discrete_value_vars)
    return {
        rv.name: 0 if value in discrete else int(math.prod(shapes[value.name]))
        for rv, value in zip(model.free_RVs, model.value_vars, strict=True)
    }


class SampledModel:
    """A PyMC model as it is sampled. With ``repair``, its hierarchies are rewritten.

    The detectors need every free variable. So one that the user does not get is stored among the
    statistics.

    Attributes
    ----------
    model : pymc.Model
        The model for the sampler.
    hierarchy : RewrittenModel or None
        The rewritten effects, if there are any.
    left_alone : dict
        Why each of these variables could not be rewritten.
    hidden : dict
        For each free variable that the user does not get, its name among the statistics.
    """

    def __init__(self, model: Any, postprocessing: Postprocessing | None, repair: bool) -> None:
        self.hierarchy: RewrittenModel | None = None
        self.left_alone: dict[str, str] = {}
        shown_as = str if postprocessing is None else postprocessing.shown_as
        if repair:
            # These files import PyMC, which is optional.
            from mcmc_tavc.samplers.pymc.hierarchy import rewrite, rewritten

            with warning_of_failure():
                found = rewrite.find_effects(model)
                self.left_alone = {shown_as(name): why for name, why in found.left_alone.items()}
                if found.effects:
                    self.hierarchy = rewritten.RewrittenModel(model, found, shown_as)
        self.model = model if self.hierarchy is None else self.hierarchy.model
        self.postprocessing = postprocessing
        self._original = model
        self._coordinates = list(self.hierarchy.variables) if self.hierarchy else []
        self.hidden = {name: name for name in self._coordinates}
        for rv in self.model.free_RVs:
            if shown_as(rv.name) != rv.name and rv.name not in self.hidden:
                self.hidden[rv.name] = SAMPLED_PREFIX + rv.name

    def use(self, forms: Forms) -> None:
        """Give any rewritten effects these forms."""
        if self.hierarchy is not None:
            self.hierarchy.use(forms)

    def check_can_resume(self, forms: Forms) -> None:
        """Refuse stored forms that are not those of this model's effects."""
        own = {} if self.hierarchy is None else self.hierarchy.non_centred
        check_same_effects(forms, own)

    def fit_arguments(self, arguments: dict[str, Any]) -> None:
        """Make the user's arguments of ``pm.sample`` mean the same for the rewritten model."""
        if self.hierarchy is None:
            return
        arguments["model"] = self.model
        if arguments.get("var_names") is not None:
            arguments["var_names"] = [*arguments["var_names"], *self._coordinates]
        given = arguments.get("initvals")
        if isinstance(given, Mapping):
            arguments["initvals"] = self.hierarchy.initial_values(given)
        elif given is not None:
            arguments["initvals"] = [self.hierarchy.initial_values(own or {}) for own in given]

    def free_variables(self, shapes: Mapping[str, Sequence[int]]) -> dict[str, int]:
        """Count the scalars of each free variable, under the name that the result has for it."""
        sizes = free_variables(self.model, shapes)
        return {self.hidden.get(name, name): size for name, size in sizes.items()}

    def layout(self, example: Values) -> tuple[Values, Dims, Values]:
        """Give the user's variables with no draws, and their dimensions and labels."""
        dims = self.model.named_vars_to_dims
        example = self._of_users_model(example)
        if self.postprocessing is not None:
            example, dims = self.postprocessing.example(example)
        return example, dims, self.model.coords

    def shown(self, blocks: Mapping[int, DrawBlock]) -> dict[int, DrawBlock]:
        """Give each chain's draws as the user will get them."""
        values: Mapping[int, Any] = {
            chain: self._of_users_model(block.values) for chain, block in blocks.items()
        }
        if self.postprocessing is not None:
            values = self.postprocessing.apply(values)
        return {
            chain: DrawBlock(values[chain], {**block.stats, **self._statistics(block.values)})
            for chain, block in blocks.items()
        }

    def _of_users_model(self, variables: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """Leave out the coordinates, and give the rest the order of a plain ``pm.sample``."""
        if self.hierarchy is None:
            return variables
        model = self._original
        free = sorted(model.free_RVs, key=lambda rv: model.rvs_to_transforms[rv] is not None)
        names = [each.name for each in [*free, *model.deterministics]]
        return {name: variables[name] for name in names if name in variables}

    def _statistics(self, variables: Mapping[Any, Any]) -> dict[Any, Any]:
        return {
            stored: variables[name] for name, stored in self.hidden.items() if name in variables
        }

    def shown_result(self, result: Any) -> Any:
        """Store the hidden variables of a result of ``pm.sample`` among its statistics."""
        if type(result) is dict or not self.hidden:
            return result
        groups = groups_of(result)
        for draws, stats in STATISTICS_GROUPS.items():
            if draws in groups and stats in groups:
                for name, array in self._statistics(groups[draws]).items():
                    values = array.transpose("chain", "draw", ...).values
                    groups[stats][name] = with_own_dims(name, values)
        if self.hierarchy is not None:
            groups = as_of_model(groups, self._original, self._of_users_model)
        return new_result(groups, result.attrs)

    def draws_of(self, earlier: EarlierRun) -> Values:
        """Give the draws (chain, draw, ...) of an earlier run as the sampler had them."""
        draws = self.postprocessing.undo(earlier) if self.postprocessing else earlier.values
        stats = earlier.stats if earlier.stats_follow_posterior else {}
        hidden = {name: stats[own].values for name, own in self.hidden.items() if own in stats}
        return {**draws, **hidden}


@dataclass(frozen=True)
class ShownSource:
    """A `DrawSource` that gives the draws as the user will get them."""

    source: DrawSource
    sampled: SampledModel

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come."""
        return self.source.progress()

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        return self.sampled.shown(self.source.read(rows))

    def last_state(self) -> Mapping[str, NDArray[Any]]:
        """Give the sampler's own state."""
        return self.source.last_state()
