"""The median and the credible interval of a tile, each with its MCSE."""

from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.checks import check_between, check_choice
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.together import estimates_of
from mcmc_tavc.series import ranks
from mcmc_tavc.series.quantile_error import quantile_error
from mcmc_tavc.series.shortest_interval import batch_bounds, bound_errors, shortest_interval

# ArviZ 1's default.
DEFAULT_PROB = 0.89
# The median and the two bounds share arrays of shape (3, scalar). These are their rows.
MEDIAN = 0
BOUNDS = slice(1, 3)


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
        prob = DEFAULT_PROB if ci_prob is None else ci_prob
        return cls(kind, check_between("ci_prob", prob, 0, 1))

    @property
    def names(self) -> tuple[str, str]:
        """The columns of the bounds, as ArviZ 1 names them."""
        stem = f"{self.kind}{100 * self.prob:g}"
        return f"{stem}_lb", f"{stem}_ub"

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities of the equal-tailed bounds."""
        return (1 - self.prob) / 2, (1 + self.prob) / 2


def interval_columns(tile: Tile, estimator: Estimator, interval: Interval) -> Columns:
    """Give ``median`` and ``bounds``, the MCSE of each, and the median's ESS."""
    shape = (3, tile.width)
    quantiles = np.full(shape, np.nan)
    errors = np.full(shape, np.nan)
    ess = np.full(shape, np.nan)
    probs = np.full(shape, 0.5)
    if tile.n:
        quantiles[MEDIAN] = ranks.median(tile.ordered)
        if interval.kind == "eti":
            probs[BOUNDS] = np.array(interval.tails)[:, None]
            quantiles[BOUNDS] = [ranks.quantile(tile.ordered, prob) for prob in interval.tails]
        else:
            positions = shortest_interval(tile.ordered, interval.prob)
            probs[BOUNDS] = (positions + 0.5) / tile.n
            quantiles[BOUNDS] = tile.ordered[np.arange(tile.width), positions]
    if not tile.faults.all():
        # A quantile has the ESS of the indicator of the draws below it.
        indicators = (tile.at_most(quantile) for quantile in quantiles)
        ess[:] = [estimate.ess for estimate in estimates_of(tile, estimator, indicators)]
        errors = quantile_error(tile.ordered, probs, ess, estimator.as_arviz)
        if interval.kind == "hdi":
            errors[BOUNDS] = bound_errors(errors[BOUNDS], batch_bounds(tile.values, interval.prob))
    errors[:, tile.faults == Fault.CONSTANT] = 0
    quantiles[:, tile.faults == Fault.NON_FINITE] = np.nan
    return {
        "median": quantiles[MEDIAN],
        "mcse_median": errors[MEDIAN],
        "ess_median": ess[MEDIAN],
        "bounds": quantiles[BOUNDS],
        "mcse_bounds": errors[BOUNDS],
    }
