"""The draws of emcee: in a sampler, in its backend, or in the HDF5 file of its ``HDFBackend``.

In the file, each run is a group, which is named "mcmc" unless the backend was given a ``name``.
Its array ``chain`` is (step, walker, parameter), and ``log_prob`` is (step, walker).
"""

from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.inputs import EMCEE_SAMPLER, kind_to_read
from mcmc_tavc.io.contents import FileDraws, dataset_of_arrays
from mcmc_tavc.io.errors import bad_content, check_array_size, damaged
from mcmc_tavc.io.formats.xarray_files import HDF5_SIGNATURE
from mcmc_tavc.io.source import STATISTIC_PREFIX, Source
from mcmc_tavc.io.table.builder import WALKERS_NOTE
from mcmc_tavc.io.table.roles import GROUPS


def is_file(source: Source) -> bool:
    """Recognise an HDF5 file that has a run in it."""
    if not source.first_bytes.startswith(HDF5_SIGNATURE):
        return False
    try:
        with _open(source) as file:
            return bool(_run_names(file))
    except (OSError, RuntimeError, KeyError):
        return False


def read_file(source: Source) -> FileDraws:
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
            cause = f"it holds the runs {listing(run_names)}; choose one with the option group"
            raise bad_content(path, None, cause)

        try:
            # emcee allocates its arrays ahead, so the steps beyond this many are zeros.
            steps = int(run.attrs["iteration"])
            arrays = {}
            if group != "sample_stats":
                arrays["x"] = _read_steps(source, run["chain"], steps)
            if _wants_log_density(source):
                arrays[_log_density_name(source)] = _read_steps(source, run["log_prob"], steps)
        except (OSError, KeyError, TypeError) as error:
            raise damaged(path, error) from None
    source.note(WALKERS_NOTE if steps else "it holds no draws")
    return _walkers_as_chains(arrays)


def is_sampler(source: Source) -> bool:
    """Recognise a sampler or a backend that was given in place of a path."""
    return kind_to_read(source.in_memory) == EMCEE_SAMPLER


def read_sampler(source: Source) -> FileDraws:
    """Read a sampler as its file would be read, but with its ``parameter_names`` if it has any."""
    sampler = source.in_memory
    source.check_options("emcee's sampler")
    check_choice("group of emcee's sampler", source.options.group, GROUPS)
    if not sampler.iteration:
        raise bad_content(source.path, None, "it has stored no draws; call its run_mcmc() first")

    # The arrays are copied, because dropping the burn-in may overwrite them.
    arrays = {}
    if source.options.group == "posterior":
        positions = sampler.get_chain()
        places = getattr(sampler, "parameter_names", None) or {"x": slice(None)}
        arrays = {name: np.array(positions[:, :, place]) for name, place in places.items()}
    if _wants_log_density(source):
        arrays[_log_density_name(source)] = np.array(sampler.get_log_prob())
    source.note(WALKERS_NOTE)
    return _walkers_as_chains(arrays)


def _wants_log_density(source: Source) -> bool:
    return source.options.group == "sample_stats" or source.options.with_statistics


def _log_density_name(source: Source) -> str:
    return f"{STATISTIC_PREFIX}lp" if source.options.with_statistics else "lp"


def _walkers_as_chains(arrays: dict[str, Floats]) -> FileDraws:
    """Label arrays (step, walker, ...)."""
    by_walker = {name: values.swapaxes(0, 1) for name, values in arrays.items()}
    return FileDraws(dataset_of_arrays(by_walker))


def _read_steps(source: Source, stored: Any, steps: int) -> Floats:
    if not 0 <= steps <= len(stored):
        raise OSError(f"it counts {steps:,} steps, but has room for {len(stored):,}")
    check_array_size(source.path, steps * stored.nbytes // max(len(stored), 1))
    return np.asarray(stored[:steps], np.float64)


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
