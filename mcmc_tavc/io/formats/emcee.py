"""The HDF5 file of emcee's ``HDFBackend``."""

from typing import Any

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.io.arrays import labelled
from mcmc_tavc.io.contents import WALKERS, Contents
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.formats.netcdf import HDF5
from mcmc_tavc.io.limits import check_array_size
from mcmc_tavc.io.source import Source


def _open(source: Source) -> Any:
    import h5py

    # Without a lock, reading does not make a running sampler's next write fail.
    return h5py.File(source.path, "r", locking=False)


def _runs(file: Any) -> list[str]:
    """Name the groups that hold a run. The backend's ``name`` sets them, by default "mcmc"."""
    return [name for name, item in file.items() if _is_run(item)]


def _is_run(item: Any) -> bool:
    is_group = hasattr(item, "keys")
    return is_group and "iteration" in item.attrs and getattr(item.get("chain"), "ndim", 0) == 3


def recognises(source: Source) -> bool:
    """Tell it from netCDF, which is HDF5 too, by its groups."""
    if not source.start.startswith(HDF5):
        return False
    try:
        with _open(source) as file:
            return bool(_runs(file))
    except (OSError, RuntimeError, KeyError):
        return False


def read(source: Source) -> Contents:
    """Read the positions as ``x``, or the log density as ``lp``. The walkers are the chains."""
    source.refuse_options("emcee's file")
    path, group = source.path, source.options.group
    with _open(source) as file:
        runs = _runs(file)
        if group not in runs and (len(runs) > 1 or group not in ("posterior", "sample_stats")):
            raise bad_content(path, None, f"it holds the runs {listing(runs)}; choose one as group")
        run = file[group if group in runs else runs[0]]
        name, key = ("lp", "log_prob") if group == "sample_stats" else ("x", "chain")
        try:
            # Room is made ahead, so the steps beyond this many are zeros.
            steps, stored = int(run.attrs["iteration"]), run[key]
            if not 0 <= steps <= len(stored):
                raise OSError(f"it counts {steps:,} steps, but has room for {len(stored):,}")
            check_array_size(path, steps * stored.nbytes // max(len(stored), 1))
            values = np.asarray(stored[:steps], np.float64)
        except (OSError, KeyError, TypeError) as error:
            raise bad_content(path, None, f"it is damaged or cut off ({error})") from None
    source.note(WALKERS if steps else "it holds no draws")
    return Contents(labelled({name: values.swapaxes(0, 1)}))
