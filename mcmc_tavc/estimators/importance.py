"""Draws with importance weights.

With weights w scaled to mean 1, the weighted mean of f is a ratio of two means. By the delta
method its error is that of the plain mean of w (f - weighted mean), to which any estimator of
the TAVC applies (Geweke 1989).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmc_tavc.core.estimate import RELIABLE_ESS, Estimate
from mcmc_tavc.core.faults import Fault, screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.convergence import Convergence
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.intervals import Interval
from mcmc_tavc.estimators.quantities import TAILS, rank_rhat
from mcmc_tavc.series.shortest_interval import BATCHES, bound_errors


class _WeightedDistribution:
    """The weighted empirical distribution of each row of draws (scalar, all draws).

    Each sorted draw covers a part of the cumulative probability that is as wide as its weight.
    Its own probability is the midpoint of that part.
    """

    def __init__(self, values: Floats, weights: Floats) -> None:
        has_weight = weights > 0
        values = values[:, has_weight]
        weights = weights[has_weight]
        order = np.argsort(values, axis=1)
        self.ordered = np.take_along_axis(values, order, axis=1)
        ordered_weights = weights[order]
        self._midpoints = (np.cumsum(ordered_weights, axis=1) - ordered_weights / 2) / weights.sum()
        # Rescale the midpoints to run from 0 to 1, so that equal weights give NumPy's quantiles.
        from_first = self._midpoints - self._midpoints[:, :1]
        self._probs = np.nan_to_num(from_first / from_first[:, -1:])

    def quantile(self, prob: float | Floats) -> Floats:
        """Give each row's quantile. ``prob`` is one probability, or one for each row."""
        wanted = np.broadcast_to(prob, len(self.ordered))
        quantiles = np.empty(len(self.ordered))
        for row, ordered in enumerate(self.ordered):
            quantiles[row] = np.interp(wanted[row], self._probs[row], ordered)
        return quantiles

    def ranks(self, values: Floats) -> Floats:
        """Give each draw its weighted rank, between 0 and 1. Equal draws get the same rank."""
        ranks = np.empty(values.shape)
        for row, ordered in enumerate(self.ordered):
            first = np.minimum(ordered.searchsorted(values[row]), len(ordered) - 1)
            last = np.maximum(ordered.searchsorted(values[row], "right") - 1, 0)
            ranks[row] = (self._midpoints[row, first] + self._midpoints[row, last]) / 2
        return ranks

    def shortest_interval(self, prob: float) -> Floats:
        """Give the probabilities (bound, scalar) of the shortest interval that holds ``prob``."""
        lower_probs = []
        for probs, ordered in zip(self._probs, self.ordered, strict=True):
            candidates = probs[probs <= 1 - prob]
            widths = np.interp(candidates + prob, probs, ordered) - ordered[: len(candidates)]
            lower_probs.append(candidates[widths.argmin()])
        return np.array([lower_probs, np.add(lower_probs, prob)])


class _Quantile(NamedTuple):
    """A weighted quantile, its MCSE, and the estimate for the indicator of draws below it."""

    value: Floats
    mcse: Floats
    indicator: Estimate


