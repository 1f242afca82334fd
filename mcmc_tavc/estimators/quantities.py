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
from mcmc_tavc.core.stacks import stacks
from mcmc_tavc.core.types import Faults, Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.series import ranks
from mcmc_tavc.series.geyer import split_in_half
from mcmc_tavc.series.quantile_error import quantile_error
from mcmc_tavc.streaming.halves import rhat_of_moments

ESS_METHODS = (
    "bulk",
    "tail",
    "mean",
    "sd",
    "median",
    "quantile",
    "local",
    "mad",
    "z_scale",
    "folded",
    "identity",
)
MCSE_METHODS = ("mean", "sd", "median", "quantile")
METHODS_WITH_PROB = ("tail", "quantile", "local")
# The tail ESS is the lower of the ESS of these two quantiles.
TAILS = (0.05, 0.95)


def checked_prob(method: str, prob: Any, methods: tuple[str, ...]) -> Any:
    """Check a method and the user's ``prob``. Give None, a probability, or a pair of them."""
    check_choice("method", method, methods)
    if method not in METHODS_WITH_PROB:
        if prob is not None:
            raise ValueError(f"Method {method!r} takes no prob. Did you mean method='quantile'?")
        return 0.5 if method == "median" else None
    if method == "quantile":
        return check_between("prob for method 'quantile'", prob, 0, 1)
    if method == "tail" and prob is None:
        return TAILS
    if method == "tail" and np.ndim(prob) == 0:
        return check_between("prob", prob, 0, 1), 1 - prob
    if np.shape(prob) != (2,) or not 0 <= prob[0] < prob[1] <= 1:
        raise ValueError(
            f"prob for method {method!r} must be two increasing probabilities, not {prob!r}."
        )
    return tuple(prob)


def _transformed(tile: Tile, method: str, prob: Any) -> Floats:
    """Give the function of the draws whose mean has the ESS that a method names."""
    if method in ("bulk", "z_scale"):
        return tile.scores
    if method == "folded":
        return tile.folded_scores
    if method == "sd":
        return tile.standard**2
    if method in ("median", "quantile"):
        return tile.below(prob)
    if method == "local":
        low = ranks.quantile(tile.ordered, prob[0])[:, None]
        high = ranks.quantile(tile.ordered, prob[1])[:, None]
        return ((low <= tile.values) & (tile.values <= high)).astype(np.float64)
    if method == "mad":
        distance = abs(tile.values - ranks.median(tile.ordered)[:, None])
        within_mad = distance <= np.median(distance, axis=1, keepdims=True)
        return np.asarray(within_mad, np.float64)
    return tile.values


def with_faults_of(tile: Tile, estimate: Estimate) -> Estimate:
    """Mark the estimate for a function of the draws with the faults of the draws themselves.

    If the draws vary but the function of them is constant, the fault is `Fault.TIED`.
    """
    if not (tile.faults.any() or estimate.faults.any()):
        return estimate
    function_faults = np.where(estimate.faults == Fault.CONSTANT, Fault.TIED, estimate.faults)
    faults = np.where(tile.faults == Fault.NONE, function_faults, tile.faults)
    return replace(
        estimate,
        tavc=np.where(tile.faults == Fault.CONSTANT, 0.0, tile.masked(estimate.tavc)),
        log_variance=tile.masked(estimate.log_variance),
        faults=faults.astype(np.int8),
    )


def estimate_of(tile: Tile, estimator: Estimator, method: str, prob: Any = None) -> Estimate:
    """Estimate the mean of the function of the draws that a method names.

    ``prob`` is what `checked_prob` gives. Of the two tails, the one with the lower ESS counts.
    """
    if tile.faults.all():
        missing = np.full(tile.width, np.nan)
        return Estimate.gated(tile.n, tile.mean, tile.variance, missing, missing, tile.faults)
    if method == "tail":
        lower_tail = estimate_of(tile, estimator, "quantile", prob[0])
        upper_tail = estimate_of(tile, estimator, "quantile", prob[1])
        return lower_tail.worse(upper_tail)
    source = tile
    if estimator.as_arviz and method in ("bulk", "z_scale", "folded"):
        source = tile.even or tile
    if method == "identity":
        estimator = replace(estimator, split=False)
    estimate = estimator.of_rows(source, _transformed(source, method, prob))
    return with_faults_of(tile, estimate)


def mcse_of_sd(tile: Tile, estimator: Estimator) -> tuple[Floats, Faults]:
    """Give the MCSE of the standard deviation, by the delta method.

    For the n standardised draws z, it is sd · MCSE(z²) · √((1 - 1/n) / mean(z²)) / 2.
    """
    squares = estimate_of(tile, estimator, "sd")
    mcse = squares.mcse * np.sqrt((1 - 1 / max(tile.n, 1)) / squares.mean) / 2 * tile.sd
    return np.where(squares.tavc == 0, 0.0, mcse), squares.faults


def mcse_of_quantile(tile: Tile, estimator: Estimator, prob: float) -> tuple[Floats, Faults]:
    """Give the MCSE of the quantile Q(p), which is about (Q(p + e) - Q(p - e)) / 2.

    Here e is the MCSE of the share of the draws that lie below Q(p).
    """
    indicator = estimate_of(tile, estimator, "quantile", prob)
    mcse = quantile_error(tile.ordered, prob, indicator.ess, estimator.as_arviz)
    return np.where(indicator.tavc == 0, 0.0, mcse), indicator.faults


def rank_rhat(tile: Tile) -> Floats:
    """Give the larger of the rank-normalised and the folded split R-hat."""
    if tile.faults.all():
        return np.full(tile.width, np.nan)
    source = tile.even or tile
    bulk_rhat = _split_rhat(source.split(source.scores))
    folded_rhat = _split_rhat(source.split(source.folded_scores))
    return tile.masked(np.fmax(bulk_rhat, folded_rhat))


def _split_rhat(scores: list[Floats]) -> Floats:
    """Give the split R-hat of chains (scalar, draw) of normal scores."""
    halves = split_in_half(scores)
    counts = np.array([half.shape[1] for half in halves])
    groups = list(stacks(halves))
    means = np.concatenate([np.einsum("cij->ci", each) for each in groups]) / counts[:, None]
    # Normal scores are of order one, so the raw squares lose no digits.
    raw_squares = np.concatenate([np.einsum("cij,cij->ci", each, each) for each in groups])
    centred_squares = raw_squares - counts[:, None] * means**2
    return rhat_of_moments(counts, means, centred_squares)
