"""The course of a run: from a monitor, from a ``tavc`` group, or replayed from stored draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.data.selection import Selectors, choose_variables
from mcmc_tavc.monitor.history import History
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.reading import Reading
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.plots.scalars import Scalar, pick_scalars, worst
from mcmc_tavc.run.group import from_group
from mcmc_tavc.streaming.halves import SplitChain

REPLAYED_CHECKS = 30


@dataclass(frozen=True)
class Course:
    """A history whose ``parameter`` dimension follows ``scalars``."""

    scalars: list[Scalar]
    history: xr.Dataset
    rule: StopRule | None = None
    stopped_by: str | None = None

    def interval(self, ci_prob: float) -> Floats:
        """Give the normal interval (2, check, scalar) around the running mean."""
        half_width = normal_quantile(ci_prob) * self.history["mcse"].values
        return np.asarray(self.history["mean"].values + np.array([-half_width, half_width]))

    def mcse_target(self, scalar: Scalar) -> float | None:
        """Give the rule's MCSE target for a scalar, if it has one number for it."""
        target: Any = self.rule and self.rule.mcse
        if isinstance(target, dict):
            target = target.get(scalar.layout.name)
        if np.ndim(target):
            return (
                float(np.ravel(target)[scalar.index])
                if np.shape(target) == scalar.layout.shape
                else None
            )
        return None if target is None else float(target)


def _replayed(data: Any, selectors: Selectors, most: int | None) -> Course:
    scalars = pick_scalars(select_draws(data, selectors), most)
    longest = max(len(chain) for scalar in scalars for chain in scalar.chains)
    first = max(min(MIN_DRAWS, longest), longest // 50, 1)
    ends = np.unique(np.geomspace(first, max(longest, 1), REPLAYED_CHECKS).round().astype(int))
    histories = []
    for scalar in scalars:
        states, history = [SplitChain.empty(1, "multiscale") for _ in scalar.chains], History()
        for end in ends:
            for state, chain in zip(states, scalar.chains, strict=True):
                state.extend(chain[state.state.n : end])
            history = history.with_reading(Reading.of(states, True))
        histories.append(history.dataset([scalar.label]).swap_dims(check="draws"))
    joined = xr.concat(histories, "parameter", join="outer").swap_dims(draws="check")
    return Course(scalars, joined)


def _recorded(
    history: xr.Dataset, layouts: list[Layout], most: int | None, rule: StopRule | None
) -> Course:
    column = {label: index for index, label in enumerate(history["parameter"].values)}
    found = [
        (Scalar(layout, index, []), column[label])
        for layout in layouts
        for index, label in enumerate(layout.labels())
        if label in column
    ]
    last = history.isel(check=-1, parameter=[index for _, index in found])
    report = Report()
    faults = np.select(
        [np.isnan(last["mean"].values), last["mcse"].values == 0, np.isnan(last["mcse"].values)],
        [Fault.NON_FINITE, Fault.CONSTANT, Fault.TOO_FEW],
    )
    for (scalar, _), fault in zip(found, faults, strict=True):
        report.add(scalar.layout.name, fault)
    kept = worst(last["ess"].values, most, report)
    report.warn()
    scalars = [replace(found[i][0], fault=Fault(faults[i])) for i in kept]
    return Course(scalars, history.isel(parameter=[found[i][1] for i in kept]), rule)


def _selected(data: Any, selectors: Selectors) -> list[Layout]:
    return [variable.layout for variable in select_draws(data, selectors).variables]


def course_of(source: Any, selectors: Selectors, most: int | None) -> Course:
    """Use a recorded history where it describes the selected draws, and else replay them."""
    cuts_draws = {"chain", "draw"} & set(selectors.get("coords") or ())
    if isinstance(source, Monitor):
        history, row = source.history, source._record.row
        if row is None:
            raise ValueError("The monitor has seen no draws, so there is nothing to plot.")
        if cuts_draws:
            raise ValueError("A monitor keeps no draws, so chains and draws cannot be selected.")
        blank = row.draws_dataset(
            {each.name: np.zeros((1, 1, *each.shape)) for each in row.layouts}
        )
        return _recorded(history, _selected(blank, selectors), most, source.stop)
    if (
        "tavc" not in group_names(source)
        or cuts_draws
        or selectors.get("group", "posterior") != "posterior"
    ):
        return _replayed(source, selectors, most)

    group = group_of(source, "tavc")
    history, rule = from_group(group)
    labels = history["parameter"].values.tolist()
    if "posterior" in group_names(source):
        layouts, sizes = _selected(source, selectors), group_of(source, "posterior").sizes
        unmonitored = not {label for each in layouts for label in each.labels()} <= set(labels)
        changed = sizes["chain"] * sizes["draw"] != history["draws"][-1]
        if changed or (unmonitored and selectors.get("var_names") is not None):
            return _replayed(source, selectors, most)
    else:
        names = list(dict.fromkeys(label.split("[")[0] for label in labels))
        chosen = choose_variables(
            names, {}, selectors.get("var_names"), selectors.get("filter_vars")
        )
        layouts = [Layout(label, (), ()) for label in labels if label.split("[")[0] in chosen]
    return replace(_recorded(history, layouts, most, rule), stopped_by=group.attrs["stopped_by"])
