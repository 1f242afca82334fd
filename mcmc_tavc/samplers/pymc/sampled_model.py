"""The model that the sampler moves in, and how its draws become those that the user gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.sampler_stats import SAMPLED_PREFIX, STATISTICS_GROUPS
from mcmc_tavc.forms.check import warning_of_failure
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import groups_of, new_result
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.plan import Point
from mcmc_tavc.run.repair import check_same_effects
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource
from mcmc_tavc.samplers.pymc.other_groups import as_of_model, with_own_dims
from mcmc_tavc.samplers.pymc.points import free_variables, last_points
from mcmc_tavc.samplers.pymc.postprocessing import Postprocessing
from mcmc_tavc.samplers.pymc.tuning import start_without_jitter

if TYPE_CHECKING:
    from mcmc_tavc.samplers.pymc.hierarchy.rewritten import RewrittenModel
    from mcmc_tavc.samplers.pymc.reuse.memory import Reuse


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

    def __init__(
        self, model: Any, postprocessing: Postprocessing | None, repair: bool, reuse: "Reuse"
    ) -> None:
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
                    hierarchy = rewritten.RewrittenModel(model, found, shown_as)
                    shapes = [form.precision.shape for form in hierarchy.non_centred.values()]
                    reuse.remember(("same posterior", *shapes), hierarchy.check)
                    self.hierarchy = hierarchy
        self.model = model if self.hierarchy is None else self.hierarchy.model
        self.postprocessing = postprocessing
        self._original = model
        self._arguments: Mapping[str, Any] = {}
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
        self._arguments = arguments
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

    def data_of(self, forms: Forms) -> Mapping[str, Any]:
        """Give any rewritten effects these forms, and give the data that hold the forms."""
        self.use(forms)
        return {} if self.hierarchy is None else self.hierarchy.data_of(forms)

    @cached_property
    def example_point(self) -> Point:
        """Some point of the sampler, which shows the shapes and the types."""
        return dict(self.model.initial_point(0))

    @property
    def free(self) -> dict[str, int]:
        """The continuous scalars of each free variable, by the name that the result has for it."""
        return free_variables(self.model, self.example_point, self.hidden)

    def start_without_jitter(self, chain: int) -> Point:
        """Give a chain's unconstrained initial point, with any ``initvals`` of ``pm.sample``."""
        return start_without_jitter(self._arguments, chain)

    def located(self, head: HeadStart) -> HeadStart:
        """Find the points of a head start in this model."""
        own_forms = {} if self.hierarchy is None else self.hierarchy.non_centred
        located = head.located(self.example_point, own_forms, self._points_of)
        self.use(own_forms)
        return located

    def _points_of(self, fit: EarlierRun, forms: Forms) -> Sequence[Point]:
        needs_conversion = self.hierarchy is not None and not forms
        model = self._original if needs_conversion else self.model
        try:
            draws = self.draws_of(fit)
        except (KeyError, ValueError):  # Bambi cannot undo its changes to another model's draws.
            raise AnotherModel("it has other terms") from None
        missing = [rv.name for rv in model.free_RVs if rv.name not in draws]
        if missing:
            raise AnotherModel(f"it lacks {listing(missing)}")
        points = last_points(model, draws)
        if self.hierarchy is None or forms:
            return points
        chains = [
            {name: own[chain, -1] for name, own in draws.items()} for chain in range(fit.chains)
        ]
        return list(map(self.hierarchy.non_centred_point, chains))  # type: ignore[arg-type]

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
