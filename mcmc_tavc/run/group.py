"""The ``tavc`` group that a sampling result carries. docs/files.md defines the format."""

from typing import Any

import xarray as xr

from mcmc_tavc.monitor.history import QUANTITIES
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule, rule_from_json, rule_to_json

FORMAT_VERSION = 1


def to_group(monitor: Monitor, stopped_by: str, **attrs: Any) -> xr.Dataset:
    """Describe a finished run, in types that netCDF can hold."""
    status = monitor.status
    group = monitor.history.rename({name: f"history_{name}" for name in QUANTITIES})
    for column, values in monitor.summary().items():
        group[column] = "parameter", values.to_numpy()
    group.attrs = {
        "format_version": FORMAT_VERSION,
        "target_met": int(status.target_met),
        "stopped_by": stopped_by,
        "status": status.message,
        "draws_needed": -1 if status.draws_needed is None else status.draws_needed,
        "estimator": monitor.estimator,
        "stop_rule": rule_to_json(monitor.stop),
        **attrs,
    }
    return group


def from_group(group: xr.Dataset) -> tuple[xr.Dataset, StopRule | None]:
    """Give the history and the rule that a group holds."""
    version = group.attrs.get("format_version")
    if version is None:
        raise ValueError("The tavc group has no format_version, so mt.sample did not write it.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The tavc group has format version {version}, newer than the {FORMAT_VERSION} "
            "that this release reads. Upgrade mcmc-tavc."
        )
    history = xr.Dataset({name: group[f"history_{name}"] for name in QUANTITIES})
    return history, rule_from_json(group.attrs["stop_rule"])
