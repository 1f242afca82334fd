"""NumPy's ``.npy`` and ``.npz`` files, which do not say which axis is which.

A ``.npy`` file has one array, which is named ``x``, or one for each field of a structured array.
A ``.npz`` file is a zip archive with a ``.npy`` file for each variable.
"""

import math
import zipfile
from collections.abc import Mapping
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.io.contents import FileDraws, dataset_of_arrays
from mcmc_tavc.io.errors import (
    FileContentError,
    bad_content,
    check_array_size,
    check_columns,
    damaged,
)
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text.unpack import ZIP_ERRORS, ZIP_SIGNATURE, zip_members

# NumPy's codes for booleans, integers and floats.
_REAL_KINDS = "biuf"
# What NumPy raises for a damaged file. It parses the file's header as Python.
_NPY_ERRORS = (ValueError, EOFError, SyntaxError, TokenError, TypeError)


def is_npy(source: Source) -> bool:
    """Recognise a ``.npy`` file by its first bytes."""
    return source.first_bytes.startswith(b"\x93NUMPY")


def read_npy(source: Source) -> FileDraws:
    """Read the array of a ``.npy`` file."""
    path = source.path
    try:
        with open(path, "rb") as file:
            dtype, declared_bytes = _read_header(file)
            if declared_bytes > path.stat().st_size and not dtype.hasobject:
                raise EOFError(f"it declares {declared_bytes:,} bytes")
            values = None if dtype.hasobject else np.load(file, allow_pickle=False)
    except _NPY_ERRORS as error:
        raise damaged(path, error) from None
    if values is None:
        cause = "it holds pickled objects, which are never loaded; save arrays with numpy.savez"
        raise bad_content(path, None, cause)

    arrays = {name: values[name] for name in dtype.names} if dtype.names else {"x": values}
    for array in arrays.values():
        if array.dtype.kind not in _REAL_KINDS or array.ndim == 0:
            cause = f"it holds {array.dtype} of shape {array.shape}, not draws of real numbers"
            raise bad_content(path, None, cause)
    return _as_draws(source, arrays)


def is_npz(source: Source) -> bool:
    """Recognise a ``.npz`` file by the names in the archive."""
    if not source.first_bytes.startswith(ZIP_SIGNATURE):
        return False
    try:
        with zipfile.ZipFile(source.path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except ZIP_ERRORS:
        return False


def read_npz(source: Source) -> FileDraws:
    """Read the arrays of real numbers in a ``.npz`` file, and warn of its other members."""
    arrays = {}
    skipped = []
    try:
        with zipfile.ZipFile(source.path) as archive:
            members = zip_members(archive)
            check_columns(source.path, None, len(members))
            check_array_size(source.path, sum(member.file_size for member in members))
            for member in members:
                name = member.filename.removesuffix(".npy")
                array = _read_member(archive, member)
                if array is None or array.ndim == 0:
                    skipped.append(name)
                else:
                    arrays[name] = array
    except FileContentError:
        raise
    except (*_NPY_ERRORS, *ZIP_ERRORS) as error:
        raise damaged(source.path, error) from None

    reason = "only arrays of real numbers are read, and nothing is unpickled"
    if not arrays:
        raise bad_content(source.path, None, f"it holds no draws: {reason}")
    if skipped:
        source.note(f"skipped {listing(skipped)}: {reason}")
    return _as_draws(source, arrays)


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any] | None:
    """Give a member's array, or None if it is not an array of real numbers."""
    if not member.filename.endswith(".npy"):
        return None
    with archive.open(member) as file:
        dtype, declared_bytes = _read_header(file)
        if dtype.kind not in _REAL_KINDS:
            return None
        if declared_bytes > member.file_size:
            name = member.filename.removesuffix(".npy")
            raise EOFError(f"{name!r} declares {declared_bytes:,} bytes")
        return npy_format.read_array(file, allow_pickle=False)


def _read_header(file: IO[bytes]) -> tuple[np.dtype[Any], int]:
    """Give the type and the size in bytes that a ``.npy`` header declares, and rewind the file."""
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    file.seek(0)
    return dtype, math.prod(shape) * dtype.itemsize


def _as_draws(source: Source, arrays: Mapping[str, NDArray[Any]]) -> FileDraws:
    """Move the axes of chains and draws to the front of each array, and label them."""
    source.check_options("a file of arrays", "weights", "chain_axis", "draw_axis")
    check_choice("group of a file of arrays", source.options.group, ["posterior"])
    chain_axis = source.options.chain_axis
    draw_axis = source.options.draw_axis
    if draw_axis is None and chain_axis is None:
        chain_axis, draw_axis = _guess_axes(source, [array.shape for array in arrays.values()])
    elif draw_axis is None:
        draw_axis = 1 if chain_axis == 0 else 0

    moved = {}
    for name, array in arrays.items():
        try:
            if chain_axis is None:
                moved[name] = np.moveaxis(array, draw_axis, 0)[np.newaxis]
            else:
                moved[name] = np.moveaxis(array, (chain_axis, draw_axis), (0, 1))
        except (ValueError, TypeError):
            axes = f"chain_axis={chain_axis!r} and draw_axis={draw_axis!r}"
            cause = f"{axes} do not fit {name!r}, whose shape is {array.shape}"
            raise bad_content(source.path, None, cause) from None

    if len({array.shape[:2] for array in moved.values()}) > 1:
        shapes = listing(f"{name} {array.shape}" for name, array in arrays.items())
        cause = f"its arrays differ in their chains or draws (see draw_axis): {shapes}"
        raise bad_content(source.path, None, cause)
    return FileDraws(dataset_of_arrays(moved))


def _guess_axes(source: Source, shapes: list[tuple[int, ...]]) -> tuple[int | None, int]:
    """Give the axis of the chains, or None for one chain, and the axis of the draws."""
    if any(len(shape) == 1 for shape in shapes):
        return None, 0
    # The arrays of several chains would agree in their first two axes.
    first_axes_differ = len({shape[:2] for shape in shapes}) > 1
    if first_axes_differ and all(shape[0] > shape[1] for shape in shapes):
        return None, 0

    shape = max(shapes, key=len)
    if shape[0] <= shape[1]:
        return 0, 1
    if len(shape) > 2:
        cause = (
            f"the shape {shape} has more chains than draws, or its axes are in another order. For "
            "emcee's get_chain(), pass chain_axis=1, draw_axis=0. For one chain, pass "
            "draw_axis=0. If the chains do come first, pass chain_axis=0"
        )
        raise bad_content(source.path, None, cause)
    source.note(
        f"the shape {shape} was read as one chain of {shape[1]:,} parameters. If that is right, "
        "pass draw_axis=0. If each column is a chain, pass chain_axis=1"
    )
    return None, 0
