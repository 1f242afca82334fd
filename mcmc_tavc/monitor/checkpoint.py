"""Writing and reading checkpoint files, so that a crash or a foreign file loses nothing."""

import io
import os
from pathlib import Path

import h5netcdf
import xarray as xr

from mcmc_tavc.core.files import replace_file
from mcmc_tavc.monitor.checkpoint_format import FORMAT, from_dataset, to_dataset
from mcmc_tavc.monitor.state import MonitorState


def _as_netcdf(dataset: xr.Dataset) -> bytes:
    """Give the bytes of a netCDF file.

    HDF5 must never write to the disk itself: after a failed write it crashes the process.
    ``to_netcdf`` is no help here, since xarray 2025.1 writes only netCDF 3 to a buffer.
    """
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        dataset.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
    return buffer.getvalue()


def save(state: MonitorState, path: str | os.PathLike[str]) -> None:
    """Write a checkpoint. If that fails, any earlier file at this path stays whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save {path}: it is a folder.")
    content = _as_netcdf(to_dataset(state))
    try:
        replace_file(target, content)
    except OSError as error:
        # The error names no file, or the scratch file, which the user has never heard of.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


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
