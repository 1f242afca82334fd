"""The ESS and R-hat by which stored draws are judged.

`summary` shows these, and a stop rule confirms with them, so the two cannot disagree.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import TAILS, estimate_of, rank_rhat
from mcmc_tavc.estimators.together import estimates_of


@dataclass(frozen=True)
class Convergence:
    """Each scalar's estimates for the mean, the bulk and the worse tail, and its R-hat."""

    mean: Estimate
    bulk: Estimate
    tail: Estimate
    rhat: Floats

    @property
    def estimates(self) -> tuple[Estimate, Estimate, Estimate]:
        """The estimates for the mean, the bulk and the tail."""
        return self.mean, self.bulk, self.tail

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """Whether all three estimates rest on enough effective draws, of chains that agree."""
        return np.asarray(np.all([each.reliable(self.rhat) for each in self.estimates], axis=0))


@np.errstate(all="ignore")
def convergence_of(tile: Tile, estimator: Estimator) -> Convergence:
    """Judge a tile of scalars, without intervals or warnings."""
    # The bulk comes first, so that the tails reuse its sort.
    if estimator.streams and not tile.faults.all():
        series = chain([tile.scores, tile.values], map(tile.below, TAILS))
        bulk, mean, lower_tail, upper_tail = estimates_of(tile, estimator, series)
        tail = lower_tail.worse(upper_tail)
    else:
        bulk = estimate_of(tile, estimator, "bulk")
        mean = estimate_of(tile, estimator, "mean")
        tail = estimate_of(tile, estimator, "tail", TAILS)
    return Convergence(mean, bulk, tail, rank_rhat(tile))
