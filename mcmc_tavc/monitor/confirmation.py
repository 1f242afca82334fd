"""The figures of kept draws that users check a run by: `summary`'s, and ArviZ's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Variable
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.engine.eager import evaluate_variable
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.convergence import convergence_of
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import TAILS, estimate_of
from mcmc_tavc.streaming.state import compiles_live

# Figures such as ess_arviz_bulk are by ArviZ's estimator.
ARVIZ = "arviz_"
# The summary of ArviZ 1 takes its tail ESS at other quantiles, which come from its default ci_prob.
ARVIZ_1_TAIL, ARVIZ_1_TAILS = "arviz_1_tail", (1 - 0.89, 0.89)
# The scalars that looked worst come first, this many. A run that is short usually fails there.
WORST_FIRST = 64
# The others follow in batches of this many values.
BATCH_VALUES = 1 << 21


@dataclass(frozen=True)
class KeptDraws:
    """For each chain, arrays (draw, scalar) that hold all monitored scalars side by side."""

    chains: Sequence[Sequence[Floats]]
    stride: int = 1

    @property
    def size(self) -> int:
        """Number of draws in all chains."""
        return sum(len(parts[0]) for parts in self.chains)

    def columns(self, indices: NDArray[np.intp]) -> Chains:
        """Copy some scalars, whose indices increase, out of every chain."""
        starts = np.cumsum([0, *(part.shape[1] for part in self.chains[0])])
        wanted = np.split(indices, np.searchsorted(indices, starts[1:-1]))
        picks = [(i, own - starts[i]) for i, own in enumerate(wanted) if len(own)]
        return [
            np.concatenate([parts[i].take(own, axis=1) for i, own in picks], axis=1, dtype=float)
            for parts in self.chains
        ]


def _figures(chains: Chains, estimator: str) -> Columns:
    tile = Tile(chains)
    ours, geyer = convergence_of(tile, Estimator(estimator)), Estimator("geyer")
    found = {"mean": ours.mean, "bulk": ours.bulk, "tail": ours.tail}
    found |= {ARVIZ + kind: estimate_of(tile, geyer, kind) for kind in ("mean", "bulk")}
    found[ARVIZ + "tail"] = estimate_of(tile, geyer, "tail", TAILS)
    found[ARVIZ_1_TAIL] = estimate_of(tile, geyer, "tail", ARVIZ_1_TAILS)
    columns: Columns = {"r_hat": ours.rhat, "reliable": ours.reliable}
    columns["defective"] = ours.defects.copied | ours.defects.stuck
    for kind, estimate in found.items():
        # A quantity that never varies has no ESS, and needs none. One that varies must have one.
        columns[f"ess_{kind}"] = np.where(estimate.faults == Fault.NOT_POSITIVE, 0, estimate.ess)
        columns[f"ess_{kind}_se"], columns[f"mcse_{kind}"] = estimate.ess_se, estimate.mcse
        columns[f"uncertain_{kind}"] = estimate.uncertain
    return columns


class Confirmation:
    """Computes the figures, worst scalars first, and remembers them until more draws come.

    In `figures`, the scalars that have not been reached are NaN.
    """

    def __init__(self, scalars: int, estimator: str) -> None:
        self.figures: Columns = {}
        self._statistic = Statistic(lambda chains: _figures(chains, estimator))
        self._done = np.zeros(scalars, bool)
        self._earlier_growth = np.zeros(scalars)
        self._draws_seen = -1

    def compute(
        self,
        kept: KeptDraws,
        draws_seen: int,
        urgency: Floats,
        growth_of: Callable[[Columns], Floats],
        thorough: bool,
    ) -> None:
        """Go on until some scalar needs a ``growth_of`` over 1, or if ``thorough`` to the end."""
        if draws_seen != self._draws_seen:
            self.figures, self._done[:], self._draws_seen = {}, False, draws_seen
        ranked = np.argsort(-np.maximum(urgency, self._earlier_growth), kind="stable")
        first, rest = np.sort(ranked[:WORST_FIRST]), np.sort(ranked[WORST_FIRST:])
        width = max(BATCH_VALUES // max(kept.size, 1), WORST_FIRST)
        for batch in [first, *np.split(rest, np.arange(width, len(rest), width))]:
            if len(batch := batch[~self._done[batch]]):
                self._compute(kept, batch)
            growth = growth_of(self.figures)
            self._earlier_growth[self._done] = growth[self._done]
            if growth.max() > 1 and not thorough:
                return

    def _compute(self, kept: KeptDraws, batch: NDArray[np.intp]) -> None:
        variable = Variable(Layout.numbered("", batch.shape), kept.columns(batch), {})
        with compiling(compiles_live(len(self._done))):
            found = evaluate_variable(variable, self._statistic)
        for name, values in found.items():
            blank = np.full(len(self._done), False if values.dtype == bool else np.nan)
            self.figures.setdefault(name, blank)[batch] = values
        self._done[batch] = True
