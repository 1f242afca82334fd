"""`plot_convergence`."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.estimate import RELIABLE_RHAT
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.plots.canvas import Plot, draw, max_scalars
from mcmc_tavc.plots.grid import Size
from mcmc_tavc.plots.history import RunHistory, history_of
from mcmc_tavc.plots.marks import Labeller, Mark, Panel, finite_values, horizontal_line, title_of
from mcmc_tavc.problems.too_few_draws import USUAL_ESS

COLOURED_SCALARS = 6
DRAWS_LABEL = "draws, all chains"
TITLES = {"ess": "ESS of the mean", "mcse": "MCSE", "rhat": "split R-hat"}
ENDINGS = {
    "target": "stopped",
    "cap": "cap",
    "max_time": "out of time",
    "interrupt": "interrupted",
    "divergences": "too many divergences",
    "gave_up": "gave up",
    "problem": "ended by a problem",
    "error": "error",
}
# The limits that Vehtari et al. (2021) recommend, drawn where no rule sets a target.
USUAL_LIMITS = {
    "ess": (f"ESS {USUAL_ESS}", USUAL_ESS),
    "rhat": (f"R-hat {RELIABLE_RHAT}", RELIABLE_RHAT),
}


def _with_ending(marks: list[Mark], run: RunHistory) -> list[Mark]:
    """Add the stopping point, as a vertical line across the other marks."""
    values = finite_values(marks, "y")
    if not len(values):
        return []
    if run.stopped_by is None:
        return marks
    end = run.history["draws"].values[-1]
    ending = ENDINGS.get(run.stopped_by, run.stopped_by.replace("_", " "))
    return [*marks, Mark("dotted", ending, [end, end], [values.min(), values.max()])]


def _diagnostic_panel(
    run: RunHistory, quantity: str, title: str, labeller: Labeller | None
) -> Panel:
    """Draw "ess", "mcse" or "rhat" of each scalar against the draws, with its targets."""
    draws = run.history["draws"].values
    by_final_ess = np.argsort(run.history["ess"].values[-1])
    ranked = [index for index in by_final_ess if not run.scalars[index].fault]

    coloured_lines = []
    grey_lines = []
    # A target has the colour of its scalar. One that several scalars share is grey.
    target_colors: dict[float, int | None] = {}
    for rank, index in enumerate(ranked):
        scalar = run.scalars[index]
        values = run.history[quantity].values[:, index]
        values = np.where(values > 0, values, np.nan)
        color = rank if rank < COLOURED_SCALARS else None
        if color is None:
            grey_lines.append(Mark("line", "others", draws, values))
        else:
            name = title_of(scalar, labeller).replace("\n", " ") if labeller else scalar.label
            coloured_lines.append(Mark("line", name, draws, values, color))
        target = run.mcse_target(scalar) if quantity == "mcse" else None
        if target:
            target_colors[target] = None if target in target_colors else color
    if run.rule is not None:
        shared_target = {"ess": run.rule.ess, "rhat": run.rule.rhat}.get(quantity)
        if shared_target:
            target_colors[shared_target] = None

    # The grey lines come first, so that they lie underneath.
    marks = grey_lines + coloured_lines
    for height, color in target_colors.items():
        marks.append(horizontal_line("target", draws, height, color, listed=color is None))
    if quantity in USUAL_LIMITS and not target_colors:
        name, limit = USUAL_LIMITS[quantity]
        marks.append(horizontal_line(name, draws, limit))
    marks = _with_ending(marks, run) if ranked else []
    return Panel(title, DRAWS_LABEL, "", marks, log="x" if quantity == "rhat" else "xy")


def _running_means(run: RunHistory, ci_prob: float, labeller: Labeller | None) -> list[Panel]:
    draws = run.history["draws"].values
    interval = run.interval(ci_prob)
    panels = []
    for index, scalar in enumerate(run.scalars):
        marks = [
            Mark("band", f"{ci_prob:.0%} interval", draws, interval[:, :, index], 0),
            Mark("line", "running mean", draws, run.history["mean"].values[:, index], 0),
        ]
        marks = _with_ending([] if scalar.fault else marks, run)
        panels.append(Panel(title_of(scalar, labeller), DRAWS_LABEL, "mean", marks))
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
    run = history_of(data, selectors, max_scalars())
    if stop is not None:
        run = replace(run, rule=stop)
    if kind == "mean":
        return draw(_running_means(run, ci_prob, labeller), backend, figsize)
    panels = [
        _diagnostic_panel(run, quantity, title, labeller) for quantity, title in TITLES.items()
    ]
    return draw(panels, backend, figsize)
