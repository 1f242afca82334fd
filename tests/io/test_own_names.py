"""A program's own names select its scalars, and keep their numbers in print."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.io.follow import FileFollower
from tests.support import arma, stan_csv

NAMES = ["mu", "rate.1", "rate.2", "rate.3", "Z[1,a]", "Z[2,a]"]
# The mean of each column is its position.
VALUES = np.arange(6) + 0.001 * arma((1, 200, 6))[0]


@pytest.fixture
def path(write):
    rows = ["\t".join(map(str, row)) + "\n" for row in [NAMES, *VALUES]]
    return write("run.log", "".join(rows))


def means(data, **selectors):
    return mt.summary(data, kind="stats", **selectors)["mean"].round().to_dict()


def test_numbers_are_printed_as_in_the_file(path):
    expected = {"mu": 0, "rate[1]": 1, "rate[2]": 2, "rate[3]": 3, "Z[1, a]": 4, "Z[2, a]": 5}
    assert means(mt.read_draws(path)) == expected
    follower = FileFollower(path)
    follower.poll()
    assert [label for layout in follower.layouts for label in layout.labels()] == list(expected)


@pytest.mark.parametrize(
    ("selectors", "expected"),
    [
        ({"var_names": ["rate.3", "mu", "Z[2,a]"]}, {"rate.3": 3, "mu": 0, "Z[2,a]": 5}),
        ({"var_names": "rate[1]"}, {"rate[1]": 1}),
        ({"var_names": ["~rate.2", "~Z"]}, {"mu": 0, "rate[1]": 1, "rate[3]": 3}),
        ({"var_names": "rate.2", "coords": {"rate_dim_0": [1, 2]}}, {"rate.2": 2}),
        # The coordinate counts from 0, as it always has.
        ({"var_names": "rate", "coords": {"rate_dim_0": [0, 2]}}, {"rate[1]": 1, "rate[3]": 3}),
    ],
)
def test_selection(path, selectors, expected):
    assert means(mt.read_draws(path), **selectors) == expected


def test_scalars_of_a_data_array_or_of_dask(path):
    rate = mt.read_draws(path)["rate"]
    found = mt.mcse(rate.chunk(), var_names=["rate.1", "rate.3"]).compute()
    assert_allclose(found.to_dataarray(), mt.mcse(rate)[[0, 2]])


@pytest.mark.parametrize("name", ["rate.0", "rate.4", "rate[0]", "rate.1.1"])
def test_a_scalar_that_is_not_there(path, name):
    with pytest.raises(ValueError, match=r"rate\[1\]"):
        mt.mcse(mt.read_draws(path), var_names=name)


def test_stan_is_printed_as_by_arviz_so_only_dotted_names_select(write):
    draws = mt.read_draws(write("out.csv", stan_csv(VALUES[:, 1:4], NAMES[1:4])))
    assert means(draws) == {"rate[0]": 1, "rate[1]": 2, "rate[2]": 3}
    assert means(draws, var_names="rate.1") == {"rate.1": 1}
    with pytest.raises(ValueError, match=r"Stan counts from 1.*rate\.1"):
        means(draws, var_names="rate[1]")
