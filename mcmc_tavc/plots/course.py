"""The course of a run: from a monitor, from a ``tavc`` group, or replayed from stored draws."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.layout import Axes, Layout, merged
from mcmc_tavc.data.selection import Selectors, choose_variables
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.plots.replay import replayed_history
from mcmc_tavc.plots.scalars import Scalar, pick_scalars, worst
from mcmc_tavc.run.group import from_group


@dataclass(frozen=True)
class Course:
    """A history whose ``parameter`` dimension follows ``scalars``."""

    scalars: list[Scalar]
    history: xr.Dataset
    rule: StopRule | None = None
    stopped_by: str | None = None
    whole_variables: Mapping[Hashable, Layout] = field(default_factory=dict)

    def interval(self, ci_prob: float) -> Floats:
        """Give the normal interval (2, check, scalar) around the running mean."""
        half_width = normal_quantile(ci_prob) * self.history["mcse"].values
        return np.asarray(self.history["mean"].values + np.array([-half_width, half_width]))

    def mcse_target(self, scalar: Scalar) -> float | None:
        """Give the rule's MCSE target for a scalar, if it has one."""
        target: Any = self.rule and self.rule.mcse
        # An array of targets describes the whole variable, also where coords chose a part.
        layout = self.whole_variables.get(scalar.layout.name, scalar.layout)
        if isinstance(target, Mapping):
            target = target.get(layout.name)
        if target is None:
            return None
        try:
            targets = np.broadcast_to(target, layout.shape).ravel()
        except ValueError:
            raise ValueError(
                f"The mcse target of {layout.name!r} has shape {np.shape(target)}; "
                f"expected a number or shape {layout.shape}."
            ) from None
        return float(targets[layout.labels().index(scalar.label)])


def _replayed(data: Data, selectors: Selectors, most: int | None) -> Course:
    scalars = pick_scalars(select_draws(data, selectors), most)
    return Course(
        scalars, replayed_history(scalars), whole_variables=_whole_variables(data, selectors)
    )


def _faults_of_group(group: xr.Dataset) -> xr.DataArray:
    """Give each scalar's fault. Format 1 did not store it, but its figures show it."""
    if "fault" in group:
        return group["fault"]
    no_mcse = group["mcse_mean"].isnull()
    faults = np.select(
        [
            group["mean"].isnull(),
            group["mcse_mean"] == 0,
            group["sd"].isnull() & (group["draws"].max() >= MIN_DRAWS),
            no_mcse & no_mcse.all(),
            no_mcse,
        ],
        [Fault.NON_FINITE, Fault.CONSTANT, Fault.OUT_OF_RANGE, Fault.TOO_FEW, Fault.NOT_POSITIVE],
    )
    return no_mcse.copy(data=faults)


def _recorded(history: xr.Dataset, layouts: list[Layout], most: int | None) -> Course:
    column_of = {label: column for column, label in enumerate(history["parameter"].values)}
    faults, report = history["fault"].values, Report()
    scalars, columns = [], []
    for layout in layouts:
        own_faults = np.zeros(layout.size, np.int8)
        for index, label in enumerate(layout.labels()):
            if label in column_of:
                own_faults[index] = faults[column_of[label]]
                scalars.append(Scalar(layout, index, [], Fault(own_faults[index])))
                columns.append(column_of[label])
        report.add(layout, own_faults)
    kept = worst(history["ess"].values[-1, columns], most, report)
    report.warn()
    return Course([scalars[i] for i in kept], history.isel(parameter=[columns[i] for i in kept]))


def _selected(data: Data, selectors: Selectors) -> list[Layout]:
    return [variable.layout for variable in select_draws(data, selectors).variables]


def _whole_variables(data: Data, selectors: Selectors) -> dict[Hashable, Layout]:
    if not selectors.get("coords"):
        return {}
    return {layout.name: layout for layout in _selected(data, {**selectors, "coords": None})}


def _blank_draws(layouts: list[Layout]) -> xr.Dataset:
    """Make one draw of each variable, for selectors to choose from."""
    axes: Axes = {"chain": [0], "draw": [0]}
    return merged({each.name: each.parts(np.zeros((1, 1, *each.shape)), axes) for each in layouts})


def _of_monitor(monitor: Monitor, selectors: Selectors, most: int | None) -> Course:
    layouts = monitor.layouts
    if not layouts:
        raise ValueError("The monitor has seen no draws, so there is nothing to plot.")
    if _cuts_draws(selectors):
        raise ValueError("A monitor's history covers all its chains and draws; select neither.")
    course = _recorded(monitor.history, _selected(_blank_draws(layouts), selectors), most)
    whole = {layout.name: layout for layout in layouts}
    return replace(course, rule=monitor.stop, whole_variables=whole)


def _layouts_of_labels(labels: list[str]) -> list[Layout]:
    """Rebuild variables from row labels such as "theta[a, 1]", where no posterior tells them."""
    elements: dict[str, list[list[str]]] = {}
    for label in labels:
        name, bracket, rest = label.partition("[")
        elements.setdefault(name, []).append(rest[:-1].split(", ") if bracket else [])
    layouts = []
    for name, positions in elements.items():
        ticks = [list(dict.fromkeys(along)) for along in zip(*positions, strict=False)]
        dims = tuple(f"{name}_dim_{axis}" for axis in range(len(ticks)))
        layout = Layout(name, tuple(map(len, ticks)), dims, dict(zip(dims, ticks, strict=True)))
        own = [label for label in labels if label.partition("[")[0] == name]
        # Brackets and commas in the user's own names defeat this; each scalar then stands alone.
        layouts += [layout] if layout.labels() == own else [Layout(each, (), ()) for each in own]
    return layouts


def _of_run(result: Data, selectors: Selectors, most: int | None) -> Course:
    group = group_of(result, "tavc")
    history, rule = from_group(group)
    labels = history["parameter"].values.tolist()
    if "posterior" in group_names(result):
        layouts, sizes = _selected(result, selectors), group_of(result, "posterior").sizes
        unmonitored = not {label for each in layouts for label in each.labels()} <= set(labels)
        thinned = group.attrs.get("thin", 1) > 1
        changed = not thinned and sizes["chain"] * sizes["draw"] != history["draws"][-1]
        if changed or (unmonitored and selectors.get("var_names") is not None):
            return _replayed(result, selectors, most)
        whole = _whole_variables(result, selectors)
    else:
        layouts, whole = _layouts_of_labels(labels), {}
        names = [str(layout.name).partition("[")[0] for layout in layouts]
        wanted = selectors.get("var_names"), selectors.get("filter_vars")
        chosen = choose_variables(list(dict.fromkeys(names)), {}, *wanted)
        layouts = [each for each, name in zip(layouts, names, strict=True) if name in chosen]
    course = _recorded(history.assign(fault=_faults_of_group(group)), layouts, most)
    return replace(
        course, rule=rule, stopped_by=str(group.attrs["stopped_by"]), whole_variables=whole
    )


def _cuts_draws(selectors: Selectors) -> bool:
    return bool({"chain", "draw"} & set(selectors.get("coords") or ()))


def course_of(source: Monitor | Data, selectors: Selectors, most: int | None) -> Course:
    """Use a recorded history where it describes the selected draws, and else replay them."""
    if isinstance(source, Monitor):
        return _of_monitor(source, selectors, most)
    whole_posterior = selectors.get("group", "posterior") == "posterior" and not _cuts_draws(
        selectors
    )
    if whole_posterior and "tavc" in group_names(source):
        return _of_run(source, selectors, most)
    return _replayed(source, selectors, most)
