"""The figures of kept draws that users check a run by: those of `summary`, and those of ArviZ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.sampler_stats import ChainStats
from mcmc_tavc.engine.eager import evaluate_columns
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.convergence import convergence_of
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import TAILS, estimate_of
from mcmc_tavc.problems.figures import figures_of
from mcmc_tavc.streaming.state import compiles_live
from mcmc_tavc.streaming.thinning import ArraysByName

# The summary of ArviZ 1 takes its tail ESS at these quantiles, which come from its default ci_prob.
ARVIZ_1_TAILS = (1 - 0.89, 0.89)
# This many scalars that looked worst come first, since a run that is too short usually fails there.
WORST_FIRST = 64
# This share of the scalars comes next. Scattered scalars are slow to copy, so the rest keep order.
SUSPECT_SHARE = 1 / 16
# They follow in batches of this many values.
BATCH_VALUES = 1 << 23

# Gives, from the figures, the factor by which the run must grow for each scalar.
GrowthOf = Callable[[Columns], Floats]


@dataclass(frozen=True)
class KeptDraws:
    """The draws that a run or a monitor has kept.

    Attributes
    ----------
    chains : sequence
        For each chain, an array (draw, scalar) for each monitored variable.
    stride : int
        The gap between the numbers of two kept draws.
    stats : sequence
        For each chain, the sampler's statistics of the kept draws. Empty if none were kept.
    keep : int, optional
        The most draws that a chain keeps.
    unmonitored : callable, optional
        Gives each chain's arrays (draw, ...) of all other variables, if a sampler has kept them.
    """

    chains: Sequence[Sequence[Floats]]
    stride: int = 1
    stats: Sequence[ChainStats] = ()
    keep: int | None = None
    unmonitored: Callable[[], Sequence[ArraysByName]] | None = None

    @property
    def lengths(self) -> list[int]:
        """Number of draws in each chain."""
        return [len(variables[0]) for variables in self.chains]

    @property
    def size(self) -> int:
        """Number of draws in all chains."""
        return sum(self.lengths)

    def columns(self, scalars: NDArray[np.intp]) -> Chains:
        """Copy some scalars, whose positions must increase, out of every chain."""
        starts = np.cumsum([0, *(draws.shape[1] for draws in self.chains[0])])
        by_variable = np.split(scalars, np.searchsorted(scalars, starts[1:-1]))
        wanted = {
            number: own - starts[number] for number, own in enumerate(by_variable) if len(own)
        }
        return [
            np.concatenate(
                [variables[number][:, own] for number, own in wanted.items()],
                axis=1,
                dtype=float,
            )
            for variables in self.chains
        ]


def _figures(chains: Chains, estimator: str, has_rule: bool) -> Columns:
    """Give the figures of one tile. Those such as ``ess_arviz_bulk`` are by ArviZ's estimator."""
    tile = Tile(chains)
    ours = convergence_of(tile, Estimator(estimator))
    geyer = Estimator("geyer")
    # Without a rule there is no target to confirm, so our figures stand in for ArviZ's.
    estimates = {
        "mean": ours.mean,
        "bulk": ours.bulk,
        "tail": ours.tail,
        "arviz_mean": estimate_of(tile, geyer, "mean") if has_rule else ours.mean,
        "arviz_bulk": estimate_of(tile, geyer, "bulk") if has_rule else ours.bulk,
        "arviz_tail": estimate_of(tile, geyer, "tail", TAILS) if has_rule else ours.tail,
        "arviz_1_tail": estimate_of(tile, geyer, "tail", ARVIZ_1_TAILS) if has_rule else ours.tail,
    }
    figures = figures_of(tile, ours)
    figures["mcse_arviz_mean"] = estimates["arviz_mean"].mcse
    for name, estimate in estimates.items():
        # A quantity that never varies has no ESS, and needs none. One that varies must have one.
        figures[f"ess_{name}"] = np.where(estimate.faults == Fault.NOT_POSITIVE, 0, estimate.ess)
        figures[f"ess_{name}_se"] = estimate.ess_se
        figures[f"uncertain_{name}"] = estimate.uncertain
    return figures


class Confirmation:
    """Computes the figures, worst scalars first, and remembers them until more draws come.

    In `figures`, the scalars that have not been reached are NaN, or False.
    """

    def __init__(self, scalars: int, estimator: str, has_rule: bool) -> None:
        self.figures: Columns = {}
        self.has_rule = has_rule
        self._statistic = Statistic(lambda chains: _figures(chains, estimator, has_rule))
        self._done = np.zeros(scalars, bool)
        self._last_growth = np.zeros(scalars)
        self._draws_seen = -1

    def forget_unless(self, draws_seen: int) -> None:
        """Forget the figures, unless they are of a run with this many draws."""
        if draws_seen != self._draws_seen:
            self.figures = {}
            self._done[:] = False
            self._draws_seen = draws_seen

    def compute_until_one_fails(self, kept: KeptDraws, guess: Floats, growth_of: GrowthOf) -> None:
        """Go on until some scalar needs the run to grow. ``guess`` says which scalars may."""
        for batch in self._batches(kept, np.maximum(guess, self._last_growth)):
            self._compute(kept, batch)
            growth = growth_of(self.figures)
            self._last_growth[self._done] = growth[self._done]
            if growth.max() > 1:
                return

    def compute_all(self, kept: KeptDraws) -> Columns:
        """Give the figures of every scalar."""
        for batch in self._batches(kept, self._last_growth):
            self._compute(kept, batch)
        return self.figures

    def _batches(self, kept: KeptDraws, growth: Floats) -> list[NDArray[np.intp]]:
        worst_first = np.argsort(-growth, kind="stable")
        suspects = max(int(SUSPECT_SHARE * len(growth)), WORST_FIRST)
        width = max(BATCH_VALUES // max(kept.size, 1), WORST_FIRST)
        return [
            batch
            for group in np.split(worst_first, [WORST_FIRST, suspects])
            for batch in np.split(np.sort(group), np.arange(width, len(group), width))
        ]

    def _compute(self, kept: KeptDraws, batch: NDArray[np.intp]) -> None:
        batch = batch[~self._done[batch]]
        if not len(batch):
            return
        with compiling(compiles_live(len(self._done))):
            computed = evaluate_columns(
                lambda start, stop: kept.columns(batch[start:stop]),
                len(batch),
                kept.lengths,
                self._statistic,
            )
        for name, values in computed.items():
            if name not in self.figures:
                missing = False if values.dtype == bool else np.nan
                self.figures[name] = np.full(len(self._done), missing)
            self.figures[name][batch] = values
        self._done[batch] = True
