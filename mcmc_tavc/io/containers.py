"""Taking the draws out of a file of named groups, such as netCDF or Zarr."""

from collections.abc import Callable

import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.limits import check_array_size
from mcmc_tavc.io.source import Source


def read_group(
    source: Source, open_groups: Callable[[], dict[str, xr.Dataset]], lazy: bool = False
) -> Contents:
    """Read a group, or the root of a file that has no groups."""
    source.refuse_options("a file with named dimensions", "weights")
    path, group = source.path, source.options.group
    try:
        groups = open_groups()
        try:
            found = groups.get(f"/{group}", groups["/"] if group == "posterior" else xr.Dataset())
            if path.is_file():
                check_array_size(path, found.nbytes)
            dataset = found.copy() if lazy else found.compute()
        finally:
            for each in groups.values():
                each.close()
    except FileContentError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, IndexError) as error:
        raise bad_content(path, None, f"it is damaged or cut off ({error})") from error
    names = [name for name in dataset.data_vars if "draw" in dataset.variables[name].dims]
    if not names:
        others = listing(name[1:] for name in groups if name != "/")
        cause = f"it has no group {group!r} with a dimension 'draw'; its groups: {others}"
        raise bad_content(path, None, cause)
    dataset = dataset[names]
    if "chain" not in dataset.dims:
        dataset = dataset.expand_dims("chain")
    return Contents(dataset.transpose("chain", "draw", ...), labelled=True)
