"""What a result's ``tavc`` group says of its run, and whether it still describes the posterior.

A user may drop or change draws, and a library may replace the posterior. So the group holds the
posterior's size, the last draws of a few variables, and the mean size of every variable's draws.
These survive saving, reordering the variables, and variables that are added later.
"""

import json
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import xarray as xr

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.groups import group_names, group_of

# The variables that a sampler moves, by name, each with its number of unconstrained scalars.
# A discrete variable has 0.
FreeVariables = Mapping[str, int]

VARIABLES_RECORDED = 8
# A result that was saved in single precision must still be recognised.
SIZE_TOLERANCE = 1e-6
OTHER_DRAWS = (
    "The group tavc describes other draws than those in this posterior, so its verdict does not "
    "apply. Draws or chains were dropped or changed, or the model was fitted again."
)
# A run with one of these reasons fell short of its target only for lack of draws.
SHORT_OF_DRAWS = ("ess", "mcse", "rel_half_width", "rhat", "min_draws", "max_time")


def _last_values(variable: xr.DataArray) -> Floats | None:
    """Give the last value in each chain of a variable's first scalar, if those are floats."""
    if variable.dtype.kind != "f" or not variable.size or "draw" not in variable.dims:
        return None
    place = {dim: 0 for dim in variable.dims if dim != "chain"} | {"draw": -1}
    # Single precision, so that a result which was saved that way is still recognised.
    with np.errstate(over="ignore"):
        return np.asarray(variable.variable.isel(place), np.float32).astype(np.float64).ravel()


def _last_draws_as_json(posterior: xr.Dataset) -> str:
    """Give the attribute ``last_draws``. It leaves out variables in which two chains end alike."""
    recorded: dict[str, list[float]] = {}
    for name, variable in posterior.data_vars.items():
        values = _last_values(variable)
        if values is not None and np.isfinite(values).all() and len(set(values)) == len(values):
            recorded[str(name)] = values.tolist()
        if len(recorded) == VARIABLES_RECORDED:
            break
    return json.dumps(recorded)


def _mean_size(variable: xr.DataArray) -> float | None:
    """Give the mean absolute value of a variable's draws, if they are finite numbers in memory."""
    if variable.dtype.kind not in "biuf" or not variable.size or variable.chunks is not None:
        return None
    # One chain at a time, so that a large variable is not copied whole.
    with np.errstate(all="ignore"):
        size = np.mean([np.abs(part).mean(dtype=np.float64) for part in np.atleast_1d(variable)])
    return float(size) if np.isfinite(size) else None


def posterior_attrs(posterior: xr.Dataset) -> dict[str, str]:
    """Give the attributes by which the group recognises its posterior."""
    described = {
        "chains": posterior.sizes["chain"],
        "draws": posterior.sizes["draw"],
        "sizes": {str(name): _mean_size(variable) for name, variable in posterior.items()},
    }
    return {"last_draws": _last_draws_as_json(posterior), "posterior": json.dumps(described)}


@dataclass(frozen=True)
class RecordedRun:
    """The attributes of a ``tavc`` group of any release, beside the result's posterior."""

    group: xr.Dataset
    posterior: xr.Dataset

    @classmethod
    def of(cls, data: Any, group: str = "posterior") -> "RecordedRun | None":
        """Find the record of the draws in this group, if ``data`` has one."""
        if group != "posterior" or not {"tavc", "posterior"} <= set(group_names(data)):
            return None
        parts = group_of(data, "tavc"), group_of(data, "posterior")
        return cls(*parts) if all(isinstance(part, xr.Dataset) for part in parts) else None

    def _json(self, name: str) -> Any:
        return json.loads(self.group.attrs.get(name, "null"))

    @property
    def sampler(self) -> str:
        """The sampler's name, or "" if it was not recorded."""
        return str(self.group.attrs.get("sampler", ""))

    @property
    def free(self) -> FreeVariables | None:
        """The free variables, if the run knew them."""
        return cast(FreeVariables | None, self._json("free_variables"))

    @property
    def rule(self) -> Mapping[str, Any] | None:
        """The fields of the run's stop rule, if it had one."""
        return cast(Mapping[str, Any] | None, self._json("stop_rule"))

    @property
    def monitor_vars(self) -> list[Hashable] | None:
        """The argument that chose what the target covers."""
        return cast(list[Hashable] | None, self._json("monitor_vars"))

    @property
    def status(self) -> str:
        """The verdict in words."""
        return str(self.group.attrs.get("status", ""))

    @property
    def draws_needed(self) -> int:
        """The further draws that each chain needs, or -1 if that is not known."""
        return int(self.group.attrs.get("draws_needed", -1))

    @property
    def fell_short(self) -> bool:
        """Whether the run had a target for its precision, and ended with too few draws for it."""
        targets = [(self.rule or {}).get(name) for name in ("ess", "mcse", "rel_half_width")]
        return any(targets) and self.group.attrs.get("reason") in SHORT_OF_DRAWS

    @property
    def was_denied(self) -> bool:
        """Whether the run was ended by a serious problem."""
        return self.group.attrs.get("stopped_by") in ("problem", "divergences")

    @property
    def sums_before_thinning(self) -> Any:
        """The attribute ``sampler_sums`` of a thinned run, if it describes these draws."""
        sums = self._json("sampler_sums")
        return None if sums is None or self.describes_other_draws() else sums

    def describes_other_draws(self, names: Collection[Hashable] = ()) -> bool:
        """Tell whether the posterior has changed. Only the ``names`` are read in full."""
        described = self._json("posterior") or {}
        sizes = {str(name): described.get("sizes", {}).get(str(name)) for name in names}
        for name, then in sizes.items():
            now = _mean_size(self.posterior[name]) if then and name in self.posterior else None
            if now is not None and not np.isclose(now, then, rtol=SIZE_TOLERANCE, atol=0):
                return True
        return self._has_other_length(described) or self._ends_elsewhere()

    def _has_other_length(self, described: Mapping[str, Any]) -> bool:
        chains, draws = (self.posterior.sizes.get(dim, 1) for dim in ("chain", "draw"))
        if described:
            return (chains, draws) != (described["chains"], described["draws"])
        # Before version 4, only the history of a run that was not thinned tells its length.
        has_history = "draws" in self.group.coords and self.group.attrs.get("thin", 1) == 1
        return has_history and chains * draws != self.group["draws"].values[-1]

    def _ends_elsewhere(self) -> bool:
        recorded = self._json("last_draws") or {}
        for name, expected in recorded.items():
            values = _last_values(self.posterior[name]) if name in self.posterior else None
            if values is not None and np.isin(values, expected).any():
                return False
        return any(name in self.posterior for name in recorded)
