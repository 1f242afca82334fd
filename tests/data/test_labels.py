"""DataArrays inside lists and dicts, and arrays whose axes may be swapped."""

from collections import OrderedDict

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import arma, dataset

THETA = dataset()["theta"]
MEANS = THETA.values.mean(axis=(0, 1))


def test_chains_in_a_list_are_matched_by_name_and_label():
    first, second, *others = THETA
    chains = [first.T, second.sel(school=["C", "A", "B"]), THETA[2:].T]
    table = mt.summary({"theta": chains})
    assert list(table.index) == ["theta[A]", "theta[B]", "theta[C]"]
    assert_allclose(table["mean"], MEANS)
    assert_allclose(mt.ess([first.T, second, *others], "mean"), mt.ess(THETA.values, "mean"))


@pytest.mark.parametrize("container", [dict, OrderedDict])
@pytest.mark.parametrize("plain", [{}, {"c": arma((4, 400))}])
def test_dataarrays_in_any_mapping(container, plain):
    data = container(a=THETA.T, b=THETA.sel(school=["C", "A", "B"]), **plain)
    found = mt.mean_ci(data).mean("ci_bound")
    assert_allclose([found["a"], found["b"]], [MEANS, MEANS])
    table = mt.summary(data, coords={"school": ["B"], "chain": [0, 1]})
    assert_allclose(table["mean"][["a[B]", "b[B]"]], THETA.values[:2, :, 1].mean())


def test_foreign_labels_and_dimensions_are_errors():
    foreign = THETA.assign_coords(school=["A", "B", "Z"])
    for data in ({"a": THETA, "b": foreign}, [THETA[0], foreign[1]]):
        with pytest.raises(ValueError, match=r"labels of 'school' differ.*'Z', 'C'"):
            mt.mcse(data)
    with pytest.raises(ValueError, match="same dimensions"):
        mt.mcse([THETA[0], THETA[1].rename(school="town")])


@pytest.mark.parametrize("wrap", [lambda x: x, list, lambda x: {"mu": x[:, 0], "beta": x}])
def test_more_chains_than_draws(wrap):
    swapped = arma((30, 600), [0.9]).T
    with pytest.warns(
        mt.TAVCWarning, match=r"\(600\) than draws \(30\).*chain_axis=1, draw_axis=0"
    ):
        row = mt.summary(wrap(swapped)).iloc[-1]
    assert (row["reliable"], row["reason"][:22]) == (False, "more chains than draws")
    with pytest.warns(mt.TAVCWarning, match="may be swapped"):
        mt.mcse(wrap(swapped))


def test_naming_the_axes_settles_it():
    draws = arma((200, 30))
    assert mt.ess(draws, "mean", chain_axis=0) == pytest.approx(6000, rel=0.15)


def test_complex_variables_are_skipped_with_a_warning():
    data = dataset().assign(z=THETA * 1j)
    for each in (data, {name: np.asarray(values) for name, values in data.items()}):
        with pytest.warns(mt.TAVCWarning, match="'z': complex"):
            assert list(mt.mcse(each)) == ["mu", "theta"]
        assert list(mt.mcse(each, var_names="~z")) == ["mu", "theta"]
        assert list(mt.mcse(each, var_names="mu")) == ["mu"]
