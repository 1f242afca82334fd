"""Bare arrays of draws, whose files do not say which axis is which."""

import math
from collections.abc import Mapping
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import xarray as xr
from numpy.lib import format as npy_format

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.layout import Layout, merged
from mcmc_tavc.io.contents import Contents, variable_name
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source

NUMERIC_KINDS = "biuf"
# What NumPy raises for a damaged file, whose header it parses as Python.
NPY_ERRORS = (ValueError, EOFError, SyntaxError, TokenError, TypeError)


def declared(file: IO[bytes]) -> tuple[np.dtype[Any], int]:
    """Give the type and the size in bytes that a ``.npy`` header declares, and rewind."""
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    file.seek(0)
    return dtype, math.prod(shape) * dtype.itemsize


def labelled(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Name the axes of arrays (chain, draw, ...) as ArviZ would."""
    parts = {}
    for name, values in arrays.items():
        layout = Layout.numbered(name, values.shape[2:])
        variable = xr.Variable(("chain", "draw", *layout.dims), values)
        parts[variable_name(name)] = variable, layout.coords
    return merged(parts)


def _told_axes(source: Source, shapes: list[tuple[int, ...]]) -> tuple[int | None, int]:
    """Tell the axes of chains and draws from the shapes, or say why they cannot be told."""
    # Arrays of several chains would agree in their first two axes.
    if min(map(len, shapes)) == 1 or (
        len({shape[:2] for shape in shapes}) > 1 and all(shape[0] > shape[1] for shape in shapes)
    ):
        return None, 0
    first, second, *_ = shape = max(shapes, key=len)
    if first <= second:
        return 0, 1
    if len(shape) > 2:
        cause = (
            f"the shape {shape} has more chains than draws, or its axes are in another order; "
            "pass chain_axis=1, draw_axis=0 for emcee's get_chain(), draw_axis=0 for one chain, "
            "or chain_axis=0 if the chains do come first"
        )
        raise bad_content(source.path, None, cause)
    source.note(
        f"the shape {shape} was read as one chain of {second:,} parameters; draw_axis=0 confirms "
        "this, and chain_axis=1 makes each column a chain"
    )
    return None, 0


def contents_of(source: Source, arrays: Mapping[str, Any]) -> Contents:
    """Put the chains and draws of a file's arrays first, and label them."""
    source.refuse_options("a file of arrays", "weights", "chain_axis", "draw_axis")
    check_choice("group of a file of arrays", source.options.group, ["posterior"])
    chain_axis, draw_axis = source.options.chain_axis, source.options.draw_axis
    if draw_axis is None and chain_axis is None:
        chain_axis, draw_axis = _told_axes(source, [values.shape for values in arrays.values()])
    elif draw_axis is None:
        draw_axis = 1 if chain_axis == 0 else 0
    moved = {}
    for name, values in arrays.items():
        try:
            if chain_axis is None:
                moved[name] = np.moveaxis(values, draw_axis, 0)[None]
            else:
                moved[name] = np.moveaxis(values, (chain_axis, draw_axis), (0, 1))
        except (ValueError, TypeError):
            axes = f"chain_axis={chain_axis!r} and draw_axis={draw_axis!r}"
            cause = f"{axes} do not fit {name!r}, whose shape is {values.shape}"
            raise bad_content(source.path, None, cause) from None
    if len({values.shape[:2] for values in moved.values()}) > 1:
        shapes = listing(f"{name} {values.shape}" for name, values in arrays.items())
        cause = f"its arrays differ in their chains or draws (see draw_axis): {shapes}"
        raise bad_content(source.path, None, cause)
    return Contents(labelled(moved))
