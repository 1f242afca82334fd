"""The formats that `read_draws` knows."""

from collections.abc import Callable
from typing import NamedTuple

from mcmc_tavc.io.contents import FileDraws
from mcmc_tavc.io.formats import (
    coda,
    data_frame,
    delimited,
    emcee,
    fits,
    numpy_files,
    parquet,
    posteriordb,
    xarray_files,
)
from mcmc_tavc.io.source import Source


class Format(NamedTuple):
    """How to tell a format from a file's content, and how to read it."""

    recognise: Callable[[Source], bool]
    read: Callable[[Source], FileDraws]


# The first format that recognises a file reads it. emcee's files are HDF5, as netCDF files are.
FORMATS = (
    Format(data_frame.is_data_frame, data_frame.read),
    Format(fits.is_numpyro, fits.read_numpyro),
    Format(emcee.is_sampler, emcee.read_sampler),
    Format(xarray_files.is_checkpoint, xarray_files.read_checkpoint),
    Format(xarray_files.is_folder, xarray_files.read_zarr),
    Format(emcee.is_file, emcee.read_file),
    Format(xarray_files.is_netcdf, xarray_files.read_netcdf),
    Format(numpy_files.is_npy, numpy_files.read_npy),
    Format(numpy_files.is_npz, numpy_files.read_npz),
    Format(parquet.is_parquet, parquet.read),
    Format(posteriordb.is_json, posteriordb.read),
    Format(coda.is_chain, coda.read),
)


def read_file(source: Source) -> FileDraws:
    """Read a file of any format. What no format recognises is read as a table in text."""
    for file_format in FORMATS:
        if file_format.recognise(source):
            return file_format.read(source)
    return delimited.read(source)
