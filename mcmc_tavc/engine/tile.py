"""A few scalars' draws, copied once into the forms that stored-series statistics need."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.core.compiled import compiling
from mcmc_tavc.core.faults import Fault, rounding_of, screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.series import ranks, sorting
from mcmc_tavc.series.centring import standardise
from mcmc_tavc.series.geyer import geyer_ess
from mcmc_tavc.streaming.state import compiles_live


class Tile:
    """A block of scalars with all their draws, each scalar screened for faults.

    Attributes
    ----------
    lengths
        The lengths of the chains that are not empty.
    n, width
        The number of draws in all chains, and the number of scalars.
    values
        The draws (scalar, draw). A row holds one scalar's chains end to end.
    standard
        The same rows with mean 0 and variance 1. Rows with a fault are zero, so that they
        cannot disturb what is computed from this array.
    mean, variance, sd, faults
        One value for each scalar.
    """

    def __init__(
        self, chains: Chains, rows: Floats | None = None, rounding: Floats | float | None = None
    ) -> None:
        """Copy the chains (draw, scalar), unless ``rows`` already holds them end to end.

        ``rounding`` is as in `screen`. By default it is that of the chains' type.
        """
        self.lengths = [len(chain) for chain in chains if len(chain)] or [0]
        self.n = sum(self.lengths)
        self.width = chains[0].shape[1]
        if rows is None:
            rows = np.empty((self.width, self.n))
            np.concatenate([chain.T for chain in chains], axis=1, out=rows)
        self.values = np.ascontiguousarray(rows)

        self.standard, mean_less_first, self.variance = standardise(self.values)
        first = self.values[:, 0] if self.n else 0.0
        self.mean = first + mean_less_first

        # A variance of 0 may have underflowed, so there we compare the draws themselves.
        moved = self.variance > 0
        moved[~moved] = (self.values[~moved] != self.values[~moved, :1]).any(axis=1)
        finite = np.isfinite(mean_less_first) | (self.n == 0)
        if rounding is None:
            rounding = rounding_of(chains[0].dtype)
        self.faults = screen(max(self.lengths), finite, moved, self.variance, self.mean, rounding)

        self.standard[self.faults != Fault.NONE] = 0
        self.variance[self.faults == Fault.CONSTANT] = 0
        self.sd = np.sqrt(self.variance)

    def with_values(self, rows: Floats) -> "Tile":
        """Give a tile of other rows like `values`, such as a function of them, without a copy."""
        return self if rows is self.values else Tile(self.as_chains(rows), rows)

    def split(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        """Cut rows like `values` into chains (scalar, draw)."""
        edges = accumulate(self.lengths, initial=0)
        return [rows[:, start:stop] for start, stop in pairwise(edges)]

    def as_chains(self, rows: NDArray[Any]) -> Chains:
        """Cut rows like `values` into chains (draw, scalar)."""
        return [chain.T for chain in self.split(rows)]

    def masked(self, values: ArrayLike) -> Floats:
        """Give NaN for the scalars, on the last axis, that have a fault."""
        return np.where(self.faults == Fault.NONE, values, np.nan)

    @cached_property
    def _sorted(self) -> tuple[Floats, sorting.Indices]:
        """The one sort that ranks, folded ranks and quantiles share."""
        return sorting.sort(self.values)

    @cached_property
    def ordered(self) -> Floats:
        """Each row in increasing order."""
        # Sorting the values alone is faster, unless the full sort is already cached.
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
        """The tile without the middle draw of each chain of odd length, as ArviZ splits chains.

        It is None if all lengths are even.
        """
        if all(length % 2 == 0 for length in self.lengths):
            return None
        chains = [
            np.delete(chain, len(chain) // 2, axis=0) if len(chain) % 2 else chain
            for chain in self.as_chains(self.values)
        ]
        return Tile(chains)

    def below(self, prob: float) -> Floats:
        """Give `at_most` for each scalar's quantile at ``prob``."""
        return self.at_most(ranks.quantile(self.ordered, prob))

    def at_most(self, cuts: Floats) -> Floats:
        """Give 1 for the draws up to each scalar's cut, and 0 for the others.

        If the cut is the largest draw, the indicator would never vary. So there, only the draws
        strictly under the cut get 1.
        """
        largest = self.ordered[:, -1]
        cuts = np.where(cuts < largest, cuts, np.nextafter(cuts, -np.inf))
        return ranks.at_most(self.values, cuts)


def prepare(scalars: int) -> None:
    """Compile what tiles need in a live run of this size, which for a small one is nothing."""
    if compiles_live(scalars):
        with compiling(True):
            tile = Tile([np.eye(sorting.RADIX_LENGTHS.start, 2)])
            _ = tile.scores, tile.folded_scores, tile.below(0.5)
            geyer_ess(tile.standard, tile.lengths)