class Importance:
    """The importance weights of all chains, end to end, and the estimates that use them."""

    def __init__(self, log_weights: list[Floats]) -> None:
        logs = np.concatenate(log_weights)
        with np.errstate(all="ignore"):
            weights = np.exp(logs - logs.max(initial=-np.inf))
            self._weights = weights * len(weights) / weights.sum()
            # Kish's effective sample size, (Σ w)² / Σ w².
            self.effective = float(np.nan_to_num(weights.sum() ** 2 / (weights @ weights)))
        self.size = len(logs)

    @property
    def uneven(self) -> bool:
        """Whether so few draws hold the weight that no error can be trusted."""
        return self.effective < min(RELIABLE_ESS, self.size / 2)

    def _mean_of(self, tile: Tile, rows: Floats, estimator: Estimator) -> Estimate:
        """Estimate the weighted mean of a function of the draws, laid out like ``tile.values``."""
        weights = self._weights
        # Measure from the heaviest draw, so that a large mean costs no digits.
        origin = rows[:, weights.argmax(), None] if tile.n else np.zeros((tile.width, 1))
        deviations = np.where(weights > 0, rows - origin, 0)
        varies = deviations.any(axis=1)
        mean_offset = deviations @ weights / tile.n
        deviations -= mean_offset[:, None]
        bias_correction = 1 - 1 / np.float64(self.effective)
        variance = deviations**2 @ weights / (tile.n * bias_correction)

        terms = weights * deviations / np.sqrt(variance)[:, None]
        of_terms = estimator.of_rows(tile, terms)
        # If a few terms hold most of the variance, that variance is itself uncertain.
        # Its squared relative error is about Σ t⁴ / (Σ t²)², which adds to that of the TAVC.
        squares = terms**2
        variance_uncertainty = (squares**2).sum(axis=1) / squares.sum(axis=1) ** 2

        finite = np.isfinite(mean_offset) | (tile.n == 0)
        faults = screen(
            max(tile.lengths), finite, varies & (tile.faults != Fault.CONSTANT), variance
        )
        if self.uneven:
            # If one draw has all the weight, a scalar has no spread although it is not constant.
            seems_constant = (faults == Fault.CONSTANT) & (tile.faults == Fault.NONE)
            faults[seems_constant] = Fault.NOT_POSITIVE
        return Estimate.gated(
            n=tile.n,
            mean=origin[:, 0] + mean_offset,
            variance=np.where(varies, variance, 0),
            tavc=of_terms.tavc * variance,
            log_variance=of_terms.log_variance + variance_uncertainty,
            faults=faults,
        )

    def estimate(self, chains: Chains, estimator: Estimator) -> Estimate:
        """Estimate the weighted mean of chains (draw, scalar)."""
        tile = Tile(chains)
        return self._mean_of(tile, tile.values, estimator)

    def _quantile(
        self,
        tile: Tile,
        estimator: Estimator,
        distribution: _WeightedDistribution,
        prob: float | Floats,
    ) -> _Quantile:
        """Estimate a quantile Q(p), whose MCSE is (Q(p + e) - Q(p - e)) / 2.

        Here e is the MCSE of the weighted share of the draws that lie below Q(p).
        """
        value = distribution.quantile(prob)
        # Cut just under the largest draw, or the indicator would be constant.
        cut = np.where(value < distribution.ordered[:, -1], value, np.nextafter(value, -np.inf))
        indicator = self._mean_of(tile, (tile.values <= cut[:, None]).astype(float), estimator)
        low = distribution.quantile(prob - indicator.mcse)
        high = distribution.quantile(prob + indicator.mcse)
        return _Quantile(value, (high - low) / 2, indicator)

    def _batch_bounds(self, tile: Tile, prob: float) -> Floats:
        """Give the shortest interval of each batch of draws, as (bound, scalar, batch)."""
        # Each batch should have about four effective draws outside its interval.
        batches = int(np.clip(self.effective * (1 - prob) // 4, 4, BATCHES))
        bounds = []
        for indices in np.array_split(np.flatnonzero(self._weights > 0), batches):
            batch = _WeightedDistribution(tile.values[:, indices], self._weights[indices])
            bounds.append([batch.quantile(bound) for bound in batch.shortest_interval(prob)])
        return np.moveaxis(np.array(bounds), 0, -1)

    def summarise(
        self, tile: Tile, estimator: Estimator, interval: Interval
    ) -> tuple[Convergence, Columns]:
        """Give the weighted figures. R-hat ignores the weights."""
        from scipy.special import ndtri

        mean = self._mean_of(tile, tile.values, estimator)
        distribution = _WeightedDistribution(tile.values, self._weights)
        no_fault = mean.faults == Fault.NONE

        def error_if_no_fault(errors: Floats) -> Floats:
            """Where the mean has a fault, take its MCSE: 0 for a constant, and else NaN."""
            return np.where(no_fault, errors, mean.mcse)

        def value_if_finite(values: Floats) -> Floats:
            return np.where(mean.faults == Fault.NON_FINITE, np.nan, values)

        def with_faults_of_mean(estimate: Estimate) -> Estimate:
            return replace(estimate, tavc=error_if_no_fault(estimate.tavc), faults=mean.faults)

        ranks = np.clip(distribution.ranks(tile.values), 0.5 / tile.n, 1 - 0.5 / tile.n)
        bulk = self._mean_of(tile, ndtri(ranks), estimator)
        lower_tail = self._quantile(tile, estimator, distribution, TAILS[0]).indicator
        upper_tail = self._quantile(tile, estimator, distribution, TAILS[1]).indicator
        convergence = Convergence(
            mean,
            with_faults_of_mean(bulk),
            with_faults_of_mean(lower_tail.worse(upper_tail)),
            rank_rhat(tile),
        )

        standardised = (tile.values - mean.mean[:, None]) / mean.sd[:, None]
        mcse_sd = self._mean_of(tile, standardised**2, estimator).mcse * mean.sd / 2
        median = self._quantile(tile, estimator, distribution, 0.5)

        is_hdi = interval.kind == "hdi"
        probs = distribution.shortest_interval(interval.prob) if is_hdi else interval.tails
        bounds = [self._quantile(tile, estimator, distribution, prob) for prob in probs]
        mcse_bounds = np.array([bound.mcse for bound in bounds])
        if is_hdi and self.effective >= BATCHES:
            mcse_bounds = bound_errors(mcse_bounds, self._batch_bounds(tile, interval.prob))
        return convergence, {
            "sd": mean.sd,
            "mcse_sd": error_if_no_fault(mcse_sd),
            "median": value_if_finite(median.value),
            "mcse_median": error_if_no_fault(median.mcse),
            "ess_median": np.where(no_fault, median.indicator.ess, np.nan),
            "bounds": value_if_finite(np.array([bound.value for bound in bounds])),
            "mcse_bounds": error_if_no_fault(mcse_bounds),
        }

    def median(self, values: Floats) -> Floats:
        """Give the weighted median of rows (scalar, all draws)."""
        return _WeightedDistribution(values, self._weights).quantile(0.5)
