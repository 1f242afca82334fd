"""Draws with importance weights.

With weights w scaled to mean 1, the weighted mean of f is a ratio of two means. By the delta
method its error is that of the plain mean of w (f - weighted mean), to which any estimator of
the TAVC applies (Geweke 1989).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.estimate import RELIABLE_ESS, Estimate
from mcmc_tavc.core.faults import Fault, screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.convergence import Convergence, defects_of
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.intervals import Interval
from mcmc_tavc.estimators.quantities import TAILS, rank_rhat
from mcmc_tavc.series.shortest_interval import BATCHES, bound_errors


class _Distribution:
    """Rows of draws in increasing order, each at the middle of its share of the probability."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        values, weights = values[:, weights > 0], weights[weights > 0]
        order = np.argsort(values, axis=1)
        self.ordered, shares = np.take_along_axis(values, order, axis=1), weights[order]
        self._middles = (np.cumsum(shares, axis=1) - shares / 2) / weights.sum()
        # Stretched to run from 0 to 1, equal weights give NumPy's usual quantiles.
        stretched = self._middles - self._middles[:, :1]
        self._places = np.nan_to_num(stretched / stretched[:, -1:])

    def quantile(self, prob: Any) -> Floats:
        """Give each row's quantile at one probability, or at its own."""
        rows = zip(
            np.broadcast_to(prob, len(self.ordered)), self._places, self.ordered, strict=True
        )
        return np.array([np.interp(*row) for row in rows], np.float64)

    def probabilities(self, values: Floats) -> Floats:
        """Give each draw its weighted rank, between 0 and 1, which equal draws share."""
        found = np.empty(values.shape)
        for row, own, ordered, middles in zip(
            found, values, self.ordered, self._middles, strict=True
        ):
            first = np.minimum(ordered.searchsorted(own), len(ordered) - 1)
            last = np.maximum(ordered.searchsorted(own, "right") - 1, 0)
            row[:] = (middles[first] + middles[last]) / 2
        return found

    def shortest(self, prob: float) -> Floats:
        """Give the probabilities (bound, scalar) of the shortest interval that holds ``prob``."""
        starts = []
        for places, ordered in zip(self._places, self.ordered, strict=True):
            tried = places[places <= 1 - prob]
            widths = np.interp(tried + prob, places, ordered) - ordered[: len(tried)]
            starts.append(tried[widths.argmin()])
        return np.array([starts, np.add(starts, prob)])


