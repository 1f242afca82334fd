"""Text with a row for each draw."""

import xarray as xr

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table import read_table


def recognises(source: Source) -> bool:
    """Take whatever no other format has claimed."""
    return True


def read(source: Source) -> xr.Dataset:
    """Read the table."""
    options = source.options
    check_choice("group of a text file", options.group, ["posterior", "sample_stats"])
    return read_table(source.path, options.group, options.encoding, options.decimal, source.report)
