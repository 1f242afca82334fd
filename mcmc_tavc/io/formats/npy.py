"""NumPy's ``.npy``: one array, named ``x``, or one for each field of a structured array."""

import numpy as np

from mcmc_tavc.io.arrays import NPY_ERRORS, NUMERIC_KINDS, contents_of, declared
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source


def recognises(source: Source) -> bool:
    """Tell the file by its first bytes."""
    return source.start.startswith(b"\x93NUMPY")


def read(source: Source) -> Contents:
    """Read the array."""
    path = source.path
    try:
        with open(path, "rb") as file:
            dtype, size = declared(file)
            if size > path.stat().st_size and not dtype.hasobject:
                raise EOFError(f"it declares {size:,} bytes")
            values = None if dtype.hasobject else np.load(file, allow_pickle=False)
    except NPY_ERRORS as error:
        raise bad_content(path, None, f"it is damaged or cut off ({error})") from None
    if values is None:
        cause = "it holds pickled objects, which are never loaded; save arrays with numpy.savez"
        raise bad_content(path, None, cause)
    arrays = {name: values[name] for name in dtype.names} if dtype.names else {"x": values}
    for each in arrays.values():
        if each.dtype.kind not in NUMERIC_KINDS or not each.ndim:
            cause = f"it holds {each.dtype} of shape {each.shape}, not draws of real numbers"
            raise bad_content(path, None, cause)
    return contents_of(source, arrays)
