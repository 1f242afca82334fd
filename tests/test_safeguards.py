"""Each safeguard of an estimate or a stop rule, seen by its effect."""

import numpy as np
import pytest

import mcmc_tavc as mt
from tests.support import arma, fed

RUNS = 400


def unit_ar1(shape, phi, seed=0):
    return arma(shape, [phi], seed=seed) * np.sqrt(1 - phi**2)


@pytest.mark.parametrize(
    ("estimator", "options", "phi"),
    [
        ("multiscale", {}, 0.5),
        ("prewhitened", {}, 0.5),
        ("wu", {}, 0.0),
        ("ar", {"order": 8}, 0.0),
        ("batch_means", {}, 0.0),
        ("geyer", {}, 0.5),
    ],
)
def test_the_standard_error_of_the_ess_is_its_spread(estimator, options, phi):
    table = mt.summary(unit_ar1((4, 1000, RUNS), phi), estimator=estimator, **options)
    assert 0.65 < table["ess_mean_se"].mean() / table["ess_mean"].std() < 1.5


def test_an_ess_that_is_not_known_within_a_factor_of_two_is_not_reliable():
    draws = unit_ar1((4, 1000, 50), 0.0)
    vague = mt.summary(draws, estimator="batch_means", window=500)
    assert (vague[["ess_mean", "ess_bulk", "ess_tail"]] > 100).all(axis=None)
    assert not vague["reliable"].any()
    assert mt.summary(draws, estimator="batch_means", window=50)["reliable"].all()


def test_chains_that_disagree_slightly_get_an_mcse_that_shows_it():
    # These offsets are too small for batches within a chain to show.
    draws = unit_ar1((4, 1000, 100), 0.0) + np.linspace(-0.115, 0.115, 4)[:, None, None]
    of_chain_means = draws.mean(axis=1).std(axis=0, ddof=1) / 2
    assert (mt.mcse(draws) > 0.37 * of_chain_means).all()


def met(draws, **rule):
    return fed(mt.Monitor(stop=mt.StopRule(**rule)), {"x": draws}).status.target_met


def share_met(runs, **rule):
    return np.mean([met(run, **rule) for run in runs.transpose(2, 0, 1)])


@pytest.mark.parametrize("rule", [{"ess": 400}, {"rel_half_width": 1.96 * 400**-0.5}])
def test_a_run_that_is_a_twentieth_short_is_rarely_passed(rule):
    # The ESS of AR(0.8) is a ninth of its draws. With no margin, about a tenth would pass.
    runs = unit_ar1((4, int(0.95 * 400 * 9 / 4), RUNS), 0.8)
    assert share_met(runs, rhat=None, **rule) < 0.03


def test_a_weak_slow_component_holds_the_run_back():
    shape = (4, 1000, RUNS)
    runs = np.sqrt(0.97) * unit_ar1(shape, 0.0) + np.sqrt(0.03) * unit_ar1(shape, 0.97, seed=1)
    true_ess = 4000 / (0.97 + 0.03 * 1.97 / 0.03)
    assert share_met(runs, ess=1.9 * true_ess, rhat=None) < 0.025


def test_the_rhat_target_holds_a_run_back_by_itself():
    draws = unit_ar1((4, 5000), 0.0) + np.linspace(-0.3, 0.3, 5000)
    assert met(draws, ess=1, rhat=1.05)
    assert fed(mt.Monitor(stop=mt.StopRule(ess=1)), {"x": draws}).status.reason == "rhat"


def test_a_faint_slow_component_does_not_flag_a_scalar_with_ample_draws():
    shape = (4, 2000, RUNS)
    table = mt.summary(unit_ar1(shape, 0.0) + 0.035 * unit_ar1(shape, 0.999, seed=1))
    error = table["ess_mean_se"] / table["ess_mean"]
    ample = table["ess_mean"] * np.exp(-2 * error) >= 400
    assert ((error > 0.35) & ample).sum() >= 10
    assert not table.loc[ample, "reason"].str.contains("factor of two").any()
