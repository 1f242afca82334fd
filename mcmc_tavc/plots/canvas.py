"""Drawing panels: into a PlotCollection on ArviZ 1, and on matplotlib axes on ArviZ 0.23."""

import html
import math
import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.plots.marks import GREY, Mark, Panel

Size = tuple[float, float] | None

COLUMNS = 4
PANEL_INCHES = (3.4, 2.5)
LEGEND_INCHES = 1.8
DASHES = {
    "matplotlib": {"line": "-", "dashed": "--", "dotted": ":"},
    "bokeh": {"line": "solid", "dashed": "dashed", "dotted": "dotted"},
    "plotly": {"line": "solid", "dashed": "dash", "dotted": "dot"},
}
POINT_SIZES = {"matplotlib": 12, "bokeh": 4, "plotly": 24}


def most_scalars(panels_each: int = 1) -> int | None:
    """Give the number of scalars that ArviZ's limit on subplots allows."""
    import arviz

    limit = arviz.rcParams["plot.max_subplots"]
    return None if limit is None else max(int(limit) // panels_each, 1)


def _literal(text: str, backend: str) -> str:
    """Keep a backend from reading text as mathematics or HTML."""
    if backend == "plotly":
        return html.escape(text, quote=False).replace("$", "&#36;")
    if backend == "bokeh":
        return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u200b", text)
    return text.replace("$", r"\$")


class _Axes:
    """The primitives of ``arviz_plots.backend.matplotlib`` that ArviZ 0.23 lacks."""

    @staticmethod
    def get_default_aes(key: str, n: int) -> list[Any]:
        return [f"C{index}" for index in range(n)]

    @staticmethod
    def line(x: Any, y: Any, target: Any, width: float, **style: Any) -> Any:
        return target.plot(x, y, linewidth=width, **style)[0]

    @staticmethod
    def scatter(x: Any, y: Any, target: Any, size: float, **style: Any) -> Any:
        return target.scatter(x, y, s=size, **style)

    @staticmethod
    def fill_between_y(x: Any, low: Any, high: Any, target: Any, **style: Any) -> Any:
        return target.fill_between(x, low, high, linewidth=0, **style)


class _Painter:
    def __init__(self, backend: str, primitives: Any) -> None:
        self.backend, self._primitives = backend, primitives
        self._colors = list(primitives.get_default_aes("color", 10))

    def style(self, mark: Mark) -> dict[str, Any]:
        """Give the line that stands for a mark, in the plot or in its legend."""
        color = GREY if mark.color is None else self._colors[mark.color % len(self._colors)]
        dash = DASHES[self.backend].get(mark.kind, DASHES[self.backend]["line"])
        width = {"band": 7, "points": 3}.get(mark.kind, 1.5)
        if mark.kind == "points":
            dash = DASHES[self.backend]["dotted"]
        style = {"color": color, "linestyle": dash, "width": width}
        if mark.kind == "band" or (mark.kind == "line" and mark.color is None):
            style["opacity" if self.backend == "plotly" else "alpha"] = 0.25
        return style

    def paint(self, panel: Panel, target: Any) -> None:
        for mark in panel.marks:
            x, y = np.asarray(mark.x, float), np.asarray(mark.y, float)
            shown = np.isfinite(np.atleast_2d(y)).all(axis=0)
            x, y, style = x[shown], y[..., shown], self.style(mark)
            name = {
                "label" if self.backend == "matplotlib" else "name": _literal(
                    mark.name, self.backend
                )
            }
            if mark.kind == "band":
                self._primitives.fill_between_y(
                    x, *y, target, color=style["color"], alpha=0.25, **name
                )
            elif mark.kind == "points" or len(x) == 1:
                size = POINT_SIZES[self.backend]
                self._primitives.scatter(x, y, target, color=style["color"], size=size, **name)
            else:
                self._primitives.line(x, y, target, **style, **name)
        texts = [_literal(text, self.backend) for text in (panel.title, panel.xlabel, panel.ylabel)]
        if self.backend == "matplotlib":
            _finish_matplotlib(panel, target, *texts)
        else:
            for write, text in zip(("title", "xlabel", "ylabel"), texts, strict=True):
                getattr(self._primitives, write)(text, target)
            (_finish_bokeh if self.backend == "bokeh" else _finish_plotly)(panel, target)


def _log_ticks(panel: Panel) -> dict[str, tuple[list[float], list[str]]]:
    """Choose ticks for each logarithmic axis. The backends' own collide on a short one."""
    found = {}
    for axis in panel.log:
        values = np.concatenate([[np.nan], *(np.ravel(getattr(m, axis)) for m in panel.marks)])
        if len(values := values[(values > 0) & np.isfinite(values)]):
            low, high = values.min(), values.max()
            powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
            for steps in ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7], np.arange(1, 10, 0.2)):
                ticks = [t for t in np.outer(powers, steps).ravel() if low <= t <= high]
                if len(ticks) >= 3:
                    break
            ticks = ticks[:: len(ticks) // 6 + 1] or [low]
            found[axis] = [float(t) for t in ticks], [f"{t:.6g}" for t in ticks]
    return found


def _finish_matplotlib(panel: Panel, axes: Any, title: str, xlabel: str, ylabel: str) -> None:
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    if not panel.marks:
        axes.set(xticks=[], yticks=[])
    for name, ticks in _log_ticks(panel).items():
        axes.set(**{f"{name}scale": "log"})
        getattr(axes, f"set_{name}ticks")(*ticks)
        getattr(axes, f"set_{name}ticks")([], minor=True)
    if panel.square:
        axes.set_aspect("equal", adjustable="datalim")


def _finish_bokeh(panel: Panel, figure: Any) -> None:
    for name, (values, labels) in _log_ticks(panel).items():
        setattr(figure, f"{name}_scale", import_module("bokeh.models").LogScale())
        axis = getattr(figure, f"{name}axis")
        axis.ticker, axis.major_label_overrides = values, dict(zip(values, labels, strict=True))
    figure.match_aspect = panel.square
    if not panel.marks:  # Bokeh warns of a figure without a glyph.
        figure.scatter([], [])


def _finish_plotly(panel: Panel, plot: Any) -> None:
    if not panel.marks:  # Plotly drops the axes and the title of a subplot without a trace.
        plot.add_scatter(x=[], y=[], showlegend=False)
    for name, (values, labels) in _log_ticks(panel).items():
        getattr(plot, f"update_{name}axes")(type="log", tickvals=values, ticktext=labels)
    if panel.square:
        plot.update_yaxes(scaleanchor=next(plot.select_yaxes()).anchor)


def _legend_entries(panels: Sequence[Panel]) -> dict[str, Mark]:
    return {mark.name: mark for panel in panels for mark in panel.marks if mark.listed}


def _on_axes(panels: Sequence[Panel], columns: int, inches: tuple[float, float]) -> Any:
    from matplotlib import pyplot
    from matplotlib.lines import Line2D

    painter = _Painter("matplotlib", _Axes)
    rows = math.ceil(len(panels) / columns)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=inches, squeeze=False, layout="constrained"
    )
    for panel, target in zip(panels, axes.flat, strict=False):
        painter.paint(panel, target)
    for unused in axes.flat[len(panels) :]:
        unused.set_axis_off()
    if entries := _legend_entries(panels):
        styles = [painter.style(mark) for mark in entries.values()]
        handles = [Line2D([], [], linewidth=style.pop("width"), **style) for style in styles]
        names = [_literal(name, "matplotlib") for name in entries]
        figure.legend(handles, names, loc="outside right upper")
    return axes


