"""Small charts as inline SVG, so that a page needs no plotting library."""

import html
import math
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.types import Floats

# The size of a chart and its margins, in pixels.
WIDTH = 340
HEIGHT = 190
LEFT_MARGIN = 54
RIGHT_MARGIN = 14
TOP_MARGIN = 8
BOTTOM_MARGIN = 36
BASELINE = HEIGHT - BOTTOM_MARGIN
MOST_TICKS = 5
# Axes are computed in floats, which larger values would overflow.
LARGEST_VALUE = 1e150


@dataclass(frozen=True)
class Axis:
    """An axis from ``low`` to ``high``, with a title, and the label of each tick's position."""

    low: float
    high: float
    title: str
    ticks: dict[float, str]

    @classmethod
    def linear(cls, low: float, high: float, title: str = "") -> "Axis":
        """Span these values, with ticks at round numbers."""
        size = max(abs(low), abs(high))
        if high - low <= 1e-12 * size or size < 1e-300:
            margin = (size or 1) / 2
            low -= margin
            high += margin
        unit = 10.0 ** math.floor(math.log10((high - low) / MOST_TICKS))
        round_steps = [unit * factor for factor in (1, 2, 5, 10, 20)]
        step = next(step for step in round_steps if (high - low) / step < MOST_TICKS)
        ticks = [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]

        # Far from zero the labels would be long and alike, so they count from the first tick.
        origin = ticks[0] if size > 1e4 * step else 0
        if origin:
            title = f"{title} minus {origin:.12g}".strip()
        return cls(low, high, title, {tick: f"{tick - origin:.5g}" for tick in ticks})

    def share(self, values: Floats | float) -> Floats:
        """Give how far along the axis values lie, from 0 to 1."""
        return np.clip((np.asarray(values) - self.low) / (self.high - self.low), 0, 1)


class Chart:
    """A pair of axes, to which marks are added. A mark's ``style`` is a class in page.css."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x = x
        self._y = y
        self._marks: list[str] = []

    def _x_pixels(self, values: Floats | float) -> Floats:
        return LEFT_MARGIN + (WIDTH - LEFT_MARGIN - RIGHT_MARGIN) * self._x.share(values)

    def _y_pixels(self, values: Floats | float) -> Floats:
        return BASELINE - (BASELINE - TOP_MARGIN) * self._y.share(values)

    def _add_path(self, commands: list[str], style: str) -> None:
        self._marks.append(f'<path class="{style}" d="{"".join(commands)}"/>')

    def line(self, x: Floats, y: Floats, style: str) -> None:
        """Join points, leaving a gap at each one that is not finite."""
        commands = []
        pen_is_down = False
        points = zip(self._x_pixels(x), self._y_pixels(y), np.isfinite(y), strict=True)
        for x_pixel, y_pixel, is_finite in points:
            if is_finite:
                commands.append(f"{'L' if pen_is_down else 'M'}{x_pixel:.1f} {y_pixel:.1f}")
            pen_is_down = is_finite
        self._add_path(commands, style)

    def histogram(self, edges: Floats, heights: Floats, style: str) -> None:
        """Draw the outline of bars between the ``edges``."""
        self.line(np.repeat(edges, 2), np.concatenate([[0], np.repeat(heights, 2), [0]]), style)

    def points(self, x: Floats, y: Floats, style: str) -> None:
        """Draw a dot at each point, as a line of no length with round ends."""
        points = zip(self._x_pixels(x), self._y_pixels(y), strict=True)
        self._add_path([f"M{x_pixel:.1f} {y_pixel:.1f}h0" for x_pixel, y_pixel in points], style)

    def rug(self, x: Floats, style: str) -> None:
        """Mark positions along the bottom."""
        pixels = np.unique(self._x_pixels(x).round())
        self._add_path([f"M{pixel:.0f} {BASELINE}v-7" for pixel in pixels], style)

    def as_svg(self, description: str) -> str:
        """Give the element. ``description`` is for readers who cannot see it."""
        right_end = WIDTH - RIGHT_MARGIN
        parts = [f'<path class="axis" d="M{LEFT_MARGIN} {TOP_MARGIN}V{BASELINE}H{right_end}"/>']
        for tick, label in self._x.ticks.items():
            x = self._x_pixels(tick)
            parts.append(f'<path class="axis" d="M{x:.1f} {BASELINE}v4"/>')
            parts.append(f'<text x="{x:.1f}" y="{BASELINE + 16}">{label}</text>')
        for tick, label in self._y.ticks.items():
            y = self._y_pixels(tick)
            parts.append(f'<path class="grid" d="M{LEFT_MARGIN} {y:.1f}H{right_end}"/>')
            parts.append(f'<text class="end" x="{LEFT_MARGIN - 4}" y="{y + 4:.1f}">{label}</text>')

        x_place = f'x="{(LEFT_MARGIN + right_end) / 2}" y="{HEIGHT - 4}"'
        y_place = f'transform="translate(10 {(TOP_MARGIN + BASELINE) / 2}) rotate(-90)"'
        parts.append(f"<text {x_place}>{html.escape(self._x.title)}</text>")
        parts.append(f"<text {y_place}>{html.escape(self._y.title)}</text>")
        return (
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" '
            f'aria-label="{html.escape(description)}">{"".join(parts + self._marks)}</svg>'
        )
