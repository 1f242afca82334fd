"""Reading netCDF files and Zarr stores."""

from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.text import bad_content

ZARR_MARKERS = ("zarr.json", ".zgroup")


def engine_for(path: Path) -> str | None:
    """Name xarray's engine for a path by its content, or give None for text."""
    if path.is_dir():
        if not any((path / marker).exists() for marker in ZARR_MARKERS):
            raise bad_content(path, None, "it is a folder, but not a Zarr store")
        if find_spec("zarr") is None:
            raise ModuleNotFoundError("Reading Zarr needs: pip install 'mcmc-tavc[dask]'")
        return "zarr"
    if not path.is_file():  # A pipe can be read only once.
        return None
    with open(path, "rb") as file:
        start = file.read(4)
    return {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}.get(start)


def read_container(path: Path, engine: str, group: str) -> xr.Dataset:
    """Read a group, or the root of a file that has no groups. Zarr stays lazy if Dask is there."""
    lazy = engine == "zarr" and find_spec("dask") is not None
    try:
        if engine == "scipy":
            groups = {"/": xr.open_dataset(path, engine=engine)}
        elif engine == "zarr":
            groups = xr.open_groups(
                path, engine=engine, consolidated=False, chunks={} if lazy else None
            )
        else:
            groups = xr.open_groups(path, engine=engine)
        try:
            found = groups.get(f"/{group}", groups["/"] if group == "posterior" else xr.Dataset())
            dataset = found.copy() if lazy else found.compute()
        finally:
            for each in groups.values():
                each.close()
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
    return dataset.transpose("chain", "draw", ...)
