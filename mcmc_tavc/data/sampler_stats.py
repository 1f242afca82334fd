"""What Hamiltonian samplers record about each draw, under one name for each statistic."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Background
from mcmc_tavc.data.draws import Variable
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Variables
from mcmc_tavc.data.selection import Selectors, with_all_scalars
from mcmc_tavc.data.tavc_group import RecordedRun
from mcmc_tavc.streaming.sampler_sums import SamplerSums

# Our name of each statistic, and its names in PyMC, ArviZ, nutpie, Stan, NumPyro, BlackJAX, Turing.
NAMES = {
    "diverging": ("diverging", "divergent__", "n_divergent__", "is_divergent", "numerical_error"),
    "energy": ("energy", "energy__", "hamiltonian_energy"),
    "at_limit": ("reached_max_treedepth", "maxdepth_reached"),
    "depth": ("tree_depth", "depth", "treedepth__", "num_trajectory_expansions"),
    "steps": ("n_steps", "tree_size", "n_leapfrog__", "num_steps", "num_integration_steps"),
    "density": ("lp", "logp", "lp__", "log_density"),
}
# An adapter passes on every statistic that has one of these names.
JUDGED_STATS = tuple(name for names in NAMES.values() for name in names)
# These show that the draws come from a Hamiltonian sampler.
HAMILTONIAN_STATS = tuple(name for name in JUDGED_STATS if name not in NAMES["density"])
# Each tuple has the names of one statistic in samplers that can go on from each other's draws.
SYNONYMS = (
    *NAMES.values(),
    ("acceptance_rate", "mean_tree_accept"),
)
# Our results record their sampler. In any other, one of these statistics may give it away.
SAMPLER_BY_STATISTIC = {
    "maxdepth_reached": "nutpie",
    "reached_max_treedepth": "pymc",
    "treedepth__": "cmdstan",
    "num_steps": "numpyro",
    "num_integration_steps": "blackjax",
}
# A free variable that the posterior does not hold is stored among the statistics, with a prefix.
# The first marks the coordinates of a rewritten effect, and the second others, as Bambi's offsets.
REPARAM_PREFIX = "reparam_"
SAMPLED_PREFIX = "sampled_"
STATISTICS_GROUPS = {"posterior": "sample_stats", "warmup_posterior": "warmup_sample_stats"}

# One chain's statistics, each an array (draw,), by our names.
ChainStats = dict[str, Floats]


def renamed_like(stats: Mapping[Any, Any], other_names: Collection[Any]) -> dict[Any, Any]:
    """Give statistics under the names that another sampler has for them, where it has any."""
    renamed = dict(stats)
    for names in SYNONYMS:
        own = [name for name in names if name in stats]
        wanted = [name for name in names if name in other_names]
        if own and wanted and wanted[0] not in stats:
            renamed[wanted[0]] = renamed.pop(own[0])
    return renamed


@dataclass(frozen=True)
class SamplerStats:
    """What the sampler recorded. It is false if that is nothing but the log density.

    Attributes
    ----------
    sums : dict
        The totals of each chain, by its name. They count thinned-out draws too, where known.
    per_draw : dict
        The statistics of each chain's stored draws, by its name.
    draws : int
        The number of draws that ``sums`` count, in all chains.
    sampler : str
        The sampler's name, such as "nutpie", or "" if it is not known.
    max_depth : int, optional
        The maximum tree depth, if the sampler states it.
    """

    sums: dict[Any, SamplerSums] = field(default_factory=dict)
    per_draw: dict[Any, ChainStats] = field(default_factory=dict)
    draws: int = 0
    sampler: str = ""
    max_depth: int | None = None

    @classmethod
    def of_draws(
        cls, per_draw: dict[Any, ChainStats], sampler: str = "", max_depth: int | None = None
    ) -> "SamplerStats":
        """Sum the statistics of stored draws."""
        sums = {}
        draws = 0
        for chain, statistics in per_draw.items():
            sums[chain] = SamplerSums()
            sums[chain].extend(statistics)
            draws += max(map(len, statistics.values()))
        return cls(sums, per_draw, draws, sampler, max_depth)

    def __bool__(self) -> bool:
        has_only_density = self.per_draw and all(
            set(own) == {"density"} for own in self.per_draw.values()
        )
        return bool(self.sums) and not has_only_density

    @property
    def divergences(self) -> int:
        """The number of divergent draws in all chains."""
        return sum(chain.divergences for chain in self.sums.values())

    @property
    def stored_divergences(self) -> int:
        """The number of divergent draws among those that are stored."""
        return sum(int(np.sum(flags > 0)) for flags in self.by_chain("diverging").values())

    @property
    def is_thinned(self) -> bool:
        """Whether ``sums`` count more draws than ``per_draw`` holds."""
        stored = (max(map(len, own.values()), default=0) for own in self.per_draw.values())
        return self.draws > sum(stored)

    @property
    def bfmi(self) -> float:
        """The E-BFMI of all chains together; NaN if no energy was recorded."""
        squares = sum(chain.energy_squares for chain in self.sums.values())
        changes = sum(chain.energy_changes for chain in self.sums.values())
        return changes / squares if squares > 0 else np.nan

    @property
    def steps_per_draw(self) -> float:
        """The mean number of leapfrog steps; NaN if they were not recorded."""
        draws = sum(chain.step_count for chain in self.sums.values())
        return sum(chain.steps for chain in self.sums.values()) / draws if draws else np.nan

    def by_chain(self, statistic: str) -> dict[Any, Floats]:
        """Give one statistic of the stored draws, for each chain that has it."""
        return {chain: own[statistic] for chain, own in self.per_draw.items() if statistic in own}

    def without_first(self, count: int) -> "SamplerStats":
        """Drop the first draws of every chain."""
        if not self.per_draw:
            return self
        per_draw = {
            chain: {name: values[count:] for name, values in statistics.items()}
            for chain, statistics in self.per_draw.items()
        }
        return SamplerStats.of_draws(per_draw, self.sampler, self.max_depth)


def _recorded_names(recorded: Mapping[Any, Any]) -> dict[str, str]:
    """Give the sampler's own name of each statistic that it has recorded."""
    found = {}
    for statistic, names in NAMES.items():
        present = [name for name in names if name in recorded]
        if present:
            found[statistic] = present[0]
    return found


