"""Drawing panels: into a PlotCollection on ArviZ 1, and on matplotlib axes on ArviZ 0.23."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.plots.backends import FINISH, PIXELS_PER_POINT, literal
from mcmc_tavc.plots.grid import LEGEND_WIDTH, Grid, Size, shortened
from mcmc_tavc.plots.marks import GREY, Mark, Panel

if TYPE_CHECKING:
    from arviz_plots import PlotCollection
    from numpy.typing import NDArray

# ArviZ 1 gives the first, and ArviZ 0.23 an array of matplotlib axes.
Plot: TypeAlias = "PlotCollection | NDArray[np.object_]"

DASHES = {
    "matplotlib": {"line": "-", "dashed": "--", "dotted": ":"},
    "bokeh": {"line": "solid", "dashed": "dashed", "dotted": "dotted"},
    "plotly": {"line": "solid", "dashed": "dash", "dotted": "dot"},
}
POINT_SIZES = {"matplotlib": 12, "bokeh": 4, "plotly": 24}
LINE_WIDTH = 1.5
# In the legend, a band is a thick line, and points are a dotted one.
LEGEND_LINE_WIDTHS = {"band": 7, "points": 3}
FAINT_OPACITY = 0.25
LEGEND_FONT_SIZE = 9
BOKEH_TOOLBAR_PIXELS = 30
PLOTLY_MARGIN_PIXELS = {"l": 60, "r": 10, "t": 45, "b": 45}


def max_scalars(panels_each: int = 1) -> int | None:
    """Give the number of scalars that ArviZ's limit on subplots allows."""
    import arviz

    limit = arviz.rcParams["plot.max_subplots"]
    return None if limit is None else max(int(limit) // panels_each, 1)


class _MatplotlibPrimitives:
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
    """Draws marks with one backend's primitives: ``line``, ``scatter`` and ``fill_between_y``."""

    def __init__(self, backend: str, primitives: Any) -> None:
        self.backend = backend
        self._primitives = primitives
        self._colors = list(primitives.get_default_aes("color", 10))

    def style(self, mark: Mark) -> dict[str, Any]:
        """Give the style of the line that stands for a mark, in the plot or in its legend."""
        color = GREY if mark.color is None else self._colors[mark.color % len(self._colors)]
        line_kind = {"band": "line", "points": "dotted"}.get(mark.kind, mark.kind)
        style = {
            "color": color,
            "linestyle": DASHES[self.backend][line_kind],
            "width": LEGEND_LINE_WIDTHS.get(mark.kind, LINE_WIDTH),
        }
        is_grey_line = mark.kind == "line" and mark.color is None
        if mark.kind == "band" or is_grey_line:
            opacity_keyword = "opacity" if self.backend == "plotly" else "alpha"
            style[opacity_keyword] = FAINT_OPACITY
        return style

    def paint(self, panel: Panel, target: Any, grid: Grid) -> None:
        """Draw a panel's marks on the backend's subplot ``target``, and label it."""
        name_keyword = "label" if self.backend == "matplotlib" else "name"
        for mark in panel.marks:
            x = np.asarray(mark.x, float)
            y = np.asarray(mark.y, float)
            finite = np.isfinite(np.atleast_2d(y)).all(axis=0)
            x = x[finite]
            y = y[..., finite]
            style = self.style(mark)
            name = {name_keyword: literal(mark.name, self.backend)}
            if mark.kind == "band":
                low, high = y
                self._primitives.fill_between_y(
                    x, low, high, target, color=style["color"], alpha=FAINT_OPACITY, **name
                )
            elif mark.kind == "points" or len(x) == 1:
                size = POINT_SIZES[self.backend] * (0.6 if grid.crowded else 1)
                self._primitives.scatter(x, y, target, color=style["color"], size=size, **name)
            else:
                self._primitives.line(x, y, target, **style, **name)
        FINISH[self.backend](panel, target, grid)


def _legend_entries(panels: Sequence[Panel]) -> dict[str, Mark]:
    return {mark.name: mark for panel in panels for mark in panel.marks if mark.listed}


def _draw_on_axes(panels: Sequence[Panel], grid: Grid) -> Plot:
    from matplotlib import pyplot
    from matplotlib.lines import Line2D

    painter = _Painter("matplotlib", _MatplotlibPrimitives)
    inches = (grid.width, grid.height)
    figure, axes = pyplot.subplots(
        grid.rows, grid.columns, figsize=inches, squeeze=False, layout="constrained"
    )
    for panel, target in zip(panels, axes.flat, strict=False):
        painter.paint(panel, target, grid)
    for unused in axes.flat[len(panels) :]:
        unused.set_axis_off()
    entries = _legend_entries(panels)
    if entries:
        styles = [painter.style(mark) for mark in entries.values()]
        handles = [Line2D([], [], linewidth=style.pop("width"), **style) for style in styles]
        names = [literal(shortened(name), "matplotlib") for name in entries]
        figure.legend(handles, names, loc="outside right upper", fontsize=LEGEND_FONT_SIZE)
    return axes


def _figure_options(grid: Grid, backend: str) -> dict[str, Any]:
    if backend == "matplotlib":
        return {"figsize": (grid.width, grid.height), "layout": "constrained"}
    if backend == "bokeh":
        # The legend widens the last column later, and the toolbar lies above them all.
        pixels = 100 * grid.panel_width * grid.columns, 100 * grid.height - BOKEH_TOOLBAR_PIXELS
        return {"figsize": pixels, "figsize_units": "dots"}
    # Plotly leaves no room for labels by itself. Its gaps are shares of the whole figure.
    line_inches = grid.font_size / 72
    return {
        "figsize": (100 * grid.width, 100 * grid.height),
        "figsize_units": "dots",
        "vertical_spacing": min(6.5 * line_inches / grid.height, 0.6 / grid.rows),
        "plot_hspace": min(
            5.5 * line_inches / (grid.panel_width * grid.columns), 0.5 / grid.columns
        ),
    }


def _add_legend(
    collection: Any, primitives: Any, painter: _Painter, entries: dict[str, Mark], grid: Grid
) -> None:
    pixels = round(LEGEND_FONT_SIZE * PIXELS_PER_POINT)
    options: dict[str, Any] = {"fontsize": LEGEND_FONT_SIZE}
    if painter.backend == "plotly":
        options = {"legend_font_size": pixels}
    elif painter.backend == "bokeh":
        options = {"margin": 5, "padding": 2, "spacing": 0, "label_height": 0, "glyph_height": 12}
        options["label_text_font_size"] = f"{pixels}px"
        options["visual_kwargs"] = {"x": [math.nan], "y": [math.nan]}
        # Bokeh aligns the frames of a column, so all of the last one must make room.
        for figure in collection.viz["plot"].values[grid.columns - 1 :: grid.columns]:
            figure.min_border_right = int(100 * LEGEND_WIDTH)
            figure.width += figure.min_border_right
    primitives.legend(
        collection,
        [painter.style(mark) for mark in entries.values()],
        [literal(shortened(name), painter.backend) for name in entries],
        update_visuals=False,
        **options,
    )


def _draw_in_collection(panels: Sequence[Panel], grid: Grid, backend: str) -> Plot:
    import arviz
    from arviz_plots import PlotCollection

    primitives = import_module(f"arviz_plots.backend.{backend}")
    painter = _Painter(backend, primitives)
    count = len(panels)
    titles = [panel.title for panel in panels]
    data = xr.Dataset({"title": ("panel", titles)}, {"panel": range(count)})
    options = _figure_options(grid, backend)
    # One scalar is always shown, even if its panels exceed the user's limit on subplots.
    with arviz.rc_context({"plot.max_subplots": count}):
        collection = PlotCollection.wrap(
            data, cols=["panel"], col_wrap=grid.columns, backend=backend, figure_kwargs=options
        )
    for panel, target in zip(panels, collection.viz["plot"].values, strict=True):
        painter.paint(panel, target, grid)
    if backend == "plotly":
        collection.viz["figure"].item().update_layout(margin=PLOTLY_MARGIN_PIXELS)
    entries = _legend_entries(panels)
    if entries:
        _add_legend(collection, primitives, painter, entries, grid)
    return collection


def draw(panels: Sequence[Panel], backend: str | None, figsize: Size, group_size: int = 1) -> Plot:
    """Draw panels in rows, with one legend. A group of ``group_size`` stays in one row."""
    import arviz

    grid = Grid.of(len(panels), group_size, figsize)
    panels = grid.labelled(panels)
    if arviz.__version__.startswith("0."):
        if backend not in (None, "matplotlib"):
            raise ValueError(f"backend={backend!r} needs ArviZ 1; on 0.23 only matplotlib works.")
        return _draw_on_axes(panels, grid)
    backend = backend or arviz.rcParams["plot.backend"]
    if backend == "none":
        raise ModuleNotFoundError("Plots need matplotlib, bokeh or plotly: pip install matplotlib")
    check_choice("backend", backend, DASHES)
    return _draw_in_collection(panels, grid, str(backend))
