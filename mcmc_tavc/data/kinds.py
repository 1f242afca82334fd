"""The kinds of input that functions of stored draws take, and of result that they give.

A function's overloads run in this order: a DataArray gives a DataArray, `Variables` give a
Dataset, and `Arrays` give an array.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats


class HasGroups(Protocol):
    """ArviZ 0.23's InferenceData, which ArviZ 1 no longer has."""

    def groups(self) -> list[str]:
        """List the names of the groups."""


Variables: TypeAlias = xr.Dataset | xr.DataTree | HasGroups | Mapping[Any, Any]
Arrays: TypeAlias = NDArray[Any] | Sequence[Any]
Data: TypeAlias = xr.DataArray | Variables | Arrays
Result: TypeAlias = xr.DataArray | xr.Dataset | Floats
