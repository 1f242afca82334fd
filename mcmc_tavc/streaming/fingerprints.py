"""Stretches of draws that occur twice, in one chain or in two, found in bounded memory.

Every run of a few successive moves gets a hash, and a chain remembers its smallest hashes. Those
are a random sample of its stretches that does not depend on where a stretch lies, so a copy has
the same sample. A stretch counts only if its draws all differ, which keeps chains with few
possible values, whose stretches recur by chance, out of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcmc_tavc.core.types import Counter, Floats

Hashes = NDArray[np.uint64]

STRETCH = 8
REMEMBERED = 256
HASHED_SCALARS = 32
# Fewer shared stretches than this, or a smaller share of a chain's, may be chance.
LEAST_SHARED, LEAST_SHARE = 3, 0.02


def _hashed(words: Hashes) -> Hashes:
    """Hash each row, by a weighted sum of its words after mixing their bits."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    mixed = (words ^ (words >> np.uint64(31))) * odd
    mixed ^= mixed >> np.uint64(29)
    return np.asarray(mixed @ np.cumprod(np.full(words.shape[1], odd)))


@dataclass(eq=False)
class Fingerprints:
    """A chain's smallest hashes, those of its latest moves, and its counts of stretches."""

    smallest: Hashes
    recent: Hashes
    stretches: int = 0
    varied_stretches: int = 0

    @classmethod
    def empty(cls) -> "Fingerprints":
        """Start a chain."""
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.uint64))

    def extend(self, draws: Floats) -> None:
        """Add draws (draw, scalar)."""
        sampled = draws[:, :: -(-draws.shape[1] // HASHED_SCALARS)]
        words = np.ascontiguousarray(sampled, np.float64).view(np.uint64)
        moves = np.concatenate([self.recent, _hashed(words)])
        moves = np.delete(moves, np.flatnonzero(moves[1:] == moves[:-1]))
        self.recent = moves[1 - STRETCH :].copy()
        if len(moves) >= STRETCH:
            stretches = sliding_window_view(moves, STRETCH)
            varied = stretches[np.diff(np.sort(stretches, axis=1), axis=1).all(axis=1)]
            self.stretches += len(stretches)
            self.varied_stretches += len(varied)
            self.smallest = np.sort(np.append(self.smallest, _hashed(varied)))[:REMEMBERED].copy()


def copied_chains(chains: Sequence[Fingerprints]) -> list[tuple[int, int]]:
    """Give the pairs (original, copy) that share stretches; a chain that repeats is both."""
    samples = [
        chain.smallest[: REMEMBERED * (2 * chain.varied_stretches >= chain.stretches)]
        for chain in chains
    ]
    owners: Counter = np.repeat(np.arange(len(chains)), [len(sample) for sample in samples])
    _, first, which = np.unique(np.concatenate(samples), return_index=True, return_inverse=True)
    again = first[which] != np.arange(len(owners))
    found = np.column_stack([owners[first[which]], owners])[again]
    pairs, counts = np.unique(found, axis=0, return_counts=True)
    return [
        (original, copy)
        for (original, copy), count in zip(pairs.tolist(), counts, strict=True)
        if count >= max(LEAST_SHARED, LEAST_SHARE * len(samples[copy]))
    ]
