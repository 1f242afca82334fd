"""What reading a file gives, and how its columns become variables.

Columns such as ``Z.2.1`` or ``theta[A]`` are the scalars of one array.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.layout import COUNTED_FROM_ONE, COUNTED_LIKE_ARVIZ, DOTTED_NAMES, Layout, merged
from mcmc_tavc.data.scalar_names import BRACKETED_NAME, DOTTED_NAME
from mcmc_tavc.io.source import STATISTIC_PREFIX
from mcmc_tavc.io.table.roles import NO_BURN_IN, DefaultBurnIn, Roles
from mcmc_tavc.io.table.store import Table

_WHOLE_NUMBER = re.compile(r"[0-9]{1,9}")

# A scalar's label along each dimension of its variable.
_Index = tuple[int | str, ...]


@dataclass
class FileDraws:
    """The draws in one file.

    Attributes
    ----------
    burn_in
        What the program's own tools would drop.
    has_own_labels
        The file has its own labels of chains and draws, and its own attributes.
    max_depth
        The maximum tree depth of NUTS, if the file gives it.
    is_nested_sampling
        The rows are a nested sampler's points.
    """

    draws: Table | xr.Dataset
    burn_in: DefaultBurnIn = NO_BURN_IN
    has_own_labels: bool = False
    max_depth: int | None = None
    is_nested_sampling: bool = False

    @classmethod
    def from_table(cls, table: Table, roles: Roles) -> "FileDraws":
        """Add to a table what its program says about the run."""
        return cls(
            table,
            roles.burn_in,
            max_depth=roles.max_depth,
            is_nested_sampling=roles.is_nested_sampling,
        )

    @property
    def chain_count(self) -> int:
        """The number of chains."""
        if isinstance(self.draws, Table):
            return len(self.draws.lengths)
        return self.draws.sizes["chain"]


@dataclass(frozen=True)
class TableVariable:
    """A variable in a table. ``columns`` has the column of each scalar, in the variable's shape.

    If the columns' names are dotted, as in ``Z.2.1``, the labels in ``layout`` count from 0.
    """

    layout: Layout
    columns: NDArray[np.intp]
    is_dotted: bool = False

    def take(self, values: Floats) -> Floats:
        """Give the variable from (..., column). It is a view if its columns stand side by side."""
        shape = self.columns.shape
        if not shape:
            return values[..., int(self.columns)]

        leading_shape = values.shape[:-1]
        first = int(self.columns.min())
        block = values[..., first : first + self.columns.size]
        side_by_side = first + np.arange(self.columns.size)
        if np.array_equal(self.columns.ravel(), side_by_side):
            return block.reshape(*leading_shape, *shape)
        if np.array_equal(self.columns.ravel("F"), side_by_side):
            # In Stan and R, the first index changes fastest.
            transposed = block.reshape(*leading_shape, *shape[::-1])
            own_axes = range(len(leading_shape), transposed.ndim)
            return np.moveaxis(transposed, own_axes, own_axes[::-1])
        return values.take(self.columns, axis=-1)


def variable_name(name: Hashable) -> Hashable:
    """Rename a parameter that has the name of a dimension: ``chain`` becomes ``chain_``."""
    return f"{name}_" if name in ("chain", "draw") else name


def dataset_of_arrays(arrays: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """Name the axes of arrays (chain, draw, ...) as ArviZ would."""
    parts = {}
    for name, values in arrays.items():
        layout = Layout.numbered(name, values.shape[2:])
        variable = xr.Variable(("chain", "draw", *layout.dims), values)
        parts[variable_name(name)] = (variable, layout.coords)
    return merged(parts)


def with_statistics(draws: xr.Dataset, statistics: xr.Dataset) -> xr.Dataset:
    """Add the statistics that have a value for each of these draws, under prefixed names."""
    fitting = {}
    for name, array in statistics.data_vars.items():
        dims_agree = all(draws.sizes.get(dim, size) == size for dim, size in array.sizes.items())
        if dims_agree and "draw" in array.dims and "draw" in draws.dims:
            fitting[f"{STATISTIC_PREFIX}{name}"] = array.variable
    return draws.assign(fitting)


def dataset_of_columns(names: Sequence[str], values: Floats, labels_like_arviz: bool) -> xr.Dataset:
    """Group (chain, draw, column) into variables, which share its memory where they can."""
    variables = {}
    coords: dict[Hashable, Any] = {}
    counting = COUNTED_LIKE_ARVIZ if labels_like_arviz else COUNTED_FROM_ONE
    for variable in find_variables(names):
        layout = variable.layout
        dims = ("chain", "draw", *layout.dims)
        variables[variable_name(layout.name)] = xr.Variable(dims, variable.take(values))
        attrs = {DOTTED_NAMES: counting} if variable.is_dotted else {}
        coords.update({dim: (dim, labels, attrs) for dim, labels in layout.coords.items()})
    return xr.Dataset(variables, coords)


def find_variables(names: Sequence[str]) -> list[TableVariable]:
    """Group columns into arrays. Those that fill no whole array stay scalars, under their names."""
    indices_by_variable: dict[str, dict[int, _Index]] = defaultdict(dict)
    for column, name in enumerate(names):
        variable, index = _split_name(name)
        indices_by_variable[variable][column] = index

    variables = []
    for variable, indices in indices_by_variable.items():
        array = None
        if variable not in ("chain", "draw") and any(indices.values()):
            first_column = next(iter(indices))
            array = _as_array(variable, indices, is_dotted="[" not in names[first_column])
        if array is not None:
            variables.append(array)
        else:
            for column in indices:
                variables.append(TableVariable(Layout(names[column], (), ()), np.array(column)))
    return variables


def _split_name(name: str) -> tuple[str, _Index]:
    """Split a column's name into the variable's name and the scalar's index."""
    match = BRACKETED_NAME.fullmatch(name)
    if match:
        labels = [label.strip() for label in match["index"].split(",")]
        index = tuple(int(label) if _WHOLE_NUMBER.fullmatch(label) else label for label in labels)
        return match["variable"], index
    match = DOTTED_NAME.fullmatch(name)
    if match:
        # The names count from 1, but ArviZ labels such arrays of Stan's from 0.
        return match["variable"], tuple(int(label) - 1 for label in match["index"].split("."))
    return name, ()


