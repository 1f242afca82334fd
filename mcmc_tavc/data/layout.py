"""The labels of one variable: its dimensions, coordinates and table rows."""

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

# Maps each dimension's name to its labels.
Axes = Mapping[Hashable, Any]

NO_AXES: Axes = {}
CI_BOUNDS: Axes = {"ci_bound": ["lower", "upper"]}

# A file's columns rate.1, rate.2 become a dimension whose coordinate counts from 0. This attribute
# of the coordinate remembers that, and says whether the first is printed as rate[1] or rate[0].
DOTTED_NAMES = "dotted_names"
COUNTED_FROM_ONE = "printed from 1"
COUNTED_LIKE_ARVIZ = "printed from 0"


def label_array(labels: Any) -> NDArray[Any]:
    """Convert one dimension's labels to an array, in which times keep their time zone."""
    if isinstance(getattr(labels, "dtype", None), pd.DatetimeTZDtype):
        is_xarray = isinstance(labels, xr.Variable | xr.DataArray)
        return np.array(list(labels.to_index() if is_xarray else labels), object)
    return np.asarray(labels)


@dataclass(frozen=True)
class Layout:
    """Name, shape and labels of one draw of a variable."""

    name: Hashable
    shape: tuple[int, ...]
    dims: tuple[Hashable, ...]
    coords: Axes = field(default_factory=dict)

    @classmethod
    def numbered(cls, name: Hashable, shape: tuple[int, ...]) -> "Layout":
        """Label a bare array as ArviZ would."""
        dims = tuple(f"{name}_dim_{axis}" for axis in range(len(shape)))
        coords: Axes = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
        return cls(name, shape, dims, coords)

    @property
    def size(self) -> int:
        """Number of scalars."""
        return math.prod(self.shape)

    @property
    def dotted_counting(self) -> str | None:
        """How the scalars are counted in print, if a file named them like ``rate.1``."""
        countings = {self._counting(dim) for dim in self.dims}
        return countings.pop() if len(countings) == 1 else None

    def _counting(self, dim: Hashable) -> str | None:
        coord = self.coords.get(dim)
        # The user may have replaced the numbers with labels.
        if isinstance(coord, xr.Variable | xr.DataArray) and coord.dtype.kind == "i":
            return coord.attrs.get(DOTTED_NAMES)
        return None

    def ticks(self) -> list[Any]:
        """Give the labels along each dimension, as they are printed."""
        ticks = []
        for dim, size in zip(self.dims, self.shape, strict=True):
            labels = label_array(self.coords[dim]) if dim in self.coords else np.arange(size)
            ticks.append(labels + 1 if self._counting(dim) == COUNTED_FROM_ONE else labels)
        return ticks

    def _format(self, position: Any) -> str:
        return f"{self.name}[{', '.join(map(str, position))}]" if self.shape else str(self.name)

    def labels(self) -> list[str]:
        """Give ArviZ's row label of every scalar."""
        return [self._format(position) for position in itertools.product(*self.ticks())]

    def label(self, index: int) -> str:
        """Give ArviZ's row label of one scalar."""
        position = np.unravel_index(index, self.shape)
        return self._format([ticks[i] for ticks, i in zip(self.ticks(), position, strict=True)])

    def parts(
        self, values: Any, before: Axes = NO_AXES, after: Axes = NO_AXES
    ) -> tuple[xr.Variable, dict[Hashable, Any]]:
        """Give the values as an xarray Variable, and the coordinates that go with it.

        Their axes are those of ``before``, then this variable's own, then those of ``after``.
        """
        for dim in (*before, *after):
            if dim in self.dims:
                raise ValueError(
                    f"The result needs the dimension {dim!r}, but {self.name!r} already has one. "
                    "Rename it first."
                )
        variable = xr.Variable((*before, *self.dims, *after), values)
        return variable, {**self.coords, **before, **after}


def merged(parts: Mapping[Hashable, tuple[xr.Variable, Axes]]) -> xr.Dataset:
    """Gather variables with their labels, which agree since they came from one source."""
    coords = {name: labels for _, own in parts.values() for name, labels in own.items()}
    clash = coords.keys() & parts.keys()
    if clash:
        raise ValueError(
            f"The result uses the name {clash.pop()!r} for a coordinate, so no variable can have "
            "that name. Rename the variable."
        )
    return xr.Dataset({name: variable for name, (variable, _) in parts.items()}, coords)


def table(layouts: list[Layout], columns: list[dict[str, Any]]) -> pd.DataFrame:
    """Make a table with a row per scalar from each variable's columns."""
    index = [label for layout in layouts for label in layout.labels()]
    keys = [key for key in columns[0] if key != "faults"]
    joined = {key: np.concatenate([own[key] for own in columns]) for key in keys}
    return pd.DataFrame(joined, index=index)
