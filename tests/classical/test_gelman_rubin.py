"""The potential scale reduction factor, against coda."""

import numpy as np
import pytest

import mcmc_tavc as mt
from tests.classical.coda import coda_values, series
from tests.support import arma


@pytest.mark.parametrize(
    ("call", "settings", "n"),
    [
        ("gelman", {}, 498),
        ("gelman whole 0.8", {"autoburnin": False, "ci_prob": 0.8}, 997),
        ("gelman transform", {"transform": True}, 498),
    ],
)
def test_matches_coda_but_for_the_published_multivariate_factor(call, settings, n):
    table = mt.gelman_rubin(series(), **settings)
    np.testing.assert_allclose(table["psrf"], coda_values(call, "psrf"), 1e-10)
    np.testing.assert_allclose(table["psrf_upper"], coda_values(call, "upper"), 1e-10)
    eigenvalue = (coda_values(call, "mpsrf") ** 2 - (n - 1) / n) / (1 + 1 / 4)
    np.testing.assert_allclose(table["mpsrf"] ** 2, (n - 1) / n + (1 + 1 / 3) * eigenvalue, 1e-10)


def test_redundant_and_degenerate_scalars_leave_the_joint_factor_as_it_is():
    draws = series()
    data = {"x": draws, "sum": draws.sum(axis=2) + 1e3, "fixed": np.ones((3, 997))}
    with pytest.warns(mt.TAVCWarning, match="'fixed': constant"):
        table = mt.gelman_rubin(data)
    np.testing.assert_allclose(table["mpsrf"], mt.gelman_rubin(draws)["mpsrf"].iloc[0])


def test_the_joint_factor_sees_a_difference_that_no_scalar_shows():
    common = arma((4, 1000), seed=1)
    own = 0.01 * arma((4, 1000), seed=2)
    own[0] += 0.05
    table = mt.gelman_rubin({"a": common, "b": common + own})
    assert table["psrf"].max() < 1.02 < 2 < table["mpsrf"].min()
    frozen = mt.gelman_rubin({"a": common, "b": common + np.arange(4)[:, None]})
    assert np.isinf(frozen["mpsrf"]).all()


def test_unequal_chains_are_compared_by_their_ends():
    draws = series()
    with pytest.warns(mt.TAVCWarning, match="last 400 draws"):
        table = mt.gelman_rubin([draws[0], draws[1], draws[2, -800:]])
    np.testing.assert_allclose(table, mt.gelman_rubin(draws[:, -800:]))


def test_more_scalars_than_draws_give_no_joint_factor():
    with pytest.warns(mt.TAVCWarning, match="mpsrf needs more draws"):
        table = mt.gelman_rubin(arma((2, 50, 60)))
    assert table["mpsrf"].isna().all()
    assert table["psrf"].notna().all()


def test_one_chain_is_refused():
    with pytest.raises(ValueError, match="two chains"):
        mt.gelman_rubin(series()[:1])
