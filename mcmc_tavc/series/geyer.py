"""Geyer's initial monotone sequence, with the conventions of ArviZ and Stan.

Pair k is the sum of the autocorrelations at lags 2k and 2k + 1. A piece is a chain, or half of one
if chains are split.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.stacks import stacks
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import lag_products
from mcmc_tavc.series.sorting import Indices

# Most sequences end early. So NumPy computes up to each of these pairs in turn, and all lags only
# for the scalars whose sequence is longer still.
FIRST_TRIES = (6, 23)
# The kernel stops by itself where a sequence ends, so it needs no short try.
FIRST_TRIES_COMPILED = (23,)


def _halves(length: int) -> list[tuple[int, int]]:
    """Give the start and the length of each half, without the middle draw of an odd length."""
    half = length // 2
    return [(0, half), (length - half, half)] if half else []


def split_in_half(chains: Sequence[Floats]) -> list[Floats]:
    """Give both halves of every chain."""
    return [
        chain[..., start : start + length]
        for chain in chains
        for start, length in _halves(chain.shape[-1])
    ]


def _pieces(chain_lengths: Sequence[int], split: bool) -> tuple[Indices, Indices]:
    """Give the start and the length of each piece, in a row that holds the chains end to end."""
    starts = []
    lengths = []
    chain_start = 0
    for chain_length in chain_lengths:
        pieces = _halves(chain_length) if split else [(0, chain_length)]
        for start, length in pieces:
            starts.append(chain_start + start)
            lengths.append(length)
        chain_start += chain_length
    return np.array(starts, np.intp), np.array(lengths, np.intp)


def _autocovariances(
    rows: Floats, starts: Indices, lengths: Indices, last_pair: int
) -> tuple[Floats, Floats]:
    """Give the autocovariances (scalar, lag) within the pieces, and the means (piece, scalar)."""
    pieces = [rows[:, start : start + n] for start, n in zip(starts, lengths, strict=True)]
    means = []
    products = np.zeros((len(rows), 2 * last_pair + 2))
    for stack in stacks(pieces):
        means.append(stack.mean(axis=-1))
        products += lag_products(stack - means[-1][..., None], 2 * last_pair + 1).sum(axis=0)
    return products / lengths.sum(), np.concatenate(means)


@kernel
def _autocovariances_compiled(
    rows: Floats, starts: Indices, lengths: Indices, last_pair: int
) -> tuple[Floats, Floats]:
    """Do as `_autocovariances`, but leave a row at 0 after the pair that ends its sequence."""
    n = lengths.sum()
    pieces = len(lengths)
    lags = 2 * last_pair + 2
    gamma = np.zeros((len(rows), lags))
    means = np.empty((pieces, len(rows)))
    # Zeros after each centred piece keep any product from spanning two pieces.
    centred = np.zeros(n + pieces * lags)
    for row in range(len(rows)):
        position = 0
        sum_of_means = 0.0
        sum_of_squared_means = 0.0
        for piece, length in enumerate(lengths):
            values = rows[row, starts[piece] :]
            total = 0.0
            for t in range(length):
                total += values[t]
            mean = total / length
            means[piece, row] = mean
            target = centred[position:]
            for t in range(length):
                target[t] = values[t] - mean
            position += length + lags
            # Each piece's mean counts once for each of its draws.
            sum_of_means += total
            sum_of_squared_means += total * mean
        variance_of_means = sum_of_squared_means / n - (sum_of_means / n) ** 2
        between = variance_of_means * pieces / max(pieces - 1, 1)

        for lag in range(0, lags, 2):
            shifted = centred[lag:]
            even = 0.0
            odd = 0.0
            for t in range(len(centred) - lags):
                even += centred[t] * shifted[t]
                odd += centred[t] * shifted[t + 1]
            gamma[row, lag] = even / n
            gamma[row, lag + 1] = odd / n
            # This is the pair times the total variance. We stop only if it is negative by more
            # than rounding, since `geyer_ess` must find the same end.
            variance = gamma[row, 0]
            pair = (even + odd) / n + 2 * (between - variance * pieces / (n - pieces))
            if lag > 0 and not pair > -1e-9 * variance:
                break
    return gamma, means


def _initial_sequence(rho: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Give the autocorrelation time from rho (scalar, lag), and the pair at which it stopped.

    The time is 2 sum(pairs) - 1. The sum ends before the first pair that is not positive, and no
    pair counts for more than an earlier one.
    """
    even = rho[:, ::2]
    pairs = even + rho[:, 1::2]
    has_ended = pairs <= 0
    has_ended[:, -1] = True
    stop = has_ended.argmax(axis=1)
    before_stop = np.arange(pairs.shape[1]) < stop[:, None]
    total = np.where(before_stop, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)

    # As in ArviZ, the next even lag is added once. That lowers the noise for antithetic chains.
    rows = np.arange(len(rho))
    next_even = even[rows, stop]
    is_added = (next_even > 0) | (pairs[rows, stop] >= 0)
    return 2 * total - 1 + np.where(is_added, next_even, 0), stop


def geyer_ess(
    rows: Floats, chain_lengths: Sequence[int], split: bool = True, window: int | None = None
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Give the ESS, the variance of its log, and where ArviZ's cap of n log10(n) was hit.

    Each row holds a scalar's chains end to end. With the variance W within the pieces and the
    variance B of their means, the autocorrelations are

        rho(h) = 1 - (W - gamma(h)) / (gamma(0) + B).

    Their sum stops before the first pair that is not positive, and at lag ``window`` at the latest.
    """
    starts, lengths = _pieces(chain_lengths, split)
    n = int(lengths.sum())
    pieces = len(lengths)
    last_pair = max((int(lengths.max()) - 3) // 2, 0)
    if window is not None:
        last_pair = min(last_pair, window // 2)

    compiled = worth_compiling(rows.size)
    early_tries = FIRST_TRIES_COMPILED if compiled else FIRST_TRIES
    tries = [pair for pair in early_tries if pair < last_pair] + [last_pair]
    first_try = _autocovariances_compiled if compiled else _autocovariances
    gamma, means = first_try(rows, starts, lengths, tries[0])
    between = np.zeros(len(rows))
    if pieces > 1:
        deviations = means - lengths @ means / n
        between = lengths @ deviations**2 / n * pieces / (pieces - 1)

    tau = np.empty(len(rows))
    stop = np.empty(len(rows), np.intp)
    unfinished = np.arange(len(rows))
    for last_tried in tries:
        if last_tried > tries[0]:
            gamma, _ = _autocovariances(rows[unfinished], starts, lengths, last_tried)
        within = gamma[:, :1] * n / (n - pieces)
        total = gamma[:, :1] + between[unfinished, None]
        rho = 1 - (within - gamma) / total
        rho[:, 0] = 1
        tau[unfinished], stop[unfinished] = _initial_sequence(rho)
        varies = total[:, 0] > 0
        tau[unfinished[~varies]] = np.nan
        unfinished = unfinished[varies & (stop[unfinished] == last_tried)]
        if len(unfinished) == 0:
            break

    least_tau = 1 / np.log10(n)
    ess = n / np.maximum(tau, least_tau)
    log_variance = 2 * (4 * stop + 1) / n
    return ess, log_variance, tau < least_tau
