"""The formats that `read_draws` knows."""

from typing import Protocol

from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.formats import (
    coda,
    delimited,
    emcee,
    netcdf,
    npy,
    npz,
    parquet,
    posteriordb,
    zarr,
)
from mcmc_tavc.io.source import Source


class Format(Protocol):
    """A module of `mcmc_tavc.io.formats`."""

    def recognises(self, source: Source) -> bool:
        """Tell from its content whether a file has this format."""

    def read(self, source: Source) -> Contents:
        """Read the file."""


# The first that recognises a file reads it.
FORMATS: tuple[Format, ...] = (zarr, emcee, netcdf, npy, npz, parquet, posteriordb, coda, delimited)


def format_of(source: Source) -> Format:
    """Find a file's format."""
    return next(each for each in FORMATS if each.recognises(source))
