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


def load_bare_numba() -> None:
    """Load Numba without two things that a summary's kernels do not use.

    One is BLAS, for which Numba imports scipy.linalg.
    The other is the extensions of other libraries, such as `sparse`, which Bambi installs.
    """
    from importlib import metadata

    if "numba" in sys.modules or NUMBAS_BLAS in sys.modules:
        return
    real_entry_points = metadata.entry_points
    metadata.entry_points = lambda **_: metadata.EntryPoints()  # type: ignore[assignment]
    sys.modules[NUMBAS_BLAS] = None  # type: ignore[assignment]
    try:
        import_module("numba.np.arraymath")
        import_module("numba.core.entrypoints").init_all()
    except (ImportError, AttributeError):
        pass  # Another version of Numba then loads in its usual way.
    finally:
        del sys.modules[NUMBAS_BLAS]
        metadata.entry_points = real_entry_points
