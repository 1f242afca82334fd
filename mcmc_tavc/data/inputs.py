"""The one place that turns any input into chains of draws."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.checks import as_array, is_numeric, unknown
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.draws import Draws, Variable, is_lazy
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.data.layout import Axes, Layout, merged
from mcmc_tavc.data.padding import CHAIN_LENGTHS, padded, padding_note, unpadded_length
from mcmc_tavc.data.selection import Selectors, as_list, choose_variables


def select_draws(data: Any, selectors: Selectors, keep_lazy: bool = False) -> Draws:
    """Apply ArviZ's selectors to any supported input, without copying or changing it."""
    for keyword in selectors:
        if keyword not in Selectors.__annotations__:
            raise TypeError(
                f"Unexpected argument {keyword!r}. Selectors: {listing(Selectors.__annotations__)}."
            )
    if isinstance(data, str | os.PathLike | pd.DataFrame):
        raise TypeError(
            f"Expected draws, not a {type(data).__name__}. Read files with mt.read_draws, and "
            "pass a table's columns as a dict."
        )
    data = group_of(data, selectors.get("group", "posterior"))
    draws = Draws([], "dataset")
    if isinstance(data, xr.DataArray):
        draws.container, draws.name = "dataarray", data.name
        data = xr.Dataset({"x" if data.name is None else data.name: data})
    elif not isinstance(data, Mapping):
        if not (isinstance(data, Sequence) or hasattr(data, "__array__")):
            raise TypeError(
                f"Expected draws, not a {type(data).__name__}: InferenceData, a DataTree, "
                "Dataset, DataArray, dict, array or list of arrays."
            )
        draws.container, data = "array", {"x": data}
    elif type(data) is dict and data and all(isinstance(v, xr.DataArray) for v in data.values()):
        data = xr.Dataset(data)

    if isinstance(data, xr.Dataset):
        data = _select(data, selectors, sample_dims_only=True)
        whole, unusable = _from_dataset(data, selectors.get("sample_dims"))
    else:
        whole, unusable = _from_arrays(data, selectors)
        if selectors.get("coords"):
            data = _select(_as_dataset(whole), selectors, sample_dims_only=True)
            whole, _ = _from_dataset(data, None)
    names = choose_variables(
        list(whole), unusable, selectors.get("var_names"), selectors.get("filter_vars")
    )
    narrowed = whole
    if selectors.get("coords"):
        data = _select(data, selectors, sample_dims_only=False)
        narrowed, _ = _from_dataset(data, selectors.get("sample_dims"))
    draws.variables = [narrowed[name] for name in names]

    if draws.lazy and keep_lazy:
        if narrowed is not whole or len(names) < len(whole):
            draws.last_draws = [v.chains[:, -1:] for v in whole.values()]
        return draws
    for variable in draws.variables:
        if is_lazy(variable.chains):
            variable.chains = np.asarray(variable.chains)
    _drop_padding(draws, list(whole.values()), getattr(data, "attrs", {}).get(CHAIN_LENGTHS))
    return draws


def _sample_dims(sample_dims: Any) -> tuple[Hashable, Hashable]:
    dims = ["chain", "draw"] if sample_dims is None else as_list(sample_dims)
    if len(dims) == 1:
        return None, dims[0]
    if len(dims) != 2 or dims[0] == dims[1]:
        raise ValueError(f"sample_dims must name the draw, or the chain and draw, not {dims}.")
    return (dims[1], dims[0]) if dims[0] == "draw" or dims[1] == "chain" else (dims[0], dims[1])


def _select(data: xr.Dataset, selectors: Selectors, sample_dims_only: bool) -> xr.Dataset:
    """Apply the ``coords`` of the sample dimensions, or those of the others."""
    sample_dims = _sample_dims(selectors.get("sample_dims"))
    for dim, labels in (selectors.get("coords") or {}).items():
        if (dim in sample_dims) != sample_dims_only:
            continue
        if dim not in data.dims and dim not in data.xindexes:
            raise unknown("dimension", dim, data.dims)
        try:
            data = data.sel({dim: labels})
        except (KeyError, IndexError):
            raise unknown(f"label of {dim!r} in", labels, data[dim].values) from None
    return data


