"""What a streaming estimator provides, so that chains and monitors need not know which it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from mcmc_tavc.core.types import Counter, Floats


@dataclass(frozen=True)
class PooledChains:
    """Chains that are read out together.

    Attributes
    ----------
    sums, counts
        Each chain's running sums and number of draws.
    own_means, common_means
        Each chain's mean, and the mean of all chains, as (chain, scalar). Both are less that
        chain's origin. If the true mean is known, both hold it instead.
    between
        The sum over chains of n (chain mean - common mean)².
    """

    sums: Sequence[Floats]
    counts: Counter
    own_means: Floats
    common_means: Floats
    between: Floats


class StreamingEstimator(Protocol):
    """A layout of running sums, with one step that adds draws and one read-out."""

    # The names of the axes of one chain's sums, as checkpoints store them.
    dims: tuple[str, ...]
    # As in `Estimate`.
    errs_safely: bool

    def shape(self, scalars: int, longest: int | None) -> tuple[int, ...]:
        """Give the shape of the sums of a chain of at most ``longest`` draws, or of any length."""

    def accumulate(
        self, sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
    ) -> None:
        """Add draws (draw, scalar) and advance ``count``. Blocks, if any, start at c k**p."""

    def accumulate_compiled(
        self, sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
    ) -> None:
        """Do the same by kernels, which are compiled once for draws of any layout."""

    def total(self, sums: Floats) -> Floats:
        """Give the sum of the draws, less the origin."""

    def squares(self, sums: Floats) -> Floats:
        """Give the sum of squares of the draws, less the origin."""

    def read_out(self, chains: PooledChains) -> Floats:
        """Give three rows: the TAVC, the variance of its log, and `Estimate.coarse_excess`."""
