"""Small line charts as inline SVG, so that a page needs no plotting library."""

import html
import math
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.types import Floats

WIDTH, HEIGHT = 340, 190
LEFT, RIGHT, TOP, BOTTOM = 54, 14, 8, 36
MOST_TICKS = 5


@dataclass(frozen=True)
class Axis:
    """An axis from ``low`` to ``high``, with a title, and labels by their positions."""

    low: float
    high: float
    title: str
    ticks: dict[float, str]

    @classmethod
    def linear(cls, low: float, high: float, title: str = "") -> "Axis":
        """Span these values, with ticks at round numbers."""
        size = max(abs(low), abs(high))
        if high - low <= 1e-12 * size or size < 1e-300:
            low, high = low - (size or 1) / 2, high + (size or 1) / 2
        unit = 10.0 ** math.floor(math.log10((high - low) / MOST_TICKS))
        step = next(unit * m for m in (1, 2, 5, 10, 20) if (high - low) / (unit * m) < MOST_TICKS)
        ticks = [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
        # Far from zero the labels would be long and alike, so they count from the first.
        origin = ticks[0] if size > 1e4 * step else 0
        if origin:
            title = f"{title} less {origin:.12g}".strip()
        return cls(low, high, title, {tick: f"{tick - origin:.5g}" for tick in ticks})

    def share(self, values: Floats | float) -> Floats:
        """Give how far along the axis values lie, from 0 to 1."""
        return np.clip((np.asarray(values) - self.low) / (self.high - self.low), 0, 1)


class Chart:
    """A pair of axes, to which marks are added. Their look comes from the page's classes."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x, self._y, self._marks = x, y, list[str]()

    def _across(self, values: Floats | float) -> Floats:
        return LEFT + (WIDTH - LEFT - RIGHT) * self._x.share(values)

    def _down(self, values: Floats | float) -> Floats:
        return HEIGHT - BOTTOM - (HEIGHT - TOP - BOTTOM) * self._y.share(values)

    def line(self, x: Floats, y: Floats, style: str) -> None:
        """Join points, leaving a gap at each one that is not finite."""
        steps, command = [], "M"
        for across, down, finite in zip(
            self._across(x), self._down(y), np.isfinite(y), strict=True
        ):
            if finite:
                steps.append(f"{command}{across:.1f} {down:.1f}")
            command = "L" if finite else "M"
        self._marks.append(f'<path class="{style}" d="{"".join(steps)}"/>')

    def rug(self, x: Floats, style: str) -> None:
        """Mark positions along the bottom."""
        places = np.unique(self._across(x).round())
        steps = "".join(f"M{across:.0f} {HEIGHT - BOTTOM}v-7" for across in places)
        self._marks.append(f'<path class="{style}" d="{steps}"/>')

    def as_svg(self, description: str) -> str:
        """Give the element."""
        base, middle = HEIGHT - BOTTOM, (TOP + HEIGHT - BOTTOM) / 2
        parts = [f'<path class="axis" d="M{LEFT} {TOP}V{base}H{WIDTH - RIGHT}"/>']
        for tick, label in self._x.ticks.items():
            across = self._across(tick)
            parts.append(f'<path class="axis" d="M{across:.1f} {base}v4"/>')
            parts.append(f'<text x="{across:.1f}" y="{base + 16}">{label}</text>')
        for tick, label in self._y.ticks.items():
            down = self._down(tick)
            parts.append(f'<path class="grid" d="M{LEFT} {down:.1f}H{WIDTH - RIGHT}"/>')
            parts.append(f'<text class="end" x="{LEFT - 4}" y="{down + 4:.1f}">{label}</text>')
        parts += [
            f'<text x="{(LEFT + WIDTH - RIGHT) / 2}" y="{HEIGHT - 4}">{self._x.title}</text>',
            f'<text transform="translate(10 {middle}) rotate(-90)">{self._y.title}</text>',
        ]
        return (
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" '
            f'aria-label="{html.escape(description)}">{"".join(parts + self._marks)}</svg>'
        )
