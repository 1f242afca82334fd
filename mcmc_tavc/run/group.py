"""The ``tavc`` group that a sampling result carries. docs/stored.md defines the format."""

import json
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.selection import choose_variables
from mcmc_tavc.data.tavc_group import posterior_attrs
from mcmc_tavc.monitor.history import QUANTITIES
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.rule import StopRule, rule_from_json, rule_to_json
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status

FORMAT_VERSION = 4


def to_group(
    judge: Judge, status: Status, posterior: xr.Dataset | None, **attrs: Any
) -> xr.Dataset:
    """Give the history, summary and verdict of a finished run, in types that netCDF can hold.

    ``attrs`` must include the `settings_attrs`.
    """
    state = judge.state
    history = state.history_so_far().rename({name: f"history_{name}" for name in QUANTITIES})
    summary = {name: ("parameter", values) for name, values in judge.columns().items()}
    group = history.assign(summary)
    group.attrs = {
        "target_met": int(status.target_met),
        "status": status.message,
        "reason": status.reason,
        "problems": ",".join(status.problems),
        "draws_needed": -1 if status.draws_needed is None else status.draws_needed,
        **attrs,
    }
    if posterior is None:
        return group
    group.attrs |= posterior_attrs(posterior)
    return _labelled_like(group, state, posterior)


def _labelled_like(group: xr.Dataset, state: MonitorState, posterior: xr.Dataset) -> xr.Dataset:
    """Give the rows the order and the labels that `summary` gives those of the posterior."""
    assert state.scalars is not None
    spans = state.scalars.spans
    monitored = [name for name in posterior.data_vars if name in spans]
    # ``var_names`` decides the order. It may name ignored variables too, as in "~name".
    chosen = choose_variables([*monitored, *state.scalars.ignored], {}, state.var_names)
    names = [name for name in chosen if name in spans]

    first_draw = posterior[names].isel(draw=slice(1))
    variables = select_draws(first_draw, {}).variables
    labels = [label for variable in variables for label in variable.layout.labels()]
    rows = np.concatenate([np.arange(spans[name].start, spans[name].stop) for name in names])
    return group.isel(parameter=rows).assign_coords(parameter=np.array(labels, object))


def settings_attrs(state: MonitorState, stride: int, keep: int | None) -> dict[str, Any]:
    """Give the attributes that a run needs to go on. A checkpoint holds these too."""
    attrs = {
        "format_version": FORMAT_VERSION,
        "estimator": state.estimator,
        "stop_rule": rule_to_json(state.stop),
        "monitor_vars": json.dumps(state.var_names, default=str),
        "thin": stride,
        "sampler": state.sampler,
        "free_variables": json.dumps(state.free),
    }
    return attrs if keep is None else attrs | {"keep": keep}


def rule_of(group: xr.Dataset) -> StopRule | None:
    """Give the rule that a group of any release holds."""
    version = group.attrs.get("format_version")
    if version is None:
        raise ValueError("The tavc group has no format_version, so mt.sample did not write it.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The tavc group has format version {version}, newer than the {FORMAT_VERSION} "
            "that this release reads. Upgrade mcmc-tavc."
        )
    return rule_from_json(group.attrs["stop_rule"])


def from_group(group: xr.Dataset) -> tuple[xr.Dataset, StopRule | None]:
    """Give the history and the rule that a group of any release holds."""
    rule = rule_of(group)
    history = xr.Dataset({name: group[f"history_{name}"] for name in QUANTITIES})
    if "fault" in group:
        history["fault"] = group["fault"]
    return history, rule
