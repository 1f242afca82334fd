"""Reading each variable's chains and labels out of a Dataset, or out of arrays and lists."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import as_array, is_numeric, unknown
from mcmc_tavc.data.alignment import aligned
from mcmc_tavc.data.draws import Chains, Variable, is_lazy
from mcmc_tavc.data.layout import Axes, Layout, merged
from mcmc_tavc.data.padding import padded
from mcmc_tavc.data.scalar_names import with_named_scalars
from mcmc_tavc.data.selection import Selectors, sample_dims_of
from mcmc_tavc.data.weights import DESCRIPTIONS, NESTED_SAMPLING


@dataclass
class FoundVariables:
    """The variables that can be analysed, and why each of the others cannot."""

    usable: dict[Hashable, Variable] = field(default_factory=dict)
    unusable: dict[Hashable, str] = field(default_factory=dict)
    complex: list[Hashable] = field(default_factory=list)

    def skip(self, name: Hashable, dtype: Any) -> None:
        """Record a variable whose values cannot be averaged."""
        self.unusable[name] = f"it holds {dtype}, not real numbers"
        if getattr(dtype, "kind", None) == "c":
            self.complex.append(name)


def from_dataset(data: xr.Dataset, selectors: Selectors) -> FoundVariables:
    """Read variables by the names of their dimensions."""
    chain, draw = sample_dims_of(selectors)
    if selectors.get("sample_dims") is not None and chain not in (None, "chain", *data.dims):
        raise unknown("dimension", chain, data.dims)
    # xarray's bare Variables are much faster to look up than DataArrays.
    variables = data.variables
    all_coords = {
        name: variables[name] for name in data.coords if name != chain and name not in DESCRIPTIONS
    }
    found = FoundVariables()
    for name in data.data_vars:
        array = variables[name]
        if draw not in array.dims:
            found.unusable[name] = (
                f"it has no dimension {draw!r}, only {array.dims} (see sample_dims)"
            )
            continue
        if not is_numeric(array.dtype):
            found.skip(name, array.dtype)
            continue

        dims = tuple(dim for dim in array.dims if dim not in (chain, draw))
        coords = {key: coord for key, coord in all_coords.items() if set(coord.dims) <= set(dims)}
        sizes = array.sizes
        layout = Layout(name, tuple(sizes[dim] for dim in dims), dims, coords)
        if chain in array.dims:
            order = (chain, draw, *dims)
            values = array.data if array.dims == order else array.transpose(*order).data
            labels = variables[chain].values if chain in variables else np.arange(len(values))
            variable = Variable(layout, values, {chain: labels})
        else:
            variable = Variable(layout, array.transpose(draw, *dims).data[None], {})
        if not len(variable.chains):
            raise ValueError(f"Variable {name!r} has no chains.")
        variable.from_nested_sampling = NESTED_SAMPLING in array.attrs
        found.usable[name] = variable
    found.usable = with_named_scalars(found.usable, selectors)
    return found


def labelled_dataset(arrays: Mapping[Hashable, xr.DataArray], selectors: Selectors) -> xr.Dataset:
    """Gather DataArrays, whose labels may come in different orders."""
    _, draw = sample_dims_of(selectors)
    matched = aligned({f"{name!r}": array for name, array in arrays.items()}, {draw})
    return xr.Dataset(dict(zip(arrays, matched, strict=True)))


def from_mapping(data: Mapping[Hashable, Any], selectors: Selectors) -> FoundVariables:
    """Read DataArrays by name, and all else by position."""
    labelled = {name: values for name, values in data.items() if isinstance(values, xr.DataArray)}
    found = FoundVariables()
    if labelled:
        found = from_dataset(labelled_dataset(labelled, selectors), selectors)
    for name, values in data.items():
        if name not in labelled:
            _add_plain(found, name, values, selectors)
    found.usable = {name: found.usable[name] for name in data if name in found.usable}
    return found


def _add_plain(found: FoundVariables, name: Hashable, values: Any, selectors: Selectors) -> None:
    """Read a variable that is an array or a list of chains, or record why it is unusable."""
    axes_given = "chain_axis" in selectors or "draw_axis" in selectors
    is_list_of_arrays = isinstance(values, Sequence) and len(values) > 0 and np.ndim(values[0]) > 0
    if is_list_of_arrays:
        layout = None
        if all(isinstance(chain, xr.DataArray) for chain in values) and not axes_given:
            layout, values = _labelled_chains(name, values, selectors)
        chains = [as_array(chain) for chain in values]
        draw_shapes = {chain.shape[1:] for chain in chains}
        if len(draw_shapes) > 1 or any(chain.ndim == 0 for chain in chains):
            shapes = [chain.shape for chain in chains]
            raise ValueError(
                f"Chains of {name!r} may differ only in length, but their shapes are {shapes}."
            )
        # If the caller names the axes, the list is one array like any other.
        if not axes_given:
            _add_chains(found, name, chains, layout)
            return

    array = values if is_lazy(values) else as_array(values)
    if not is_numeric(array.dtype):
        found.skip(name, array.dtype)
    elif array.ndim == 0:
        found.unusable[name] = "it is a single number, with no draws"
    else:
        variable = _from_array(name, array, selectors)
        chain_count, draw_count = variable.chains.shape[:2]
        variable.axes_in_doubt = not axes_given and chain_count > draw_count > 0
        found.usable[name] = variable


def _add_chains(
    found: FoundVariables, name: Hashable, chains: Chains, layout: Layout | None
) -> None:
    """Read a list of chains, which may differ in length. ``layout`` is None if unlabelled."""
    for chain in chains:
        if not is_numeric(chain.dtype):
            found.skip(name, chain.dtype)
            return
    longest = max(len(chain) for chain in chains)
    found.usable[name] = Variable(
        layout or Layout.numbered(name, chains[0].shape[1:]),
        chains,
        {"chain": np.arange(len(chains))},
        axes_in_doubt=layout is None and len(chains) > longest > 0,
    )


def _labelled_chains(
    name: Hashable, arrays: Sequence[xr.DataArray], selectors: Selectors
) -> tuple[Layout, list[Any]]:
    """Match a list of DataArrays, each one chain or several, to the first of them."""
    chain, draw = sample_dims_of(selectors)
    if draw not in arrays[0].dims:
        # The first dimension is then taken for the draw.
        arrays = [
            array if draw in array.dims else array.rename({array.dims[0]: draw}) for array in arrays
        ]
    dims = tuple(dim for dim in arrays[0].dims if dim not in (chain, draw))
    for array in arrays:
        if set(array.dims) - {chain} != {draw, *dims}:
            raise ValueError(
                f"Chains of {name!r} must have the same dimensions, "
                f"not {arrays[0].dims} and {array.dims}."
            )
        weights = [kind for kind in DESCRIPTIONS if kind in array.coords]
        if weights:
            raise ValueError(
                f"The {DESCRIPTIONS[weights[0]]} cannot be used when the chains are given as a "
                "list. Join the chains first, with xarray.concat(chains, 'chain')."
            )
    described = {f"item {index} of {name!r}": array for index, array in enumerate(arrays)}
    arrays = aligned(described, {chain, draw})
    chains: list[Any] = []
    for array in arrays:
        if chain in array.dims:
            chains.extend(array.transpose(chain, draw, *dims).values)
        else:
            chains.append(array.transpose(draw, *dims).values)
    coords = {dim: array[dim].variable for array in arrays for dim in dims if dim in array.coords}
    return Layout(name, chains[0].shape[1:], dims, coords), chains


def _from_array(name: Hashable, array: Any, selectors: Selectors) -> Variable:
    """Read one array by the positions of its axes. A vector is a single chain."""
    chain = selectors.get("chain_axis", 0)
    draw = selectors.get("draw_axis", 1)
    if array.ndim == 1:
        chain = None
        draw = 0
    axes = [draw] if chain is None else [chain, draw]
    try:
        array = np.moveaxis(array, axes, range(len(axes)))
    except (ValueError, TypeError):
        raise ValueError(
            f"chain_axis={chain} and draw_axis={draw} are not two axes of {name!r}, "
            f"whose shape is {array.shape}."
        ) from None
    layout = Layout.numbered(name, array.shape[len(axes) :])
    if chain is None:
        return Variable(layout, array[None], {})
    if not len(array):
        raise ValueError(f"Variable {name!r} has no chains.")
    return Variable(layout, array, {"chain": np.arange(len(array))})


def as_dataset(
    data: Mapping[Hashable, Any], found: FoundVariables, selectors: Selectors
) -> xr.Dataset:
    """Label the plain arrays among a mapping's variables, so that ``coords`` can select."""
    chain, draw = sample_dims_of(selectors)
    parts = {}
    labelled = {}
    for name, variable in found.usable.items():
        if isinstance(data[name], xr.DataArray):
            labelled[name] = data[name]
            continue
        values = padded(variable.chains)
        axes: Axes = {chain or "chain": np.arange(len(values)), draw: np.arange(values.shape[1])}
        parts[name] = variable.layout.parts(values, axes)
    plain = merged(parts)
    if not labelled:
        return plain
    # Plain arrays have no labels of their own, so they take those of the DataArrays.
    labelled_dims = [dim for array in labelled.values() for dim in array.indexes]
    plain = plain.drop_vars(labelled_dims, errors="ignore")
    arrays = {name: labelled[name] if name in labelled else plain[name] for name in found.usable}
    return labelled_dataset(arrays, selectors)
