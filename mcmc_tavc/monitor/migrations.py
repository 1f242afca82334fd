"""Steps that bring a checkpoint from one format version to the next."""

import json
from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import xarray as xr

from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.checkpoint_arrays import read_sums, write_chains
from mcmc_tavc.streaming.sampler_sums import SamplerSums


def _from_version_1(dataset: xr.Dataset) -> xr.Dataset:
    """Add what shows stuck and copied chains, and ``keep``."""
    settings = json.loads(dataset.attrs["settings"])
    settings.update(keep=None, independent=True, dtypes=[])

    # Version 1 stored the MCSE targets under the text of each variable's name.
    rule = json.loads(dataset.attrs["stop_rule"])
    if rule is not None and isinstance(rule["mcse"], dict):
        names = {str(variable["name"]): variable["name"] for variable in settings["variables"]}
        rule["mcse"] = [(names.get(text, text), target) for text, target in rule["mcse"].items()]

    chains = [
        MonitoredChain.of_sums(read_sums(dataset, chain, settings["estimator"]))
        for chain in range(len(settings["chains"]))
    ]
    arrays = write_chains(chains)
    if chains:
        arrays = arrays.rename_vars(current_run="spell", longest_run="longest")
    migrated = dataset.assign(arrays.data_vars)
    return migrated.assign_attrs(settings=json.dumps(settings), stop_rule=json.dumps(rule))


def _from_version_2(dataset: xr.Dataset) -> xr.Dataset:
    """Add the place of the longest repeat run, and the sampler's totals beside its divergences."""
    if "moves" not in dataset:  # The monitor had seen no draw.
        return dataset
    migrated = dataset.rename_vars(spell="current_run", longest="longest_run")
    migrated["longest_start"] = xr.zeros_like(dataset["moves"])
    migrated["longest_value"] = xr.full_like(dataset["last"], np.nan)
    for name, empty in asdict(SamplerSums()).items():
        if name not in dataset:
            migrated[name] = "chain", np.full(dataset.sizes["chain"], empty)
    return migrated


# Each takes a checkpoint of its key's version, and gives one of the next.
MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {
    1: _from_version_1,
    2: _from_version_2,
}
