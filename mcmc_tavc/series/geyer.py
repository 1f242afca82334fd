"""Geyer's initial monotone sequence, with the conventions of ArviZ and Stan."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import autocovariance, count

# Most sequences end early, so all lags are found only for those that outlast these pairs.
FIRST_TRIES = (6, 23)


def split_in_half(chains: Sequence[Floats]) -> list[Floats]:
    """Give both halves of every chain, without the middle draw of an odd length."""
    halves = [(chain, chain.shape[-1] // 2) for chain in chains if chain.shape[-1] > 1]
    return [part for chain, n in halves for part in (chain[..., :n], chain[..., -n:])]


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
    means = np.array([chain.mean(axis=1) for chain in chains])
    centred = [chain - mean[:, None] for chain, mean in zip(chains, means, strict=True)]
    between = np.zeros(means.shape[1])
    if pieces > 1:
        between = lengths @ (means - lengths @ means / n) ** 2 / n * pieces / (pieces - 1)

    tau, stop = np.empty(len(between)), np.empty(len(between), np.intp)
    going = np.arange(len(between))
    for reach in (*(pair for pair in FIRST_TRIES if pair < last_pair), last_pair):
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
