"""Whether the start of a run differs from the rest, and how much of it to drop.

The second halves of the chains stand for equilibrium. Chains are arrays (draw, scalar).
docs/methods/summary.md gives the method.
"""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.state import pool, stream

# The lengths of start that are tried, as shares of a chain.
START_SHARES = 2.0 ** -np.arange(7, 1, -1)
# The quick look compares batch means, and passes on what lies this many sd out.
SCREEN_BATCHES = 32
SCREEN_LIMIT, PLAIN_SCREEN_LIMIT = 3.5, 4.5
SHORTEST_CHAIN = 2 * SCREEN_BATCHES
# Normal scores with less variance are mostly ties, and their sums are far from normal.
LEAST_SCORE_VARIANCE = 0.3
# A line that leaves less of the variance of the second halves than this is a drift.
DRIFT_LEAVES = 0.4
# Ranks are taken among at most this many draws, which keeps every score under 3.7.
MOST_RANKS = 4096

# The chance that a stationary run is cut, shared among all scalars.
CUT_LEVEL = 0.01
# Below this p-value, a start plainly differs even among thousands of scalars.
PLAIN_LEVEL = 1e-9
# So it does below this one, if it lies beyond all later draws by this share of their range.
FAR_OUT_LEVEL, FAR_OUT = 1e-4, 0.5
# This far out it needs no test, if that range is under this many interquartile ranges.
VERY_FAR_OUT, LIGHT_TAILS = 2.0, 8.0
# The marginal standard error rule stops where the transient is as large as the noise. What
# is left of it then still biases the mean, so the cut goes this many times as far.
CUT_MARGIN = 2
# That rule overlooks a transient that is lower than the noise. An exponential one stands out
# most over its first 1.26 time constants, and is down to 1% after this many times as long.
CLEAREST_MARGIN = 3.6
# If that rule alone drops this share of a chain, it may have found no end of the transient.
UNSETTLED_SHARE = 0.4
# A start this short is dropped without a test, if it holds most of the variance.
SHORT_SHARE = 0.04
MSER_BATCH = 5


