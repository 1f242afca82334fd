"""netCDF files, as ArviZ and xarray write them."""

import xarray as xr

from mcmc_tavc.io.containers import read_group
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.source import Source

HDF5 = b"\x89HDF"
CLASSIC = (b"CDF\x01", b"CDF\x02")


def recognises(source: Source) -> bool:
    """Tell netCDF by its first bytes."""
    return source.start.startswith((HDF5, *CLASSIC))


def read(source: Source) -> Contents:
    """Read the chosen group."""
    if source.start.startswith(CLASSIC):
        return read_group(source, lambda: {"/": xr.open_dataset(source.path, engine="scipy")})
    return read_group(source, lambda: xr.open_groups(source.path, engine="h5netcdf"))
