"""The package as a whole: imports, docstrings and the compiled path."""

import inspect
import os
import subprocess
import sys

import pytest

import mcmc_tavc as mt


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment, text=True
    )


def test_no_public_name_loads_a_sampler_arviz_or_a_plotting_library():
    loaded = python("import sys; from mcmc_tavc import *; print(*sys.modules)").split()
    assert not {"pymc", "nutpie", "jax", "emcee", "arviz", "matplotlib", "bokeh", "plotly"} & set(
        loaded
    )


@pytest.mark.parametrize("name", mt.__all__)
def test_every_public_name_has_an_example(name):
    assert ">>>" in inspect.getdoc(getattr(mt, name))


def test_works_where_no_cache_can_be_written():
    # Root can write anywhere, so leave Numba only a locator that never applies to a file.
    code = (
        "from numba.core.caching import CacheImpl; del CacheImpl._locator_classes[:-1]\n"
        "import mcmc_tavc as mt; from mcmc_tavc.series.recursions import levinson_table as f\n"
        "print(mt.durbin_levinson([2, 1]).coef[1, 0], type(f._cache).__name__)"
    )
    assert python(code).split() == ["0.5", "NullCache"]
