"""Writing and reading checkpoint files, so that a crash or a foreign file loses nothing."""

import os
import shutil
import uuid
from pathlib import Path

import xarray as xr

from mcmc_tavc.monitor.checkpoint_format import FORMAT, from_dataset, to_dataset
from mcmc_tavc.monitor.state import MonitorState


def save(state: MonitorState, path: str | os.PathLike[str]) -> None:
    """Write beside the target, flush to disk, and rename over it."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save {path}: it is a folder.")
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        to_dataset(state).to_netcdf(scratch, engine="h5netcdf")
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> MonitorState:
    """Read a checkpoint, or say what else the file is."""
    source = Path(path).expanduser()
    source.open("rb").close()  # A missing or forbidden file keeps its own error.
    try:
        with xr.open_dataset(source, engine="h5netcdf", decode_cf=False, phony_dims="sort") as file:
            ours = str(file.attrs.get("format")) == FORMAT
            dataset = file.load() if ours else file
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is not a readable checkpoint: it is truncated, damaged or not netCDF."
        ) from error
    if not ours:
        raise ValueError(f"{path} is a netCDF file, but not a checkpoint from Monitor.save.")
    return from_dataset(dataset, str(path))
