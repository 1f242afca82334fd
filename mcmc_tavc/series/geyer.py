"""Geyer's initial monotone sequence, with the conventions of ArviZ and Stan."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import autocovariance, count

# Most sequences end early, so all lags are found only for those that outlast these pairs.
FIRST_TRIES = (6, 23)


def split_in_half(chains: Sequence[Floats]) -> list[Floats]:
    """Give both halves of every chain, without the middle draw of an odd length."""
    halves = [(chain, chain.shape[-1] // 2) for chain in chains if chain.shape[-1] > 1]
    return [part for chain, n in halves for part in (chain[..., :n], chain[..., -n:])]


@kernel
def _until_each_ends(rows: Floats, lengths: NDArray[np.int64], reach: int) -> tuple[Floats, Floats]:
    """Centre the pieces that lie end to end in each row, and give autocovariances and means.

    A row's autocovariances are left at 0 after the pair of lags that ends its sequence.
    """
    n, pieces = rows.shape[1], len(lengths)
    gamma, means = np.zeros((len(rows), 2 * reach + 2)), np.empty((pieces, len(rows)))
    for row in range(len(rows)):
        start, mean_sum, mean_squares = 0, 0.0, 0.0
        for piece, length in enumerate(lengths):
            values, total = rows[row, start : start + length], 0.0
            for t in range(length):
                total += values[t]
            means[piece, row] = mean = total / length
            for t in range(length):
                values[t] -= mean
            start, mean_sum, mean_squares = (
                start + length,
                mean_sum + total,
                mean_squares + total * mean,
            )
        between = (mean_squares / n - (mean_sum / n) ** 2) * pieces / max(pieces - 1, 1)
        for lag in range(0, 2 * reach + 2, 2):
            start, even, odd = 0, 0.0, 0.0
            for length in lengths:
                early, late = (
                    rows[row, start : start + length],
                    rows[row, start + lag : start + length],
                )
                for t in range(len(late) - 1):
                    even += early[t] * late[t]
                    odd += early[t] * late[t + 1]
                if len(late):
                    even += early[len(late) - 1] * late[-1]
                start += length
            gamma[row, lag], gamma[row, lag + 1] = even / n, odd / n
            # This is the pair of autocorrelations times the total variance, less rounding.
            variance = gamma[row, 0]
            pair = (even + odd) / n + 2 * (between - variance * pieces / (n - pieces))
            if lag and not pair > -1e-9 * variance:
                break
    return gamma, means


def _initial_sequence(rho: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Give the autocorrelation time from rho (scalar, lag), and the pair at which it stopped."""
    even, pairs = rho[:, ::2], rho[:, ::2] + rho[:, 1::2]
    ended = pairs <= 0
    ended[:, -1] = True
    rows, stop = np.arange(len(rho)), ended.argmax(axis=1)
    kept = np.where(np.arange(pairs.shape[1]) < stop[:, None], np.minimum.accumulate(pairs, 1), 0)
    last_even = np.where((even[rows, stop] > 0) | (pairs[rows, stop] >= 0), even[rows, stop], 0)
    return 2 * kept.sum(axis=1) - 1 + last_even, stop


def geyer_ess(
    chains: Sequence[Floats], window: int | None
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Give the ESS, the variance of its log, and where ArviZ's cap of n log10(n) was hit.

    The sum stops before the first pair of autocorrelations that is not positive, and at
    lag ``window`` at the latest.
    """
    n, pieces = count(chains), len(chains)
    lengths = np.array([chain.shape[-1] for chain in chains])
    last_pair = max((int(lengths.max()) - 3) // 2, 0)
    if window is not None:
        last_pair = min(last_pair, window // 2)
    compiled = worth_compiling(n * len(chains[0]))
    tries = FIRST_TRIES[-1:] if compiled else FIRST_TRIES
    first_reach, *reaches = *(pair for pair in tries if pair < last_pair), last_pair
    if compiled:
        rows = np.concatenate(chains, axis=1, out=np.empty((len(chains[0]), n)))
        gamma, means = _until_each_ends(rows, lengths, first_reach)
        centred = np.split(rows, np.cumsum(lengths[:-1]), axis=1)
    else:
        means = np.array([chain.mean(axis=1) for chain in chains])
        centred = [chain - mean[:, None] for chain, mean in zip(chains, means, strict=True)]
        gamma = autocovariance(centred, 2 * first_reach + 1)
    between = np.zeros(means.shape[1])
    if pieces > 1:
        between = lengths @ (means - lengths @ means / n) ** 2 / n * pieces / (pieces - 1)

    tau, stop = np.empty(len(between)), np.empty(len(between), np.intp)
    going = np.arange(len(between))
    for reach in (first_reach, *reaches):
        if reach > first_reach:
            gamma = autocovariance(centred, 2 * reach + 1)
        within, total = gamma[:, :1] * n / (n - pieces), gamma[:, :1] + between[going, None]
        rho = 1 - (within - gamma) / total
        rho[:, 0] = 1
        tau[going], stop[going] = _initial_sequence(rho)
        varies = total[:, 0] > 0
        tau[going[~varies]] = np.nan
        unfinished = varies & (stop[going] == reach)
        if not unfinished.any():
            break
        going, centred = going[unfinished], [chain[unfinished] for chain in centred]
    least = 1 / np.log10(n)
    return n / np.maximum(tau, least), 2 * (4 * stop + 1) / n, tau < least
