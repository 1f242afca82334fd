"""Choosing how weights enter a statistic."""

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.weights import REPEATS, Weights
from mcmc_tavc.engine.statistic import TILE_VALUES
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.estimators.repeats import Repeats


def weighting_of(weights: Weights, estimator: Estimator) -> Repeats | Importance:
    """Prepare weights once, for all tiles."""
    if weights.kind != REPEATS:
        return Importance(weights.chains)
    repeats = Repeats(weights.chains)
    repeats.check(estimator)
    return repeats


def widest_tile(weighting: Repeats | Importance | None) -> int:
    """Count the scalars that fit a tile, once their rows are repeated."""
    if weighting is None:
        return TILE_VALUES
    values_per_scalar = max(weighting.size, 1)
    return max(TILE_VALUES // values_per_scalar, 1)


def report_weights(report: Report, weighting: Repeats | Importance | None) -> None:
    """Say so if a few draws hold most of the weight."""
    if isinstance(weighting, Importance) and weighting.uneven:
        report.note(
            f"The importance weights are so uneven that {weighting.size:,} draws count as only "
            f"{weighting.effective:.0f} effective draws. Every MCSE may be far too small."
        )
