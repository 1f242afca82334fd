"""Files that hold groups of labelled arrays: netCDF, Zarr, and the folder of a saved run."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.contents import FileDraws, with_statistics
from mcmc_tavc.io.errors import FileContentError, bad_content, check_array_size, damaged
from mcmc_tavc.io.saved_run import is_saved_run, read_saved_run
from mcmc_tavc.io.source import Source

HDF5_SIGNATURE = b"\x89HDF"
_CLASSIC_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02")
# A Zarr store has one of these files at its top.
_ZARR_FILES = ("zarr.json", ".zgroup")


def is_netcdf(source: Source) -> bool:
    """Recognise netCDF by its first bytes."""
    return source.first_bytes.startswith((HDF5_SIGNATURE, *_CLASSIC_NETCDF_SIGNATURES))


def read_netcdf(source: Source) -> FileDraws:
    """Read the chosen group of a netCDF file."""
    if source.first_bytes.startswith(_CLASSIC_NETCDF_SIGNATURES):
        # The classic format has no groups.
        return _read_group(source, lambda: {"/": xr.open_dataset(source.path, engine="scipy")})
    return _read_group(source, partial(xr.open_groups, source.path, engine="h5netcdf"))


def is_checkpoint(source: Source) -> bool:
    """Recognise the folder that ``checkpoint=`` writes."""
    return is_saved_run(source.path) and not _is_zarr(source.path)


def read_checkpoint(source: Source) -> FileDraws:
    """Read the draws that a run has saved so far."""
    saved = read_saved_run(source.path)
    if saved is None:
        cause = "the run has saved no draws yet; it does so once every chain has finished tuning"
        raise bad_content(source.path, None, cause)
    groups = {f"/{name}": group for name, group in saved.groups.items()}
    return _read_group(source, lambda: {"/": xr.Dataset(), **groups})


def _is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in _ZARR_FILES)


def is_folder(source: Source) -> bool:
    """Recognise any other folder, since it can only be a Zarr store."""
    return source.path.is_dir()


def read_zarr(source: Source) -> FileDraws:
    """Read the chosen group of a Zarr store, lazily if Dask is installed."""
    path = source.path
    if not _is_zarr(path):
        raise bad_content(path, None, "it is a folder, but not a Zarr store or a checkpoint")
    if find_spec("zarr") is None:
        raise ModuleNotFoundError("Reading Zarr needs: pip install 'mcmc-tavc[dask]'")
    lazy = find_spec("dask") is not None
    chunks: dict[str, int] | None = {} if lazy else None
    open_groups = partial(xr.open_groups, path, engine="zarr", consolidated=False, chunks=chunks)
    return _read_group(source, open_groups, lazy)


def _read_group(
    source: Source, open_groups: Callable[[], dict[str, xr.Dataset]], lazy: bool = False
) -> FileDraws:
    """Read the chosen group. If there is no group "posterior", the root stands for it."""
    source.check_options("a file with named dimensions", "weights")
    path = source.path
    group = source.options.group
    max_depth = None
    try:
        groups = open_groups()
        try:
            fallback = groups["/"] if group == "posterior" else xr.Dataset()
            stored = groups.get(f"/{group}", fallback)
            if source.options.with_statistics and "/sample_stats" in groups:
                stored = with_statistics(stored, groups["/sample_stats"])
                max_depth = groups["/sample_stats"].attrs.get("max_depth")
            if path.is_file():
                check_array_size(path, stored.nbytes)
            dataset = stored.copy() if lazy else stored.compute()
        finally:
            for opened in groups.values():
                opened.close()
    except FileContentError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, IndexError) as error:
        raise damaged(path, error) from error

    names = [name for name in dataset.data_vars if "draw" in dataset.variables[name].dims]
    if not names:
        group_names = listing(name.removeprefix("/") for name in groups if name != "/")
        cause = f"it has no group {group!r} with a dimension 'draw'; its groups: {group_names}"
        raise bad_content(path, None, cause)
    dataset = dataset[names]
    if "chain" not in dataset.dims:
        dataset = dataset.expand_dims("chain")
    dataset = dataset.transpose("chain", "draw", ...)
    return FileDraws(dataset, has_own_labels=True, max_depth=max_depth)
