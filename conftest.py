"""Settings shared by the tests and by the examples in docstrings."""

import gc
import os
import signal
from pathlib import Path

import arviz
import matplotlib.pyplot
import numpy as np
import pytest
from hypothesis import settings

import mcmc_tavc as mt
from mcmc_tavc.samplers.pymc.reuse import memory

pytest_plugins = ["tests.deprecations"]

# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Many tests build equal models, so what was compiled for any of them is kept.
memory.RECENT_GRAPHS = 200
matplotlib.use("agg")
# JAX spends the tests' time on compiling, and not on sampling.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(__file__).parent / ".jax_cache")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, which slow down every compilation."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _path_by_size_alone(monkeypatch):
    """Otherwise the earlier tests would decide whether a test covers NumPy or the kernels."""
    monkeypatch.setattr("mcmc_tavc.core.compiled.LOADING_SECONDS", np.inf)
    monkeypatch.setattr("mcmc_tavc.core.compiled.SECONDS_BESIDE_NUMBA", np.inf)


@pytest.fixture(autouse=True)
def _examples(doctest_namespace, request):
    doctest_namespace.update(mt=mt, np=np)
    if request.node.name.endswith(".use_in_arviz") and arviz.__version__.startswith("0."):
        pytest.skip("The example needs ArviZ 1.")
    yield
    matplotlib.pyplot.close("all")
