"""Grouping columns such as ``Z.2.1`` or ``theta[A]`` into labelled arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.layout import Layout

_DOTTED = re.compile(r"(.+?)((?:\.[0-9]{1,9})+)")
_BRACKETED = re.compile(r"([^\[\]]+)\[([^\[\]]+)\]")


@dataclass(frozen=True)
class Placed:
    """A variable, and the column of each of its scalars, in the variable's shape."""

    layout: Layout
    columns: NDArray[np.intp]

    def take(self, values: Floats) -> Floats:
        """Give the variable from (..., column), as a view if its columns stand side by side."""
        before, shape = values.shape[:-1], self.columns.shape
        if not shape:
            return values[..., int(self.columns)]
        first = int(self.columns.min())
        block = values[..., first : first + self.columns.size]
        side_by_side = first + np.arange(self.columns.size)
        if np.array_equal(self.columns.ravel(), side_by_side):
            return block.reshape(*before, *shape)
        if np.array_equal(self.columns.ravel("F"), side_by_side):  # The order of Stan and R.
            own_axes = range(len(before), len(before) + len(shape))
            return np.moveaxis(block.reshape(*before, *shape[::-1]), own_axes, own_axes[::-1])
        return values.take(self.columns, axis=-1)


def _parse(name: str) -> tuple[str, tuple[Any, ...]]:
    if match := _BRACKETED.fullmatch(name):
        labels = [label.strip() for label in match[2].split(",")]
        return match[1], tuple(int(x) if re.fullmatch("[0-9]{1,9}", x) else x for x in labels)
    if match := _DOTTED.fullmatch(name):
        # Counted from 0, as ArviZ labels Stan's arrays.
        return match[1], tuple(int(index) - 1 for index in match[2][1:].split("."))
    return name, ()


def _as_array(name: str, entries: list[tuple[int, tuple[Any, ...]]], dotted: bool) -> Placed | None:
    """Place entries on their grid, if they fill one. Their order does not matter."""
    if len({len(position) for _, position in entries}) > 1:
        return None
    ticks = [list(dict.fromkeys(axis)) for axis in zip(*(p for _, p in entries), strict=True)]
    ticks = [sorted(t) if all(isinstance(x, int) for x in t) else t for t in ticks]
    shape = tuple(map(len, ticks))
    if not math.prod(shape) == len(entries) == len({position for _, position in entries}):
        return None
    if dotted and any(axis != list(range(len(axis))) for axis in ticks):
        return None
    places = [{label: index for index, label in enumerate(axis)} for axis in ticks]
    columns = np.empty(shape, np.intp)
    for column, position in entries:
        columns[tuple(place[x] for place, x in zip(places, position, strict=True))] = column
    dims = Layout.numbered(name, shape).dims
    coords = {dim: np.array(axis) for dim, axis in zip(dims, ticks, strict=True)}
    return Placed(Layout(name, shape, dims, coords), columns)


def group_columns(names: Sequence[str]) -> list[Placed]:
    """Find the variables. Columns that fill no whole array stay scalars under their own name."""
    groups: dict[str, list[tuple[int, tuple[Any, ...]]]] = defaultdict(list)
    for column, name in enumerate(names):
        base, position = _parse(name)
        groups[base].append((column, position))
    placed = []
    for base, entries in groups.items():
        array = None
        if base not in ("chain", "draw") and any(position for _, position in entries):
            array = _as_array(base, entries, dotted="[" not in names[entries[0][0]])
        if array is not None:
            placed.append(array)
        else:
            placed += [Placed(Layout(names[c], (), ()), np.array(c)) for c, _ in entries]
    return placed
