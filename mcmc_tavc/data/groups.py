"""The groups of a DataTree, an InferenceData or a dict, told apart by duck typing."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcmc_tavc.core.checks import unknown


def group_names(data: Any) -> list[str]:
    """List the groups of a DataTree, an InferenceData or a dict of groups."""
    if isinstance(data, xr.DataTree):
        return list(data.children)
    if callable(getattr(type(data), "groups", None)):
        return list(data.groups())
    if type(data) is dict and any(isinstance(value, Mapping) for value in data.values()):
        return list(data)
    return []


def group_of(data: Any, group: str) -> Any:
    """Take a group from whatever has groups. Anything else is its own only group."""
    names = group_names(data)
    is_tree = isinstance(data, xr.DataTree)
    if group in names:
        return data[group].to_dataset() if is_tree else data[group]
    # The caller may have passed the group's own node, or a tree with the draws at its root.
    if is_tree and (data.name == group or (group == "posterior" and data.data_vars)):
        return data.to_dataset()
    if names or is_tree:
        raise unknown("group", group, names)
    return data
