"""The container of the installed ArviZ: InferenceData on 0.23, and a DataTree from 1 on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import xarray as xr

from mcmc_tavc.data.groups import group_names, group_of

if TYPE_CHECKING:
    from arviz import InferenceData

SamplingResult: TypeAlias = Union[xr.DataTree, "InferenceData"]


def uses_trees() -> bool:
    """Tell whether results are DataTrees."""
    import arviz

    return not arviz.__version__.startswith("0.")


def groups_of(result: Any) -> dict[str, xr.Dataset]:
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


def follows_posterior(name: str, group: xr.Dataset, posterior: xr.Dataset) -> bool:
    """Tell whether a group has one draw for each of the posterior's."""
    if name.startswith("warmup") or "prior" in name.removeprefix("log_prior").split("_"):
        return False
    return all(group.sizes.get(dim) == posterior.sizes[dim] for dim in ("chain", "draw"))


def is_transformed(name: object) -> bool:
    """Tell the name that results give an unconstrained value, such as ``sigma_log__``."""
    return str(name).endswith("__") and str(name).count("_") >= 3
