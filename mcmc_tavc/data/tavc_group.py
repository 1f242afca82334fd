"""Whether a result's ``tavc`` group describes the posterior beside it.

A library may replace the posterior of a result and keep the other groups. So the group holds the
last draw of a few variables. That survives saving, reordering, and variables that are added later.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.groups import group_names, group_of

VARIABLES_RECORDED = 8
OTHER_DRAWS = (
    "The group tavc describes other draws than those in this posterior, so its verdict does not "
    "apply. Either the model was fitted again, or the last draws were cut off."
)


def _last_values(variable: xr.DataArray) -> Floats | None:
    """Give the last value in each chain of a variable's first scalar, if those are floats."""
    if variable.dtype.kind != "f" or not variable.size or "draw" not in variable.dims:
        return None
    place = {dim: 0 for dim in variable.dims if dim != "chain"} | {"draw": -1}
    # Single precision, so that a result which was saved that way is still recognised.
    with np.errstate(over="ignore"):
        return np.asarray(variable.variable.isel(place), np.float32).astype(np.float64).ravel()


def last_draws_as_json(posterior: xr.Dataset) -> str:
    """Give the attribute ``last_draws``. It leaves out variables in which two chains end alike."""
    recorded: dict[str, list[float]] = {}
    for name, variable in posterior.data_vars.items():
        values = _last_values(variable)
        if values is not None and np.isfinite(values).all() and len(set(values)) == len(values):
            recorded[str(name)] = values.tolist()
        if len(recorded) == VARIABLES_RECORDED:
            break
    return json.dumps(recorded)


def _attributes(data: Any) -> Mapping[Any, Any]:
    if not {"tavc", "posterior"} <= set(group_names(data)):
        return {}
    return getattr(data["tavc"], "attrs", {})


def describes_other_draws(data: Any) -> bool:
    """Tell whether a result's posterior does not end where the run of its ``tavc`` group ended.

    Dropping chains or burn-in does not change that. Groups before version 3 cannot tell.
    """
    recorded = json.loads(_attributes(data).get("last_draws", "{}"))
    if not recorded:
        return False
    posterior = group_of(data, "posterior")
    for name, expected in recorded.items():
        values = _last_values(posterior[name]) if name in posterior else None
        if values is not None and np.isin(values, expected).any():
            return False
    return any(name in posterior for name in recorded)


def sums_before_thinning(data: Any) -> dict[str, Any] | None:
    """Give the group's attribute ``sampler_sums``, if it has one and describes these draws."""
    stored = _attributes(data).get("sampler_sums")
    return None if stored is None or describes_other_draws(data) else json.loads(stored)
