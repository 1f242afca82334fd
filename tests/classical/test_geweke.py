"""Geweke's z, against coda."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcmc_tavc as mt
from tests.classical.coda import coda_values, series
from tests.support import dataset


@pytest.mark.parametrize(("call", "shares"), [("geweke", ()), ("geweke 0.3 0.25", (0.3, 0.25))])
def test_matches_coda(call, shares):
    np.testing.assert_allclose(mt.geweke(series(), *shares).ravel(), coda_values(call, "z"), 1e-9)


@given(st.integers(-100, 100), st.floats(-1000, 1000))
def test_units_do_not_matter(power, offset):
    z = mt.geweke((series() + offset) * 10.0**power)
    np.testing.assert_allclose(z.ravel(), coda_values("geweke", "z"), 1e-6)


def test_is_shaped_like_the_tavc_of_each_chain_also_on_dask():
    data = dataset()
    z = mt.geweke(data)
    assert z["theta"].dims == mt.tavc(data, by_chain=True)["theta"].dims
    np.testing.assert_allclose(mt.geweke(data.chunk(draw=100))["theta"], z["theta"])


def test_a_bad_or_short_chain_spoils_no_other():
    chains = list(series())
    chains[0] = chains[0][:10]
    chains[1][5, 1] = np.nan
    with pytest.warns(mt.TAVCWarning, match="too few draws"):
        z = mt.geweke(chains)
    expected = coda_values("geweke", "z").reshape(3, 4)
    expected[0] = expected[1, 1] = np.nan
    np.testing.assert_allclose(z, expected, 1e-9)


def test_constant_parts_give_nan_if_equal_and_infinity_if_not():
    event = np.arange(100) == 30
    step = np.arange(100) < 30
    np.testing.assert_array_equal(mt.geweke(np.array([event, step])), [np.nan, np.inf])


def test_overlapping_parts_are_refused():
    with pytest.raises(ValueError, match="overlap"):
        mt.geweke(series(), 0.6, 0.5)
