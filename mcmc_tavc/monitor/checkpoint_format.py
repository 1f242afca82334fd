"""A monitor's state as a Dataset. docs/stored.md defines the format."""

import json
import zlib

import numpy as np
import xarray as xr

from mcmc_tavc.data.label_json import as_json_value, labels_from_json, labels_to_json
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.monitor.checkpoint_arrays import read_chain, write_chains
from mcmc_tavc.monitor.history import QUANTITIES, History
from mcmc_tavc.monitor.migrations import MIGRATIONS
from mcmc_tavc.monitor.rule import rule_from_json, rule_to_json
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.monitor.state import MonitorState

FORMAT = "mcmc-tavc checkpoint"
FORMAT_VERSION = 3


def _checksum(dataset: xr.Dataset) -> int:
    checksum = zlib.crc32((dataset.attrs["settings"] + dataset.attrs["stop_rule"]).encode())
    for name in sorted(map(str, dataset.data_vars)):
        checksum = zlib.crc32(dataset[name].values.astype("<f8").tobytes(), checksum)
    return checksum


def to_dataset(state: MonitorState) -> xr.Dataset:
    """Store a snapshot, in types that netCDF can hold."""
    settings = {
        "estimator": state.estimator,
        "var_names": state.var_names,
        "expected_chains": state.expected_chains,
        "independent": state.independent,
        "keep": state.keep,
        "dtypes": [(name, dtype.str) for name, dtype in state.dtypes.items()],
        "dims": list(state.dims.items()),
        "coords": [(dim, labels_to_json(labels)) for dim, labels in state.coords.items()],
        "elapsed": state.seconds,
        "chains": list(state.chains),
        "ignored": sorted(state.scalars.ignored, key=str) if state.scalars else [],
        "variables": [
            {
                "name": layout.name,
                "dims": layout.dims,
                "labels": [labels_to_json(ticks) for ticks in layout.ticks()],
            }
            for layout in (state.scalars.layouts if state.scalars else [])
        ],
    }
    dataset = write_chains(list(state.chains.values()))
    dataset.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(settings, default=as_json_value),
        "stop_rule": rule_to_json(state.stop),
    }
    checks = state.history.checks
    if checks:
        dataset["history_draws"] = "check", np.array(list(checks), np.int64)
        dataset["history"] = ("check", "quantity", "scalar"), np.array(list(checks.values()))
        dataset["history"].attrs["quantities"] = " ".join(QUANTITIES)
    dataset.attrs["checksum"] = _checksum(dataset)
    return dataset


def _state_of(dataset: xr.Dataset) -> MonitorState:
    settings = json.loads(dataset.attrs["settings"])
    state = MonitorState(
        settings["var_names"],
        settings["estimator"],
        rule_from_json(dataset.attrs["stop_rule"]),
        settings["expected_chains"],
        dict(settings["dims"]),
        {dim: labels_from_json(labels) for dim, labels in settings["coords"]},
        settings["keep"],
        settings["independent"],
        dtypes={name: np.dtype(dtype) for name, dtype in settings["dtypes"]},
        seconds=settings["elapsed"],
    )
    layouts = []
    for variable in settings["variables"]:
        dims = tuple(variable["dims"])
        ticks = [labels_from_json(labels) for labels in variable["labels"]]
        coords = dict(zip(dims, ticks, strict=True))
        layouts.append(Layout(variable["name"], tuple(map(len, ticks)), dims, coords))
    if layouts:
        state.scalars = ScalarLayout(layouts, frozenset(settings["ignored"]))
    for index, name in enumerate(settings["chains"]):
        state.add_chain(name, read_chain(dataset, index, state.estimator, state.keep))
    if "history" in dataset:
        counts = dataset["history_draws"].values.tolist()
        state.history = History(dict(zip(counts, dataset["history"].values, strict=True)))
    return state


def from_dataset(dataset: xr.Dataset, source: str) -> MonitorState:
    """Read a state that any release stored. ``source`` names it in errors."""
    version = dataset.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has checkpoint format version {version}, newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade mcmc-tavc."
        )
    try:
        is_known = version in (*MIGRATIONS, FORMAT_VERSION)
        if is_known and dataset.attrs["checksum"] == _checksum(dataset):
            for older in range(dataset.attrs["format_version"], FORMAT_VERSION):
                dataset = MIGRATIONS[older](dataset)
            return _state_of(dataset)
    except KeyError as error:
        raise ValueError(f"{source} is a damaged checkpoint: {error} is missing.") from None
    raise ValueError(f"{source} is a damaged checkpoint: its checksum or version is wrong.")
