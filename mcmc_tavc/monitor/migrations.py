"""Steps that bring a checkpoint from one format version to the next."""

import json
from collections.abc import Callable

import xarray as xr

from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.checkpoint_chains import read_sums, write_chains


def _from_version_1(dataset: xr.Dataset) -> xr.Dataset:
    """Add the watchers and ``keep``, and give MCSE targets back their variables' own names."""
    settings, rule = json.loads(dataset.attrs["settings"]), json.loads(dataset.attrs["stop_rule"])
    settings.update(keep=None, independent=True, dtypes=[])
    if rule is not None and isinstance(rule["mcse"], dict):
        names = {str(variable["name"]): variable["name"] for variable in settings["variables"]}
        rule["mcse"] = [(names.get(text, text), target) for text, target in rule["mcse"].items()]
    chains = [
        MonitoredChain.of_sums(read_sums(dataset, index, settings["estimator"]))
        for index in range(len(settings["chains"]))
    ]
    migrated = dataset.assign(write_chains(chains).data_vars)
    return migrated.assign_attrs(settings=json.dumps(settings), stop_rule=json.dumps(rule))


# Each takes a checkpoint of its key's version, and gives one of the next.
MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {1: _from_version_1}
