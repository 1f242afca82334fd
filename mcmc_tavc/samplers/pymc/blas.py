"""Sharing the cores among the BLAS threads of chains that run at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from mcmc_tavc.core.compiled import usable_cores

# This OpenBLAS can crash when its number of threads is raised again (OpenBLAS issue 4981).
FRAGILE = "0.3.28"


@contextmanager
def blas_shared(chains_at_once: int, blas_cores: object) -> Iterator[None]:
    """Give each chain its share of ``blas_cores``, PyMC's argument, or else of all cores.

    Where PyMC forks, it leaves every chain a BLAS thread for each core. Those threads spin while
    they wait for each other, so with too many of them a large model all but stands still. The
    limit is set here and inherited, since setting it in a forked worker can crash.
    """
    if blas_cores is None or chains_at_once < 2:
        yield
        return
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # It has a BLAS of its own, which a model would load later.
    share = max(
        (blas_cores if isinstance(blas_cores, int) else usable_cores()) // chains_at_once, 1
    )
    libraries = ThreadpoolController().select(user_api="blas")
    too_many = [
        each["filepath"]
        for each in libraries.info()
        if (each["num_threads"] or 0) > share and not str(each["version"]).startswith(FRAGILE)
    ]
    with libraries.select(filepath=too_many).limit(limits=share):
        yield
