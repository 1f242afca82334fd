"""Zarr stores, as ArviZ and xarray write them."""

from importlib.util import find_spec

import xarray as xr

from mcmc_tavc.io.containers import read_group
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source

MARKERS = ("zarr.json", ".zgroup")


def recognises(source: Source) -> bool:
    """Claim every folder, since no other format is one."""
    return source.path.is_dir()


def read(source: Source) -> Contents:
    """Read the chosen group, lazily if Dask is there."""
    path = source.path
    if not any((path / marker).exists() for marker in MARKERS):
        raise bad_content(path, None, "it is a folder, but not a Zarr store")
    if find_spec("zarr") is None:
        raise ModuleNotFoundError("Reading Zarr needs: pip install 'mcmc-tavc[dask]'")
    lazy = find_spec("dask") is not None
    chunks: dict[str, int] | None = {} if lazy else None
    return read_group(
        source, lambda: xr.open_groups(path, engine="zarr", consolidated=False, chunks=chunks), lazy
    )
