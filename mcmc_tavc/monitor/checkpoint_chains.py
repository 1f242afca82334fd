"""The arrays in which a checkpoint holds its chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.streaming.fingerprints import Fingerprints
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.motion import Motion
from mcmc_tavc.streaming.state import ChainState
from mcmc_tavc.streaming.thinning import ThinnedDraws

MOTION = ("last", "moves", "spell", "longest")


def _write_ragged(dataset: xr.Dataset, name: str, parts: list[Any], *dims: str) -> None:
    """Store each chain's rows one after another, with their counts. HDF5 wants at least a row."""
    dataset[f"{name}_count"] = "chain", np.array([len(part) for part in parts], np.int64)
    if any(map(len, parts)):
        dataset[name] = (f"{name}_row", *dims), np.concatenate(parts)


def _read_ragged(dataset: xr.Dataset, name: str, chain: int, dtype: type) -> Any:
    counts = dataset[f"{name}_count"].values
    if not counts[chain]:
        return np.zeros(0, dtype)
    start = counts[:chain].sum()
    return np.array(dataset[name].values[start : start + counts[chain]], dtype)


def write_chains(chains: Sequence[MonitoredChain]) -> xr.Dataset:
    """Store chains that have been flushed."""
    dataset = xr.Dataset()
    if not chains:
        return dataset
    states = [chain.split.state for chain in chains]
    prints = [chain.fingerprints for chain in chains]
    for name, counts in {
        "draws": [state.n for state in states],
        "held_back": [state.held_back for state in states],
        "divergences": [chain.divergences for chain in chains],
        "stretches": [each.stretches for each in prints],
        "varied_stretches": [each.varied_stretches for each in prints],
    }.items():
        dataset[name] = "chain", np.array(counts, np.int64)
    dataset["origin"] = ("chain", "scalar"), np.array([state.origin for state in states])
    dataset["sums"] = ("chain", *states[0].method.dims), np.array([s.sums for s in states])
    marks = np.array([chain.split.marks for chain in chains])
    dataset["marks"] = ("chain", "mark", "moment", "scalar"), marks
    for name in MOTION:
        dataset[name] = ("chain", "scalar"), np.array([getattr(c.motion, name) for c in chains])
    _write_ragged(dataset, "smallest_hashes", [each.smallest for each in prints])
    _write_ragged(dataset, "recent_hashes", [each.recent for each in prints])
    _write_ragged(dataset, "kept", [chain.kept_draws() for chain in chains], "scalar")
    return dataset


def read_sums(dataset: xr.Dataset, chain: int, estimator: str) -> SplitChain:
    """Read one chain's running sums, which every version of the format has."""
    sums, origin, marks = (
        np.array(dataset[name].values[chain], np.float64) for name in ("sums", "origin", "marks")
    )
    count = np.array([dataset["draws"].values[chain]], np.int64)
    held_back = int(dataset["held_back"].values[chain])
    return SplitChain(ChainState(estimator, sums, origin, count, held_back=held_back), marks)


def read_chain(dataset: xr.Dataset, chain: int, estimator: str, keep: int | None) -> MonitoredChain:
    """Read one chain."""
    split = read_sums(dataset, chain, estimator)
    motion = Motion(**{name: np.array(dataset[name].values[chain]) for name in MOTION})
    fingerprints = Fingerprints(
        _read_ragged(dataset, "smallest_hashes", chain, np.uint64),
        _read_ragged(dataset, "recent_hashes", chain, np.uint64),
        int(dataset["stretches"].values[chain]),
        int(dataset["varied_stretches"].values[chain]),
    )
    kept = None
    if keep is not None:
        draws = _read_ragged(dataset, "kept", chain, np.float64).reshape(-1, len(motion.last))
        kept = ThinnedDraws(keep, 0, split.state.n, [{"draws": draws}])
    divergences = int(dataset["divergences"].values[chain])
    return MonitoredChain(split, motion, fingerprints, kept, divergences)