class Importance:
    """The weights of all chains, end to end."""

    def __init__(self, log_weights: list[Floats]) -> None:
        logs = np.concatenate(log_weights)
        with np.errstate(all="ignore"):
            weights = np.exp(logs - logs.max(initial=-np.inf))
            self._weights = weights * len(weights) / weights.sum()
            # Kish's count of the equally weighted draws that would be as good.
            self.effective = float(np.nan_to_num(weights.sum() ** 2 / (weights @ weights)))
        self.size = len(logs)

    @property
    def uneven(self) -> bool:
        """Whether so few draws hold the weight that no error can be trusted."""
        return self.effective < min(RELIABLE_ESS, self.size / 2)

    def _mean_of(self, tile: Tile, rows: Floats, estimator: Estimator) -> Estimate:
        """Estimate for the weighted mean of a function of the draws, given like ``tile.values``."""
        weights = self._weights
        origin = rows[:, weights.argmax(), None] if tile.n else np.zeros((tile.width, 1))
        deviations = np.where(weights > 0, rows - origin, 0)
        moved, shift = deviations.any(axis=1), deviations @ weights / tile.n
        deviations -= shift[:, None]
        variance = deviations**2 @ weights / (tile.n * (1 - 1 / np.float64(self.effective)))
        terms = weights * deviations / np.sqrt(variance)[:, None]
        found = estimator.of_rows(tile, terms)
        # Where a few terms hold most of the variance, that variance is itself uncertain.
        squares = terms**2
        lumpiness = (squares**2).sum(axis=1) / squares.sum(axis=1) ** 2
        faults = screen(max(tile.lengths), np.isfinite(shift) | (tile.n == 0), moved, variance)
        # One draw with all the weight has no spread, but is no constant.
        faults[(faults == Fault.CONSTANT) & (tile.faults == 0) & self.uneven] = Fault.NOT_POSITIVE
        return Estimate.gated(
            tile.n,
            origin[:, 0] + shift,
            np.where(moved, variance, 0),
            found.tavc * variance,
            found.log_variance + lumpiness,
            faults,
        )

    def estimate(self, chains: Chains, estimator: Estimator) -> Estimate:
        """Estimate for the weighted mean."""
        tile = Tile(chains)
        return self._mean_of(tile, tile.values, estimator)

    def _quantile(
        self, tile: Tile, estimator: Estimator, distribution: _Distribution, prob: Any
    ) -> tuple[Floats, Floats, Estimate]:
        """Give a quantile, its MCSE, and the estimate for its indicator."""
        value = distribution.quantile(prob)
        cut = np.where(value < distribution.ordered[:, -1], value, np.nextafter(value, -np.inf))
        below = self._mean_of(tile, (tile.values <= cut[:, None]).astype(float), estimator)
        low, high = (distribution.quantile(prob + side * below.mcse) for side in (-1, 1))
        return value, (high - low) / 2, below

    def _batch_bounds(self, tile: Tile, prob: float) -> Floats:
        count = int(np.clip(self.effective * (1 - prob) // 4, 4, BATCHES))
        bounds = []
        for places in np.array_split(np.flatnonzero(self._weights > 0), count):
            batch = _Distribution(tile.values[:, places], self._weights[places])
            bounds.append([batch.quantile(each) for each in batch.shortest(prob)])
        return np.moveaxis(np.array(bounds), 0, -1)

    def summarise(
        self, tile: Tile, estimator: Estimator, interval: Interval
    ) -> tuple[Convergence, Columns]:
        """Give the weighted figures. R-hat and defects are those of the chains as they ran."""
        from scipy.special import ndtri

        mean = self._mean_of(tile, tile.values, estimator)
        distribution = _Distribution(tile.values, self._weights)
        finite = np.where(mean.faults == Fault.NON_FINITE, np.nan, 1.0)

        def gated(errors: Floats) -> Floats:
            return np.where(mean.faults == 0, errors, mean.mcse)

        def without_faults(found: Estimate) -> Estimate:
            return replace(found, tavc=gated(found.tavc), faults=mean.faults)

        shares = np.clip(distribution.probabilities(tile.values), 0.5 / tile.n, 1 - 0.5 / tile.n)
        bulk = self._mean_of(tile, ndtri(shares), estimator)
        *_, low = self._quantile(tile, estimator, distribution, TAILS[0])
        *_, high = self._quantile(tile, estimator, distribution, TAILS[1])
        judged = Convergence(
            mean,
            without_faults(bulk),
            without_faults(low.worse(high)),
            rank_rhat(tile),
            defects_of(tile),
        )
        standard = (tile.values - mean.mean[:, None]) / mean.sd[:, None]
        mcse_sd = self._mean_of(tile, standard**2, estimator).mcse * mean.sd / 2
        median, mcse_median, middle = self._quantile(tile, estimator, distribution, 0.5)
        is_hdi = interval.kind == "hdi"
        probs = distribution.shortest(interval.prob) if is_hdi else interval.tails
        ends = [self._quantile(tile, estimator, distribution, prob) for prob in probs]
        errors = np.array([error for _, error, _ in ends])
        if is_hdi and self.effective >= BATCHES:
            errors = bound_errors(errors, self._batch_bounds(tile, interval.prob))
        return judged, {
            "sd": mean.sd,
            "mcse_sd": gated(mcse_sd),
            "median": median * finite,
            "mcse_median": gated(mcse_median),
            "ess_median": np.where(mean.faults == 0, middle.ess, np.nan),
            "bounds": np.array([value for value, _, _ in ends]) * finite,
            "mcse_bounds": gated(errors),
        }

    def median(self, values: Floats) -> Floats:
        """Give the weighted median of rows (scalar, all draws)."""
        return _Distribution(values, self._weights).quantile(0.5)
