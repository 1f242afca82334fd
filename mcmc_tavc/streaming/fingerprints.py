"""Draws that occur twice, in one chain or in two, found in bounded memory.

Every stretch of a few successive moves gets a hash, and a chain remembers its smallest hashes.
These are a random sample of its stretches. The sample does not depend on where a stretch lies, so
a copy has the same sample. A stretch counts only if all its draws differ. That leaves out chains
with few possible values, whose stretches recur by chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

Hashes = NDArray[np.uint64]

MOVES_IN_A_STRETCH = 8
HASHES_REMEMBERED = 1024
# A draw is hashed from at most this many of its scalars.
HASHED_SCALARS = 32
# Fewer shared hashes than this may be chance.
FEWEST_SHARED = 3
# An odd number whose bits look random, from the golden ratio.
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def _hash_rows(words: Hashes) -> Hashes:
    """Hash each row, by a weighted sum of its words after mixing their bits."""
    mixed = (words ^ (words >> np.uint64(31))) * HASH_MULTIPLIER
    mixed ^= mixed >> np.uint64(29)
    weights = np.cumprod(np.full(words.shape[-1], HASH_MULTIPLIER))
    return np.asarray(mixed @ weights)


@dataclass(eq=False)
class Fingerprints:
    """A sample of the stretches of one chain.

    Attributes
    ----------
    smallest : array
        The smallest hashes of stretches whose draws all differ.
    recent : array
        The hashes of the latest moves, with which the next stretches begin.
    stretches, varied_stretches : int
        The number of all stretches, and of those whose draws all differ.
    """

    smallest: Hashes
    recent: Hashes
    stretches: int = 0
    varied_stretches: int = 0

    @classmethod
    def empty(cls) -> "Fingerprints":
        """Start a chain."""
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.uint64))

    @property
    def sample(self) -> Hashes:
        """The hashes to compare. A chain that often returns to its values has none."""
        mostly_varied = 2 * self.varied_stretches >= self.stretches
        return self.smallest if mostly_varied else self.smallest[:0]

    def extend(self, draws: Floats) -> None:
        """Add draws (draw, scalar)."""
        self.extend_together([self], draws[np.newaxis])

    @staticmethod
    def extend_together(chains: Sequence["Fingerprints"], draws: Floats) -> None:
        """Add draws (chain, draw, scalar) to these chains."""
        step = -(-draws.shape[-1] // HASHED_SCALARS)
        words = np.ascontiguousarray(draws[..., ::step], np.float64).view(np.uint64)
        parts = zip(chains, _hash_rows(words), strict=True)
        # From here on, the chains lie end to end.
        hashes = np.concatenate([part for chain, new in parts for part in (chain.recent, new)])
        lengths = [len(chain.recent) + draws.shape[1] for chain in chains]
        owners = np.repeat(np.arange(len(chains)), lengths)
        is_move = np.ones(len(hashes), bool)
        is_move[1:] = (hashes[1:] != hashes[:-1]) | (owners[1:] != owners[:-1])
        moves, owners = hashes[is_move], owners[is_move]

        starts = np.flatnonzero(
            owners[: 1 - MOVES_IN_A_STRETCH] == owners[MOVES_IN_A_STRETCH - 1 :]
        )
        stretches = moves[starts[:, None] + np.arange(MOVES_IN_A_STRETCH)]
        all_differ = np.diff(np.sort(stretches, axis=1), axis=1).all(axis=1)
        counts = np.bincount(owners[starts], minlength=len(chains)).tolist()
        own_moves = _by_owner(moves, owners, len(chains))
        varied = _by_owner(
            _hash_rows(stretches[all_differ]), owners[starts][all_differ], len(chains)
        )
        for chain, count, own, candidates in zip(chains, counts, own_moves, varied, strict=True):
            chain.recent = own[1 - MOVES_IN_A_STRETCH :].copy()
            chain.stretches += count
            chain.varied_stretches += len(candidates)
            joined = np.concatenate([chain.smallest, candidates])
            chain.smallest = np.sort(joined)[:HASHES_REMEMBERED].copy()


def _by_owner(hashes: Hashes, owners: NDArray[np.intp], chains: int) -> list[Hashes]:
    bounds = np.searchsorted(owners, np.arange(chains + 1)).tolist()
    return [hashes[start:stop] for start, stop in pairwise(bounds)]


def copied_shares(chains: Sequence[Fingerprints]) -> dict[tuple[int, int], float]:
    """Estimate, for each pair (original, copy), the share of the shorter chain that both have.

    A chain that repeats its own draws is both of a pair. Pairs that share nothing are left out.
    """
    samples = [chain.sample for chain in chains]
    hashes = np.concatenate(samples)
    if np.diff(np.sort(hashes)).all():
        return {}
    owners = np.repeat(np.arange(len(chains)), [len(sample) for sample in samples])
    _, first_places, groups = np.unique(hashes, return_index=True, return_inverse=True)
    first_place = first_places[groups]
    seen_before = first_place != np.arange(len(hashes))
    matches = np.column_stack([owners[first_place], owners])[seen_before]
    pairs, counts = np.unique(matches, axis=0, return_counts=True)

    shares = {}
    for (original, copy), count in zip(pairs.tolist(), counts.tolist(), strict=True):
        if count >= FEWEST_SHARED:
            # Only hashes up to this one are in both samples, however the chains differ in length.
            limit = min(samples[original][-1], samples[copy][-1])
            compared = min(np.sum(samples[chain] <= limit) for chain in (original, copy))
            shares[original, copy] = float(count / compared)
    return shares
