"""What a statistic is, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.data.draws import Chains

# Named results, each with the scalars on its last axis. One of them is "faults".
Columns = dict[str, Any]
# A tile holds about this many values, so that its copies stay in the processor's cache.
TILE_VALUES = 1 << 19


@dataclass(frozen=True)
class Statistic:
    """A computation on a tile, which is a block of scalars with all their draws.

    Attributes
    ----------
    of_chains
        Computes the results from a tile's chains (draw, scalar).
    by_chain
        Whether each chain gets its own results, on a new first axis.
    streams_with, of_estimate
        Set if the statistic needs only the estimate of a streaming estimator: that estimator's
        name, and the function from its estimate to the results. Chains then need not be held whole.
    widest
        The most scalars that a tile may have.
    threaded
        Whether several tiles may be computed at once, on threads.
    """

    of_chains: Callable[[Chains], Columns]
    by_chain: bool = False
    streams_with: str | None = None
    of_estimate: Callable[[Estimate], Columns] | None = None
    widest: int = TILE_VALUES
    threaded: bool = True

    def __call__(self, chains: Chains) -> Columns:
        """Compute on one tile."""
        with np.errstate(all="ignore"):
            if self.by_chain:
                return joined([self.of_chains([chain]) for chain in chains], np.stack, 0)
            return self.of_chains(chains)


def joined(
    parts: Sequence[Columns], join: Callable[..., np.ndarray] = np.concatenate, axis: int = -1
) -> Columns:
    """Join the results of several tiles, or of several chains."""
    if len(parts) == 1 and join is np.concatenate:
        return dict(parts[0])
    return {key: join([part[key] for part in parts], axis=axis) for key in parts[0]}
