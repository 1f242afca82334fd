"""Loading less of other libraries, in a process that only summarises files.

Loading takes two thirds of the time of a large summary. These steps change the whole process, so
only the command may take them, and never a function that a user calls.
"""

import gc
import os
import sys
from importlib import import_module

NUMBAS_BLAS = "scipy.linalg.cython_blas"


def prepare_process(command: str | None) -> None:
    """Call this before NumPy is imported."""
    # The collector would search all objects of pandas and xarray, again and again as they load.
    gc.set_threshold(500_000)
    # Idle BLAS threads spin, and take the cores from our own. The other commands start samplers,
    # which would inherit this limit.
    if command in ("summary", "diagnose"):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def load_numba_without_blas() -> None:
    """Keep Numba from importing scipy.linalg to look for BLAS. A summary's kernels use none."""
    if "numba" in sys.modules or NUMBAS_BLAS in sys.modules:
        return
    sys.modules[NUMBAS_BLAS] = None  # type: ignore[assignment]
    try:
        import_module("numba.np.arraymath")
    except ImportError:
        pass  # Another version of Numba then loads in its usual way.
    finally:
        del sys.modules[NUMBAS_BLAS]
