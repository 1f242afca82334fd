"""`read_draws`: files, a DataFrame or a sampler's own result, as one Dataset."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.report import Report
from mcmc_tavc.data.weights import NESTED_SAMPLING
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.formats.registry import read_file
from mcmc_tavc.io.joining import ChainJoiner, attach_weights, choose_weights, renumber
from mcmc_tavc.io.paths import find_sources
from mcmc_tavc.io.readable import Readable
from mcmc_tavc.io.source import STATISTIC_PREFIX, Options, Source, statistic_names
from mcmc_tavc.io.trimming import chain_lengths, drop_burn_in
from mcmc_tavc.stats.burn_in import BurnIn, checked_burn_in


def read_draws(
    paths: Readable | Iterable[Readable],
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
    r"""Read draws from files, a DataFrame, or a sampler's own result.

    The format is told from the content: netCDF and Zarr; CmdStan; CODA from JAGS and BUGS;
    BEAST, BEAST 2, MrBayes and RevBayes; Cobaya, GetDist, MontePython and CosmoSIS; emcee's HDF5;
    Turing; posteriordb; ``.npy``, ``.npz`` and Parquet; and plain tables, wide or long, with a
    header or without. Text may be compressed. Nothing is ever unpickled.

    Parameters
    ----------
    paths : path, glob pattern, DataFrame, sampler's result, or a list of them
        The chains of all files are put side by side. Companion files, such as a CODA index or
        ``.paramnames``, are found by themselves. A DataFrame is read by the same rules as a table
        in a file. A result is a CmdStanPy fit, a NumPyro ``MCMC`` or an emcee sampler.
    burn_in : int, float or "auto", optional
        The rows to drop from the start of each chain: a count, a share below 1, or what
        `burn_in` finds. By default, what the program's own tools drop, with a warning: 10% for
        BEAST, 25% for MrBayes, GetDist's ``ignore_rows``. Stan's warm-up is always left out.
        "auto" drops nothing from a nested sampler's points.
    weights : str or False, optional
        The column or variable of weights. Whole numbers are repeat counts, and others importance
        weights; a name such as ``log_weight`` holds their logarithms. The weights of Cobaya,
        GetDist, MontePython, CosmoSIS and R's ``.log_weight`` are used unless this is False.
    chain_column, draw_column : str or False, optional
        A table's columns that number the chains and the draws, or False for none. By default
        they are found by their usual names. Without a header, columns are ``x[0]``, ``x[1]``, ...
    chain_axis, draw_axis : int, optional
        The axes of the arrays in ``.npy`` and ``.npz``. ``draw_axis`` alone means one chain.
        For a table, ``chain_axis=1`` says that the chains stand side by side, as in ``mu.1, mu.2``.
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
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"chain": [1, 1, 2, 2], "mu": [0.5, 0.7, 0.4, 0.1]})
    >>> mt.read_draws(frame)["mu"].shape
    (2, 2)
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
    return _read(paths, asked_burn_in, options)


def read_groups(given: Any, burn_in: BurnIn | None, options: Options) -> dict[str, xr.Dataset]:
    """Read the group that ``options`` names. The posterior comes with its "sample_stats", if any.

    Both are read in one pass, and lose the same burn-in.
    """
    check_choice("decimal mark", options.decimal, [None, ".", ","])
    if options.group != "posterior":
        return {options.group: _read(given, burn_in, options)}
    both = _read(given, burn_in, replace(options, with_statistics=True))
    statistics = statistic_names(both)
    groups = {"posterior": both.drop_vars(statistics)}
    if statistics:
        own_names = {name: name.removeprefix(STATISTIC_PREFIX) for name in statistics}
        groups["sample_stats"] = both[statistics].rename_vars(own_names)
    return groups


def _read(given: Any, burn_in: BurnIn | None, options: Options) -> xr.Dataset:
    """Read all that is given, and gather the remarks into one warning."""
    report = Report()
    sources = find_sources(given, options, report)
    try:
        dataset = _read_sources(sources, burn_in, report)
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
    is_nested_sampling = False
    for source in sources:
        file = read_file(source)
        if isinstance(file.draws, xr.Dataset):
            file.draws = choose_weights(source.path, file.draws, source.options.weights)
        chain_paths += [source.path] * file.chain_count
        default_burn_ins += [file.burn_in] * file.chain_count
        max_depths.add(file.max_depth)
        is_nested_sampling = is_nested_sampling or file.is_nested_sampling
        joiner.add(source.path, file.draws)

    # A single netCDF file or Zarr store keeps its labels and its attributes.
    keeps_labels = len(sources) == 1 and file.has_own_labels
    if keeps_labels:
        assert isinstance(file.draws, xr.Dataset)
        dataset = file.draws
    else:
        dataset, lengths = joiner.join()
    dataset = attach_weights(sources[0].path, dataset)
    has_statistics = source.options.group == "sample_stats" or source.options.with_statistics
    if has_statistics and len(max_depths) == 1 and file.max_depth:
        dataset.attrs["max_depth"] = file.max_depth
    if is_nested_sampling:
        for name in dataset.data_vars:
            dataset.variables[name].attrs[NESTED_SAMPLING] = 1

    if burn_in is None and not any(default.amount for default in default_burn_ins):
        return dataset
    if keeps_labels:
        lengths = chain_lengths(dataset)
    dataset = drop_burn_in(dataset, lengths, burn_in, chain_paths, default_burn_ins, report)
    return dataset if keeps_labels else renumber(dataset)
