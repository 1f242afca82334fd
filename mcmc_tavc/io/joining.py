"""Putting the chains of all files side by side."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.padding import CHAIN_LENGTHS
from mcmc_tavc.data.weights import DESCRIPTIONS
from mcmc_tavc.io.contents import Table, dataset_of
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import check_padding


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


def _as_dataset(path: Path, draws: Table | xr.Dataset) -> tuple[xr.Dataset, list[int]]:
    if isinstance(draws, Table):
        check_padding(path, draws.lengths, len(draws.names))
        return dataset_of(draws.names, draws.rows.padded(draws.lengths)), draws.lengths
    lengths = draws.attrs.get(CHAIN_LENGTHS, [draws.sizes["draw"]] * draws.sizes["chain"])
    weights = [kind for kind in DESCRIPTIONS if kind in draws.coords]
    return draws.reset_coords(weights), np.ravel(lengths).tolist()


def renumbered(dataset: xr.Dataset, first_chain: int = 0) -> xr.Dataset:
    """Count the chains and the draws from the start."""
    chains = first_chain + np.arange(dataset.sizes["chain"])
    # A range takes no memory, where an array would take as much as a parameter.
    return dataset.assign_coords(chain=chains, draw=pd.RangeIndex(dataset.sizes["draw"]))


class Joiner:
    """Joins files as they are read, so that tables with the same columns share one buffer."""

    def __init__(self) -> None:
        self._parts: list[tuple[Path, Table | xr.Dataset]] = []
        self.lengths: list[int] = []

    def add(self, path: Path, draws: Table | xr.Dataset) -> None:
        """Take a file's chains. A table may be left empty."""
        _, last = self._parts[-1] if self._parts else (None, None)
        if isinstance(draws, Table) and isinstance(last, Table) and draws.names == last.names:
            last.rows.append(draws.rows.values)
            last.lengths += draws.lengths
            draws.rows.truncate(0)
        else:
            self._parts.append((path, draws))

    def joined(self) -> xr.Dataset:
        """Give all chains, the shorter ones padded with NaN, and fill in ``lengths``."""
        first_path, _ = self._parts[0]
        datasets: list[xr.Dataset] = []
        for path, draws in self._parts:
            dataset, lengths = _as_dataset(path, draws)
            if datasets:
                _check_alike(datasets[0], dataset, first_path, path)
            datasets.append(renumbered(dataset, len(self.lengths)))
            self.lengths += lengths
        whole = datasets[0]
        if len(datasets) > 1:
            scalars = sum(math.prod(variable.shape[2:]) for variable in whole.data_vars.values())
            check_padding(first_path, self.lengths, scalars)
            whole = xr.concat(datasets, "chain", join="outer", coords="minimal", compat="override")
        whole.attrs = {CHAIN_LENGTHS: self.lengths} if len(set(self.lengths)) > 1 else {}
        return whole
