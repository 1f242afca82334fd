"""`read_draws`: any supported files as one Dataset."""

import os
from collections.abc import Iterable
from typing import Literal

import xarray as xr

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.report import Report
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.formats.registry import read_file
from mcmc_tavc.io.joining import ChainJoiner, attach_weights, choose_weights, renumber
from mcmc_tavc.io.paths import find_sources
from mcmc_tavc.io.source import Options, Source
from mcmc_tavc.io.trimming import chain_lengths, drop_burn_in
from mcmc_tavc.stats.burn_in import BurnIn, checked_burn_in


def read_draws(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    burn_in: int | float | str | None = None,
    weights: str | Literal[False] | None = None,
    *,
    chain_column: str | Literal[False] | None = None,
    draw_column: str | Literal[False] | None = None,
    chain_axis: int | None = None,
    draw_axis: int | None = None,
    group: str = "posterior",
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    r"""Read the draws that a sampler wrote to files.

    The format is told from the content: netCDF and Zarr; CmdStan; CODA from JAGS and BUGS;
    BEAST, BEAST 2, MrBayes and RevBayes; Cobaya, GetDist and MontePython; emcee's HDF5; Turing;
    posteriordb; ``.npy``, ``.npz`` and Parquet; and plain tables, wide or long, with a header or
    without. Text may be gzipped or zipped. Nothing is ever unpickled.

    Parameters
    ----------
    paths : path, glob pattern, or a list of them
        The chains of all files are put side by side. Companion files, such as a CODA index or
        ``.paramnames``, are found by themselves.
    burn_in : int, float or "auto", optional
        The rows to drop from the start of each chain: a count, a share below 1, or what
        `burn_in` finds. By default, what the program's own tools drop, with a warning: 10% for
        BEAST, 25% for MrBayes, GetDist's ``ignore_rows``. Stan's warm-up is always left out.
    weights : str or False, optional
        The column or variable of weights. Whole numbers are repeat counts, and others importance
        weights; a name such as ``log_weight`` holds their logarithms. The weights of Cobaya,
        GetDist, MontePython and R's ``.log_weight`` are used by default, unless this is False.
    chain_column, draw_column : str or False, optional
        A table's columns that number the chains and the draws, or False for none. By default
        they are found by their usual names. Without a header, columns are ``x[0]``, ``x[1]``, ...
    chain_axis, draw_axis : int, optional
        The axes of the arrays in ``.npy`` and ``.npz``. ``draw_axis`` alone means one chain.
    group : str
        The group of a netCDF file or Zarr store. For other formats, ``sample_stats`` gives the
        sampler's own columns and ``posterior`` the parameters.
    encoding : str, optional
        For text that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where a table leaves it ambiguous.

    Returns
    -------
    Dataset (chain, draw, ...)
        Shorter chains are padded with NaN, which every function here reads as their end. Weights
        are a coordinate, and the attribute ``burn_in`` gives the rows dropped from each chain, if
        any were. A Zarr store is read lazily if Dask is installed.

    Raises
    ------
    ValueError
        With the file, the line and the cause, if the content is bad, ambiguous or past a limit.

    Warns
    -----
    TAVCWarning
        If rows or columns were left out, or the file could have been meant otherwise.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "draws.csv"
    >>> _ = path.write_text("chain;mu\n1;9,9\n1;0,5\n1;0,7\n2;8,8\n2;0,4\n2;0,1\n")
    >>> mt.read_draws(path, burn_in=1)["mu"].values
    array([[0.5, 0.7],
           [0.4, 0.1]])
    """
    check_choice("decimal mark", decimal, [None, ".", ","])
    asked_burn_in = None if burn_in is None else checked_burn_in(burn_in)
    choices = {"weights": weights, "chain_column": chain_column, "draw_column": draw_column}
    for argument, choice in choices.items():
        if not (choice is None or choice is False or isinstance(choice, str)):
            raise TypeError(f"{argument} must be a name or False, not a {type(choice).__name__}.")
    options = Options(
        group=group,
        encoding=encoding,
        decimal=decimal,
        weights=weights,
        chain_column=chain_column,
        draw_column=draw_column,
        chain_axis=chain_axis,
        draw_axis=draw_axis,
    )

    report = Report()
    sources = find_sources(paths, options, report)
    try:
        dataset = _read_sources(sources, asked_burn_in, report)
    except MemoryError:
        raise bad_content(sources[0].path, None, "the draws do not fit in memory") from None
    report.warn()
    return dataset


def _read_sources(sources: list[Source], burn_in: BurnIn | None, report: Report) -> xr.Dataset:
    """Read each file, join their chains, attach the weights, and drop the burn-in."""
    joiner = ChainJoiner()
    chain_paths = []
    default_burn_ins = []
    max_depths = set()
    for source in sources:
        file = read_file(source)
        if isinstance(file.draws, xr.Dataset):
            file.draws = choose_weights(source.path, file.draws, source.options.weights)
        chain_paths += [source.path] * file.chain_count
        default_burn_ins += [file.burn_in] * file.chain_count
        max_depths.add(file.max_depth)
        joiner.add(source.path, file.draws)

    # A single netCDF file or Zarr store keeps its labels and its attributes.
    keeps_labels = len(sources) == 1 and file.has_own_labels
    if keeps_labels:
        assert isinstance(file.draws, xr.Dataset)
        dataset = file.draws
    else:
        dataset, lengths = joiner.join()
    dataset = attach_weights(sources[0].path, dataset)
    if source.options.group == "sample_stats" and len(max_depths) == 1 and file.max_depth:
        dataset.attrs["max_depth"] = file.max_depth

    if burn_in is None and not any(default.amount for default in default_burn_ins):
        return dataset
    if keeps_labels:
        lengths = chain_lengths(dataset)
    dataset = drop_burn_in(dataset, lengths, burn_in, chain_paths, default_burn_ins, report)
    return dataset if keeps_labels else renumber(dataset)
