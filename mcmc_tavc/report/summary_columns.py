"""The figures of `summary` for one tile of scalars: plain, circular or weighted."""

from dataclasses import dataclass, replace

import numpy as np

from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.circular import centred, circular_moments, wrapped
from mcmc_tavc.estimators.convergence import Concern, Convergence, convergence_of
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.estimators.intervals import Interval, interval_columns
from mcmc_tavc.estimators.quantities import mcse_of_sd
from mcmc_tavc.estimators.repeats import Repeats
from mcmc_tavc.problems.chain_defects import defect_column
from mcmc_tavc.series.transient import start_differs


@dataclass(frozen=True)
class TileSummary:
    """Computes every column of `summary` from chains (draw, scalar)."""

    estimator: Estimator
    interval: Interval
    weighting: Repeats | Importance | None = None
    circular: bool = False
    with_mad: bool = False

    def __call__(self, rows: Chains) -> Columns:
        """Give the columns, and "defects", "start_differs", "concerns" and "faults"."""
        weighting = self.weighting
        chains = weighting.expand(rows) if isinstance(weighting, Repeats) else rows
        if self.circular:
            chains, direction = centred(chains)
        tile = Tile(chains)
        if isinstance(weighting, Importance):
            judged, columns = weighting.summarise(tile, self.estimator, self.interval)
        else:
            judged, columns = self._unweighted(tile, rows)
        if self.with_mad:
            distances = abs(tile.values - columns["median"][:, None])
            if isinstance(weighting, Importance):
                columns["mad"] = weighting.median(distances)
            else:
                columns["mad"] = np.median(distances, axis=1) if tile.n else columns["median"]
        columns |= _convergence_columns(judged)
        if self.circular:
            for name in ("mean", "median", "bounds"):
                columns[name] = wrapped(columns[name] + direction)
        differs = start_differs(tile.as_chains(tile.values)) & ~judged.defects.stuck
        concerns = judged.concerns
        concerns[differs & (concerns > 0)] |= Concern.START
        if isinstance(weighting, Importance) and weighting.uneven:
            concerns |= Concern.UNEVEN_WEIGHTS
        return columns | {
            "defects": defect_column(judged.defects, chains),
            "start_differs": differs,
            "concerns": concerns.astype(np.float64),
        }

    def _unweighted(self, tile: Tile, rows: Chains) -> tuple[Convergence, Columns]:
        judged = convergence_of(tile, self.estimator)
        stride = self.weighting.stride if isinstance(self.weighting, Repeats) else 1
        if self.circular:
            mean, sd, mcse_sd = circular_moments(tile, self.estimator, judged.mean)
            mean = replace(mean, n=mean.n * stride, tavc=mean.tavc * stride)
        else:
            mean = judged.mean
            if isinstance(self.weighting, Repeats) and stride > 1:
                mean = self.weighting.estimate(rows, self.estimator)
            sd, (mcse_sd, _) = mean.sd, mcse_of_sd(tile, self.estimator)
        columns = {
            "sd": sd,
            "mcse_sd": mcse_sd,
            **interval_columns(tile, self.estimator, self.interval),
        }
        return replace(judged, mean=mean), columns


def _convergence_columns(judged: Convergence) -> Columns:
    mean, bulk, tail = judged.mean, judged.bulk, judged.tail
    return {
        "mean": mean.mean,
        "mcse_mean": mean.mcse,
        "ess_bulk": bulk.ess,
        "ess_tail": tail.ess,
        "r_hat": judged.rhat,
        "tavc": mean.tavc,
        "ess_mean": mean.ess,
        "ess_bulk_se": bulk.ess_se,
        "ess_tail_se": tail.ess_se,
        "ess_mean_se": mean.ess_se,
        "faults": np.array([mean.faults, bulk.faults, tail.faults], np.int8),
    }