def _as_array(name: str, indices: dict[int, _Index], is_dotted: bool) -> TableVariable | None:
    """Make an array of the columns with these indices, in any order, if they fill one."""
    if len({len(index) for index in indices.values()}) > 1:
        return None

    # Along each dimension, numbers are sorted, and other labels keep their order in the file.
    labels_by_dim = []
    for used_labels in zip(*indices.values(), strict=True):
        labels = list(dict.fromkeys(used_labels))
        if all(isinstance(label, int) for label in labels):
            labels.sort()
        labels_by_dim.append(labels)
    shape = tuple(len(labels) for labels in labels_by_dim)

    has_duplicates = len(set(indices.values())) < len(indices)
    if has_duplicates or math.prod(shape) != len(indices):
        return None
    # A dot may just be a part of the name, as in dose.10 and dose.20.
    if is_dotted and any(labels != list(range(len(labels))) for labels in labels_by_dim):
        return None

    places_by_dim = [{label: place for place, label in enumerate(each)} for each in labels_by_dim]
    columns = np.empty(shape, np.intp)
    for column, index in indices.items():
        position = tuple(places[label] for places, label in zip(places_by_dim, index, strict=True))
        columns[position] = column
    dims = Layout.numbered(name, shape).dims
    coords = {dim: np.array(labels) for dim, labels in zip(dims, labels_by_dim, strict=True)}
    return TableVariable(Layout(name, shape, dims, coords), columns, is_dotted)
