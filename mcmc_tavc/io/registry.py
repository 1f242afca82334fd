"""The formats that `read_draws` knows."""

from typing import Protocol

import xarray as xr

from mcmc_tavc.io.formats import delimited, netcdf, zarr
from mcmc_tavc.io.source import Source


class Format(Protocol):
    """A module of `mcmc_tavc.io.formats`."""

    def recognises(self, source: Source) -> bool:
        """Tell from its content whether a file has this format."""

    def read(self, source: Source) -> xr.Dataset:
        """Read the file."""


# The first that recognises a file reads it.
FORMATS: tuple[Format, ...] = (zarr, netcdf, delimited)


def format_of(source: Source) -> Format:
    """Find a file's format."""
    return next(each for each in FORMATS if each.recognises(source))
