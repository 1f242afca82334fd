"""Sharing the cores among the BLAS threads of chains that run at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from mcmc_tavc.core.compiled import usable_cores

# This version of OpenBLAS can crash when its number of threads is raised again (its issue 4981).
FRAGILE_OPENBLAS = "0.3.28"


@contextmanager
def blas_shared(chains_at_once: int, blas_cores: object) -> Iterator[None]:
    """Give each chain its share of PyMC's argument ``blas_cores``, or else of all cores.

    When PyMC forks, every chain gets a BLAS thread for each core. Those threads spin while they
    wait for each other, so with too many of them a large model hardly advances. The limit is set
    here and inherited by the workers, since setting it in a forked worker can crash.
    """
    if blas_cores is None or chains_at_once < 2:
        yield
        return
    from threadpoolctl import ThreadpoolController

    # SciPy has a BLAS of its own. Load it now, or it would escape the limit.
    import_module("scipy.linalg")
    cores = blas_cores if isinstance(blas_cores, int) else usable_cores()
    threads_per_chain = max(cores // chains_at_once, 1)

    libraries = ThreadpoolController().select(user_api="blas")
    to_limit = []
    for library in libraries.info():
        has_too_many = (library["num_threads"] or 0) > threads_per_chain
        is_fragile = str(library["version"]).startswith(FRAGILE_OPENBLAS)
        if has_too_many and not is_fragile:
            to_limit.append(library["filepath"])
    with libraries.select(filepath=to_limit).limit(limits=threads_per_chain):
        yield
