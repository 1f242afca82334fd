"""The model that the sampler moves in, and how its draws become those that the user gets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from mcmc_tavc.data.sampler_stats import SAMPLED_PREFIX, STATISTICS_GROUPS
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import groups_of, new_result
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource
from mcmc_tavc.samplers.pymc.postprocessing import Postprocessing


def free_variables(model: Any, shapes: Mapping[str, Sequence[int]]) -> dict[str, int]:
    """Count the continuous scalars of each free variable, from its unconstrained shape."""
    discrete = set(model.discrete_value_vars)
    return {
        rv.name: 0 if value in discrete else int(math.prod(shapes[value.name]))
        for rv, value in zip(model.free_RVs, model.value_vars, strict=True)
    }


class SampledModel:
    """A PyMC model as it is sampled.

    The detectors need every free variable. So one that the user does not get is stored among the
    statistics.

    Attributes
    ----------
    model : pymc.Model
        The model for the sampler.
    hidden : dict
        For each free variable that the user does not get, its name among the statistics.
    """

    def __init__(self, model: Any, postprocessing: Postprocessing | None) -> None:
        self.model = model
        self.postprocessing = postprocessing
        self.hidden = {
            rv.name: SAMPLED_PREFIX + rv.name
            for rv in model.free_RVs
            if postprocessing is not None and postprocessing.drops(rv.name)
        }

    def use(self, forms: Forms) -> None:
        """Give the model these forms."""

    def data_of(self, forms: Forms) -> dict[str, Any]:
        """Give the model these forms."""
        return {}

    def free_variables(self, shapes: Mapping[str, Sequence[int]]) -> dict[str, int]:
        """Count the scalars of each free variable, under the name that the result has for it."""
        sizes = free_variables(self.model, shapes)
        return {self.hidden.get(name, name): size for name, size in sizes.items()}

    def layout(self, example: Values) -> tuple[Values, Dims, Values]:
        """Give the user's variables with no draws, and their dimensions and labels."""
        dims = self.model.named_vars_to_dims
        if self.postprocessing is not None:
            example, dims = self.postprocessing.example(example)
        return example, dims, self.model.coords

    def shown(self, blocks: Mapping[int, DrawBlock]) -> dict[int, DrawBlock]:
        """Give each chain's draws as the user will get them."""
        values: Mapping[int, Any] = {chain: block.values for chain, block in blocks.items()}
        if self.postprocessing is not None:
            values = self.postprocessing.apply(values)
        return {
            chain: DrawBlock(values[chain], {**block.stats, **self._statistics(block.values)})
            for chain, block in blocks.items()
        }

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
                    own_dims = [f"{name}_dim_{axis}" for axis in range(array.ndim - 2)]
                    groups[stats][name] = (("chain", "draw", *own_dims), values)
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
