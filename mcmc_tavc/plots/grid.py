"""How panels are arranged, and their text sized, so that a figure fits a screen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mcmc_tavc.plots.marks import Panel

Size = tuple[float, float] | None


class Inches(NamedTuple):
    """A size. In a browser an inch is 100 pixels."""

    width: float
    height: float


SCREEN = Inches(13.5, 8.0)
USUAL_PANEL = Inches(3.4, 2.5)
# Only a user who raises ArviZ's limit on subplots gets this far, and the figure then grows.
SMALLEST_PANEL = Inches(1.25, 1.3)
LEGEND_WIDTH = 1.9
USUAL_COLUMNS = 4
USUAL_ROWS = 4
# A single row of up to three panels is drawn this much larger.
FEW_PANELS_ZOOM = 1.3
# Panels under this share of their usual size get smaller text and fewer labels.
CROWDED_ZOOM = 0.8
SMALLEST_FONT_SIZE = 7.0
USUAL_FONT_SIZE = 10.0
# An inch holds about this many letters, divided by the font size in points.
LETTERS_PER_POINT_INCH = 125
LEGEND_LETTERS = 24


@dataclass(frozen=True)
class Grid:
    """The rows and columns of a figure, and its size with the legend."""

    rows: int
    columns: int
    width: float
    height: float

    @classmethod
    def of(cls, panels: int, group_size: int, figsize: Size) -> "Grid":
        """Arrange panels, so that each group of ``group_size`` stays in one row."""
        columns = min(panels, USUAL_COLUMNS // group_size * group_size)
        if figsize is not None:
            return cls(math.ceil(panels / columns), columns, *figsize)
        if panels <= columns * USUAL_ROWS:
            return cls._on_screen(panels, columns)
        max_columns = int((SCREEN.width - LEGEND_WIDTH) / SMALLEST_PANEL.width)
        grids = [
            cls._on_screen(panels, each) for each in range(columns, max_columns + 1, group_size)
        ]
        # Take the lowest figure, and among equally low ones the one with the largest panels.
        return min(grids, key=lambda grid: (round(grid.height, 1), -grid.zoom))

    @classmethod
    def _on_screen(cls, panels: int, columns: int) -> "Grid":
        """Size a figure to the screen. It gets taller only if its panels would be too small."""
        rows = math.ceil(panels / columns)
        zoom = FEW_PANELS_ZOOM if panels <= 3 else 1.0
        width = min(zoom * USUAL_PANEL.width * columns + LEGEND_WIDTH, SCREEN.width)
        height = min(zoom * USUAL_PANEL.height * rows + 0.3, SCREEN.height)
        return cls(rows, columns, width, max(height, SMALLEST_PANEL.height * rows))

    @property
    def panel_width(self) -> float:
        """The width of one panel with its labels."""
        return max(self.width - LEGEND_WIDTH, self.width / 2) / self.columns

    @property
    def zoom(self) -> float:
        """A panel's size as a share of the usual one, in its tighter direction."""
        panel_height = self.height / self.rows
        return min(self.panel_width / USUAL_PANEL.width, panel_height / USUAL_PANEL.height)

    @property
    def crowded(self) -> bool:
        """Whether panels are too small for text of the usual size."""
        return self.zoom < CROWDED_ZOOM

    @property
    def font_size(self) -> float:
        """The size of text, in points."""
        return max(USUAL_FONT_SIZE * min(self.zoom / CROWDED_ZOOM, 1), SMALLEST_FONT_SIZE)

    def labelled(self, panels: Sequence[Panel]) -> list[Panel]:
        """Shorten titles to their panels, and if crowded, drop labels that a neighbour repeats."""
        letters = int(LETTERS_PER_POINT_INCH * self.panel_width / self.font_size)
        fitted = []
        for index, panel in enumerate(panels):
            lines = [shortened(line, letters) for line in panel.title.split("\n")]
            below = index + self.columns
            repeats_x = below < len(panels) and panels[below].xlabel == panel.xlabel
            has_left_neighbour = index % self.columns > 0
            repeats_y = has_left_neighbour and panels[index - 1].ylabel == panel.ylabel
            xlabel = "" if self.crowded and repeats_x else panel.xlabel
            ylabel = "" if self.crowded and repeats_y else panel.ylabel
            fitted.append(replace(panel, title="\n".join(lines), xlabel=xlabel, ylabel=ylabel))
        return fitted


def shortened(text: str, letters: int = LEGEND_LETTERS) -> str:
    """Cut out the middle of a long text, whose ends tell its variable and its element."""
    if len(text) <= letters:
        return text
    kept = max((letters - 1) // 2, 1)
    return f"{text[:kept]}…{text[-kept:]}"
