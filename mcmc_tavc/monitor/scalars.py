"""How a monitor lays the scalars of all its variables out in one row."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.checks import as_array, as_numbers, is_numeric, unknown
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.layout import Axes, Layout, label_array, merged
from mcmc_tavc.data.padding import CHAIN_LENGTHS, padded, unpadded_length
from mcmc_tavc.data.selection import Names, choose_variables

Values = Mapping[Any, Any]
Dims = Mapping[Any, Sequence[Hashable | None]]


def layout_of(name: Hashable, block: Any, dims: Dims, coords: Values) -> Layout:
    """Label a variable from its draws (draw, ...)."""
    given: Sequence[Hashable | None] = dims.get(name, ())
    if isinstance(block, xr.DataArray):
        given = block.dims[1:]
        coords = {**{dim: block[dim] for dim in given if dim in block.coords}, **coords}
    shape = tuple(block.shape[1:])
    if len(given) > len(shape):
        raise ValueError(f"{name!r} has the dims {tuple(given)}, but a draw has shape {shape}.")
    # A dimension without a name gets the one that ArviZ would give it.
    padded_dims = [*given, *[None] * (len(shape) - len(given))]
    names = tuple(
        f"{name}_dim_{axis}" if dim is None else dim for axis, dim in enumerate(padded_dims)
    )
    ticks = {}
    for dim, size in zip(names, shape, strict=True):
        labels = coords.get(dim)
        if labels is not None and len(labels) != size:
            raise ValueError(f"{dim!r} has {len(labels)} labels, but {name!r} has {size} entries.")
        ticks[dim] = np.arange(size) if labels is None else as_labels(labels)
    return Layout(name, shape, names, ticks)


def as_labels(labels: Any) -> NDArray[Any]:
    """Convert labels to the array that xarray would hold; tuples stay whole."""
    if isinstance(getattr(labels, "dtype", None), pd.DatetimeTZDtype):
        labels = label_array(labels)
    return np.asarray(pd.Index(list(getattr(labels, "values", labels)), tupleize_cols=False))


def in_layout_order(
    block: xr.DataArray, layout: Layout, aliases: dict[Hashable, Any], renamed: Values
) -> xr.DataArray:
    """Order a block's dimensions and labels as the layout has them, or refuse foreign labels.

    A dimension may have no labels in the layout, or the user may have ``renamed`` them. Then the
    first labels that a block brings define the order, and are remembered in ``aliases``.
    """
    if set(block.dims[1:]) == set(layout.dims):
        block = block.transpose("draw", *layout.dims)
    for dim, own_dim, ticks in zip(block.dims[1:], layout.dims, layout.ticks(), strict=False):
        if dim not in block.coords or block.sizes[dim] != len(ticks):
            continue
        labels = pd.Index(as_labels(block[dim]), tupleize_cols=False)
        known = pd.Index(ticks, tupleize_cols=False)
        takes_any_labels = own_dim in renamed or known.equals(pd.RangeIndex(len(ticks)))
        if takes_any_labels and not labels.isin(known).all():
            known = aliases.setdefault(own_dim, labels)
        if not labels.equals(known):
            if not (labels.is_unique and known.is_unique and labels.isin(known).all()):
                raise ValueError(
                    f"{layout.name!r} has the labels {listing(labels)} along {dim!r}, "
                    f"but earlier draws had {listing(known)}."
                )
            block = block.isel({dim: labels.get_indexer(known)})
    return block


def as_blocks(values: Values, single: bool) -> dict[Hashable, Any]:
    """Give every variable a leading draw axis; ``single`` says that it has none yet."""
    if not isinstance(values, Mapping):
        raise TypeError(
            f"Draws must map variable names to values, as a dict does. Got {type(values).__name__}."
        )
    blocks: dict[Hashable, Any] = {}
    for name, value in values.items():
        if not isinstance(value, xr.DataArray):
            blocks[name] = as_array(value)[None] if single else as_array(value)
        elif single:
            blocks[name] = value.drop_vars("draw", errors="ignore").expand_dims("draw")
        elif "draw" in value.dims:
            blocks[name] = value.transpose("draw", ...)
        else:
            # An array without axes makes `ScalarLayout` skip or refuse this variable.
            blocks[name] = np.zeros(())
    return blocks


@dataclass(frozen=True)
class ScalarLayout:
    """The monitored variables in order, and the names that are known but left out."""

    layouts: Sequence[Layout]
    ignored: frozenset[Hashable] = frozenset()

    @classmethod
    def of_blocks(
        cls, blocks: Values, var_names: Names, dims: Dims, coords: Values
    ) -> "ScalarLayout":
        """Choose and label variables from the first draws."""
        unusable = {
            name: "it has no draw dimension" if block.ndim == 0 else "it holds no real numbers"
            for name, block in blocks.items()
            if block.ndim == 0 or not is_numeric(block.dtype)
        }
        names = choose_variables([n for n in blocks if n not in unusable], unusable, var_names)
        layouts = [layout_of(name, blocks[name], dims, coords) for name in names]
        if not any(layout.size for layout in layouts):
            raise ValueError(f"The variables {listing(names)} hold no values to monitor.")
        return cls(layouts, frozenset(blocks) - set(names))

    @cached_property
    def spans(self) -> dict[Hashable, slice]:
        """Each variable's place in the row."""
        ends = np.cumsum([layout.size for layout in self.layouts]).tolist()
        return {
            layout.name: slice(end - layout.size, end)
            for layout, end in zip(self.layouts, ends, strict=True)
        }

    @cached_property
    def size(self) -> int:
        """Number of scalars."""
        return sum(layout.size for layout in self.layouts)

    def labels(self) -> list[str]:
        """Give ArviZ's row label of every scalar."""
        return [label for layout in self.layouts for label in layout.labels()]

    def label(self, index: int) -> str:
        """Give ArviZ's row label of one scalar."""
        layout = next(each for each in self.layouts if index < self.spans[each.name].stop)
        return layout.label(index - self.spans[layout.name].start)

    def flatten(self, blocks: Values) -> tuple[Floats, int]:
        """Check draws, and give them as (draw, scalar), with their count less trailing NaN."""
        for name in blocks:
            if name not in self.spans and name not in self.ignored:
                raise unknown("variable", name, self.spans)
        parts = []
        for layout in self.layouts:
            if layout.name not in blocks:
                raise ValueError(
                    f"Variable {layout.name!r} is missing; every draw needs {listing(self.spans)}."
                )
            block = as_numbers(blocks[layout.name], f"Variable {layout.name!r}")
            if block.ndim == 0 or block.shape[1:] != layout.shape:
                found = f"shape {block.shape[1:]}" if block.ndim else "no draw axis"
                raise ValueError(
                    f"A draw of {layout.name!r} has {found}; expected shape {layout.shape}."
                )
            parts.append(block.reshape(len(block), layout.size))
        if len({len(part) for part in parts}) > 1:
            counts = dict(zip(self.spans, map(len, parts), strict=True))
            raise ValueError(f"Variables must come with equally many draws, not {counts}.")
        draws = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1, dtype=np.float64)
        length = len(draws)
        if length and np.isnan(draws[-1, 0]):
            # Trailing NaN is padding only where every variable has it, monitored or not.
            length = max(
                unpadded_length(block)
                for block in blocks.values()
                if block.ndim and block.size and is_numeric(block.dtype) and len(block) == length
            )
        return draws, length

    def dataset(self, values: Floats) -> xr.Dataset:
        """Label one value for each scalar."""
        return merged(
            {
                layout.name: layout.parts(
                    values[self.spans[layout.name]].reshape(layout.shape).copy()
                )
                for layout in self.layouts
            }
        )

    def draws_dataset(self, chains: Mapping[Any, Values], stride: int = 1) -> xr.Dataset:
        """Label each chain's draws, every ``stride``-th of a run. Shorter chains end in NaN."""
        lengths = [len(chain[self.layouts[0].name]) for chain in chains.values()]
        axes: Axes = {"chain": as_labels(list(chains)), "draw": stride * np.arange(max(lengths))}
        dataset = merged(
            {
                layout.name: layout.parts(padded([c[layout.name] for c in chains.values()]), axes)
                for layout in self.layouts
            }
        )
        if len(set(lengths)) > 1:
            dataset.attrs[CHAIN_LENGTHS] = lengths
        return dataset