def _in_collection(
    panels: Sequence[Panel], columns: int, inches: tuple[float, float], backend: str
) -> Any:
    import arviz
    from arviz_plots import PlotCollection

    primitives = import_module(f"arviz_plots.backend.{backend}")
    painter, count = _Painter(backend, primitives), len(panels)
    options: dict[str, Any] = {"figsize": inches, "layout": "constrained"}
    if backend != "matplotlib":
        options = {"figsize": (100 * inches[0], 110 * inches[1] + 60), "figsize_units": "dots"}
    if backend == "plotly":
        rows = math.ceil(count / columns)
        options.update(vertical_spacing=0.4 / rows, plot_hspace=0.28 / columns)
        options["figsize"] = options["figsize"][0], options["figsize"][1] + 120
    data = xr.Dataset({"title": ("panel", [p.title for p in panels])}, {"panel": range(count)})
    # A limit below the panels of one scalar still shows that scalar.
    with arviz.rc_context({"plot.max_subplots": count}):
        collection = PlotCollection.wrap(
            data, cols=["panel"], col_wrap=columns, backend=backend, figure_kwargs=options
        )
    for panel, target in zip(panels, collection.viz["plot"].values, strict=True):
        painter.paint(panel, target)
    if entries := _legend_entries(panels):
        extra: dict[str, Any] = {}
        if backend == "bokeh":
            extra = {"margin": 5, "visual_kwargs": {"x": [math.nan], "y": [math.nan]}}
            collection.viz["plot"].values[columns - 1].width += int(100 * LEGEND_INCHES)
        primitives.legend(
            collection,
            [painter.style(mark) for mark in entries.values()],
            [_literal(name, backend) for name in entries],
            update_visuals=False,
            **extra,
        )
    return collection


def draw(
    panels: Sequence[Panel], backend: str | None, figsize: Size, columns: int = COLUMNS
) -> Any:
    """Draw panels in rows, with one legend."""
    import arviz

    columns = min(columns, len(panels))
    rows, zoom = math.ceil(len(panels) / columns), 1.3 if len(panels) <= 3 else 1.0
    inches = figsize or (
        zoom * PANEL_INCHES[0] * columns + LEGEND_INCHES,
        zoom * PANEL_INCHES[1] * rows + 0.3,
    )
    if arviz.__version__.startswith("0."):
        if backend not in (None, "matplotlib"):
            raise ValueError(f"backend={backend!r} needs ArviZ 1; on 0.23 only matplotlib works.")
        return _on_axes(panels, columns, inches)
    backend = backend or arviz.rcParams["plot.backend"]
    if backend == "none":
        raise ModuleNotFoundError("Plots need matplotlib, bokeh or plotly: pip install matplotlib")
    check_choice("backend", backend, DASHES)
    return _in_collection(panels, columns, inches, str(backend))
