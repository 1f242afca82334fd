"""The command loads less of Numba, and still gives what the function gives."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd

import mcmc_tavc as mt
from mcmc_tavc.core.compiled import COMPILED_SIZE

AFTER_A_BARE_LOAD = """
import sys
from importlib import metadata
from mcmc_tavc.cli.start_up import load_bare_numba

load_bare_numba()
assert "numba" in sys.modules
assert "scipy.linalg" not in sys.modules
assert "sparse" not in sys.modules

# Both are as before for any later user.
import scipy.linalg.cython_blas
assert metadata.entry_points(group="console_scripts", name="mcmc-tavc")
"""


def test_numba_loads_without_blas_and_extensions_and_both_stay_usable():
    done = subprocess.run([sys.executable, "-c", AFTER_A_BARE_LOAD], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_summary_that_is_large_enough_for_the_kernels_equals_the_functions(tmp_path):
    draws = np.random.default_rng(0).normal(size=(4, COMPILED_SIZE // 40, 10))
    np.save(tmp_path / "x.npy", draws)

    command = [sys.executable, "-m", "mcmc_tavc", "summary", "x.npy", "--format", "csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)

    table = pd.read_csv(io.StringIO(done.stdout))
    assert done.stderr == ""
    np.testing.assert_allclose(table["mean"], draws.mean(axis=(0, 1)), rtol=1e-6)
    np.testing.assert_allclose(table["mcse_mean"], mt.mcse(draws), rtol=1e-6)
