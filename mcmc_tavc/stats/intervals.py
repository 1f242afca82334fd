"""The median and the credible interval of a tile, each with its MCSE."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_between, check_choice
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series import ranks
from mcmc_tavc.series.quantile_error import quantile_error
from mcmc_tavc.series.shortest_interval import batch_bounds, bound_errors, shortest_interval
from mcmc_tavc.stats.estimators import Estimator

# ArviZ 1's default.
DEFAULT_PROB = 0.89


@dataclass(frozen=True)
class Interval:
    """Which credible interval: equal-tailed (``eti``) or of highest density (``hdi``)."""

    kind: str = "eti"
    prob: float = DEFAULT_PROB

    @classmethod
    def checked(
        cls, ci_prob: float | None, ci_kind: str | None, hdi_prob: float | None
    ) -> "Interval":
        """Read the arguments of either generation of ArviZ."""
        if hdi_prob is not None:
            if ci_prob is not None or ci_kind not in (None, "hdi"):
                raise ValueError(
                    "hdi_prob is short for ci_kind='hdi' with ci_prob. Give one or the other."
                )
            return cls("hdi", check_between("hdi_prob", hdi_prob, 0, 1))
        kind = "eti" if ci_kind is None else ci_kind
        check_choice("ci_kind", kind, ["eti", "hdi"])
        return cls(
            kind, check_between("ci_prob", DEFAULT_PROB if ci_prob is None else ci_prob, 0, 1)
        )

    @property
    def names(self) -> tuple[str, str]:
        """The columns of the bounds, as ArviZ 1 names them."""
        stem = f"{self.kind}{100 * self.prob:g}"
        return f"{stem}_lb", f"{stem}_ub"

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities of the equal-tailed bounds."""
        return (1 - self.prob) / 2, (1 + self.prob) / 2


def _error_and_ess(
    tile: Tile, estimator: Estimator, cut: Floats, prob: Any
) -> tuple[Floats, Floats]:
    """Give the MCSE and the ESS of the quantile ``cut``, which lies at ``prob``."""
    ess = tile.masked(estimator(tile.as_chains(tile.at_most(cut))).ess)
    errors = quantile_error(tile.ordered, prob, ess)
    return np.where(tile.faults == Fault.CONSTANT, 0.0, errors), ess


def interval_columns(tile: Tile, estimator: Estimator, interval: Interval) -> Columns:
    """Give ``median`` and ``bounds``, the MCSE of each, and the median's ESS."""
    if not tile.n:
        one, two = np.full(tile.width, np.nan), np.full((2, tile.width), np.nan)
        return {
            "median": one,
            "mcse_median": one,
            "ess_median": one,
            "bounds": two,
            "mcse_bounds": two,
        }
    probs: Any = interval.tails
    if interval.kind == "eti":
        bounds = np.array([ranks.quantile(tile.ordered, prob) for prob in probs])
    else:
        places = shortest_interval(tile.ordered, interval.prob)
        bounds, probs = tile.ordered[np.arange(tile.width), places], (places + 0.5) / tile.n
    errors = np.array(
        [_error_and_ess(tile, estimator, *each)[0] for each in zip(bounds, probs, strict=True)]
    )
    if interval.kind == "hdi" and not tile.faults.all():
        errors = bound_errors(errors, batch_bounds(tile.values, interval.prob))
    median = ranks.median(tile.ordered)
    mcse_median, ess_median = _error_and_ess(tile, estimator, median, 0.5)
    finite = np.where(tile.faults == Fault.NON_FINITE, np.nan, 1.0)
    return {
        "median": median * finite,
        "mcse_median": mcse_median,
        "ess_median": ess_median,
        "bounds": bounds * finite,
        "mcse_bounds": errors,
    }
