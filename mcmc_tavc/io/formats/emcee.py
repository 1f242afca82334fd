"""The HDF5 file of emcee's ``HDFBackend``.

Each run is a group, which is named "mcmc" unless the backend was given a ``name``. Its array
``chain`` is (step, walker, parameter), and ``log_prob`` is (step, walker).
"""

from typing import Any

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.contents import FileDraws, dataset_of_arrays
from mcmc_tavc.io.errors import bad_content, check_array_size, damaged
from mcmc_tavc.io.formats.xarray_files import HDF5_SIGNATURE
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.builder import WALKERS_NOTE
from mcmc_tavc.io.table.roles import GROUPS


def is_emcee(source: Source) -> bool:
    """Recognise an HDF5 file that has a run in it."""
    if not source.first_bytes.startswith(HDF5_SIGNATURE):
        return False
    try:
        with _open(source) as file:
            return bool(_run_names(file))
    except (OSError, RuntimeError, KeyError):
        return False


def read(source: Source) -> FileDraws:
    """Read the positions as ``x``, or the log density as ``lp``. The walkers are the chains."""
    source.check_options("emcee's file")
    path = source.path
    group = source.options.group
    with _open(source) as file:
        run_names = _run_names(file)
        if group in run_names:
            run = file[group]
        elif group in GROUPS and len(run_names) == 1:
            run = file[run_names[0]]
        else:
            cause = f"it holds the runs {listing(run_names)}; choose one as group"
            raise bad_content(path, None, cause)

        try:
            stored = run["log_prob" if group == "sample_stats" else "chain"]
            # emcee allocates its arrays ahead, so the steps beyond this many are zeros.
            steps = int(run.attrs["iteration"])
            if not 0 <= steps <= len(stored):
                raise OSError(f"it counts {steps:,} steps, but has room for {len(stored):,}")
            check_array_size(path, steps * stored.nbytes // max(len(stored), 1))
            values = np.asarray(stored[:steps], np.float64)
        except (OSError, KeyError, TypeError) as error:
            raise damaged(path, error) from None

    source.note(WALKERS_NOTE if steps else "it holds no draws")
    name = "lp" if group == "sample_stats" else "x"
    return FileDraws(dataset_of_arrays({name: values.swapaxes(0, 1)}))


def _open(source: Source) -> Any:
    import h5py

    # A lock would make the next write of a running sampler fail.
    return h5py.File(source.path, "r", locking=False)


def _run_names(file: Any) -> list[str]:
    names = []
    for name, item in file.items():
        is_group = hasattr(item, "keys")
        if is_group and "iteration" in item.attrs and getattr(item.get("chain"), "ndim", 0) == 3:
            names.append(name)
    return names
