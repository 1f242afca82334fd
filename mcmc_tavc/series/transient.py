"""Whether the start of a run differs from the rest, and how much of it to drop.

The second halves of the chains stand for equilibrium. Chains are arrays (draw, scalar).
docs/methods/summary.md gives the method.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.stacks import stacks
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.state import pool, stream

# The lengths of start that are tested, as shares of a chain: from 1/128 to 1/4.
START_SHARES = 2.0 ** -np.arange(7, 1, -1)
# A cheap screening cuts each chain into this many batches, and compares their means.
SCREEN_BATCHES = 32
# Only scalars whose screening z-score exceeds this limit get the full test.
SCREEN_LIMIT = 3.5
# `start_differs` looks only for obvious cases, so it screens more strictly.
OBVIOUS_SCREEN_LIMIT = 4.5
SHORTEST_CHAIN = 2 * SCREEN_BATCHES
# Normal scores with less variance are mostly ties, and their sums are far from normal.
LEAST_SCORE_VARIANCE = 0.3
# The second halves drift if a straight line leaves less than this share of their variance.
DRIFT_RESIDUAL_SHARE = 0.4
# Ranks are taken among at most this many draws, which keeps every score under 3.7.
MOST_RANKS = 4096

# The chance that a stationary run is cut, shared among all scalars.
CUT_LEVEL = 0.01
# Below this p-value, a start obviously differs, even among thousands of scalars.
OBVIOUS_LEVEL = 1e-9
# A start is far out if it lies beyond all later draws by this share of their range.
FAR_OUT = 0.5
# A start that is far out obviously differs below this p-value.
FAR_OUT_LEVEL = 1e-4
# A start this far out needs no test, if the later draws have light tails.
VERY_FAR_OUT = 2.0
# Tails are light if the range is under this many interquartile ranges.
LIGHT_TAILS = 8.0

# The marginal standard error rule (MSER) works on batches of this many draws.
MSER_BATCH = 5
# MSER stops where the transient is as large as the noise. What is left of the transient then
# still biases the mean, so the cut goes this many times as far.
CUT_MARGIN = 2
# MSER overlooks a transient that is lower than the noise. An exponential one stands out most
# over its first 1.26 time constants, and is down to 1% after this many times as long.
CLEAREST_MARGIN = 3.6
# If MSER alone drops this share of a chain, it may have found no end of the transient.
UNSETTLED_SHARE = 0.4
# A start this short is dropped without a test, if it holds most of the variance.
SHORT_SHARE = 0.04


def _long_enough(chains: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    return [chain for chain in chains if len(chain) >= SHORTEST_CHAIN]


def _second_halves(chains: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    return [chain[len(chain) // 2 :] for chain in chains]


def _sorted_second_halves(chains: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Pool the second halves, and sort them as (scalar, draw)."""
    return np.sort(np.concatenate(_second_halves(chains)).T, axis=1)


