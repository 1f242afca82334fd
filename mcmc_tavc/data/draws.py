"""Selected draws in the one form that statistics see, and the way back to labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.layout import NO_AXES, Axes, Layout, merged
from mcmc_tavc.data.weights import Weights

Chains = list[NDArray[Any]]


def is_lazy(values: object) -> bool:
    """Tell whether these values are a Dask array, without importing Dask."""
    return hasattr(values, "__dask_graph__")


@dataclass
class Variable:
    """One variable's draws.

    Attributes
    ----------
    layout
        The name, shape and labels of one draw.
    chains
        An array (draw, ...) for each chain, or one array (chain, draw, ...), possibly of Dask.
    chain_axis
        Maps the chain dimension to its labels. It is empty if the input had no such dimension.
    axes_in_doubt
        Whether this is an unlabelled array with more chains than draws.
    from_nested_sampling
        Whether the rows are a nested sampler's points, which are sorted and have no burn-in.
    """

    layout: Layout
    chains: Any
    chain_axis: Axes
    axes_in_doubt: bool = False
    from_nested_sampling: bool = False

    @property
    def chain_names(self) -> tuple[Any, ...]:
        """The chains' labels; 0 for input that had no chain dimension."""
        return tuple(next(iter(self.chain_axis.values()), [0]))

    def columns(self, start: int, stop: int, step: int = 1) -> Chains:
        """Give each chain as (draw, scalar) for a range of scalars, copying no others."""
        shape = self.layout.shape
        size = self.layout.size
        if len(shape) < 2 or all(chain[:1].flags.c_contiguous for chain in self.chains):
            return [chain.reshape(len(chain), size)[:, start:stop:step] for chain in self.chains]
        # Here reshaping would copy the whole variable.
        positions = np.unravel_index(np.arange(start, min(stop, size), step), shape)
        return [chain[:, *positions] for chain in self.chains]


@dataclass
class Draws:
    """The selected variables, and the kind of container that they came in.

    Attributes
    ----------
    notes
        Sentences for the call's warning.
    last_draws
        For Dask input only: the last draw (chain, ...) of every variable, selected or not. A
        value there shows that NaN at the end of a selected variable is not padding.
    name
        The name of a DataArray.
    weights
        The draws' repeat counts or importance weights, if they have any.
    available
        The names of all variables that could have been selected.
    """

    variables: list[Variable]
    container: Literal["array", "dataarray", "dataset"]
    notes: list[str] = field(default_factory=list)
    last_draws: list[Any] = field(default_factory=list)
    name: Hashable = None
    weights: Weights | None = None
    available: list[Hashable] = field(default_factory=list)

    @property
    def lazy(self) -> bool:
        """Whether any variable is backed by Dask."""
        return any(is_lazy(variable.chains) for variable in self.variables)

    @property
    def from_nested_sampling(self) -> bool:
        """Whether the rows are a nested sampler's points, so that checks of chains do not apply."""
        return any(variable.from_nested_sampling for variable in self.variables)

    @property
    def longest(self) -> int:
        """Length of the longest chain."""
        return max(len(chain) for variable in self.variables for chain in variable.chains)

    def warn(self) -> None:
        """Give the notes as a warning, where no statistic is evaluated to carry them."""
        Report(self.notes).warn()

    def wrap(
        self,
        results: Sequence[Any],
        by_chain: bool = False,
        before: Axes = NO_AXES,
        after: Axes = NO_AXES,
    ) -> Any:
        """Put results in the caller's kind of container.

        Each result has the axes (chain if ``by_chain``, ``before``, ``after``, scalar).
        """
        parts = {}
        for variable, values in zip(self.variables, results, strict=True):
            layout = variable.layout
            leading = dict(before)
            if by_chain and variable.chain_axis:
                leading = {**variable.chain_axis, **before}
            elif by_chain:
                # The input had no chain dimension, so the result gets none.
                values = values[0]
            values = values.reshape((*values.shape[:-1], *layout.shape))
            # The axes of ``after`` move behind the variable's own.
            for _ in after:
                values = np.moveaxis(values, len(leading), -1)
            if self.container == "array":
                return values if is_lazy(values) else values[()]
            parts[layout.name] = layout.parts(values, leading, after)
        # Several scalars that were chosen by name make a Dataset, even from a DataArray.
        if self.container == "dataarray" and len(parts) == 1:
            array, coords = parts[layout.name]
            return xr.DataArray(array, coords, name=self.name)
        return merged(parts)