def _from_dataset(
    data: xr.Dataset, sample_dims: Any
) -> tuple[dict[Hashable, Variable], dict[Hashable, str]]:
    chain, draw = _sample_dims(sample_dims)
    if sample_dims is not None and chain not in (None, "chain", *data.dims):
        raise unknown("dimension", chain, data.dims)
    usable, unusable = {}, {}
    variables = data.variables
    all_coords = {name: variables[name] for name in data.coords if name != chain}
    for name in data.data_vars:
        array = variables[name]
        if draw not in array.dims:
            unusable[name] = f"it has no dimension {draw!r}, only {array.dims} (see sample_dims)"
        elif not is_numeric(array.dtype):
            unusable[name] = f"it holds {array.dtype}, not real numbers"
        else:
            dims = tuple(dim for dim in array.dims if dim not in (chain, draw))
            coords = {k: c for k, c in all_coords.items() if set(c.dims) <= set(dims)}
            layout = Layout(name, tuple(array.sizes[dim] for dim in dims), dims, coords)
            if chain in array.dims:
                values = array.transpose(chain, draw, *dims).data
                chain_labels = (
                    variables[chain].values if chain in variables else np.arange(len(values))
                )
                usable[name] = Variable(layout, values, {chain: chain_labels})
            else:
                usable[name] = Variable(layout, array.transpose(draw, *dims).data[None], {})
            if not len(usable[name].chains):
                raise ValueError(f"Variable {name!r} has no chains.")
    return usable, unusable


def _from_arrays(
    data: Mapping[Hashable, Any], selectors: Selectors
) -> tuple[dict[Hashable, Variable], dict[Hashable, str]]:
    usable, unusable = {}, {}
    for name, values in data.items():
        if isinstance(values, Sequence) and len(values) and np.ndim(values[0]):
            chains: Any = [as_array(chain) for chain in values]
            if len({chain.shape[1:] for chain in chains}) > 1 or min(map(np.ndim, chains)) == 0:
                shapes = [chain.shape for chain in chains]
                raise ValueError(f"Chains of {name!r} may differ only in length, not as {shapes}.")
            if not {"chain_axis", "draw_axis"} & set(selectors):
                if all(is_numeric(chain.dtype) for chain in chains):
                    layout = Layout.numbered(name, chains[0].shape[1:])
                    usable[name] = Variable(layout, chains, {"chain": np.arange(len(chains))})
                else:
                    unusable[name] = "it does not hold real numbers"
                continue
        array = values if is_lazy(values) else as_array(values)
        if not is_numeric(array.dtype):
            unusable[name] = f"it holds {array.dtype}, not real numbers"
        elif array.ndim == 0:
            unusable[name] = "it is a single number, with no draws"
        else:
            usable[name] = _from_array(name, array, selectors)
    return usable, unusable


def _from_array(name: Hashable, array: Any, selectors: Selectors) -> Variable:
    chain, draw = selectors.get("chain_axis", 0), selectors.get("draw_axis", 1)
    if array.ndim == 1:
        chain, draw = None, 0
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


def _as_dataset(variables: Mapping[Hashable, Variable]) -> xr.Dataset:
    parts = {}
    for name, variable in variables.items():
        values = padded(variable.chains)
        axes: Axes = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
        parts[name] = variable.layout.parts(values, axes)
    return merged(parts)


def _drop_padding(draws: Draws, witnesses: list[Variable], declared: Any) -> None:
    """Cut off the draws at the end of a chain that are NaN in every variable, chosen or not."""
    count = max(len(variable.chains) for variable in draws.variables)
    witnesses = [v for v in witnesses if len(v.chains) == count and v.layout.size]
    if not witnesses:
        return
    full = [max(len(v.chains[chain]) for v in witnesses) for chain in range(count)]
    lengths = [0] * count
    for chain in range(count):
        for variable in witnesses:
            if lengths[chain] < full[chain]:
                lengths[chain] = max(lengths[chain], unpadded_length(variable.chains[chain]))
    if lengths == full or not any(lengths):
        return
    for variable in draws.variables:
        if len(variable.chains) == count:
            variable.chains = [c[:n] for c, n in zip(variable.chains, lengths, strict=True)]
    if declared is None or not np.array_equal(np.ravel(declared), lengths):
        draws.notes.append(padding_note(lengths))
