"""Checkpoints as netCDF. docs/files.md defines the format."""

import json
import os
import shutil
import uuid
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.data.layout import Layout
from mcmc_tavc.monitor.history import QUANTITIES, History
from mcmc_tavc.monitor.record import Record
from mcmc_tavc.monitor.row import Row
from mcmc_tavc.monitor.rule import rule_from_json, rule_to_json
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.state import ChainState

FORMAT = "mcmc-tavc checkpoint"
FORMAT_VERSION = 1


def _labels_to_json(labels: Any) -> dict[str, Any]:
    array = np.asarray(labels)
    if array.dtype.kind in "mM":
        return {"dtype": array.dtype.str, "values": array.astype(np.int64).tolist()}
    return {"dtype": array.dtype.str, "values": array.tolist()}


def _labels_from_json(entry: dict[str, Any]) -> Any:
    values = [tuple(value) if isinstance(value, list) else value for value in entry["values"]]
    return np.fromiter(values, entry["dtype"])


def _plain(value: Any) -> Any:
    """Give what JSON can hold of a label: its number, or else its text."""
    return value.item() if isinstance(value, np.integer | np.floating | np.bool_) else str(value)


def _checksum(dataset: xr.Dataset) -> int:
    checksum = zlib.crc32((dataset.attrs["settings"] + dataset.attrs["stop_rule"]).encode())
    for name in sorted(map(str, dataset.data_vars)):
        checksum = zlib.crc32(dataset[name].values.astype("<f8").tobytes(), checksum)
    return checksum


def _to_dataset(record: Record) -> xr.Dataset:
    settings = {
        "estimator": record.estimator,
        "var_names": record.var_names,
        "expected_chains": record.expected_chains,
        "dims": list(record.dims.items()),
        "coords": [(dim, _labels_to_json(labels)) for dim, labels in record.coords.items()],
        "elapsed": record.elapsed,
        "chains": list(record.chains),
        "ignored": sorted(record.row.ignored, key=str) if record.row else [],
        "variables": [
            {
                "name": layout.name,
                "dims": layout.dims,
                "labels": [_labels_to_json(ticks) for ticks in layout.ticks()],
            }
            for layout in (record.row.layouts if record.row else [])
        ],
    }
    dataset = xr.Dataset(
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(settings, default=_plain),
            "stop_rule": rule_to_json(record.stop),
        }
    )
    if record.chains:
        states = [chain.state for chain in record.chains.values()]
        marks = np.array([chain.marks for chain in record.chains.values()])
        dataset["draws"] = "chain", np.array([state.n for state in states], np.int64)
        dataset["held_back"] = "chain", np.array([state.held_back for state in states], np.int64)
        dataset["origin"] = ("chain", "scalar"), np.array([state.origin for state in states])
        dataset["sums"] = ("chain", *states[0].method.dims), np.array([s.sums for s in states])
        dataset["marks"] = ("chain", "mark", "moment", "scalar"), marks
    if checks := record.history.checks:
        dataset["history_draws"] = "check", np.array(list(checks), np.int64)
        dataset["history"] = ("check", "quantity", "scalar"), np.array(list(checks.values()))
        dataset["history"].attrs["quantities"] = " ".join(QUANTITIES)
    dataset.attrs["checksum"] = _checksum(dataset)
    return dataset


def _from_dataset(dataset: xr.Dataset) -> Record:
    settings = json.loads(dataset.attrs["settings"])
    record = Record(
        settings["var_names"],
        settings["estimator"],
        rule_from_json(dataset.attrs["stop_rule"]),
        settings["expected_chains"],
        dict(settings["dims"]),
        {dim: _labels_from_json(labels) for dim, labels in settings["coords"]},
        elapsed=settings["elapsed"],
    )
    layouts = []
    for variable in settings["variables"]:
        dims, ticks = tuple(variable["dims"]), list(map(_labels_from_json, variable["labels"]))
        coords = dict(zip(dims, ticks, strict=True))
        layouts.append(Layout(variable["name"], tuple(map(len, ticks)), dims, coords))
    if layouts:
        record.row = Row(layouts, frozenset(settings["ignored"]))
    for index, name in enumerate(settings["chains"]):
        sums, origin, marks, n, held_back = (
            np.array(dataset[key].values[index], np.float64)
            for key in ("sums", "origin", "marks", "draws", "held_back")
        )
        count = np.array([n], np.int64)
        state = ChainState(record.estimator, sums, origin, count, held_back=int(held_back))
        record.add_chain(name, SplitChain(state, marks))
    if "history" in dataset:
        counts = dataset["history_draws"].values.tolist()
        record.history = History(dict(zip(counts, dataset["history"].values, strict=True)))
    return record


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write beside the target, flush to disk, and rename over it."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save {path}: it is a folder.")
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        _to_dataset(record).to_netcdf(scratch, engine="h5netcdf")
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Record:
    """Read a checkpoint, or say what else the file is."""
    source = Path(path).expanduser()
    source.open("rb").close()  # A missing or forbidden file keeps its own error.
    try:
        with xr.open_dataset(source, engine="h5netcdf", decode_cf=False, phony_dims="sort") as file:
            attrs = file.attrs
            ours = str(attrs.get("format")) == FORMAT
            dataset = file.load() if ours else file
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is not a readable checkpoint: it is truncated, damaged or not netCDF."
        ) from error
    if not ours:
        raise ValueError(f"{path} is a netCDF file, but not a checkpoint from Monitor.save.")
    version = attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has checkpoint format version {version}, newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade mcmc-tavc."
        )
    try:
        if version == FORMAT_VERSION and attrs["checksum"] == _checksum(dataset):
            return _from_dataset(dataset)
    except KeyError as error:
        raise ValueError(f"{path} is a damaged checkpoint: {error} is missing.") from None
    raise ValueError(f"{path} is a damaged checkpoint: its checksum or version is wrong.")
