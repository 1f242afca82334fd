"""Putting the chains of all files side by side in one Dataset, with their weights."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.padding import CHAIN_LENGTHS
from mcmc_tavc.data.weights import LOG_WEIGHTS, REPEATS, with_log_weights, with_repeats
from mcmc_tavc.io.contents import dataset_of_columns
from mcmc_tavc.io.errors import bad_content, check_padding
from mcmc_tavc.io.source import ColumnChoice, statistic_names
from mcmc_tavc.io.table.naming import is_log_weight_name
from mcmc_tavc.io.table.rows import are_repeat_counts
from mcmc_tavc.io.table.store import Table

# Until all files are joined, weights are a variable with one of these names.
_WEIGHT_NAMES = (REPEATS, LOG_WEIGHTS)


class ChainJoiner:
    """Joins files as they are read, so that tables with the same columns share one buffer."""

    def __init__(self) -> None:
        self._parts: list[tuple[Path, Table | xr.Dataset]] = []

    def add(self, path: Path, draws: Table | xr.Dataset) -> None:
        """Add a file's chains. The rows of a table may be moved out of it."""
        last = self._parts[-1][1] if self._parts else None
        if isinstance(draws, Table) and isinstance(last, Table) and draws.names == last.names:
            last.rows.append(draws.rows.values)
            last.lengths += draws.lengths
            draws.rows.truncate(0)
        else:
            self._parts.append((path, draws))

    def join(self) -> tuple[xr.Dataset, list[int]]:
        """Give all chains, with the shorter ones padded with NaN, and their lengths."""
        first_path, _ = self._parts[0]
        datasets: list[xr.Dataset] = []
        lengths: list[int] = []
        for path, draws in self._parts:
            dataset, own_lengths = _as_dataset(path, draws)
            datasets.append(renumber(dataset, first_chain=len(lengths)))
            lengths += own_lengths
        if len(datasets) > 1:
            datasets = _with_common_statistics(datasets)
        for (path, _), dataset in zip(self._parts[1:], datasets[1:], strict=True):
            _check_same_variables(datasets[0], dataset, first_path, path)

        joined = datasets[0]
        if len(datasets) > 1:
            scalars = sum(math.prod(variable.shape[2:]) for variable in joined.data_vars.values())
            check_padding(first_path, lengths, scalars)
            joined = xr.concat(datasets, "chain", join="outer", coords="minimal", compat="override")
        joined.attrs = {CHAIN_LENGTHS: lengths} if len(set(lengths)) > 1 else {}
        return joined, lengths


def renumber(dataset: xr.Dataset, first_chain: int = 0) -> xr.Dataset:
    """Label the chains from ``first_chain`` on, and the draws from 0 on."""
    chains = first_chain + np.arange(dataset.sizes["chain"])
    # A range takes no memory, where an array would take as much as a parameter.
    return dataset.assign_coords(chain=chains, draw=pd.RangeIndex(dataset.sizes["draw"]))


def choose_weights(path: Path, dataset: xr.Dataset, choice: ColumnChoice) -> xr.Dataset:
    """Apply the option ``weights`` to a file of arrays, by renaming the variable that it names."""
    own_weights = [name for name in _WEIGHT_NAMES if name in dataset.variables]
    if choice is None or choice in own_weights:
        return dataset
    if choice is False:
        return dataset.drop_vars(own_weights)
    if own_weights:
        raise bad_content(
            path, None, f"it has weights of its own, so {choice!r} cannot be used as the weights"
        )
    if choice not in dataset.variables or dataset[choice].dims != ("chain", "draw"):
        scalars = [name for name, each in dataset.items() if each.dims == ("chain", "draw")]
        cause = f"weights is {choice!r}, but the scalars are {listing(scalars)}"
        raise bad_content(path, None, cause)
    return dataset.rename_vars({choice: LOG_WEIGHTS if is_log_weight_name(choice) else REPEATS})


def attach_weights(path: Path, dataset: xr.Dataset) -> xr.Dataset:
    """Turn the variable of weights, if there is one, into the coordinate that functions read."""
    names = [name for name in _WEIGHT_NAMES if name in dataset.data_vars]
    if not names:
        return dataset
    name = names[0]
    weights = dataset[name].values.astype(np.float64, copy=False)
    dataset = dataset.drop_vars(name)
    try:
        if name == LOG_WEIGHTS:
            return with_log_weights(dataset, weights)
        # A negative weight has no logarithm. `with_repeats` refuses it, and shows its value.
        if are_repeat_counts(weights).all() or (weights < 0).any():
            return with_repeats(dataset, weights)
        with np.errstate(divide="ignore"):
            return with_log_weights(dataset, np.log(weights))
    except ValueError as error:
        raise bad_content(path, None, str(error).rstrip(".")) from None


def _as_dataset(path: Path, draws: Table | xr.Dataset) -> tuple[xr.Dataset, list[int]]:
    """Give a file's chains, with any weights as a variable, and their lengths."""
    if isinstance(draws, Table):
        check_padding(path, draws.lengths, len(draws.names))
        values = draws.rows.as_padded_chains(draws.lengths)
        return dataset_of_columns(draws.names, values, draws.labels_like_arviz), draws.lengths
    full_lengths = [draws.sizes["draw"]] * draws.sizes["chain"]
    lengths = np.ravel(draws.attrs.get(CHAIN_LENGTHS, full_lengths)).tolist()
    weights = [name for name in _WEIGHT_NAMES if name in draws.coords]
    return draws.reset_coords(weights), lengths


def _with_common_statistics(datasets: list[xr.Dataset]) -> list[xr.Dataset]:
    """Drop the statistics that some files lack. They must not keep the parameters from joining."""
    names = [set(dataset.data_vars) for dataset in datasets]
    uncommon = set.union(*names) - set.intersection(*names)
    statistics = statistic_names(uncommon)
    return [dataset.drop_vars(statistics, errors="ignore") for dataset in datasets]


def _check_same_variables(
    first: xr.Dataset, other: xr.Dataset, first_path: Path, other_path: Path
) -> None:
    differing = set(first.data_vars) ^ set(other.data_vars)
    if differing:
        names = listing(sorted(differing, key=str))
        cause = f"its variables differ from those of {first_path} in {names}"
        raise bad_content(other_path, None, cause)

    differing_dims = set()
    for dim in set(first.dims) - {"chain", "draw"}:
        if dim not in other.dims or not np.array_equal(first[dim], other[dim]):
            differing_dims.add(dim)
    for name in first.data_vars:
        dims = first.variables[name].dims
        if dims != other.variables[name].dims or differing_dims.intersection(dims):
            cause = f"{name!r} has another shape or other labels in {first_path}"
            raise bad_content(other_path, None, cause)
