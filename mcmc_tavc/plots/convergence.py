"""`plot_convergence`."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.estimate import RELIABLE_RHAT
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.plots.canvas import Plot, draw, most_scalars
from mcmc_tavc.plots.course import Course, course_of
from mcmc_tavc.plots.grid import Size
from mcmc_tavc.plots.marks import Labeller, Mark, Panel, level, title_of

COLOURED = 6
DRAWS = "draws, all chains"
ENDINGS = {
    "target": "stopped",
    "cap": "cap",
    "max_time": "out of time",
    "interrupt": "interrupted",
    "divergences": "too many divergences",
    "gave_up": "gave up",
    "error": "error",
}
# The limits that Vehtari et al. (2021) recommend, drawn where no rule sets a target.
USUAL_ESS = 400
USUAL_LIMITS = {
    "ess": (f"ESS {USUAL_ESS}", USUAL_ESS),
    "rhat": (f"R-hat {RELIABLE_RHAT}", RELIABLE_RHAT),
}


def _with_ending(marks: list[Mark], course: Course) -> list[Mark]:
    """Add the stopping point, as a vertical line across the other marks."""
    values = np.concatenate([[np.nan], *(np.ravel(mark.y) for mark in marks)])
    values = values[np.isfinite(values)]
    if not len(values):
        return []
    if course.stopped_by is None:
        return marks
    end = [course.history["draws"].values[-1]] * 2
    ending = ENDINGS.get(course.stopped_by, course.stopped_by.replace("_", " "))
    return [*marks, Mark("dotted", ending, end, [values.min(), values.max()])]


def _diagnostics(course: Course, labeller: Labeller | None) -> list[Panel]:
    history, rule = course.history, course.rule
    draws = history["draws"].values
    ranked = [i for i in np.argsort(history["ess"].values[-1]) if not course.scalars[i].fault]
    panels = []
    for quantity, title in (("ess", "ESS of the mean"), ("mcse", "MCSE"), ("rhat", "split R-hat")):
        lines, targets = [], {}
        for rank, index in enumerate(ranked):
            scalar, color = course.scalars[index], rank if rank < COLOURED else None
            name = title_of(scalar, labeller).replace("\n", " ") if labeller else scalar.label
            values = history[quantity].values[:, index]
            values = np.where(values > 0, values, np.nan)
            lines.append(Mark("line", name if rank < COLOURED else "others", draws, values, color))
            if quantity == "mcse" and (target := course.mcse_target(scalar)):
                targets[target] = None if target in targets else color
        if rule is not None and (shared := {"ess": rule.ess, "rhat": rule.rhat}.get(quantity)):
            targets[shared] = None
        # The grey lines go underneath.
        marks = lines[COLOURED:] + lines[:COLOURED]
        marks += [level("target", draws, y, color, color is None) for y, color in targets.items()]
        if quantity in USUAL_LIMITS and not targets:
            name, limit = USUAL_LIMITS[quantity]
            marks.append(level(name, draws, limit))
        log: Any = "x" if quantity == "rhat" else "xy"
        panels.append(Panel(title, DRAWS, "", _with_ending(marks if lines else [], course), log))
    return panels


def _running_means(course: Course, ci_prob: float, labeller: Labeller | None) -> list[Panel]:
    draws, interval, panels = course.history["draws"].values, course.interval(ci_prob), []
    for index, scalar in enumerate(course.scalars):
        marks = [
            Mark("band", f"{ci_prob:.0%} interval", draws, interval[:, :, index], 0),
            Mark("line", "running mean", draws, course.history["mean"].values[:, index], 0),
        ]
        marks = _with_ending([] if scalar.fault else marks, course)
        panels.append(Panel(title_of(scalar, labeller), DRAWS, "mean", marks))
    return panels


def plot_convergence(
    data: Monitor | Data,
    kind: str = "diagnostics",
    *,
    stop: StopRule | None = None,
    ci_prob: float = 0.95,
    labeller: Labeller | None = None,
    backend: str | None = None,
    figsize: Size = None,
    **selectors: Unpack[Selectors],
) -> Plot:
    """Plot how a run's precision grew with its draws.

    Parameters
    ----------
    data : Monitor, a result of `sample`, or any stored draws
        The first two bring their history, targets and stopping point. Draws are replayed.
    kind : {"diagnostics", "mean"}
        ESS, MCSE and R-hat, with the six scalars of lowest ESS in colour; or each scalar's
        running mean with its interval.
    stop : StopRule, optional
        The targets to draw, in place of the run's own. Without one, the lines are the usual
        ESS of 400 and R-hat of 1.01.
    ci_prob, labeller, backend, figsize, **selectors
        As in `plot_acf`.

    Returns
    -------
    PlotCollection or ndarray
        On ArviZ 1 the collection, and on 0.23 an array of matplotlib axes.

    Examples
    --------
    >>> draws = mt.ARMA(1, 0).simulate({"phi1": 0.8}, (4, 2000), seed=0)
    >>> plot = mt.plot_convergence({"mu": draws}, stop=mt.StopRule(ess=400))
    """
    check_choice("kind", kind, ["diagnostics", "mean"])
    course = course_of(data, selectors, most_scalars())
    if stop is not None:
        course = replace(course, rule=stop)
    if kind == "mean":
        return draw(_running_means(course, ci_prob, labeller), backend, figsize)
    return draw(_diagnostics(course, labeller), backend, figsize)
