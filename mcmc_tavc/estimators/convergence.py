"""The figures by which stored draws are judged, and the reasons not to rely on them.

`summary` shows these, and a stop rule confirms with them, so the two cannot disagree.
"""

from dataclasses import dataclass
from enum import IntFlag, auto
from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.estimate import RELIABLE_ESS, RELIABLE_RHAT, Estimate
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import TAILS, estimate_of, rank_rhat
from mcmc_tavc.estimators.together import estimates_of
from mcmc_tavc.series.copies import recurring
from mcmc_tavc.series.defects import Defects, find_defects


class Concern(IntFlag):
    """Why a scalar is not reliable, causes before their symptoms."""

    NON_FINITE = auto()
    TOO_FEW = auto()
    CONSTANT = auto()
    AXES = auto()
    COPIED = auto()
    STUCK = auto()
    START = auto()
    UNEVEN_WEIGHTS = auto()
    RHAT = auto()
    LOW_ESS = auto()
    UNCERTAIN_ESS = auto()
    NO_ESTIMATE = auto()


REASONS = {
    Concern.NON_FINITE: "NaN or infinite draws",
    Concern.TOO_FEW: "too few draws",
    Concern.CONSTANT: "constant",
    Concern.AXES: "more chains than draws",
    Concern.COPIED: "copied draws",
    Concern.STUCK: "a chain is stuck",
    Concern.START: "the start differs from the rest",
    Concern.UNEVEN_WEIGHTS: "a few draws hold most of the weight",
    Concern.RHAT: f"R-hat above {RELIABLE_RHAT}",
    Concern.LOW_ESS: f"ESS under {RELIABLE_ESS}",
    Concern.UNCERTAIN_ESS: "ESS not known within a factor of two",
    Concern.NO_ESTIMATE: "no estimate of an ESS",
}
_OF_FAULT = {
    Fault.NON_FINITE: Concern.NON_FINITE,
    Fault.TOO_FEW: Concern.TOO_FEW,
    Fault.CONSTANT: Concern.CONSTANT,
}


@cache
def reason(concerns: int) -> str:
    """Put a scalar's concerns in words; none gives an empty string."""
    return "; ".join(words for concern, words in REASONS.items() if concerns & concern)


@dataclass(frozen=True)
class Convergence:
    """Each scalar's estimates for the mean, the bulk and the worse tail, R-hat and defects."""

    mean: Estimate
    bulk: Estimate
    tail: Estimate
    rhat: Floats
    defects: Defects

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """Whether all three estimates can be trusted, and no chain is copied or stuck."""
        trusted = [each.reliable(self.rhat) for each in (self.mean, self.bulk, self.tail)]
        return np.asarray(np.all(trusted, axis=0) & ~self.defects.copied & ~self.defects.stuck)

    @property
    def concerns(self) -> NDArray[np.int64]:
        """The sum of each scalar's `Concern` flags, which is 0 where it is reliable."""
        estimates = self.mean, self.bulk, self.tail
        low = np.any([each.ess < RELIABLE_ESS for each in estimates], axis=0)
        uncertain = np.any([each.uncertain for each in estimates], axis=0)
        found = {
            **{concern: self.mean.faults == fault for fault, concern in _OF_FAULT.items()},
            Concern.COPIED: self.defects.copied,
            Concern.STUCK: self.defects.stuck,
            Concern.RHAT: self.rhat > RELIABLE_RHAT,
            Concern.LOW_ESS: low,
            Concern.UNCERTAIN_ESS: uncertain & ~low,
        }
        flags = np.sum([int(concern) * holds for concern, holds in found.items()], axis=0)
        return np.where(self.reliable, 0, np.where(flags, flags, int(Concern.NO_ESTIMATE)))


def defects_of(tile: Tile) -> Defects:
    """Search a tile for copied and stuck chains. Empty chains are not counted."""
    may_repeat = recurring(tile.values, tile.ordered, min(tile.lengths))
    return find_defects(tile.as_chains(tile.values), may_repeat)


@np.errstate(all="ignore")
def convergence_of(tile: Tile, estimator: Estimator) -> Convergence:
    """Judge a tile of scalars, without intervals or warnings."""
    # The bulk comes first, so that the tails reuse its sort.
    if estimator.streams and not tile.faults.all():
        series = chain([tile.scores, tile.values], map(tile.below, TAILS))
        bulk, mean, low, high = estimates_of(tile, estimator, series)
        tail = low.worse(high)
    else:
        bulk, mean = estimate_of(tile, estimator, "bulk"), estimate_of(tile, estimator, "mean")
        tail = estimate_of(tile, estimator, "tail", TAILS)
    return Convergence(mean, bulk, tail, rank_rhat(tile), defects_of(tile))
