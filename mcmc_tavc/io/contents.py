"""What reading a file gives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.columns import group_columns
from mcmc_tavc.io.roles import NO_BURN_IN, DefaultBurnIn
from mcmc_tavc.io.store import RowStore

WALKERS = (
    "its chains are the walkers of an ensemble, which are not independent, so r_hat between "
    "them is no evidence of convergence; check that with a second ensemble"
)


@dataclass
class Table:
    """A column for each scalar, and chains of these lengths one under another.

    Weights are a column named as their coordinate will be.
    """

    names: list[str]
    rows: RowStore
    lengths: list[int]


@dataclass
class Contents:
    """A file's draws, and the burn-in that its program's tools would drop.

    ``labelled`` says that the file has its own labels of chains and draws, and its own attributes.
    """

    draws: Table | xr.Dataset
    burn_in: DefaultBurnIn = NO_BURN_IN
    labelled: bool = False
    max_depth: int | None = None

    @property
    def chains(self) -> int:
        """The number of chains."""
        draws = self.draws
        return len(draws.lengths) if isinstance(draws, Table) else draws.sizes["chain"]


def variable_name(name: Hashable) -> Hashable:
    """Keep a parameter from clashing with the dimensions."""
    return f"{name}_" if name in ("chain", "draw") else name


def dataset_of(names: Sequence[str], values: Floats) -> xr.Dataset:
    """Group (chain, draw, column) into variables, which share its memory where they can."""
    variables, coords = {}, dict[Hashable, Any]()
    for placed in group_columns(names):
        layout = placed.layout
        dims = ("chain", "draw", *layout.dims)
        variables[variable_name(layout.name)] = xr.Variable(dims, placed.take(values))
        coords.update(layout.coords)
    return xr.Dataset(variables, coords)
