"""Chains of unequal length, which containers hold by ending the shorter ones in NaN."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Datasets of files that differ in length are padded with NaN, and say so in this attribute.
CHAIN_LENGTHS = "chain_lengths"
# The most draws that are searched for NaN at a time.
LARGEST_BLOCK = 4096


def unpadded_length(chain: NDArray[Any]) -> int:
    """Count a chain's draws up to the last one that is not all NaN."""
    end = len(chain)
    # Most chains have no padding, which their very last value shows.
    if chain.dtype.kind != "f" or (chain.size and not np.isnan(chain[(-1,) * chain.ndim])):
        return end
    # Search backwards in growing blocks, so that little more than the padding is read.
    scalar_axes = tuple(range(1, chain.ndim))
    block = 1
    while end > 0:
        start = max(end - block, 0)
        missing = np.isnan(np.asarray(chain[start:end])).all(axis=scalar_axes)
        if not missing.all():
            return start + int(np.flatnonzero(~missing)[-1]) + 1
        end = start
        block = min(4 * block, LARGEST_BLOCK)
    return 0


def padding_note(lengths: Iterable[int]) -> str:
    """Say that trailing NaN was read as an interrupted run."""
    return (
        "Chains that end in NaN in every variable were read as shorter chains, "
        f"with {', '.join(map(str, lengths))} draws."
    )


def padded(chains: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Stack chains, filling the shorter ones up with NaN."""
    longest = max(len(chain) for chain in chains)
    if all(len(chain) == longest for chain in chains):
        return np.stack(list(chains))
    stacked = np.full((len(chains), longest, *chains[0].shape[1:]), np.nan)
    for row, chain in zip(stacked, chains, strict=True):
        row[: len(chain)] = chain
    return stacked
