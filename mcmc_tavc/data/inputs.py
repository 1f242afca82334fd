"""The one place that turns any input into chains of draws."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.checks import unknown
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.draws import Draws, Variable, is_lazy
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.data.padding import CHAIN_LENGTHS, padding_note, unpadded_length
from mcmc_tavc.data.selection import Selectors, choose_variables, sample_dims_of
from mcmc_tavc.data.variables import (
    FoundVariables,
    as_dataset,
    from_dataset,
    from_mapping,
    labelled_dataset,
)
from mcmc_tavc.data.weights import Weights, weights_of


def select_draws(
    data: Any, selectors: Selectors, keep_lazy: bool = False, weighted: bool = False
) -> Draws:
    """Apply ArviZ's selectors to any supported input, without copying or changing it.

    Draws that carry weights are refused, unless ``weighted`` says that the caller honours them.
    """
    for keyword in selectors:
        if keyword not in Selectors.__annotations__:
            raise TypeError(
                f"Unexpected argument {keyword!r}. Selectors: {listing(Selectors.__annotations__)}."
            )
    data, draws = _as_mapping(data, selectors)
    if isinstance(data, xr.Dataset):
        data = _select(data, selectors, sample_dims_only=True)
        whole = contents = from_dataset(data, selectors)
    else:
        whole = contents = from_mapping(data, selectors)
        if selectors.get("coords"):
            data = _select(as_dataset(data, contents, selectors), selectors, sample_dims_only=True)
            whole = from_dataset(data, selectors)
    names = _choose(contents, selectors, draws.notes)
    narrowed = whole
    if selectors.get("coords"):
        data = _select(data, selectors, sample_dims_only=False)
        narrowed = from_dataset(data, selectors)
    draws.variables = [narrowed.usable[name] for name in names]
    draws.available = list(whole.usable)
    for variable in draws.variables:
        variable.axes_in_doubt = contents.usable[variable.layout.name].axes_in_doubt
    _note_doubtful_axes(draws, contents)

    weights = _weights(data, selectors)
    if weights and not weighted:
        raise weights.refusal()
    if draws.lazy and keep_lazy and not weights:
        if narrowed is not whole or len(names) < len(whole.usable):
            draws.last_draws = [v.chains[:, -1:] for v in whole.usable.values()]
        return draws
    for variable in draws.variables:
        if is_lazy(variable.chains):
            variable.chains = np.asarray(variable.chains)
    _drop_padding(draws, list(whole.usable.values()), getattr(data, "attrs", {}).get(CHAIN_LENGTHS))
    if weights and draws.longest:
        draws.weights = _fitted(weights, draws.variables)
    return draws


def _as_mapping(data: Any, selectors: Selectors) -> tuple[Any, Draws]:
    """Give the variables by name, and empty `Draws` that remember their kind of container."""
    if isinstance(data, str | os.PathLike | pd.DataFrame):
        raise TypeError(
            f"Expected draws, not a {type(data).__name__}. Read files with mt.read_draws, and "
            "pass a table's columns as a dict."
        )
    data = group_of(data, selectors.get("group", "posterior"))
    if isinstance(data, xr.DataArray):
        dataset = xr.Dataset({"x" if data.name is None else data.name: data})
        return dataset, Draws([], "dataarray", name=data.name)
    if not isinstance(data, Mapping):
        if not (isinstance(data, Sequence) or hasattr(data, "__array__")):
            raise TypeError(
                f"Expected draws, not a {type(data).__name__}: InferenceData, a DataTree, "
                "Dataset, DataArray, dict, array or list of arrays."
            )
        return {"x": data}, Draws([], "array")
    is_loose = data and not isinstance(data, xr.Dataset)
    if is_loose and all(isinstance(values, xr.DataArray) for values in data.values()):
        data = labelled_dataset(data, selectors)
    return data, Draws([], "dataset")


def _select(data: xr.Dataset, selectors: Selectors, sample_dims_only: bool) -> xr.Dataset:
    """Apply the ``coords`` of the sample dimensions, or those of the others."""
    sample_dims = sample_dims_of(selectors)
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


def _choose(contents: FoundVariables, selectors: Selectors, notes: list[str]) -> list[Hashable]:
    """Apply ``var_names``, and note the complex variables that it would have kept."""
    wanted = selectors.get("var_names"), selectors.get("filter_vars")
    names = choose_variables(list(contents.usable), contents.unusable, *wanted)
    if contents.complex:
        others = {k: why for k, why in contents.unusable.items() if k not in contents.complex}
        kept = choose_variables([*contents.usable, *contents.complex], others, *wanted)
        if skipped := [name for name in kept if name in contents.complex]:
            notes.append(
                f"{listing(skipped)}: complex values, so skipped; pass the real and imaginary "
                "parts as two variables."
            )
    return names


def _note_doubtful_axes(draws: Draws, contents: FoundVariables) -> None:
    if names := [v.layout.name for v in draws.variables if v.axes_in_doubt]:
        chains = contents.usable[names[0]].chains
        draws.notes.append(
            f"{listing(names)}: more chains ({len(chains):,}) than draws "
            f"({max(map(len, chains)):,}), so the axes may be swapped. If the draws come first, "
            "as in emcee's get_chain(), pass chain_axis=1, draw_axis=0; for one chain, "
            "chain_axis=None, draw_axis=0; if the order is right, chain_axis=0."
        )


def _weights(data: Mapping[Hashable, Any], selectors: Selectors) -> Weights | None:
    if isinstance(data, xr.Dataset):
        return weights_of(data, *sample_dims_of(selectors))
    labelled = (values for values in data.values() if isinstance(values, xr.DataArray))
    return next(filter(None, (weights_of(a, *sample_dims_of(selectors)) for a in labelled)), None)


def _fitted(weights: Weights, variables: list[Variable]) -> Weights:
    """Cut the weights to the chains, which every variable must share."""
    lengths = [len(chain) for chain in variables[0].chains]
    fits = len(lengths) == len(weights.chains) and max(lengths) <= len(weights.chains[0])
    for variable in variables:
        if not fits or [len(chain) for chain in variable.chains] != lengths:
            raise ValueError(
                f"Variable {variable.layout.name!r} does not have one draw for each weight. "
                "Choose variables of the same chains with var_names."
            )
    return weights.cut(lengths)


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
