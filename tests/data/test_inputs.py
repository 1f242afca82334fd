import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import arma, dataset

DATA = dataset()
THETA = DATA["theta"].values
EXPECTED = [mt.mcse(THETA[..., j]) for j in range(3)]


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATA.transpose("school", "draw", "chain"),
        xr.DataTree.from_dict({"posterior": DATA}),
        xr.DataTree.from_dict({"posterior": DATA})["posterior"],
        {"posterior": DATA},
        dict(DATA.data_vars),
    ],
)
def test_labelled_input_gives_a_labelled_dataset(data):
    found = mt.mcse(data)
    assert isinstance(found, xr.Dataset)
    xr.testing.assert_allclose(found["theta"], xr.DataArray(EXPECTED, {"school": DATA["school"]}))


def test_each_container_gives_its_own_kind():
    assert mt.mcse(DATA["theta"]).name == "theta"
    assert mt.mcse(DATA["theta"].rename(None)).name is None
    assert mt.mcse({"theta": THETA})["theta"].dims == ("theta_dim_0",)
    assert isinstance(mt.mcse(THETA), np.ndarray)
    assert mt.mcse(THETA[0, :, 0]) == mt.mcse(THETA[:1, :, 0]) == mt.mcse(THETA[0, :, 0].tolist())
    assert_allclose(mt.mcse(list(THETA)), EXPECTED)
    assert_allclose(mt.mcse(THETA.tolist()), EXPECTED)


@given(order=st.permutations(range(4)))
def test_axes_may_come_in_any_order(order):
    draws = arma((3, 60, 2, 5))
    found = mt.mcse(
        draws.transpose(order).copy(), chain_axis=order.index(0), draw_axis=order.index(1)
    )
    expected = np.array([[mt.mcse(draws[..., i, j]) for j in range(5)] for i in range(2)])
    assert_allclose(found, expected if order.index(2) < order.index(3) else expected.T)


@pytest.mark.parametrize(
    ("selectors", "names"),
    [
        ({"var_names": "mu"}, ["mu"]),
        ({"var_names": ["theta", "mu"]}, ["theta", "mu"]),
        ({"var_names": "~mu"}, ["theta"]),
        ({"var_names": "het", "filter_vars": "like"}, ["theta"]),
        ({"var_names": "~^t", "filter_vars": "regex"}, ["mu"]),
    ],
)
def test_variables_are_selected_as_in_arviz(selectors, names):
    assert list(mt.mcse(DATA, **selectors)) == names


def test_coords_and_sample_dims():
    assert_allclose(mt.mcse(DATA, coords={"school": ["C", "A"]})["theta"], EXPECTED[::-2])
    cut = {"chain": [0, 2], "draw": slice(100, None)}
    assert_allclose(mt.mcse(DATA, coords=cut)["theta"], mt.mcse(THETA[::2, 100:]))
    assert_allclose(mt.mcse({"theta": THETA}, coords=cut)["theta"], mt.mcse(THETA[::2, 100:]))
    assert_allclose(mt.mcse(DATA, coords={"chain": 1})["theta"], mt.mcse(THETA[1:2]))
    renamed = DATA.rename(chain="walker", draw="step")
    assert_allclose(mt.mcse(renamed, sample_dims=["walker", "step"])["theta"], EXPECTED)
    xr.testing.assert_allclose(mt.tavc(DATA, sample_dims="draw"), mt.tavc(DATA, by_chain=True))


def test_arviz_data_keeps_its_row_labels_and_groups():
    idata = az.load_arviz_data("centered_eight")
    assert list(mt.summary(idata).index) == list(az.summary(idata).index)
    assert list(mt.mcse(idata, group="sample_stats", var_names="energy")) == ["energy"]
    with pytest.raises(KeyError, match=r"group 'nope'.*'posterior'"):
        mt.mcse(idata, group="nope")


def test_auxiliary_and_stacked_coordinates_survive():
    data = DATA.assign_coords(town=("school", ["x", "y", "z"]))
    assert mt.mcse(data)["town"].values.tolist() == ["x", "y", "z"]
    stacked = xr.DataArray(arma((2, 60, 2, 2)), dims=["chain", "draw", "a", "b"]).stack(
        k=["a", "b"]
    )
    xr.testing.assert_allclose(mt.mcse(stacked).unstack(), mt.mcse(stacked.unstack()))


def test_a_variable_without_draws_is_skipped_unless_named():
    data = DATA.assign(sigma=("school", [1.0, 2, 3]))
    assert list(mt.mcse(data)) == ["mu", "theta"]
    with pytest.raises(ValueError, match="'sigma' cannot be analysed: it has no dimension 'draw'"):
        mt.mcse(data, var_names="sigma")


def test_input_is_never_written_to():
    frozen = THETA.copy()
    frozen.flags.writeable = False
    mt.summary(frozen), mt.acf(frozen), mt.bcmde(frozen, mt.ARMA(1, 0))
    assert_allclose(frozen, THETA, rtol=0)


def test_masked_draws_are_missing():
    with pytest.warns(mt.TAVCWarning, match="NaN"):
        assert np.isnan(mt.mcse(np.ma.masked_greater(THETA[..., 0], 2)))


@pytest.mark.parametrize(
    ("data", "selectors", "message"),
    [
        ("draws.nc", {}, "read_draws"),
        (pd.DataFrame({"a": [1.0]}), {}, "DataFrame"),
        (mt.Monitor(), {}, "not a Monitor"),
        (DATA, {"varnames": "mu"}, "'varnames'.*'var_names'"),
        (DATA, {"coords": {"town": [1]}}, "dimension 'town'"),
        (DATA, {"coords": {"school": ["Z"]}}, "'Z'.*'A'"),
        (DATA, {"var_names": "(", "filter_vars": "regex"}, "regular expression"),
        (DATA, {"var_names": ["~mu", "~theta"]}, "No variable"),
        (THETA, {"draw_axis": 0}, "not two axes"),
        ([np.ones((30, 2)), np.ones((30, 3))], {}, "only in length"),
    ],
)
def test_mistakes_are_named(data, selectors, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mt.mcse(data, **selectors)
