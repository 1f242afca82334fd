"""Chains that are updated as one array give what each gives by itself."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import arma


@settings(max_examples=15)
@given(st.integers(2, 40), st.integers(30, 400), st.integers(1, 400), st.integers(1, 3))
def test_the_order_of_arrival_changes_no_figure(chains, draws, step, scalars):
    values = arma((chains, draws, scalars))
    together, alone = mt.Monitor(), mt.Monitor()
    for start in range(0, draws, step):
        for chain in range(chains):
            together.extend(chain, {"x": values[chain, start : start + step]})
    for chain in range(chains):
        alone.extend(chain, {"x": values[chain]})
        alone.summary()  # This updates the one chain that has new draws.
    table = together.summary()
    figures = ["mean", "sd", "mcse_mean", "r_hat"]
    assert_allclose(table[figures], alone.summary()[figures], rtol=1e-8)
    assert_allclose(table["mean"], np.mean(values, axis=(0, 1)), rtol=1e-9)
