"""NumPy's ``.npz``: a zip archive with an array for each variable."""

import zipfile
from typing import Any

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.arrays import NPY_ERRORS, NUMERIC_KINDS, contents_of, declared
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.limits import check_array_size, check_columns
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.unpack import ZIP, ZIP_ERRORS, members


def recognises(source: Source) -> bool:
    """Tell the archive by the names in it."""
    if not source.start.startswith(ZIP):
        return False
    try:
        with zipfile.ZipFile(source.path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except ZIP_ERRORS:
        return False


def _load(source: Source, archive: zipfile.ZipFile) -> dict[str, Any]:
    """Give each member's array, or None for one that is not of numbers."""
    found, arrays = members(archive), dict[str, Any]()
    check_columns(source.path, None, len(found))
    check_array_size(source.path, sum(member.file_size for member in found))
    for member in found:
        name = member.filename.removesuffix(".npy")
        arrays[name] = None
        if name != member.filename:
            with archive.open(member) as file:
                dtype, size = declared(file)
                if dtype.kind in NUMERIC_KINDS:
                    if size > member.file_size:
                        raise EOFError(f"{name!r} declares {size:,} bytes")
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def read(source: Source) -> Contents:
    """Read the arrays of numbers, and name the others."""
    try:
        with zipfile.ZipFile(source.path) as archive:
            found = _load(source, archive)
    except FileContentError:
        raise
    except (*NPY_ERRORS, *ZIP_ERRORS) as error:
        raise bad_content(source.path, None, f"it is damaged or cut off ({error})") from None
    arrays = {name: values for name, values in found.items() if np.ndim(values)}
    why = "only arrays of real numbers are read, and nothing is unpickled"
    if not arrays:
        raise bad_content(source.path, None, f"it holds no draws: {why}")
    if skipped := [name for name in found if name not in arrays]:
        source.note(f"skipped {listing(skipped)}: {why}")
    return contents_of(source, arrays)
