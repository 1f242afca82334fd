"""A run as the detectors see it: as stored draws, or as the running sums of a monitor.

Either way, its scalars stand in one row, and a scalar is known by its position there.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Background, Prior
from mcmc_tavc.data.draws import Chains, Draws, Variable, is_lazy
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.data.padding import unpadded_length
from mcmc_tavc.data.sampler_stats import SAMPLED_PREFIX, SamplerStats
from mcmc_tavc.data.tavc_group import FreeVariables
from mcmc_tavc.engine.eager import evaluate_now
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.estimators.repeats import Repeats
from mcmc_tavc.estimators.weighting import widest_tile
from mcmc_tavc.problems.finding import Finding, Mask, Positions
from mcmc_tavc.problems.terms import Terms
from mcmc_tavc.streaming.fingerprints import Fingerprints
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.motion import Motion

# Scalars are copied out of their variables in batches of about this many values.
BATCH_VALUES = 1 << 23


@dataclass(kw_only=True)
class Run:
    """What both forms of a run have.

    Attributes
    ----------
    layouts : sequence of Layout
        The variables, in the order of their scalars.
    length : int
        The number of draws in the longest chain.
    stats : SamplerStats
        What the sampler recorded.
    terms : Terms
        The names that advice is to use.
    free : dict, optional
        The variables that the sampler moves, if the run has recorded them. Each has its number
        of unconstrained scalars, which is 0 for a discrete variable.
    background : Background
        What is known of the model, and of the settings that have been tried.
    notes : list of str
        The detectors add remarks here that are no findings.
    """

    layouts: Sequence[Layout]
    length: int
    stats: SamplerStats = field(default_factory=SamplerStats)
    terms: Terms = field(default_factory=Terms)
    free: FreeVariables | None = None
    background: Background = field(default_factory=Background)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def starts(self) -> Positions:
        """The position of each variable's first scalar, and last the number of all scalars."""
        return np.cumsum([0, *(layout.size for layout in self.layouts)])

    @property
    def size(self) -> int:
        """The number of scalars."""
        return int(self.starts[-1])

    @property
    def total_draws(self) -> int:
        """The number of draws in all chains."""
        raise NotImplementedError

    @cached_property
    def shapes(self) -> dict[Hashable, tuple[int, ...]]:
        """The shape of each variable, by its name."""
        return {layout.name: layout.shape for layout in self.layouts}

    def labels(self) -> list[str]:
        """Give the name of every scalar."""
        return [label for layout in self.layouts for label in layout.labels()]

    def locate(self, scalar: int) -> tuple[int, int]:
        """Give the number of a scalar's variable, and the scalar's position within that."""
        variable = int(np.searchsorted(self.starts, scalar, "right")) - 1
        return variable, int(scalar - self.starts[variable])

    def label(self, scalar: int) -> str:
        """Give a scalar's name."""
        variable, position = self.locate(scalar)
        return self.layouts[variable].label(position)

    def variable_numbers(self, scalars: Positions) -> Positions:
        """Give the number of each scalar's variable."""
        return np.searchsorted(self.starts, scalars, "right") - 1

    def variable_names(self, scalars: Positions) -> list[str]:
        """Name the variables to which some scalars belong, in the order of those scalars."""
        numbers = dict.fromkeys(self.variable_numbers(scalars).tolist())
        return [str(self.layouts[number].name) for number in numbers]

    def scalars_of(self, names: Collection[str]) -> Positions:
        """Give the first scalar of each of these variables, in their order."""
        starts = {
            str(layout.name): start
            for layout, start in zip(self.layouts, self.starts, strict=False)
        }
        return np.array([starts[name] for name in names if name in starts], np.intp)

    def users_name(self, name: str) -> str:
        """Give the variable of the user's model that a sampled variable stands for."""
        return (self.background.rewritten or {}).get(name, name.removeprefix(SAMPLED_PREFIX))

    def prior_of(self, name: str) -> Prior | None:
        """Give what the model says of a sampled variable, if the model is known."""
        return self.background.priors.get(self.users_name(name))

    def add_to_warning(self, finding: Finding, report: Report) -> None:
        """Add a finding to a call's warning, after the names of the scalars that have it."""
        text = f"{finding.detail[0].lower()}{finding.detail[1:]} {finding.advice}".removesuffix(".")
        marks = np.split(finding.affected(self.size), self.starts[1:-1])
        for layout, marked in zip(self.layouts, marks, strict=True):
            report.remark(layout, text, marked)


