"""Repeat counts against the repeated rows, and importance weights against closed forms."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import mcmc_tavc as mt
from mcmc_tavc.data.padding import padded
from mcmc_tavc.data.weights import with_log_weights, with_repeats
from tests.support import arma, dataset


def labelled(draws):
    return xr.Dataset({"x": (("chain", "draw", "run")[: draws.ndim], draws)})


@settings(max_examples=8)
@given(st.integers(0, 100), st.sampled_from(["multiscale", "geyer", "wu"]))
def test_counts_give_the_results_of_the_repeated_rows(seed, estimator):
    rows = [arma((1, n, 2), [0.4], seed=seed + n)[0] for n in (300, 211)]
    counts = [np.random.default_rng(seed).geometric(0.3, len(own)) - 1 for own in rows]
    data = with_repeats(labelled(padded(rows)), counts).assign_attrs(chain_lengths=[300, 211])
    repeated = {"x": [np.repeat(own, n, axis=0) for own, n in zip(rows, counts, strict=True)]}
    pd.testing.assert_frame_equal(*(mt.summary(d, estimator=estimator) for d in (data, repeated)))
    for function, options in [
        (mt.mcse, {}),
        (mt.mcse, {"method": "median"}),
        (mt.ess, {"relative": True}),
        (mt.tavc, {"by_chain": True}),
        (mt.mean_ci, {}),
    ]:
        found, expected = (function(d, estimator=estimator, **options) for d in (data, repeated))
        assert_allclose(found["x"], expected["x"])


def test_huge_counts_cost_no_memory():
    # With 4,096 in all, the evenly spaced draws are those of 16 times these counts.
    counts = 1 + np.random.default_rng(0).multinomial(1048, np.full(1000, 0.001), 2)
    rows = arma((2, 1000), [0.5])
    modest, data = (with_repeats(labelled(rows), times * counts) for times in (16, 10**10))
    expected = mt.summary(modest).iloc[0]
    tracemalloc.start()
    found = mt.summary(data).iloc[0]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 30e6
    assert found["mean"] == pytest.approx(np.average(rows, weights=counts))
    assert found["sd"] ** 2 == pytest.approx(np.cov(rows.ravel(), fweights=counts.ravel(), ddof=0))
    assert found["eti89_ub"] == pytest.approx(expected["eti89_ub"], abs=0.01)
    for column in ("ess_mean", "ess_bulk", "ess_tail"):
        assert found[column] == pytest.approx(expected[column], rel=1e-3)
    assert found["tavc"] == pytest.approx(found["mcse_mean"] ** 2 * counts.sum() * 1e10)
    relative = mt.ess(data, relative=True)["x"]
    assert relative * counts.sum() * 1e10 == pytest.approx(found["ess_bulk"], rel=1e-3)


def test_one_row_with_nearly_all_the_counts_is_not_reliable():
    counts = np.ones((2, 500))
    counts[0, 100] = 1e12
    with pytest.warns(mt.TAVCWarning):
        table = mt.summary(with_repeats(labelled(arma((2, 500))), counts))
    assert table["mean"].item() == pytest.approx(arma((2, 500))[0, 100])
    assert not table["reliable"].item()


def test_importance_weights_turn_one_normal_into_another():
    # exp(x) N(0, 1) is N(1, 1). For independent draws, n Var(mean) = E[w²(x - 1)²] = 2e.
    draws = arma((4, 20_000))
    row = mt.summary(with_log_weights(labelled(draws), draws + 5000)).iloc[0]
    assert row["mean"] == pytest.approx(np.average(draws, weights=np.exp(draws)))
    assert row["sd"] ** 2 == pytest.approx(np.cov(draws.ravel(), aweights=np.exp(draws).ravel()))
    assert row["tavc"] == pytest.approx(2 * np.e, rel=0.15)
    for column, prob in {"eti89_lb": 0.055, "median": 0.5, "eti89_ub": 0.945}.items():
        assert abs(row[column] - norm.ppf(prob, 1)) < 3 * row[f"mcse_{column}"] < 0.15
    assert row["reliable"]


def test_weighted_errors_are_the_spread_over_many_runs():
    draws = arma((4, 500, 301), [0.6])
    # Every run is weighted by the first, with which it is correlated.
    data = with_log_weights(labelled(draws[..., 1:] + draws[..., :1] / 9), draws[..., 0] / 2)
    table = mt.summary(data)
    for column in ("mean", "sd", "median", "eti89_lb"):
        assert table[f"mcse_{column}"].mean() == pytest.approx(table[column].std(), rel=0.15)
    assert_allclose(mt.mcse(data)["x"], table["mcse_mean"])


@pytest.mark.parametrize("kind", ["all", "all_median"])
def test_equal_weights_change_nothing(kind):
    data = dataset()
    found, expected = (
        mt.summary(d, kind) for d in (with_log_weights(data, np.zeros((4, 400))), data)
    )
    exact = ["mean", "sd", "mcse_mean", "median", "mad", "eti89_lb", "r_hat", "ess_tail"]
    assert_allclose(found.filter(exact), expected.filter(exact))


@pytest.mark.parametrize("power", [8, 1e6])
@pytest.mark.parametrize("ci_kind", ["eti", "hdi"])
def test_uneven_weights_are_never_trusted(power, ci_kind):
    data = with_log_weights(labelled(arma((4, 500))), power * arma((4, 500)))
    with pytest.warns(mt.TAVCWarning, match="so uneven"):
        row = mt.summary(data, ci_kind=ci_kind).iloc[0]
    assert "most of the weight" in row["reason"]
    with pytest.warns(mt.TAVCWarning, match="so uneven"):
        assert mt.mcse(data)["x"] != 0


def test_degenerate_scalars_among_weighted_draws():
    draws = arma((2, 300, 3))
    draws[..., 1] = 4
    draws[0, 7, 2] = np.nan
    with pytest.warns(mt.TAVCWarning, match=r"'x\[1\]': constant.*'x\[2\]': NaN"):
        table = mt.summary(with_log_weights(labelled(draws), draws[..., 0] / 9), ci_kind="hdi")
    assert_allclose(table[["mean", "mcse_mean", "median"]][1:], [[4, 0, 4], [np.nan] * 3])


def test_no_weighted_draws_are_too_few():
    data = with_log_weights(dataset(), np.zeros((4, 400))).isel(draw=slice(0))
    with pytest.warns(mt.TAVCWarning, match="too few draws"):
        assert mt.summary(data)["mean"].isna().all()


def test_weights_follow_selection_and_netcdf(tmp_path):
    data = dataset()
    weights = np.exp(data["mu"].values / 3)
    with_log_weights(data, np.log(weights)).to_netcdf(tmp_path / "w.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "w.nc", engine="h5netcdf")
    expected = np.average(data["theta"].values[1:3, 50:, 1], weights=weights[1:3, 50:])
    coords = {"chain": [1, 2], "draw": slice(50, None), "school": ["B"]}
    theta = stored["theta"]
    for each in (stored, theta.T, {"theta": theta}, stored.chunk(draw=100)):
        assert mt.summary(each, coords=coords)["mean"]["theta[B]"] == pytest.approx(expected)


@pytest.mark.parametrize("function", [mt.acf, mt.fit_ar, mt.plot_tavc, mt.long_memory])
def test_other_functions_refuse_weights(function):
    with pytest.raises(ValueError, match="repeat counts, which this function does not support"):
        function(with_repeats(dataset(), np.full((4, 400), 2)))


@pytest.mark.parametrize("count", [-1, 0.5, np.inf, np.nan, 1e16])
def test_bad_counts(count):
    with pytest.raises(ValueError, match="Repeat counts must be"):
        with_repeats(labelled(arma((1, 3))), [[1, count, 2]])
