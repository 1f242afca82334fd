"""The delta method, against gradients by hand and against repeated runs."""

import math

import numpy as np
import pytest
from scipy import stats

import mcmc_tavc as mt
from tests.support import arma, dataset


def pair(shape=(4, 500)):
    slow = arma(shape, [0.8], seed=1)
    return 10 + slow, 20 + slow + arma(shape, [0.2], seed=2)


@pytest.mark.parametrize("settings", [{}, {"estimator": "batch_means", "window": 25}])
def test_a_ratio_has_the_mcse_of_its_linearised_draws(settings):
    a, b = pair()
    found = mt.mcse_of(lambda mean: mean["a"] / mean["b"], {"a": a, "b": b}, **settings)
    assert found.value == pytest.approx(a.mean() / b.mean())
    linearised = a / b.mean() - b * a.mean() / b.mean() ** 2
    assert found.mcse == pytest.approx(mt.mcse(linearised, **settings), rel=1e-8)


def test_intervals_of_a_correlation_cover():
    def correlation(mean):
        a, b, aa, bb, ab = mean
        return (ab - a * b) / math.sqrt((aa - a * a) * (bb - b * b))

    a, b = pair((600, 500))
    runs = np.stack([a, b, a * a, b * b, a * b], axis=-1).reshape(150, 4, 500, 5)
    truth = (1 + 0.36 / 0.96) ** -0.5
    found = [mt.mcse_of(correlation, run) for run in runs]
    assert 0.9 < np.mean([abs(each.value - truth) < 1.96 * each.mcse for each in found]) < 0.99


def test_an_sd_far_from_zero_is_as_precise_as_near_it():
    x = arma((4, 1000), [0.5])
    moments = np.stack([x + 300, (x + 300) ** 2], axis=-1)
    found = mt.mcse_of(lambda mean: math.sqrt(mean[1] - mean[0] ** 2), moments)
    assert found.mcse == pytest.approx(mt.mcse(x, "sd"), rel=0.01)


def test_labels_and_shapes_carry_over():
    data = dataset()
    found = mt.mcse_of(lambda mean: mean["theta"] - mean["mu"], data)
    expected = mt.mcse(data["theta"] - data["mu"])
    np.testing.assert_allclose(found.mcse.sel(school=["A", "B", "C"]), expected)
    plain = {"a": data["theta"].values, "b": data["theta"].values[::-1]}
    found = mt.mcse_of(lambda mean: mean["a"] - 2 * mean["b"], plain)
    np.testing.assert_allclose(found.mcse, mt.mcse(plain["a"] - 2 * plain["b"]))
    assert repr(found).count("±") == 3


def test_unused_scalars_cost_few_calls_and_cannot_warn():
    draws = arma((2, 100, 1000))
    calls = []
    draws[0, 0, 7] = np.nan
    draws[..., 8] = 3
    found = mt.mcse_of(lambda mean: calls.append(1) or mean[8] * mean[500], draws)
    assert found.mcse == pytest.approx(3 * mt.mcse(draws[..., 500]))
    assert len(calls) < 100
    with pytest.warns(mt.TAVCWarning, match=r"'x\[7\]': NaN"):
        found = mt.mcse_of(lambda mean: mean[6:8], draws)
    assert np.isnan(found.mcse).tolist() == [False, True]


@pytest.mark.parametrize("function", [np.square, np.abs, np.reciprocal, lambda mean: min(mean, 0)])
def test_a_flat_point_kink_or_pole_gets_a_warning(function):
    x = arma((4, 500))
    with pytest.warns(mt.TAVCWarning, match="far from linear"):
        mt.mcse_of(function, x - x.mean() + 0.01)


def test_too_few_draws_give_nan_not_zero():
    with pytest.warns(mt.TAVCWarning, match="too few draws"):
        assert np.isnan(mt.mcse_of(np.exp, arma((2, 10))).mcse)


def variance_of(x):
    return mt.mcse_of(lambda mean: mean["x2"] - mean["x"] ** 2, {"x": x, "x2": x**2})


def test_a_variance_needs_a_fourth_moment():
    # The square of a t with 3 degrees of freedom has Pareto k = 2/3, and that of a normal 0.
    # Quantiles in random order keep the draws from being lighter or heavier by chance.
    probs = np.random.default_rng(0).permutation(np.arange(0.5, 40_000) / 40_000).reshape(4, -1)
    with pytest.warns(mt.TAVCWarning, match="a few extreme draws"):
        variance_of(stats.t(3).ppf(probs))
    assert variance_of(stats.norm.ppf(probs)).value == pytest.approx(1, abs=0.01)
    # Its mean needs only a second moment.
    assert mt.mcse_of(np.exp, stats.t(5).ppf(probs)).value == pytest.approx(1)


def test_the_log_of_a_rare_events_probability_gets_a_warning():
    happened = np.zeros((4, 1000))
    happened[[0, 1, 2, 3, 3], [100, 700, 350, 20, 900]] = 1
    with pytest.warns(mt.TAVCWarning, match="a few extreme draws"):
        mt.mcse_of(np.log, happened)


def test_a_slow_difference_of_fast_scalars_gets_a_warning():
    fast = 100 * arma((4, 1000), seed=1)
    draws = np.stack([fast + arma((4, 1000), [0.99], seed=2), fast], axis=-1)
    assert mt.summary(draws)["reliable"].all()
    with pytest.warns(mt.TAVCWarning, match="1 of its 2 values, because its ESS is under 100"):
        mt.mcse_of(lambda mean: [mean[0] - mean[1], mean[0] + mean[1]], draws)


def test_chains_that_disagree_get_a_warning():
    x = arma((4, 1000)) * np.array([1, 1, 1, 3])[:, None]
    with pytest.warns(mt.TAVCWarning, match="the chains disagree"):
        mt.mcse_of(np.exp, x)


def test_a_tail_without_a_variance_gets_a_warning_even_if_no_draw_dominates():
    probs = np.random.default_rng(0).permutation(np.arange(0.5, 40_000) / 40_000).reshape(4, -1)
    with pytest.warns(mt.TAVCWarning, match="a few extreme draws"):
        mt.mcse_of(np.log, stats.pareto(1 / 0.55).ppf(probs))


def test_few_effective_draws_get_a_warning_even_if_their_number_is_known():
    draws = arma((4, 400), [0.97])
    with pytest.warns(mt.TAVCWarning, match="ESS is under 100"):
        mt.mcse_of(np.exp, draws, estimator="batch_means", window=40)