@dataclass(kw_only=True)
class StreamedRun(Run):
    """A run of which only running sums are known. The lists have an entry for each chain.

    ``has_other_draws`` says that the kept draws hold more variables than the sums.
    """

    chain_names: list[Any]
    sums: list[SplitChain]
    motions: list[Motion]
    fingerprints: list[Fingerprints]
    estimate: Estimate
    rhat: Floats
    has_other_draws: bool = False

    @property
    def total_draws(self) -> int:
        """The number of draws in all chains."""
        return self.estimate.n

    @property
    def lengths(self) -> list[int]:
        """The number of draws in each chain."""
        return [chain.state.n for chain in self.sums]


@dataclass(kw_only=True)
class StoredRun(Run):
    """A run whose draws can be read again.

    Attributes
    ----------
    draws : Draws
        The draws, in memory or on Dask.
    figures : dict
        The figures of every scalar, from `problems.figures`. The detectors that look at the
        sampled variables need none.
    repeats : Repeats, optional
        How many draws each row stands for, if the rows have such weights.
    burn_in : int
        The number of first draws that the detectors do not see.
    whole_posterior : callable, optional
        Gives the same draws of every variable, if these are only the ones that a target covers.
        `problems.evidence` sets it, and says which detectors see them.
    has_only_free_variables : bool
        Whether it is known that none of the variables is a Deterministic.
    """

    draws: Draws
    figures: Columns
    repeats: Repeats | None = None
    burn_in: int = 0
    whole_posterior: Callable[[], Draws] | None = None
    has_only_free_variables: bool = False

    @classmethod
    def of(
        cls,
        draws: Draws,
        figures: Columns,
        stats: SamplerStats | None = None,
        repeats: Repeats | None = None,
    ) -> "StoredRun":
        """Describe selected draws."""
        run = cls(
            layouts=[variable.layout for variable in draws.variables],
            length=max(_longest_chain(variable) for variable in draws.variables),
            stats=SamplerStats() if stats is None else stats,
            draws=draws,
            figures=figures,
            repeats=repeats,
        )
        if repeats is not None and run.size:
            run.length = max(map(len, run.chains(0).values()), default=0)
        return run

    @property
    def varying(self) -> Mask:
        """Mark the scalars that have estimates: they are finite, long enough and not constant."""
        return np.asarray(self.figures["mcse_mean"] > 0)

    @property
    def total_draws(self) -> int:
        """The number of stored draws in all chains."""
        return sum(map(len, self.chains(0).values()))

    def differs_at_ends(self) -> Mask:
        """Mark the scalars whose first and last draws differ in the first chain. That is quick."""
        marks = []
        for variable in self.draws.variables:
            chain = variable.chains[0]
            differs = chain[0] != chain[-1] if len(chain) else np.zeros(variable.layout.size, bool)
            marks.append(np.ravel(np.asarray(differs)))
        return np.concatenate(marks)

    def chains(self, scalar: int) -> dict[Any, Floats]:
        """Copy the chains of one scalar, by their names. Empty chains are left out."""
        number, position = self.locate(scalar)
        variable = self.draws.variables[number]
        chains = self._prepared(_copy_scalars(variable, np.array([position])))
        return {
            name: chain[:, 0].astype(np.float64)
            for name, chain in zip(variable.chain_names, chains, strict=True)
            if len(chain)
        }

    def compute(self, function: Callable[[Chains], Columns], where: Mask) -> Columns:
        """Apply a function of chains (draw, scalar) to the marked scalars, a tile at a time.

        Each result has all scalars on its last axis, with NaN for those that are not marked.
        At least one scalar must be marked.
        """

        def of_tile(chains: Chains) -> Columns:
            prepared = self._prepared(chains)
            return function([chain for chain in prepared if len(chain)] or prepared[:1])

        statistic = Statistic(of_tile, widest=widest_tile(self.repeats))
        parts = [part for batch in self._batches(where) for part in evaluate_now(batch, statistic)]
        results = {}
        for name, values in joined(parts).items():
            results[name] = np.full((*values.shape[:-1], self.size), np.nan)
            results[name][..., where] = values
        return results

    def measure(self, function: Callable[[Chains], Floats], where: Mask, rows: int = 1) -> Floats:
        """Do as `compute` for a function that gives one array of ``rows`` figures a scalar."""
        if not where.any():
            return np.full((rows, self.size), np.nan)
        results = self.compute(lambda chains: {"rows": np.atleast_2d(function(chains))}, where)
        return np.asarray(results["rows"])

    def some_draws(self, rows: Positions) -> dict[str, NDArray[Any]]:
        """Copy these draws (draw, ...) of every variable. They count through all chains."""
        draws = {}
        for variable in self.draws.variables:
            ends = np.cumsum([len(chain) for chain in variable.chains])
            chains = np.searchsorted(ends, rows, "right")
            places = zip(chains.tolist(), (rows - ends[chains]).tolist(), strict=True)
            draws[str(variable.layout.name)] = np.array(
                [variable.chains[c][row] for c, row in places]
            )
        return draws

    def leading_scalars(self, most: int) -> tuple[Positions, Chains]:
        """Copy the first scalars of every variable, up to ``most`` in all, with their positions.

        The chains are arrays (draw, scalar). Variables whose chains differ in length from those
        of the first variable are left out.
        """
        position_in_variable = np.concatenate([np.arange(layout.size) for layout in self.layouts])
        chosen = np.sort(np.argsort(position_in_variable, kind="stable")[:most])
        numbers = self.variable_numbers(chosen)
        positions = []
        parts: list[Chains] = []
        for number in np.unique(numbers):
            own = chosen[numbers == number]
            chains = _copy_scalars(self.draws.variables[number], own - self.starts[number])
            if not parts or list(map(len, chains)) == list(map(len, parts[0])):
                positions.append(own)
                parts.append(chains)
        chains = [np.concatenate(part, axis=1) for part in zip(*parts, strict=True)]
        return np.concatenate(positions), [chain for chain in self._prepared(chains) if len(chain)]

    def statistic_beside(self, name: str, chains: Chains) -> list[Floats] | None:
        """Give a statistic of the sampler for these chains, if it has a value for each draw."""
        values = list(self.stats.by_chain(name).values())
        return values if list(map(len, values)) == list(map(len, chains)) else None

    def without_first(self, count: int) -> "StoredRun":
        """Drop the first draws of every chain. The result has no `figures` yet."""
        stats = self.stats.without_first(count)
        return replace(self, length=self.length - count, stats=stats, figures={}, burn_in=count)

    def _prepared(self, chains: Chains) -> Chains:
        """Repeat the rows as their weights say, and drop the burn-in."""
        if self.repeats is not None:
            chains = self.repeats.expand(chains)
        return [chain[self.burn_in :] for chain in chains]

    def _batches(self, where: Mask) -> Iterator[list[Variable]]:
        """Give the marked scalars as variables in memory, in batches of bounded size."""
        batch: list[Variable] = []
        copied = 0
        marks = np.split(where, self.starts[1:-1])
        for variable, marked in zip(self.draws.variables, marks, strict=True):
            positions = np.flatnonzero(marked)
            if len(positions) and marked.all() and not is_lazy(variable.chains):
                batch.append(variable)
                continue
            draws = len(variable.chains) * self.length
            width = max(BATCH_VALUES // max(draws, 1), 1)
            for first in range(0, len(positions), width):
                chosen = positions[first : first + width]
                layout = Layout("", chosen.shape, ("",))
                batch.append(Variable(layout, _copy_scalars(variable, chosen), {}))
                copied += draws * len(chosen)
                if copied >= BATCH_VALUES:
                    yield batch
                    batch = []
                    copied = 0
        if batch:
            yield batch


def _longest_chain(variable: Variable) -> int:
    if is_lazy(variable.chains):
        return int(variable.chains.shape[1])
    return max(map(len, variable.chains))


def _copy_scalars(variable: Variable, positions: Positions) -> Chains:
    """Copy some scalars of a variable into memory, as chains (draw, scalar)."""
    shape = variable.layout.shape or (1,)
    if is_lazy(variable.chains):
        flat = variable.chains.reshape((*variable.chains.shape[:2], variable.layout.size))
        chains = np.asarray(flat[:, :, positions])
        # Dask arrays still have the NaN that pads the shorter chains of an interrupted run.
        return [chain[: unpadded_length(chain)] for chain in chains]
    index = np.unravel_index(positions, shape)
    return [chain.reshape(len(chain), *shape)[:, *index] for chain in variable.chains]
