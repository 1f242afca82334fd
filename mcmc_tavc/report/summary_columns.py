"""The figures of `summary` for one tile of scalars: plain, circular or weighted."""

from dataclasses import dataclass, replace

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.circular import centred, circular_moments, wrapped
from mcmc_tavc.estimators.convergence import Convergence, convergence_of
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.estimators.intervals import Interval, interval_columns
from mcmc_tavc.estimators.quantities import mcse_of_sd
from mcmc_tavc.estimators.repeats import Repeats
from mcmc_tavc.problems.figures import figures_of


@dataclass(frozen=True)
class TileSummary:
    """Computes every column of `summary`, and the figures that the detectors start from."""

    estimator: Estimator
    interval: Interval
    weighting: Repeats | Importance | None = None
    circular: bool = False
    with_mad: bool = False

    def __call__(self, rows: Chains) -> Columns:
        """Summarise chains (row, scalar). With repeat counts, a row stands for several draws."""
        weighting = self.weighting
        chains = weighting.expand(rows) if isinstance(weighting, Repeats) else rows
        if self.circular:
            chains, direction = centred(chains)
        tile = Tile(chains)
        if isinstance(weighting, Importance):
            convergence, columns = weighting.summarise(tile, self.estimator, self.interval)
        else:
            convergence, columns = self._summarise_unweighted(tile, rows)

        columns["mean"] = convergence.mean.mean
        columns["tavc"] = convergence.mean.tavc
        columns["faults"] = np.array([each.faults for each in convergence.estimates], np.int8)
        if self.with_mad:
            columns["mad"] = self._median_absolute_deviation(tile, columns["median"])
        if self.circular:
            for name in ("mean", "median", "bounds"):
                columns[name] = wrapped(columns[name] + direction)
            columns["angle_ends"] = np.zeros(tile.width)  # The user has said that it is an angle.
        return figures_of(tile, convergence) | columns

    def _summarise_unweighted(self, tile: Tile, rows: Chains) -> tuple[Convergence, Columns]:
        convergence = convergence_of(tile, self.estimator)
        # With huge repeat counts, the tile holds only every stride-th of the repeated draws.
        stride = self.weighting.stride if isinstance(self.weighting, Repeats) else 1
        if self.circular:
            mean, sd, mcse_sd = circular_moments(tile, self.estimator, convergence.mean)
            mean = replace(mean, n=mean.n * stride, tavc=mean.tavc * stride)
        else:
            mean = convergence.mean
            if isinstance(self.weighting, Repeats) and stride > 1:
                mean = self.weighting.estimate(rows, self.estimator)
            sd = mean.sd
            mcse_sd, _ = mcse_of_sd(tile, self.estimator)
        columns = {"sd": sd, "mcse_sd": mcse_sd}
        columns |= interval_columns(tile, self.estimator, self.interval)
        return replace(convergence, mean=mean), columns

    def _median_absolute_deviation(self, tile: Tile, median: Floats) -> Floats:
        distances = abs(tile.values - median[:, None])
        if isinstance(self.weighting, Importance):
            return self.weighting.median(distances)
        return np.median(distances, axis=1) if tile.n else median
