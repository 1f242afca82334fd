"""`read_draws`: any supported files as one Dataset."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.padding import CHAIN_LENGTHS
from mcmc_tavc.io.formats import delimited
from mcmc_tavc.io.registry import format_of
from mcmc_tavc.io.source import Options, Source
from mcmc_tavc.io.text import bad_content

PathLike = str | os.PathLike[str]


def check_distinct(paths: list[Path]) -> None:
    """Refuse a file that is given twice, whose draws would halve the variance of the mean."""
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, which would count its draws twice.")
        seen.add(path.resolve())


def _existing(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    found = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        matches = [path] if path.exists() else [Path(m) for m in sorted(glob.glob(str(path)))]
        if not matches:
            raise FileNotFoundError(f"{path}: no such file.")
        found += matches
    if not found:
        raise ValueError("No file is given.")
    check_distinct(found)
    return found


def _check_alike(first: xr.Dataset, other: xr.Dataset, first_path: Path, path: Path) -> None:
    if differing := set(first.data_vars) ^ set(other.data_vars):
        names = listing(sorted(differing, key=str))
        cause = f"its variables differ from those of {first_path} in {names}"
        raise bad_content(path, None, cause)
    relabelled = {
        dim
        for dim in first.dims
        if dim not in ("chain", "draw")
        and not (dim in other.dims and np.array_equal(first[dim], other[dim]))
    }
    for name in first.data_vars:
        dims = first.variables[name].dims
        same = dims == other.variables[name].dims and relabelled.isdisjoint(dims)
        if not same:
            raise bad_content(
                path, None, f"{name!r} has another shape or other labels in {first_path}"
            )


def _joined(datasets: list[xr.Dataset], paths: list[Path]) -> xr.Dataset:
    lengths: list[int] = []
    for index, dataset in enumerate(datasets):
        if index:
            _check_alike(datasets[0], dataset, paths[0], paths[index])
        chains, draws = dataset.sizes["chain"], dataset.sizes["draw"]
        datasets[index] = dataset.assign_coords(
            chain=len(lengths) + np.arange(chains), draw=np.arange(draws)
        )
        lengths += np.ravel(dataset.attrs.get(CHAIN_LENGTHS, [draws] * chains)).tolist()
    joined = datasets[0]
    if len(datasets) > 1:
        joined = xr.concat(datasets, "chain", join="outer", coords="minimal", compat="override")
    joined.attrs = {CHAIN_LENGTHS: lengths} if len(set(lengths)) > 1 else {}
    return joined


def read_draws(
    paths: PathLike | Iterable[PathLike],
    *,
    group: str = "posterior",
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    r"""Read draws from netCDF, Zarr, CmdStan CSV or plain tables.

    The format is told from the content. Text may be gzipped, and may have up to 200,000
    columns and 16 MiB a line. CmdStan's saved warm-up is left out.

    Parameters
    ----------
    paths : path, glob pattern, or a list of them
        The chains of all files are put side by side.
    group : str
        The group of a netCDF file or Zarr store. For text, ``sample_stats`` gives the
        columns that end in ``__`` and ``posterior`` the others.
    encoding : str, optional
        For text that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where a table leaves it ambiguous.

    Returns
    -------
    Dataset (chain, draw, ...)
        Shorter chains are padded with NaN, which every function here reads as their end.
        A Zarr store is read lazily if Dask is installed.

    Raises
    ------
    ValueError
        With the file, the line and the cause, if the content is bad.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "draws.csv"
    >>> _ = path.write_text("chain;mu\n1;0,5\n1;0,7\n2;0,4\n2;0,1\n")
    >>> mt.read_draws(path)["mu"].values
    array([[0.5, 0.7],
           [0.4, 0.1]])
    """
    check_choice("decimal mark", decimal, [None, ".", ","])
    found, report, datasets = _existing(paths), Report(), []
    for path in found:
        source = Source(path, Options(group, encoding, decimal), report)
        reader = format_of(source)
        datasets.append(reader.read(source))
        if len(found) == 1 and reader is not delimited:
            return datasets[0]
    joined = _joined(datasets, found)
    report.warn()
    return joined
