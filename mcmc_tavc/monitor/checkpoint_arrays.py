"""The arrays in which a checkpoint holds its chains."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.streaming.fingerprints import Fingerprints
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.motion import Motion
from mcmc_tavc.streaming.sampler_sums import SamplerSums
from mcmc_tavc.streaming.state import ChainState
from mcmc_tavc.streaming.thinning import ThinnedDraws

# These are stored under the names of their fields.
MOTION_FIELDS = [field.name for field in fields(Motion)]
SAMPLER_FIELDS = [field.name for field in fields(SamplerSums)]


def _write_ragged(dataset: xr.Dataset, name: str, parts: list[NDArray[Any]], *dims: str) -> None:
    """Store each chain's rows one after another, with their counts."""
    dataset[f"{name}_count"] = "chain", np.array([len(part) for part in parts], np.int64)
    # HDF5 cannot store a variable without rows.
    if any(len(part) for part in parts):
        dataset[name] = (f"{name}_row", *dims), np.concatenate(parts)


def _read_ragged(dataset: xr.Dataset, name: str, chain: int, dtype: type) -> NDArray[Any]:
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

    def write(name: str, values: list[Any], *dims: str) -> None:
        dataset[name] = ("chain", *dims), np.array(values)

    states = [chain.split.state for chain in chains]
    write("draws", [state.n for state in states])
    write("held_back", [state.held_back for state in states])
    write("origin", [state.origin for state in states], "scalar")
    write("sums", [state.sums for state in states], *states[0].method.dims)
    write("marks", [chain.split.marks for chain in chains], "mark", "moment", "scalar")
    for name in MOTION_FIELDS:
        write(name, [getattr(chain.motion, name) for chain in chains], "scalar")
    for name in SAMPLER_FIELDS:
        write(name, [getattr(chain.sampler, name) for chain in chains])

    fingerprints = [chain.fingerprints for chain in chains]
    write("stretches", [own.stretches for own in fingerprints])
    write("varied_stretches", [own.varied_stretches for own in fingerprints])
    _write_ragged(dataset, "smallest_hashes", [own.smallest for own in fingerprints])
    _write_ragged(dataset, "recent_hashes", [own.recent for own in fingerprints])
    _write_ragged(dataset, "kept", [chain.kept_draws() for chain in chains], "scalar")
    return dataset


def read_sums(dataset: xr.Dataset, chain: int, estimator: str) -> SplitChain:
    """Read one chain's running sums, which every version of the format has."""

    def read(name: str) -> NDArray[np.float64]:
        return np.array(dataset[name].values[chain], np.float64)

    count = np.array([dataset["draws"].values[chain]], np.int64)
    held_back = int(dataset["held_back"].values[chain])
    state = ChainState(estimator, read("sums"), read("origin"), count, held_back=held_back)
    return SplitChain(state, read("marks"))


def read_chain(dataset: xr.Dataset, chain: int, estimator: str, keep: int | None) -> MonitoredChain:
    """Read one chain."""
    split = read_sums(dataset, chain, estimator)
    motion = Motion(**{name: np.array(dataset[name].values[chain]) for name in MOTION_FIELDS})
    sampler = SamplerSums(**{name: dataset[name].values[chain].item() for name in SAMPLER_FIELDS})
    fingerprints = Fingerprints(
        _read_ragged(dataset, "smallest_hashes", chain, np.uint64),
        _read_ragged(dataset, "recent_hashes", chain, np.uint64),
        int(dataset["stretches"].values[chain]),
        int(dataset["varied_stretches"].values[chain]),
    )
    kept = None
    if keep is not None:
        draws = _read_ragged(dataset, "kept", chain, np.float64).reshape(-1, len(motion.last))
        kept = ThinnedDraws(keep, first=0, count=split.state.n, blocks=[{"draws": draws}])
    return MonitoredChain(split, motion, fingerprints, kept, sampler)