def _one_value_a_draw(statistic: str, values: Any) -> Floats:
    """Join the values (draw, ...) that several step methods of one PyMC draw have recorded."""
    columns = np.asarray(values, np.float64)
    if columns.ndim == 1:
        return columns
    join = np.add if statistic in ("energy", "steps") else np.maximum
    return np.asarray(join.reduce(columns, axis=tuple(range(1, columns.ndim))))


def under_our_names(recorded: Mapping[Any, Any]) -> ChainStats:
    """Pick the statistics that we read from one chain's arrays (draw, ...)."""
    return {
        statistic: _one_value_a_draw(statistic, recorded[name])
        for statistic, name in _recorded_names(recorded).items()
    }


def sampler_that_recorded(recorded: Mapping[Any, Any]) -> str:
    """Tell the sampler from the names of its statistics; "" if they do not show it."""
    return next((sampler for name, sampler in SAMPLER_BY_STATISTIC.items() if name in recorded), "")


def _statistics_group(data: Data, given: Variables | None, selectors: Selectors) -> Any:
    if given is not None:
        recorded = group_of(given, "sample_stats")
        if not isinstance(recorded, Mapping):
            raise TypeError(f"sample_stats must be a Dataset or dict, not {type(given).__name__}.")
        return recorded
    name = STATISTICS_GROUPS.get(selectors.get("group", "posterior"))
    return group_of(data, name) if name in group_names(data) else {}


def _selected(recorded: Any, names: list[str], selectors: Selectors) -> list[Variable]:
    """Select some statistics. Only the selectors that choose chains and draws apply to them."""
    chosen = with_all_scalars(selectors)
    chosen.pop("group", None)
    chosen["var_names"] = names
    return select_draws(recorded, chosen, weighted=True).variables


def is_sampled_coordinate(name: object) -> bool:
    """Tell whether a statistic of this name holds a free variable."""
    return isinstance(name, str) and name.startswith((REPARAM_PREFIX, SAMPLED_PREFIX))


def sampled_coordinates(
    data: Data, given: Variables | None, selectors: Selectors
) -> list[Variable]:
    """Read the free variables that are stored among the statistics."""
    recorded = _statistics_group(data, given, selectors)
    names = list(filter(is_sampled_coordinate, recorded))
    return _selected(recorded, names, selectors) if names else []


def background_of(data: Data, given: Variables | None, selectors: Selectors) -> Background:
    """Read what a result says of its model and its settings."""
    run = RecordedRun.of(data, selectors.get("group", "posterior"))
    stats = _statistics_group(data, given, selectors)
    return Background.of_result({} if run is None else run.group.attrs, stats)


def sampler_stats(data: Data, given: Variables | None, selectors: Selectors) -> SamplerStats:
    """Read the statistics that are ``given``, or else those of the selected draws of ``data``."""
    recorded = _statistics_group(data, given, selectors)
    names = _recorded_names(recorded)
    if not names:
        return SamplerStats()

    statistic_of = {name: statistic for statistic, name in names.items()}
    per_draw: dict[Any, ChainStats] = {}
    for variable in _selected(recorded, list(names.values()), selectors):
        statistic = statistic_of[str(variable.layout.name)]
        for chain, values in zip(variable.chain_names, variable.chains, strict=True):
            if len(values):
                per_draw.setdefault(chain, {})[statistic] = _one_value_a_draw(statistic, values)

    attrs = getattr(recorded, "attrs", {})
    run = RecordedRun.of(data, selectors.get("group", "posterior")) if given is None else None
    sampler = run.sampler if run else ""
    sampler = sampler or sampler_that_recorded(recorded) or str(attrs.get("inference_library", ""))
    stats = SamplerStats.of_draws(per_draw, sampler, attrs.get("max_depth"))

    # Thinning hides most divergences and all of a low E-BFMI, so a thinned run stores its totals.
    totals = run.sums_before_thinning if run else None
    if totals is not None and totals["kept_draws"] == stats.draws:
        sums = [SamplerSums(**chain) for chain in totals["chains"]]
        return replace(stats, sums=dict(zip(per_draw, sums, strict=False)), draws=totals["draws"])
    return stats


def sums_as_json(stats: SamplerStats, kept_draws: int) -> str:
    """Give the attribute ``sampler_sums`` of the ``tavc`` group of a thinned run."""
    chains = [asdict(chain) for chain in stats.sums.values()]
    return json.dumps({"draws": stats.draws, "kept_draws": kept_draws, "chains": chains})
