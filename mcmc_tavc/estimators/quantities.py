"""ESS, MCSE and R-hat of each quantity, as in Vehtari et al. (2021) and ArviZ.

Every quantity is the mean of some function of the draws, so each is a transformation
followed by the chosen TAVC estimator.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_between, check_choice
from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Faults, Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.series import ranks
from mcmc_tavc.series.geyer import split_in_half
from mcmc_tavc.series.quantile_error import quantile_error
from mcmc_tavc.streaming.halves import rhat_of_moments

ESS_METHODS = (
    *("bulk", "tail", "mean", "sd", "median", "quantile"),
    *("local", "mad", "z_scale", "folded", "identity"),
)
MCSE_METHODS = ("mean", "sd", "median", "quantile")
TAILS = (0.05, 0.95)


def checked_prob(method: str, prob: Any, methods: tuple[str, ...]) -> Any:
    """Check a method, and give its probability or pair of them."""
    check_choice("method", method, methods)
    if method not in ("tail", "quantile", "local"):
        if prob is not None:
            raise ValueError(f"Method {method!r} takes no prob. Did you mean method='quantile'?")
        return 0.5 if method == "median" else None
    if method == "quantile":
        return check_between("prob for method 'quantile'", prob, 0, 1)
    if method == "tail" and np.ndim(prob) == 0:
        return TAILS if prob is None else (check_between("prob", prob, 0, 1), 1 - prob)
    if np.shape(prob) != (2,) or not 0 <= prob[0] < prob[1] <= 1:
        raise ValueError(
            f"prob for method {method!r} must be two increasing probabilities, not {prob!r}."
        )
    return tuple(prob)


def _transformed(tile: Tile, method: str, prob: Any) -> Floats:
    if method in ("bulk", "z_scale"):
        return tile.scores
    if method == "folded":
        return tile.folded_scores
    if method == "sd":
        return tile.standard**2
    if method in ("median", "quantile"):
        return tile.below(prob)
    if method == "local":
        low, high = (ranks.quantile(tile.ordered, p)[:, None] for p in prob)
        return ((low <= tile.values) & (tile.values <= high)).astype(np.float64)
    if method == "mad":
        distance = abs(tile.values - ranks.median(tile.ordered)[:, None])
        return np.asarray(1.0 * (distance <= np.median(distance, axis=1, keepdims=True)))
    return tile.values


def with_faults_of(tile: Tile, found: Estimate) -> Estimate:
    """Let the draws' own faults stand. A function of sound draws that never varies is tied."""
    if not (tile.faults.any() or found.faults.any()):
        return found
    own = np.where(found.faults == Fault.CONSTANT, Fault.TIED, found.faults)
    return replace(
        found,
        tavc=np.where(tile.faults == Fault.CONSTANT, 0.0, tile.masked(found.tavc)),
        log_variance=tile.masked(found.log_variance),
        faults=np.where(tile.faults > 0, tile.faults, own).astype(np.int8),
    )


def estimate_of(tile: Tile, estimator: Estimator, method: str, prob: Any = None) -> Estimate:
    """Estimate for the function of the draws that a method names; for tails, the worse one."""
    if tile.faults.all():
        nothing = np.full(tile.width, np.nan)
        return Estimate.gated(tile.n, tile.mean, tile.variance, nothing, nothing, tile.faults)
    if method == "tail":
        low, high = (estimate_of(tile, estimator, "quantile", p) for p in prob)
        return low.worse(high)
    source = tile
    if estimator.as_arviz and method in ("bulk", "z_scale", "folded"):
        source = tile.even or tile
    if method == "identity":
        estimator = replace(estimator, split=False)
    return with_faults_of(tile, estimator.of_rows(source, _transformed(source, method, prob)))


def mcse_of_sd(tile: Tile, estimator: Estimator) -> tuple[Floats, Faults]:
    """Give the MCSE of the standard deviation, by the delta method."""
    squares = estimate_of(tile, estimator, "sd")
    mcse = squares.mcse * np.sqrt((1 - 1 / max(tile.n, 1)) / squares.mean) / 2 * tile.sd
    return np.where(squares.tavc == 0, 0.0, mcse), squares.faults


def mcse_of_quantile(tile: Tile, estimator: Estimator, prob: float) -> tuple[Floats, Faults]:
    """Give half the span of the draws that lie within one standard error in probability."""
    indicator = estimate_of(tile, estimator, "quantile", prob)
    mcse = quantile_error(tile.ordered, prob, indicator.ess, estimator.as_arviz)
    return np.where(indicator.tavc == 0, 0.0, mcse), indicator.faults


def rank_rhat(tile: Tile) -> Floats:
    """Give the larger of the rank-normalised and the folded split R-hat."""
    if tile.faults.all():
        return np.full(tile.width, np.nan)
    source, found = tile.even or tile, []
    for scores in (source.scores, source.folded_scores):
        halves = split_in_half(source.split(scores))
        counts = np.array([half.shape[1] for half in halves])
        means = np.array([np.einsum("ij->i", half) for half in halves]) / counts[:, None]
        # Normal scores are of order one, so the raw squares lose no digits.
        squares = np.array([np.einsum("ij,ij->i", half, half) for half in halves])
        found.append(rhat_of_moments(counts, means, squares - counts[:, None] * means**2))
    return tile.masked(np.fmax(*found))
