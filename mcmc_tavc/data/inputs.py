"""The one place that turns any input into chains of draws."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.checks import unknown
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.draws import Draws, Variable, is_lazy
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.padding import CHAIN_LENGTHS, padding_note, unpadded_length
from mcmc_tavc.data.selection import Selectors, choose_variables, sample_dims_of, with_all_scalars
from mcmc_tavc.data.variables import (
    FoundVariables,
    as_dataset,
    from_dataset,
    from_mapping,
    labelled_dataset,
)
from mcmc_tavc.data.weights import Weights, weights_of

# The kinds of input that `mt.read_draws` converts, as messages call them.
PATH = "path"
DATA_FRAME = "DataFrame"
CMDSTANPY_FIT = "CmdStanPy fit"
NUMPYRO_MCMC = "NumPyro MCMC"
EMCEE_SAMPLER = "emcee sampler"


def kind_to_read(data: object) -> str | None:
    """Name the kind of input, if it is one that `mt.read_draws` converts.

    The samplers' classes are told by their names, so that their libraries are not imported.
    """
    own_class: type = type(data)
    return _kind_of_class(own_class)


@lru_cache
def _kind_of_class(own_class: type) -> str | None:
    if issubclass(own_class, str | os.PathLike):
        return PATH
    if issubclass(own_class, pd.DataFrame):
        return DATA_FRAME
    for base in own_class.__mro__:
        library = base.__module__.partition(".")[0]
        if base.__module__.startswith("cmdstanpy.stanfit"):
            return CMDSTANPY_FIT
        if library == "numpyro" and base.__name__ == "MCMC":
            return NUMPYRO_MCMC
        if library == "emcee" and base.__name__ in ("EnsembleSampler", "Backend"):
            return EMCEE_SAMPLER
    return None


def select_draws(
    data: Data, selectors: Selectors, keep_lazy: bool = False, weighted: bool = False
) -> Draws:
    """Apply ArviZ's selectors to any supported input, without copying or changing it.

    Dask arrays are computed, unless ``keep_lazy`` is set. Draws that carry weights are refused,
    unless ``weighted`` says that the caller honours them.
    """
    for keyword in selectors:
        if keyword not in Selectors.__annotations__:
            raise TypeError(
                f"Unexpected argument {keyword!r}. Selectors: {listing(Selectors.__annotations__)}."
            )
    arrays, draws = _as_mapping(data, selectors)

    # Select chains and draws first. Padding is found later from `all_scalars`, because NaN is
    # padding only if the scalars that are not selected have it too.
    if isinstance(arrays, xr.Dataset):
        arrays = _select(arrays, selectors, sample_dims_only=True)
        found = from_dataset(arrays, selectors)
        all_scalars = found
    else:
        found = from_mapping(arrays, selectors)
        all_scalars = found
        if selectors.get("coords"):
            arrays = as_dataset(arrays, found, selectors)
            arrays = _select(arrays, selectors, sample_dims_only=True)
            all_scalars = from_dataset(arrays, selectors)

    # Then select variables, and scalars within them.
    names = _choose(found, selectors, draws.notes)
    selected = all_scalars
    if selectors.get("coords"):
        arrays = _select(arrays, selectors, sample_dims_only=False)
        selected = from_dataset(arrays, selectors)
    draws.variables = [selected.usable[name] for name in names]
    draws.available = list(all_scalars.usable)
    for variable in draws.variables:
        variable.axes_in_doubt = found.usable[variable.layout.name].axes_in_doubt
    _note_doubtful_axes(draws, found)

    weights = _weights(arrays, selectors)
    if weights and not weighted:
        raise weights.refusal()
    all_variables = list(all_scalars.usable.values())
    if draws.lazy and keep_lazy and not weights:
        if selected is not all_scalars or len(names) < len(all_variables):
            draws.last_draws = [variable.chains[:, -1:] for variable in all_variables]
        return draws

    for variable in draws.variables:
        if is_lazy(variable.chains):
            variable.chains = np.asarray(variable.chains)
    declared_lengths = getattr(arrays, "attrs", {}).get(CHAIN_LENGTHS)
    _drop_padding(draws, all_variables, declared_lengths)
    if weights and draws.longest:
        draws.weights = _cut_to_chains(weights, draws.variables)
    return draws


def without_transformed(draws: Draws) -> Draws:
    """Leave out the unconstrained copies, such as ``sigma_log__``, that nutpie adds on PyMC 5."""
    names = {variable.layout.name for variable in draws.variables}

    def is_copy(name: str) -> bool:
        return name.endswith("__") and name.removesuffix("__").rpartition("_")[0] in names

    originals = [each for each in draws.variables if not is_copy(str(each.layout.name))]
    return replace(draws, variables=originals)


def whole_posterior(data: Data, selectors: Selectors) -> Draws:
    """Select the same chains and draws as the selectors do, but with all their scalars."""
    draws = select_draws(data, with_all_scalars(selectors), keep_lazy=True, weighted=True)
    return without_transformed(draws)


def _as_mapping(data: Any, selectors: Selectors) -> tuple[Any, Draws]:
    """Give the variables by name, and empty `Draws` that remember their kind of container."""
    kind = kind_to_read(data)
    if isinstance(data, list | tuple) and data and kind_to_read(data[0]) == PATH:
        kind = "list of paths"
    if kind is not None:
        raise TypeError(
            f"This function takes labelled draws or arrays, not this {kind}. Convert it first, "
            "with mt.read_draws(data), and pass the result."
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
    is_plain_mapping = data and not isinstance(data, xr.Dataset)
    if is_plain_mapping and all(isinstance(values, xr.DataArray) for values in data.values()):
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


def _choose(found: FoundVariables, selectors: Selectors, notes: list[str]) -> list[Hashable]:
    """Apply ``var_names``, and note the complex variables that it would have kept."""
    var_names = selectors.get("var_names")
    filter_vars = selectors.get("filter_vars")
    names = choose_variables(list(found.usable), found.unusable, var_names, filter_vars)
    if not found.complex:
        return names

    # Choose again, as if the complex variables were usable.
    others = {name: why for name, why in found.unusable.items() if name not in found.complex}
    kept = choose_variables([*found.usable, *found.complex], others, var_names, filter_vars)
    skipped = [name for name in kept if name in found.complex]
    if skipped:
        notes.append(
            f"{listing(skipped)}: complex values, so skipped; pass the real and imaginary "
            "parts as two variables."
        )
    return names


def _note_doubtful_axes(draws: Draws, found: FoundVariables) -> None:
    names = [variable.layout.name for variable in draws.variables if variable.axes_in_doubt]
    if not names:
        return
    chains = found.usable[names[0]].chains
    draws.notes.append(
        f"{listing(names)}: more chains ({len(chains):,}) than draws ({max(map(len, chains)):,}), "
        "so the axes may be swapped. If the draws come first, as in emcee's get_chain(), pass "
        "chain_axis=1, draw_axis=0. For one chain, pass chain_axis=None, draw_axis=0. If the "
        "order is right, pass chain_axis=0."
    )


def _weights(data: Mapping[Hashable, Any], selectors: Selectors) -> Weights | None:
    """Give the weights of a Dataset, or those of the first DataArray that has any."""
    if isinstance(data, xr.Dataset):
        return weights_of(data, *sample_dims_of(selectors))
    for values in data.values():
        if isinstance(values, xr.DataArray):
            weights = weights_of(values, *sample_dims_of(selectors))
            if weights is not None:
                return weights
    return None


def _cut_to_chains(weights: Weights, variables: list[Variable]) -> Weights:
    """Cut the weights to the lengths of the chains, which every variable must share."""
    lengths = [len(chain) for chain in variables[0].chains]
    fits = len(lengths) == len(weights.chains) and max(lengths) <= len(weights.chains[0])
    for variable in variables:
        if not fits or [len(chain) for chain in variable.chains] != lengths:
            raise ValueError(
                f"Variable {variable.layout.name!r} does not have one draw for each weight. "
                "Choose variables of the same chains with var_names."
            )
    return weights.cut(lengths)


def _drop_padding(draws: Draws, all_variables: list[Variable], declared_lengths: Any) -> None:
    """Cut off the draws at the end of a chain that are NaN in every variable, chosen or not.

    This is noted for the warning, unless the data declared these very lengths.
    """
    chain_count = max(len(variable.chains) for variable in draws.variables)
    comparable = [
        variable
        for variable in all_variables
        if len(variable.chains) == chain_count and variable.layout.size
    ]
    if not comparable:
        return

    padded_lengths = []
    lengths = []
    for chain in range(chain_count):
        padded_length = max(len(variable.chains[chain]) for variable in comparable)
        length = 0
        for variable in comparable:
            length = max(length, unpadded_length(variable.chains[chain]))
            if length == padded_length:
                break
        padded_lengths.append(padded_length)
        lengths.append(length)
    # Draws that are all NaN are a fault, not padding.
    if lengths == padded_lengths or not any(lengths):
        return

    for variable in draws.variables:
        if len(variable.chains) == chain_count:
            variable.chains = [chain[:n] for chain, n in zip(variable.chains, lengths, strict=True)]
    if declared_lengths is None or not np.array_equal(np.ravel(declared_lengths), lengths):
        draws.notes.append(padding_note(lengths))
