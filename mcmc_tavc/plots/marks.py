"""What a plot is made of, in no library's terms: lines, points and bands in panels."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.plots.scalars import Scalar

GREY = "#808080"
WHY_EMPTY = {
    Fault.CONSTANT: "constant",
    Fault.NON_FINITE: "not finite",
    Fault.TOO_FEW: "too few draws",
    Fault.OUT_OF_RANGE: "spread too large",
}


class Labeller(Protocol):
    """What we use of ArviZ's labellers, which live in another package in each generation."""

    def make_label_vert(self, var_name: Any, sel: dict[Any, Any], isel: dict[Any, int]) -> str:
        """Write a title from a variable's name, and an element's labels and positions."""


@dataclass(frozen=True)
class Mark:
    """One thing drawn. A band's ``y`` is (2, n).

    ``name`` is its legend entry, and ``color`` a place in the style's colour cycle, or None
    for grey. A mark that is not ``listed`` stays out of the legend.
    """

    kind: Literal["line", "dashed", "dotted", "points", "band"]
    name: str
    x: ArrayLike
    y: ArrayLike
    color: int | None = None
    listed: bool = True


@dataclass(frozen=True)
class Panel:
    """One subplot. ``log`` names the axes with a logarithmic scale."""

    title: str
    xlabel: str
    ylabel: str
    marks: list[Mark] = field(default_factory=list)
    log: Literal["", "x", "y", "xy"] = ""
    square: bool = False


def horizontal_line(
    name: str, x: Floats, y: float, color: int | None = None, listed: bool = True
) -> Mark:
    """Make a dashed horizontal line across the range of x."""
    return Mark("dashed", name, [np.min(x), np.max(x)], [y, y], color, listed)


def finite_values(marks: list[Mark], axis: str) -> Floats:
    """Gather the finite coordinates of all marks along the axis "x" or "y"."""
    if not marks:
        return np.empty(0)
    coordinates = [np.ravel(mark.x if axis == "x" else mark.y) for mark in marks]
    values = np.concatenate(coordinates, dtype=np.float64)
    return values[np.isfinite(values)]


def title_of(scalar: Scalar, labeller: Labeller | None) -> str:
    """Title a scalar's panel as ArviZ does, and say why it is empty if it is."""
    layout = scalar.layout
    position = np.unravel_index(scalar.index, layout.shape) if layout.shape else ()
    isel = dict(zip(layout.dims, map(int, position), strict=True))
    sel = {dim: ticks[isel[dim]] for dim, ticks in zip(layout.dims, layout.ticks(), strict=True)}
    if labeller is not None:
        title = str(labeller.make_label_vert(layout.name, sel, isel))
    else:
        element = ", ".join(str(label) for label in sel.values())
        title = "\n".join(line for line in (str(layout.name), element) if line)
    if scalar.fault:
        title += f" ({WHY_EMPTY.get(scalar.fault, 'no estimate')})"
    return title
