"""The history of a run: from a monitor, from a ``tavc`` group, or replayed from stored draws."""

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
from mcmc_tavc.plots.scalars import Scalar, lowest_ess, pick_scalars
from mcmc_tavc.run.group import from_group


@dataclass(frozen=True)
class RunHistory:
    """The figures of some scalars at each check of a run, with the run's rule and ending.

    The dimension ``parameter`` of ``history`` is in the order of ``scalars``. If coords chose
    part of a variable, ``whole_variables`` has the layout of all of it.
    """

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
        target: Any = None if self.rule is None else self.rule.mcse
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


def _replayed(data: Data, selectors: Selectors, limit: int | None) -> RunHistory:
    scalars = pick_scalars(select_draws(data, selectors), limit)
    return RunHistory(
        scalars, replayed_history(scalars), whole_variables=_whole_variables(data, selectors)
    )


def _faults_of_group(group: xr.Dataset) -> xr.DataArray:
    """Give each scalar's fault. Format 1 did not store it, but its figures show it."""
    if "fault" in group:
        return group["fault"]
    no_mcse = group["mcse_mean"].isnull()
    # The first condition that holds gives the fault.
    conditions = {
        Fault.NON_FINITE: group["mean"].isnull(),
        Fault.CONSTANT: group["mcse_mean"] == 0,
        Fault.OUT_OF_RANGE: group["sd"].isnull() & (group["draws"].max() >= MIN_DRAWS),
        Fault.TOO_FEW: no_mcse & no_mcse.all(),
        Fault.NOT_POSITIVE: no_mcse,
    }
    faults = np.select(list(conditions.values()), list(conditions))
    return no_mcse.copy(data=faults)


def _recorded(history: xr.Dataset, layouts: list[Layout], limit: int | None) -> RunHistory:
    """Take the scalars of ``layouts`` from a recorded history, at most ``limit`` of them."""
    column_of = {label: column for column, label in enumerate(history["parameter"].values)}
    faults = history["fault"].values
    report = Report()
    scalars = []
    columns = []
    for layout in layouts:
        own_faults = np.zeros(layout.size, np.int8)
        for index, label in enumerate(layout.labels()):
            if label in column_of:
                own_faults[index] = faults[column_of[label]]
                scalars.append(Scalar(layout, index, [], Fault(own_faults[index])))
                columns.append(column_of[label])
        report.add(layout, own_faults)
    kept = lowest_ess(history["ess"].values[-1, columns], limit, report)
    report.warn()
    kept_scalars = [scalars[position] for position in kept]
    kept_columns = [columns[position] for position in kept]
    return RunHistory(kept_scalars, history.isel(parameter=kept_columns))


def _selected(data: Data, selectors: Selectors) -> list[Layout]:
    return [variable.layout for variable in select_draws(data, selectors).variables]


def _whole_variables(data: Data, selectors: Selectors) -> dict[Hashable, Layout]:
    if not selectors.get("coords"):
        return {}
    return {layout.name: layout for layout in _selected(data, {**selectors, "coords": None})}


def _blank_draws(layouts: list[Layout]) -> xr.Dataset:
    """Make one draw of each variable, for selectors to choose from."""
    axes: Axes = {"chain": [0], "draw": [0]}
    variables = {}
    for layout in layouts:
        variables[layout.name] = layout.parts(np.zeros((1, 1, *layout.shape)), axes)
    return merged(variables)


def _of_monitor(monitor: Monitor, selectors: Selectors, limit: int | None) -> RunHistory:
    layouts = monitor.layouts
    if not layouts:
        raise ValueError("The monitor has seen no draws, so there is nothing to plot.")
    if _cuts_draws(selectors):
        raise ValueError(
            "A monitor's history covers all its chains and draws, so you cannot select chains or "
            "draws."
        )
    run = _recorded(monitor.history, _selected(_blank_draws(layouts), selectors), limit)
    whole = {layout.name: layout for layout in layouts}
    return replace(run, rule=monitor.stop, whole_variables=whole)


def _layouts_of_labels(labels: list[str]) -> list[Layout]:
    """Rebuild variables from row labels such as "theta[a, 1]", for a run without its posterior."""
    elements: dict[str, list[list[str]]] = {}
    for label in labels:
        name, bracket, rest = label.partition("[")
        elements.setdefault(name, []).append(rest[:-1].split(", ") if bracket else [])
    layouts = []
    for name, positions in elements.items():
        ticks = [list(dict.fromkeys(along)) for along in zip(*positions, strict=False)]
        dims = tuple(f"{name}_dim_{axis}" for axis in range(len(ticks)))
        layout = Layout(name, tuple(map(len, ticks)), dims, dict(zip(dims, ticks, strict=True)))
        own_labels = [label for label in labels if label.partition("[")[0] == name]
        if layout.labels() == own_labels:
            layouts.append(layout)
        else:
            # The user's own_labels names hold brackets or commas. Make each scalar a variable.
            layouts += [Layout(label, (), ()) for label in own_labels]
    return layouts


def _of_run(result: Data, selectors: Selectors, limit: int | None) -> RunHistory:
    """Read the history in a result's ``tavc`` group, unless it does not describe the draws."""
    group = group_of(result, "tavc")
    history, rule = from_group(group)
    labels = history["parameter"].values.tolist()
    if "posterior" in group_names(result):
        layouts = _selected(result, selectors)
        selected_labels = {label for layout in layouts for label in layout.labels()}
        unmonitored = not selected_labels.issubset(labels)
        sizes = group_of(result, "posterior").sizes
        thinned = group.attrs.get("thin", 1) > 1
        changed = not thinned and sizes["chain"] * sizes["draw"] != history["draws"][-1]
        if changed or (unmonitored and selectors.get("var_names") is not None):
            return _replayed(result, selectors, limit)
        whole = _whole_variables(result, selectors)
    else:
        layouts = _layouts_of_labels(labels)
        whole = {}
        names = [str(layout.name).partition("[")[0] for layout in layouts]
        distinct_names = list(dict.fromkeys(names))
        chosen = choose_variables(
            distinct_names, {}, selectors.get("var_names"), selectors.get("filter_vars")
        )
        layouts = [each for each, name in zip(layouts, names, strict=True) if name in chosen]
    run = _recorded(history.assign(fault=_faults_of_group(group)), layouts, limit)
    return replace(run, rule=rule, stopped_by=str(group.attrs["stopped_by"]), whole_variables=whole)


def _cuts_draws(selectors: Selectors) -> bool:
    """Tell whether coords choose some of the chains or draws."""
    coords = selectors.get("coords") or {}
    return "chain" in coords or "draw" in coords


def history_of(source: Monitor | Data, selectors: Selectors, limit: int | None) -> RunHistory:
    """Use a recorded history where it describes the selected draws, and else replay them."""
    if isinstance(source, Monitor):
        return _of_monitor(source, selectors, limit)
    is_posterior = selectors.get("group", "posterior") == "posterior"
    if is_posterior and not _cuts_draws(selectors) and "tavc" in group_names(source):
        return _of_run(source, selectors, limit)
    return _replayed(source, selectors, limit)
