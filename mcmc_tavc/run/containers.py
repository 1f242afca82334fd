"""A sampler's result and its groups: InferenceData on ArviZ 0.23, and a DataTree from 1 on."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import xarray as xr

from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.monitor.scalars import Dims, ScalarLayout, Values
from mcmc_tavc.run.source import DrawBlock

if TYPE_CHECKING:
    from arviz import InferenceData

SamplingResult: TypeAlias = Union[xr.DataTree, "InferenceData"]


def uses_trees() -> bool:
    """Tell whether the installed ArviZ holds results in DataTrees."""
    import arviz

    return not arviz.__version__.startswith("0.")


def groups_of(result: SamplingResult) -> dict[str, xr.Dataset]:
    """Give every group of a result."""
    return {name: group_of(result, name) for name in group_names(result)}


def new_result(
    groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any] | None = None
) -> SamplingResult:
    """Gather groups into a result, without copying their draws."""
    import arviz

    result = xr.DataTree.from_dict(groups) if uses_trees() else arviz.InferenceData(**groups)
    result.attrs = dict(attrs or {})
    return result


def draws_dataset(
    chains: Mapping[int, Values], dims: Dims, coords: Values, stride: int = 1
) -> xr.Dataset:
    """Make a group (chain, draw, ...) from each chain's arrays (draw, ...).

    The draws are numbered 0, ``stride``, 2 ``stride`` and so on. Shorter chains end in NaN.
    """
    first_chain = next(iter(chains.values()))
    scalars = ScalarLayout.of_blocks(first_chain, None, dims, coords)
    return scalars.draws_dataset(chains, stride)


def groups_of_blocks(
    blocks: Mapping[int, DrawBlock], dims: Dims, coords: Values
) -> dict[str, xr.Dataset]:
    """Make the groups ``posterior`` and ``sample_stats`` from each chain's draws."""
    if not blocks:
        return {}
    values = {chain: block.values for chain, block in blocks.items()}
    # A key that is not text belongs to an adapter's own bookkeeping.
    stats = {
        chain: {name: array for name, array in block.stats.items() if isinstance(name, str)}
        for chain, block in blocks.items()
    }
    groups = {"posterior": draws_dataset(values, dims, coords)}
    if all(stats.values()):
        groups["sample_stats"] = draws_dataset(stats, {}, {})
    return groups


def without_variables(group: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Drop those of these variables that a group has, and the labels that only they use."""
    dropped = [name for name in names if name in group.data_vars]
    rest = group.drop_vars(dropped)
    their_dims = {dim for name in dropped for dim in group[name].dims}
    used_dims = {"chain", "draw", *(dim for variable in rest.values() for dim in variable.dims)}
    return rest.drop_dims(their_dims - used_dims, errors="ignore")


def state_dataset(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Make a group from the arrays (chain, ...) of a sampler's state."""
    variables = {}
    for name, array in arrays.items():
        own_dims = [f"{name}_dim_{axis}" for axis in range(array.ndim - 1)]
        variables[name] = (("chain", *own_dims), array)
    return xr.Dataset(variables)


def check_result_can_hold(example: Values, dims: Dims, coords: Values) -> None:
    """Raise now any error that these variables and labels would cause at the end of the run."""
    new_result({"posterior": draws_dataset({0: example}, dims, coords)})


def follows_posterior(name: str, group: xr.Dataset, posterior: xr.Dataset) -> bool:
    """Tell whether a group has one draw for each draw of the posterior."""
    # Despite its name, the group log_prior is computed from the posterior's draws.
    from_prior = "prior" in name.removeprefix("log_prior").split("_")
    if from_prior or name.startswith("warmup"):
        return False
    return all(group.sizes.get(dim) == posterior.sizes[dim] for dim in ("chain", "draw"))


def is_transformed(name: object) -> bool:
    """Tell whether this is PyMC's name for an unconstrained value, such as ``sigma_log__``."""
    text = str(name)
    return text.endswith("__") and text.count("_") >= 3
