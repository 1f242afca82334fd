"""Looking along a line through a log density, for a place where it ends or jumps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcmc_tavc.core.types import Floats

# A line reaches this many sd to either side of its point, and is looked at in this many intervals.
REACH = 3.0
INTERVALS = 12
# Each zoom makes the intervals four times as short.
# A steep but smooth change does not outlast them.
ZOOMS = 9
BISECTIONS = 40
# The sampler does not come to places whose log density is lower than the line's best by this much.
OUT_OF_REACH = 100.0
LEAST_JUMP = 0.2
# A larger jump than this is a penalty that stands for a wall. Data seldom make one.
LARGEST_JUMP = 1e4
# A density that only overflows has fallen by more than this, a hundredth of an interval before.
OVERFLOW = 1e30


class Break(NamedTuple):
    """A break at the place ``at`` of a line. Beyond a wall, there is next to no density."""

    at: float
    is_wall: bool


def _end_of_density(
    function: Callable[[float], float], grid: Floats, values: Floats
) -> Break | None:
    """Find the nearest place where the log density stops being finite."""
    middle = len(grid) // 2
    outside = np.flatnonzero(~np.isfinite(values))
    nearest = outside[abs(outside - middle).argmin()]
    inner, outer = grid[nearest + np.sign(middle - nearest)], grid[nearest]
    step = (inner - outer) / 100
    for _ in range(BISECTIONS):
        halfway = (inner + outer) / 2
        inner, outer = (halfway, outer) if np.isfinite(function(halfway)) else (inner, halfway)
    return Break(inner, True) if values[middle] - function(inner + step) < OVERFLOW else None


def find_break(function: Callable[[float], float], rounding: float) -> Break | None:
    """Look for a break in ``function(t)``, where t counts sd from a draw.

    A third difference is 0 for a normal density. For any smooth one it shrinks as we zoom in, but
    at a jump it stays. ``rounding`` is the relative precision of the function.
    """
    grid = np.linspace(-REACH, REACH, INTERVALS + 1)
    values = np.array([function(t) for t in grid])
    if not np.isfinite(values[INTERVALS // 2]):
        return None
    if not np.isfinite(values).all():
        return _end_of_density(function, grid, values)

    best = values.max()
    least = max(LEAST_JUMP, 100 * rounding * abs(best))
    gap = 0.0
    for _ in range(ZOOMS):
        values = np.fmax(values, best - 10 * OUT_OF_REACH)
        gaps = abs(np.diff(values, 3)) / 2
        is_in_reach = np.maximum(values[1:-2], values[2:-1]) > best - OUT_OF_REACH
        gaps = np.where(is_in_reach, gaps, 0)
        place = int(gaps.argmax())
        earlier_gap, gap = gap, gaps[place]
        if gap < least:
            return None
        grid = np.linspace(grid[place], grid[place + 3], INTERVALS + 1)
        values = np.array([function(t) for t in grid])
    is_wall = not np.ptp(values) < LARGEST_JUMP
    return Break(float(grid.mean()), is_wall) if gap > earlier_gap / 2 else None