def _long_enough(chains: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    return [chain for chain in chains if len(chain) >= SHORTEST_CHAIN]


def _suspects(chains: Sequence[NDArray[Any]], limit: float = SCREEN_LIMIT) -> NDArray[np.intp]:
    """Pick, in one pass, the scalars whose first batches lie far from the later ones."""
    batches = []
    for chain in chains:
        size = len(chain) // SCREEN_BATCHES
        batched = chain[: size * SCREEN_BATCHES].reshape(SCREEN_BATCHES, size, -1)
        batches.append(np.einsum("bts->bs", batched, dtype=np.float64) / size)
    means = np.array(batches)
    later = means[:, SCREEN_BATCHES // 2 :]
    sums = np.cumsum(means[:, : SCREEN_BATCHES // 4] - later.mean(axis=(0, 1)), axis=1)
    counts = np.arange(1, SCREEN_BATCHES // 4 + 1)[:, None]
    z = sums / np.sqrt(counts) / later.std(axis=(0, 1))
    together = abs(z.sum(axis=0)) / np.sqrt(len(chains))
    return np.flatnonzero(np.maximum(abs(z).max(axis=0), together).max(axis=0) > limit)


@lru_cache(maxsize=2)
def _normal_table(size: int) -> Floats:
    return np.array(
        [NormalDist().inv_cdf((rank + 1) / (2 * size + 2)) for rank in range(2 * size + 1)]
    )


def _scores(chains: Sequence[NDArray[Any]]) -> list[Floats]:
    """Give each draw the normal score of its rank among the draws of the second halves."""
    later = np.sort(np.concatenate([chain[len(chain) // 2 :] for chain in chains]).T, axis=1)
    later = later[:, :: -(-later.shape[1] // MOST_RANKS)]
    table = _normal_table(later.shape[1])
    draws = np.concatenate(chains).T
    scores = np.empty(draws.shape)
    for row, reference, values in zip(scores, later, draws, strict=True):
        order = np.argsort(values)
        ordered = values[order]
        row[order] = table[
            reference.searchsorted(ordered) + reference.searchsorted(ordered, "right")
        ]
    return np.split(scores.T, np.cumsum([len(chain) for chain in chains[:-1]], dtype=int))


def _without_drift(chains: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """Take a straight line out of each chain, and give the share of the variance that is left."""
    centred, residuals = [chain - chain.mean(axis=0) for chain in chains], []
    for chain in centred:
        time = np.linspace(-1, 1, len(chain))
        residuals.append(chain - np.outer(time, time @ chain / (time @ time)))
    left, whole = (sum((c**2).sum(axis=0) for c in each) for each in (residuals, centred))
    return residuals, np.asarray(left / whole)


@np.errstate(all="ignore")
def start_p_value(chains: Sequence[NDArray[Any]], below: float = 1.0) -> Floats:
    """Give each scalar the chance of so unusual a start, were its chains stationary.

    It is 1 for a scalar that cannot be tested, or that a quick look clears. A value that
    cannot lie ``below`` the given level may be 1 too.
    """
    p_values = np.ones(chains[0].shape[1])
    chains = _long_enough(chains)
    if not chains or not len(p_values) or not len(suspects := _suspects(chains)):
        return p_values
    chains = [np.asarray(chain[:, suspects], np.float64) for chain in chains]
    scores = _scores(chains)
    later = pool(stream([chain[len(chain) // 2 :] for chain in scores], "multiscale"))
    memory, log_variance = later.tavc / later.variance, later.log_variance
    # A drift that is still going on would pass for a long memory, and so excuse itself.
    residuals, share_left = _without_drift([chain[len(chain) // 2 :] for chain in chains])
    if (drifting := share_left < DRIFT_LEAVES).any():
        noise = pool(stream(residuals, "multiscale"))
        memory = np.where(drifting, noise.tavc / noise.variance, memory)
        log_variance = np.where(drifting, noise.log_variance, log_variance)
    memory = np.maximum(memory, 1)
    lengths = np.ceil(np.outer([len(chain) for chain in scores], START_SHARES)).astype(int)
    sums = np.array(
        [np.cumsum(chain, axis=0)[own - 1] for chain, own in zip(scores, lengths, strict=True)]
    )
    # The variance of a sum of d scores is at most d², and at most d times their memory.
    counts = lengths[..., None]
    variances = counts * np.minimum(counts, memory)
    reference_variance = memory / later.n
    apart = (sums**2 / (variances + counts**2 * reference_variance)).mean(axis=0)
    together = sums.sum(axis=0) ** 2 / (
        variances.sum(axis=0) + counts.sum(axis=0) ** 2 * reference_variance
    )
    # No tail here is lighter than the normal one, and SciPy is slow to load.
    least_square = NormalDist().inv_cdf(below / len(START_SHARES) / 2) ** 2
    if not (np.fmax(len(chains) * (apart - 1) + 1, together) >= least_square).any():
        return p_values
    from scipy.special import fdtrc

    freedom = 2 / log_variance
    least = np.minimum(fdtrc(len(chains), freedom, apart), fdtrc(1, freedom, together)).min(axis=0)
    testable = (later.variance > LEAST_SCORE_VARIANCE) & np.isfinite(least)
    p_values[suspects] = np.where(testable, np.minimum(least * len(START_SHARES), 1), 1)
    return p_values


@np.errstate(all="ignore")
def start_differs(chains: Sequence[NDArray[Any]]) -> NDArray[np.bool_]:
    """Tell the scalars whose start plainly differs from the rest of the run."""
    differs = np.zeros(chains[0].shape[1], bool)
    chains = _long_enough(chains)
    if not chains or not len(differs) or not len(suspects := _suspects(chains, PLAIN_SCREEN_LIMIT)):
        return differs
    chains = [np.asarray(chain[:, suspects], np.float64) for chain in chains]
    # Ranks cannot tell how far out a start lies, so that is measured too, in later ranges.
    later = np.sort(np.concatenate([chain[len(chain) // 2 :] for chain in chains]).T, axis=1)
    low, lower_quartile, upper_quartile, high = (
        later[:, int(share * (later.shape[1] - 1))] for share in (0, 0.25, 0.75, 1)
    )
    first_two = np.array([chain[:2] for chain in chains])
    beyond = np.maximum(low - first_two, first_two - high).min(axis=1).max(axis=0) / (high - low)
    light_tailed = (high > low) & (high - low < LIGHT_TAILS * (upper_quartile - lower_quartile))
    p_values = start_p_value(chains, FAR_OUT_LEVEL if (beyond > FAR_OUT).any() else PLAIN_LEVEL)
    differs[suspects] = (
        (p_values < PLAIN_LEVEL)
        | ((p_values < FAR_OUT_LEVEL) & (beyond > FAR_OUT))
        | (light_tailed & (beyond > VERY_FAR_OUT))
    )
    return differs


@np.errstate(all="ignore")
def marginal_error_cut(chains: Sequence[NDArray[Any]]) -> tuple[NDArray[np.intp], Floats]:
    """Give White's MSER-5 cut of each scalar, and the share of the squared error that it leaves.

    The cut, of at most half the shortest chain, minimises the squared deviations of the
    remaining batch means of all chains over the square of their number.
    """
    starts = min(len(chain) for chain in chains) // (2 * MSER_BATCH) + 1
    # Summing from the end, about a late draw, keeps a huge start from cancelling the rest.
    origin = np.asarray(chains[0][-1], np.float64)
    counts, totals, squares = np.zeros((3, starts, len(origin)))
    for chain in chains:
        size = len(chain) // MSER_BATCH
        means = (chain[: size * MSER_BATCH] - origin).reshape(size, MSER_BATCH, -1).mean(axis=1)
        counts += size - np.arange(starts)[:, None]
        totals += np.cumsum(means[::-1], axis=0)[::-1][:starts]
        squares += np.cumsum(means[::-1] ** 2, axis=0)[::-1][:starts]
    errors = (squares - totals**2 / counts) / counts**2
    best = np.nan_to_num(errors, nan=np.inf).argmin(axis=0)
    return best * MSER_BATCH, errors[best, np.arange(len(best))] / errors[0]


def _clearest_start(chains: Sequence[NDArray[Any]]) -> NDArray[np.intp]:
    """Give the number of first draws whose sum lies furthest out, for its length."""
    half = min(len(chain) for chain in chains) // 2
    centre = np.concatenate([chain[len(chain) // 2 :] for chain in chains]).mean(
        axis=0, dtype=float
    )
    squares = sum(np.cumsum(chain[:half] - centre, axis=0) ** 2 for chain in chains)
    return np.asarray((squares / np.arange(1, half + 1)[:, None]).argmax(axis=0) + 1)


@np.errstate(all="ignore")
def transient_length(
    chains: Sequence[NDArray[Any]], scalars: int
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Give the draws to drop for each scalar, of a run that has ``scalars`` in all.

    That is at most half the shortest chain. The second result tells where it may not be enough.
    """
    lengths, unsettled = np.zeros(chains[0].shape[1], np.intp), np.zeros(chains[0].shape[1], bool)
    if not (chains := _long_enough(chains)) or not len(lengths):
        return lengths, unsettled
    shortest = min(len(chain) for chain in chains)
    cut, error_left = marginal_error_cut(chains)
    short = (cut <= max(SHORT_SHARE * shortest, MSER_BATCH)) & (error_left < 0.5)
    level = CUT_LEVEL / scalars
    differs = (start_p_value(chains, level) < level) | start_differs(chains)
    lengths[short | differs] = CUT_MARGIN * cut[short | differs]
    if differs.any():
        clearest = _clearest_start([chain[:, differs] for chain in chains])
        lengths[differs] = np.maximum(lengths[differs], CLEAREST_MARGIN * clearest)
    return np.minimum(lengths, shortest // 2), differs & (cut > UNSETTLED_SHARE * shortest)
