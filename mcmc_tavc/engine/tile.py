"""A few scalars' draws, copied once into the forms that stored-series statistics need."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling
from mcmc_tavc.core.faults import screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.series import ranks, sorting
from mcmc_tavc.series.centring import standardise
from mcmc_tavc.series.geyer import geyer_ess
from mcmc_tavc.streaming.state import compiles_live


class Tile:
    """Draws as rows (scalar, all chains end to end), screened by the gate.

    Rows with a fault are zero in `standard`, so they cannot disturb what is computed from it.
    """

    def __init__(self, chains: Chains, rows: Floats | None = None) -> None:
        """Copy the chains, unless ``rows`` already holds them end to end."""
        self.lengths = [len(chain) for chain in chains if len(chain)] or [0]
        self.n, self.width = sum(self.lengths), chains[0].shape[1]
        if rows is None:
            rows = np.empty((self.width, self.n))
            np.concatenate([chain.T for chain in chains], axis=1, out=rows)
        self.values = np.ascontiguousarray(rows)

        self.standard, shift, self.variance = standardise(self.values)
        self.mean = self.values[:, :1].sum(axis=1) + shift
        self.sd = np.sqrt(self.variance)
        # A variance of 0 may have underflowed.
        moved = self.variance > 0
        moved[~moved] = (self.values[~moved] != self.values[~moved, :1]).any(axis=1)
        finite = np.isfinite(shift) | (self.n == 0)
        self.faults = screen(max(self.lengths), finite, moved, self.variance)
        self.standard[self.faults > 0] = 0

    def with_values(self, rows: Floats) -> "Tile":
        """Give a tile of other rows like `values`, such as a function of them, without a copy."""
        return self if rows is self.values else Tile(self.as_chains(rows), rows)

    def split(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        """Cut rows like `values` into chains (scalar, draw)."""
        return [rows[:, a:b] for a, b in pairwise(accumulate(self.lengths, initial=0))]

    def as_chains(self, rows: NDArray[Any]) -> Chains:
        """Cut rows like `values` into chains (draw, scalar)."""
        return [chain.T for chain in self.split(rows)]

    def masked(self, values: Any) -> Floats:
        """Give NaN for the scalars, on the last axis, that have a fault."""
        return np.where(self.faults == 0, values, np.nan)

    @cached_property
    def _sorted(self) -> tuple[Floats, sorting.Indices]:
        """The one sort that ranks, folded ranks and quantiles share."""
        return sorting.sort(self.values)

    @cached_property
    def ordered(self) -> Floats:
        """Each row in increasing order."""
        if "_sorted" in vars(self):
            ordered, _ = self._sorted
            return ordered
        return np.sort(self.values, axis=1)

    @cached_property
    def scores(self) -> Floats:
        """Rank-normalised draws."""
        return ranks.normal_scores(*self._sorted)

    @cached_property
    def folded_scores(self) -> Floats:
        """Rank-normalised distances from the median."""
        return ranks.folded_scores(*self._sorted)

    @cached_property
    def even(self) -> "Tile | None":
        """The tile without the middle draw of odd chains, as ArviZ splits; None if none is."""
        if not any(length % 2 for length in self.lengths):
            return None
        chains = self.as_chains(self.values)
        return Tile([np.delete(c, len(c) // 2, axis=0) if len(c) % 2 else c for c in chains])

    def below(self, prob: float) -> Floats:
        """Indicate the draws up to a quantile, or under it where that is the largest value."""
        return self.at_most(ranks.quantile(self.ordered, prob))

    def at_most(self, cuts: Floats) -> Floats:
        """Indicate the draws up to each scalar's cut, or under it if it is the largest value."""
        cuts = np.where(cuts < self.ordered[:, -1], cuts, np.nextafter(cuts, -np.inf))
        return ranks.at_most(self.values, cuts)


def prepare(scalars: int) -> None:
    """Compile what tiles need in a live run of this size, which for a small one is nothing."""
    if compiles_live(scalars):
        with compiling(True):
            tile = Tile([np.eye(sorting.RADIX_LENGTHS.start, 2)])
            _ = tile.scores, tile.folded_scores, tile.below(0.5)
            geyer_ess(tile.standard, tile.lengths)
