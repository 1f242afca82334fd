"""Geyer's initial monotone sequence, with the conventions of ArviZ and Stan."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import autocovariance
from mcmc_tavc.series.sorting import Indices

# Most sequences end early, so all lags are found only for those that outlast these pairs.
FIRST_TRIES = (6, 23)


def _halves(length: int) -> list[tuple[int, int]]:
    """Give the start and the length of each half, without the middle draw of an odd length."""
    half = length // 2
    return [(0, half), (length - half, half)] if half else []


def split_in_half(chains: Sequence[Floats]) -> list[Floats]:
    """Give both halves of every chain."""
    return [chain[..., a : a + n] for chain in chains for a, n in _halves(chain.shape[-1])]


def _pieces(chain_lengths: Sequence[int], split: bool) -> tuple[Indices, Indices]:
    """Give the start and the length of each chain that lies in a row, or of each of its halves."""
    starts, lengths, first = [], [], 0
    for length in chain_lengths:
        for start, n in _halves(length) if split else [(0, length)]:
            starts.append(first + start)
            lengths.append(n)
        first += length
    return np.array(starts, np.intp), np.array(lengths, np.intp)


@kernel
def _until_each_ends(
    rows: Floats, starts: Indices, lengths: Indices, reach: int
) -> tuple[Floats, Floats]:
    """Give the autocovariances within the pieces of each row, and the pieces' means.

    A row's autocovariances are left at 0 after the pair of lags that ends its sequence.
    """
    n, pieces, lags = lengths.sum(), len(lengths), 2 * reach + 2
    gamma, means = np.zeros((len(rows), lags)), np.empty((pieces, len(rows)))
    # Zeros after each centred piece keep any product from spanning two.
    centred = np.zeros(n + pieces * lags)
    for row in range(len(rows)):
        place, mean_sum, mean_squares = 0, 0.0, 0.0
        for piece, length in enumerate(lengths):
            values, target, total = rows[row, starts[piece] :], centred[place:], 0.0
            for t in range(length):
                total += values[t]
            means[piece, row] = mean = total / length
            for t in range(length):
                target[t] = values[t] - mean
            place += length + lags
            mean_sum += total
            mean_squares += total * mean
        between = (mean_squares / n - (mean_sum / n) ** 2) * pieces / max(pieces - 1, 1)
        for lag in range(0, lags, 2):
            late, even, odd = centred[lag:], 0.0, 0.0
            for t in range(len(centred) - lags):
                even += centred[t] * late[t]
                odd += centred[t] * late[t + 1]
            gamma[row, lag], gamma[row, lag + 1] = even / n, odd / n
            # This is the pair of autocorrelations times the total variance, less rounding.
            variance = gamma[row, 0]
            pair = (even + odd) / n + 2 * (between - variance * pieces / (n - pieces))
            if lag and not pair > -1e-9 * variance:
                break
    return gamma, means


def _autocovariances(
    rows: Floats, starts: Indices, lengths: Indices, reach: int
) -> tuple[Floats, Floats]:
    """Do as `_until_each_ends`, for all lags."""
    pieces = [rows[:, start : start + n] for start, n in zip(starts, lengths, strict=True)]
    means = np.array([piece.mean(axis=1) for piece in pieces])
    centred = [piece - mean[:, None] for piece, mean in zip(pieces, means, strict=True)]
    return autocovariance(centred, 2 * reach + 1), means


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
    rows: Floats, chain_lengths: Sequence[int], split: bool = True, window: int | None = None
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Give the ESS, the variance of its log, and where ArviZ's cap of n log10(n) was hit.

    Each row holds a scalar's chains end to end. The sum stops before the first pair of
    autocorrelations that is not positive, and at lag ``window`` at the latest.
    """
    starts, lengths = _pieces(chain_lengths, split)
    n, pieces = int(lengths.sum()), len(lengths)
    last_pair = max((int(lengths.max()) - 3) // 2, 0)
    if window is not None:
        last_pair = min(last_pair, window // 2)
    compiled = worth_compiling(rows.size)
    tries = FIRST_TRIES[-1:] if compiled else FIRST_TRIES
    first_reach, *reaches = *(pair for pair in tries if pair < last_pair), last_pair
    first_try = _until_each_ends if compiled else _autocovariances
    gamma, means = first_try(rows, starts, lengths, first_reach)
    between = np.zeros(means.shape[1])
    if pieces > 1:
        between = lengths @ (means - lengths @ means / n) ** 2 / n * pieces / (pieces - 1)

    tau, stop = np.empty(len(between)), np.empty(len(between), np.intp)
    going = np.arange(len(between))
    for reach in (first_reach, *reaches):
        if reach > first_reach:
            gamma, _ = _autocovariances(rows[going], starts, lengths, reach)
        within, total = gamma[:, :1] * n / (n - pieces), gamma[:, :1] + between[going, None]
        rho = 1 - (within - gamma) / total
        rho[:, 0] = 1
        tau[going], stop[going] = _initial_sequence(rho)
        varies = total[:, 0] > 0
        tau[going[~varies]] = np.nan
        if not len(going := going[varies & (stop[going] == reach)]):
            break
    least = 1 / np.log10(n)
    return n / np.maximum(tau, least), 2 * (4 * stop + 1) / n, tau < least
