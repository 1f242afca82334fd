"""The text, scales and ticks of a panel, which each backend sets in its own way."""

import html
import re
from importlib import import_module
from typing import Any

import numpy as np

from mcmc_tavc.plots.grid import Grid
from mcmc_tavc.plots.marks import Panel, finite_values

PIXELS_PER_POINT = 100 / 72
# Ticks within each power of ten, from coarse to fine.
LOG_TICK_STEPS = ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7], np.arange(1, 10, 0.2))
MIN_TICKS = 3


def literal(text: str, backend: str) -> str:
    """Keep a backend from reading text as mathematics or HTML."""
    if backend == "plotly":
        return html.escape(text, quote=False).replace("$", "&#36;").replace("\n", "<br>")
    if backend == "bokeh":
        # Bokeh has no escape, so put a zero-width space inside each delimiter: $$, \[ and \(.
        return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u200b", text)
    return text.replace("$", r"\$")


def _log_ticks(panel: Panel, grid: Grid) -> dict[str, tuple[list[float], list[str]]]:
    """Give the ticks and their labels for each logarithmic axis, "x" or "y".

    The backends' own labels overlap on an axis that spans less than a few powers of ten.
    """
    ticks_by_axis = {}
    max_ticks = 4 if grid.crowded else 6
    for axis in panel.log:
        values = finite_values(panel.marks, axis)
        values = values[values > 0]
        if not len(values):
            continue
        low = values.min()
        high = values.max()
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for steps in LOG_TICK_STEPS:
            ticks = [tick for tick in np.outer(powers, steps).ravel() if low <= tick <= high]
            if len(ticks) >= MIN_TICKS:
                break
        stride = len(ticks) // max_ticks + 1
        ticks = ticks[::stride] or [low]
        ticks_by_axis[axis] = [float(tick) for tick in ticks], [f"{tick:.6g}" for tick in ticks]
    return ticks_by_axis


def finish_matplotlib(panel: Panel, axes: Any, grid: Grid) -> None:
    """Label and scale matplotlib's axes. Text keeps the style's size where there is room."""
    size = {"fontsize": grid.font_size} if grid.crowded else {}
    axes.set_title(literal(panel.title, "matplotlib"), **size)
    axes.set_xlabel(literal(panel.xlabel, "matplotlib"), **size)
    axes.set_ylabel(literal(panel.ylabel, "matplotlib"), **size)
    if grid.crowded:
        axes.tick_params(labelsize=grid.font_size, length=2, pad=2)
    if not panel.marks:
        axes.set(xticks=[], yticks=[])
    for name, (values, labels) in _log_ticks(panel, grid).items():
        set_scale = axes.set_xscale if name == "x" else axes.set_yscale
        set_scale("log")
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set_ticks(values, labels)
        axis.set_ticks([], minor=True)
    if panel.square:
        axes.set_aspect("equal", adjustable="datalim")


def finish_bokeh(panel: Panel, figure: Any, grid: Grid) -> None:
    """Label and scale a Bokeh figure."""
    size = f"{grid.font_size * PIXELS_PER_POINT:.0f}px"
    figure.title = literal(panel.title, "bokeh")
    figure.title.update(text_font_size=size, standoff=2)
    figure.xaxis.axis_label = literal(panel.xlabel, "bokeh")
    figure.yaxis.axis_label = literal(panel.ylabel, "bokeh")
    for axis in figure.axis:
        axis.update(axis_label_text_font_size=size, major_label_text_font_size=size)
        axis.update(axis_label_standoff=2, major_label_standoff=2, minor_tick_line_color=None)
        axis.ticker.desired_num_ticks = 3 if grid.crowded else 5
    for name, (values, labels) in _log_ticks(panel, grid).items():
        log_scale = import_module("bokeh.models").LogScale()
        if name == "x":
            figure.x_scale = log_scale
            axis = figure.xaxis
        else:
            figure.y_scale = log_scale
            axis = figure.yaxis
        axis.ticker = values
        axis.major_label_overrides = dict(zip(values, labels, strict=True))
    figure.match_aspect = panel.square
    if not panel.marks:  # Bokeh warns of a figure without a glyph.
        figure.scatter([], [])


def finish_plotly(panel: Panel, plot: Any, grid: Grid) -> None:
    """Label and scale one subplot of a Plotly figure."""
    font = {"size": round(grid.font_size * PIXELS_PER_POINT)}
    import_module("arviz_plots.backend.plotly").title(
        literal(panel.title, "plotly"), plot, size=font["size"]
    )
    for update, label in ((plot.update_xaxes, panel.xlabel), (plot.update_yaxes, panel.ylabel)):
        title = {"text": literal(label, "plotly"), "font": font, "standoff": 2}
        update(title=title, tickfont=font, tickangle=0)
    if not panel.marks:  # Plotly drops the axes and the title of a subplot without a trace.
        plot.add_scatter(x=[], y=[], showlegend=False)
    for name, (values, labels) in _log_ticks(panel, grid).items():
        update = plot.update_xaxes if name == "x" else plot.update_yaxes
        update(type="log", tickvals=values, ticktext=labels)
    if panel.square:
        plot.update_yaxes(scaleanchor=next(plot.select_yaxes()).anchor)


FINISH = {"matplotlib": finish_matplotlib, "bokeh": finish_bokeh, "plotly": finish_plotly}
