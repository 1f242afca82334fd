"""Chains of unequal length, which containers hold by ending the shorter ones in NaN."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# Datasets of files that differ in length are padded with NaN, and say so in this attribute.
CHAIN_LENGTHS = "chain_lengths"


def unpadded_length(chain: Any) -> int:
    """Count a chain's draws up to the last one that is not all NaN."""
    end, step = len(chain), 1
    if end and chain.size and not np.isnan(chain[(-1,) * chain.ndim]):
        return end
    while end and chain.dtype.kind == "f":
        start = max(0, end - step)
        missing = np.isnan(np.asarray(chain[start:end])).all(axis=tuple(range(1, chain.ndim)))
        if not missing.all():
            return start + int(np.flatnonzero(~missing)[-1]) + 1
        end, step = start, min(4 * step, 4096)
    return end


def padding_note(lengths: Iterable[int]) -> str:
    """Say that trailing NaN was read as an interrupted run."""
    return (
        "Chains that end in NaN in every variable were read as shorter chains, "
        f"with {', '.join(map(str, lengths))} draws."
    )


def padded(chains: Sequence[Any]) -> Any:
    """Stack chains, filling the shorter ones up with NaN."""
    longest = max(len(chain) for chain in chains)
    if all(len(chain) == longest for chain in chains):
        return np.stack(list(chains))
    stacked = np.full((len(chains), longest, *chains[0].shape[1:]), np.nan)
    for row, chain in zip(stacked, chains, strict=True):
        row[: len(chain)] = chain
    return stacked