@np.errstate(all="ignore")
def start_z_scores(chains: Sequence[NDArray[Any]]) -> Floats:
    """Measure, in one quick pass, how far each scalar's first batches lie from the later ones."""
    scalars = chains[0].shape[1]
    chains = _long_enough(chains)
    if not chains or not scalars:
        return np.zeros(scalars)
    means_by_chain = []
    for stack in stacks(chains):
        size = stack.shape[1] // SCREEN_BATCHES
        batched = stack[:, : size * SCREEN_BATCHES].reshape(len(stack), SCREEN_BATCHES, size, -1)
        means_by_chain.append(np.einsum("cbts->cbs", batched, dtype=np.float64) / size)
    means = np.concatenate(means_by_chain)
    early = means[:, : SCREEN_BATCHES // 4]
    later = means[:, SCREEN_BATCHES // 2 :]

    # z[chain, k, scalar] compares the first k + 1 batches with the second halves.
    sums = np.cumsum(early - later.mean(axis=(0, 1)), axis=1)
    counts = np.arange(1, SCREEN_BATCHES // 4 + 1)[:, None]
    z = sums / np.sqrt(counts) / later.std(axis=(0, 1))
    of_any_chain = abs(z).max(axis=0)
    of_all_chains = abs(z.sum(axis=0)) / np.sqrt(len(chains))
    return np.asarray(np.maximum(of_any_chain, of_all_chains).max(axis=0))


def _suspects(chains: Sequence[NDArray[Any]], limit: float) -> NDArray[np.intp]:
    """Pick the scalars whose start is worth a test."""
    return np.flatnonzero(start_z_scores(chains) > limit) if chains else np.empty(0, np.intp)


@lru_cache(maxsize=2)
def _normal_table(size: int) -> Floats:
    """Give the normal scores of the ranks 0, 0.5, 1, ..., ``size`` among that many draws."""
    probs = np.arange(1, 2 * size + 2) / (2 * size + 2)
    return np.array([NormalDist().inv_cdf(prob) for prob in probs.tolist()])


def _scores(chains: Sequence[NDArray[Any]]) -> list[Floats]:
    """Give each draw the normal score of its rank among the draws of the second halves."""
    later = _sorted_second_halves(chains)
    stride = math.ceil(later.shape[1] / MOST_RANKS)
    later = later[:, ::stride]
    table = _normal_table(later.shape[1])

    draws = np.concatenate(chains).T
    scores = np.empty(draws.shape)
    for row, reference, values in zip(scores, later, draws, strict=True):
        # Searching is much faster for values in order.
        order = np.argsort(values)
        ordered = values[order]
        twice_rank = reference.searchsorted(ordered) + reference.searchsorted(ordered, "right")
        row[order] = table[twice_rank]
    chain_ends = np.cumsum([len(chain) for chain in chains])
    return np.split(scores.T, chain_ends[:-1])


def _without_drift(chains: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """Take a straight line out of each chain, and give the share of the variance that is left."""
    residuals: list[Floats] = []
    total_squares = np.zeros(chains[0].shape[1])
    residual_squares = np.zeros(chains[0].shape[1])
    for stack in stacks(chains):
        centred = stack - stack.mean(axis=1, keepdims=True)
        time = np.linspace(-1, 1, stack.shape[1])
        slope = time @ centred / (time @ time)
        residual = centred - time[:, None] * slope[:, None]
        residuals.extend(residual)
        total_squares += (centred**2).sum(axis=(0, 1))
        residual_squares += (residual**2).sum(axis=(0, 1))
    return residuals, residual_squares / total_squares


@np.errstate(all="ignore")
def start_p_value(chains: Sequence[NDArray[Any]], below: float = 1.0) -> Floats:
    """Give each scalar the chance of so unusual a start, were its chains stationary.

    For each length of start, the sum of its normal scores is compared with that sum's variance,
    by two F tests. One finds chains that start off in any direction, and the other chains that all
    start off in the same one. The least p-value is multiplied by the number of lengths.

    The result is 1 for a scalar that cannot be tested, or that passes the screening. A value that
    cannot lie ``below`` the given level may be 1 too.
    """
    p_values = np.ones(chains[0].shape[1])
    chains = _long_enough(chains)
    suspects = _suspects(chains, SCREEN_LIMIT)
    if len(suspects) == 0:
        return p_values
    chains = [np.asarray(chain[:, suspects], np.float64) for chain in chains]
    scores = _scores(chains)

    # The autocorrelation time tau comes from the second halves. A drift that is still going on
    # would inflate it, and so hide itself. There we take tau from the residuals of a line.
    later = pool(stream(_second_halves(scores), "multiscale"))
    tau = later.tavc / later.variance
    log_variance = later.log_variance
    residuals, residual_share = _without_drift(_second_halves(chains))
    drifting = residual_share < DRIFT_RESIDUAL_SHARE
    if drifting.any():
        noise = pool(stream(residuals, "multiscale"))
        tau = np.where(drifting, noise.tavc / noise.variance, tau)
        log_variance = np.where(drifting, noise.log_variance, log_variance)
    tau = np.maximum(tau, 1)

    # From here on the axes are (chain, length of start, scalar).
    lengths = np.ceil(np.outer([len(chain) for chain in scores], START_SHARES)).astype(int)
    sums = np.array(
        [np.cumsum(chain, axis=0)[own - 1] for chain, own in zip(scores, lengths, strict=True)]
    )
    counts = lengths[..., None]
    # The variance of a sum of d scores is at most d², and at most d tau.
    variances = counts * np.minimum(counts, tau)
    # The mean of the second halves, against which the scores are taken, has an error too.
    reference_variance = tau / later.n
    f_any_direction = (sums**2 / (variances + counts**2 * reference_variance)).mean(axis=0)
    pooled_variance = variances.sum(axis=0) + counts.sum(axis=0) ** 2 * reference_variance
    f_same_direction = sums.sum(axis=0) ** 2 / pooled_variance

    # SciPy is slow to load. These tests have no lighter tails than a z-test, so we need it only
    # if a z-test could fall below the level.
    least_square = NormalDist().inv_cdf(below / len(START_SHARES) / 2) ** 2
    squares = np.fmax(len(chains) * (f_any_direction - 1) + 1, f_same_direction)
    if not (squares >= least_square).any():
        return p_values
    from scipy.special import fdtrc

    freedom = 2 / log_variance
    p_any_direction = fdtrc(len(chains), freedom, f_any_direction)
    p_same_direction = fdtrc(1, freedom, f_same_direction)
    least = np.minimum(p_any_direction, p_same_direction).min(axis=0)
    testable = (later.variance > LEAST_SCORE_VARIANCE) & np.isfinite(least)
    p_values[suspects] = np.where(testable, np.minimum(least * len(START_SHARES), 1), 1)
    return p_values


@np.errstate(all="ignore")
def start_differs(chains: Sequence[NDArray[Any]], known_p_values: Floats) -> NDArray[np.bool_]:
    """Mark the scalars whose start obviously differs from the rest of the run.

    ``known_p_values`` are those of `start_p_value`, below `OBVIOUS_LEVEL` or a higher level.
    """
    differs = np.zeros(chains[0].shape[1], bool)
    chains = _long_enough(chains)
    suspects = _suspects(chains, OBVIOUS_SCREEN_LIMIT)
    if len(suspects) == 0:
        return differs
    chains = [np.asarray(chain[:, suspects], np.float64) for chain in chains]

    # Ranks cannot tell how far out a start lies, so we measure that too. It is the distance by
    # which both of a chain's first two draws lie outside the later draws, over their range.
    later = _sorted_second_halves(chains)
    low, lower_quartile, upper_quartile, high = (
        later[:, int(share * (later.shape[1] - 1))] for share in (0, 0.25, 0.75, 1)
    )
    later_range = high - low
    first_two = np.array([chain[:2] for chain in chains])
    outside_by_chain = np.maximum(low - first_two, first_two - high).min(axis=1)
    distance = outside_by_chain.max(axis=0) / later_range
    is_far_out = distance > FAR_OUT
    light_tailed = (high > low) & (later_range < LIGHT_TAILS * (upper_quartile - lower_quartile))

    p_values = known_p_values[suspects]
    if is_far_out.any():
        p_values = start_p_value(chains, FAR_OUT_LEVEL)
    differs[suspects] = (
        (p_values < OBVIOUS_LEVEL)
        | (is_far_out & (p_values < FAR_OUT_LEVEL))
        | (light_tailed & (distance > VERY_FAR_OUT))
    )
    return differs


@np.errstate(all="ignore")
def marginal_error_cut(chains: Sequence[NDArray[Any]]) -> tuple[NDArray[np.intp], Floats]:
    """Give White's MSER-5 cut of each scalar, and the share of the squared error that it leaves.

    The cut, of at most half the shortest chain, minimises the squared deviations of the
    remaining batch means of all chains over the square of their number.
    """
    cuts = min(len(chain) for chain in chains) // (2 * MSER_BATCH) + 1
    # Summing from the end, about a late draw, keeps a huge start from cancelling the rest.
    origin = np.asarray(chains[0][-1], np.float64)
    # Row k is about the batches that remain when each chain's first k are cut.
    counts, totals, squares = np.zeros((3, cuts, len(origin)))
    for stack in stacks(chains):
        batches = stack.shape[1] // MSER_BATCH
        batched = stack[:, : batches * MSER_BATCH].reshape(len(stack), batches, MSER_BATCH, -1)
        means_from_end = (batched - origin).mean(axis=2)[:, ::-1]
        counts += len(stack) * (batches - np.arange(cuts)[:, None])
        totals += np.cumsum(means_from_end.sum(axis=0), axis=0)[::-1][:cuts]
        squares += np.cumsum((means_from_end**2).sum(axis=0), axis=0)[::-1][:cuts]
    errors = (squares - totals**2 / counts) / counts**2
    best = np.nan_to_num(errors, nan=np.inf).argmin(axis=0)
    least_error = errors[best, np.arange(len(best))]
    return best * MSER_BATCH, least_error / errors[0]


def _clearest_start(chains: Sequence[NDArray[Any]]) -> NDArray[np.intp]:
    """Give the number d of first draws that stand out most: their squared sum over d is largest."""
    half = min(len(chain) for chain in chains) // 2
    centre = np.concatenate(_second_halves(chains)).mean(axis=0, dtype=float)
    squares = sum(np.cumsum(chain[:half] - centre, axis=0) ** 2 for chain in chains)
    lengths = np.arange(1, half + 1)
    return np.asarray(lengths[(squares / lengths[:, None]).argmax(axis=0)])


@np.errstate(all="ignore")
def transient_length(
    chains: Sequence[NDArray[Any]], scalars: int
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Give the draws to drop for each scalar, of a run that has ``scalars`` in all.

    That is at most half the shortest chain. The second result tells where it may not be enough.
    """
    width = chains[0].shape[1]
    lengths = np.zeros(width, np.intp)
    chains = _long_enough(chains)
    if not chains or width == 0:
        return lengths, np.zeros(width, bool)

    shortest = min(len(chain) for chain in chains)
    cut, error_left = marginal_error_cut(chains)
    is_short_and_large = (cut <= max(SHORT_SHARE * shortest, MSER_BATCH)) & (error_left < 0.5)
    level = CUT_LEVEL / scalars
    p_values = start_p_value(chains, max(level, OBVIOUS_LEVEL))
    differs = (p_values < level) | start_differs(chains, p_values)

    is_cut = is_short_and_large | differs
    lengths[is_cut] = CUT_MARGIN * cut[is_cut]
    if differs.any():
        clearest = _clearest_start([chain[:, differs] for chain in chains])
        lengths[differs] = np.maximum(lengths[differs], CLEAREST_MARGIN * clearest)
    unsettled = differs & (cut > UNSETTLED_SHARE * shortest)
    return np.minimum(lengths, shortest // 2), unsettled
