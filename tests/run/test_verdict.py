"""What ends a run, and what it is told, on chains whose faults are known."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mcmc_tavc as mt
from benchmarks.replay import replayed
from tests.support import arma

RULE = mt.StopRule(ess=400)


def length(outcome):
    return outcome.lengths[0]


def slow_tails(shape, seed=0):
    """Independent signs and a slow scale: the mean mixes fast, and the tails slowly."""
    signs = np.random.default_rng(seed).choice([-1, 1], shape)
    return signs * np.exp(arma(shape, [0.9], seed=seed + 1) / 4)


@settings(max_examples=12)
@given(seed=st.integers(0, 999), ess=st.sampled_from([100, 400, 1500]))
def test_neither_summary_nor_arviz_contradicts_a_met_target(seed, ess):
    draws = np.concatenate(
        [slow_tails((4, 9000, 2), seed), arma((4, 9000, 2), [0.5], seed=seed)], 2
    )
    outcome = replayed(draws, mt.StopRule(ess=ess))
    assert outcome.status.target_met
    kept = xr.Dataset({"x": (("chain", "draw", "k"), draws[:, : length(outcome)])})
    table = mt.summary(kept)
    assert table["reliable"].all()
    assert (table[["ess_mean", "ess_bulk", "ess_tail"]] >= ess).all(axis=None)
    assert az.rhat(kept)["x"].max() <= 1.01
    assert az.ess(kept, method="tail", prob=(0.05, 0.95))["x"].min() >= ess
    assert min(az.ess(kept, method=each)["x"].min() for each in ("mean", "bulk")) >= ess


def test_scalars_beyond_the_first_batch_are_confirmed_too():
    draws = arma((4, 2500, 200), [0.2])
    draws[..., 150] = slow_tails((4, 2500))
    outcome = replayed(draws, mt.StopRule(ess=800, rhat=None))
    assert mt.ess(draws[:, : length(outcome), 150], "tail") >= 800


def test_ess_of_chooses_what_counts():
    draws = slow_tails((4, 9000))
    of_mean, of_all = (
        length(replayed(draws, mt.StopRule(ess=2000, rhat=None, ess_of=kinds)))
        for kinds in (["mean"], None)
    )
    assert mt.ess(draws[:, :of_mean], "mean") >= 2000 > 2 * mt.ess(draws[:, :of_mean], "tail")
    assert 2000 <= mt.ess(draws[:, :of_all], "tail") < 3000


def test_an_mcse_target_holds_by_arviz_too():
    # ArviZ overstates the MCSE of this chain by a quarter.
    draws = arma((4, 4000), [1.2, -0.6])
    kept = draws[:, : length(replayed(draws, mt.StopRule(mcse=0.05)))]
    assert az.mcse(xr.Dataset({"x": (("chain", "draw"), kept)}))["x"] <= 0.05


def test_the_tails_of_arviz_1_hold_too():
    # Only the draws beyond 5% and 95% are independent here, and those near 11% are not.
    rng, slow = np.random.default_rng(0), np.tanh(arma((4, 9000), [0.9], seed=1))
    draws = np.where(rng.random(slow.shape) < 0.1, 9 * rng.normal(size=slow.shape), slow * 1e-3)
    kept = draws[:, : length(replayed(draws, mt.StopRule(ess=1000, rhat=None, ess_of="tail")))]
    kept = xr.Dataset({"x": (("chain", "draw"), kept)})
    assert az.ess(kept, method="tail", prob=(0.11, 0.89))["x"] >= 1000


def test_chains_of_unequal_spread_miss_the_target():
    outcome = replayed(arma((4, 2000)) * np.c_[[1, 1, 1, 2]], mt.StopRule(ess=400, ess_of="mean"))
    assert (outcome.stopped_by, outcome.status.problems) == ("cap", ("unequal_spread",))


@pytest.mark.parametrize(
    ("rule", "scalars"), [(mt.StopRule(ess=100), 6), (mt.StopRule(ess=1000, rhat=None), 1)]
)
def test_a_first_chain_rarely_chooses_too_few_draws(rule, scalars):
    outcomes = [
        replayed(arma((4, 4000, scalars), [0.4], seed=seed), rule, True) for seed in range(40)
    ]
    assert sum(each.stopped_by == "first_chain" for each in outcomes) < 4
    assert np.median([length(each) for each in outcomes]) < 1500


def test_a_first_chain_that_chose_too_few_is_a_miss():
    outcome = replayed(arma((4, 3000)) + np.c_[[0, 0, 0, 0.5]], RULE, in_turn=True)
    assert (outcome.stopped_by, outcome.status.target_met) == ("first_chain", False)


def test_switched_labels_are_named_and_no_draws_are_asked_for():
    status = replayed(arma((4, 600), [0.3]) + np.c_[[-4, 4, 4, -4]], RULE).status
    assert (status.reason, status.draws_needed) == ("apart", None)
    assert "chains 0 and 3 near -" in status.message
    assert "more draws a chain" not in status.message


def test_chains_that_are_slow_or_still_on_their_way_may_draw_on():
    slow = [replayed(arma((4, 700), [0.99], seed=seed), RULE) for seed in range(10)]
    assert {outcome.stopped_by for outcome in slow} == {"cap"}
    assert sum(outcome.status.reason in ("ess", "rhat") for outcome in slow) >= 9
    on_their_way = replayed(arma((4, 700)) + np.c_[[-1, 1, -1, 1]] * np.linspace(50, 40, 700), RULE)
    assert on_their_way.stopped_by == "cap"
    assert "may not have converged yet" in on_their_way.status.message


def test_max_divergent_ends_a_run_at_its_first_check():
    draws, diverging = arma((4, 2000)), np.random.default_rng(0).random((4, 2000)) < 0.005
    ended = replayed(draws, mt.StopRule(ess=400, max_divergent=0.001), diverging=diverging)
    assert (ended.stopped_by, length(ended), ended.status.target_met) == ("divergences", 100, False)
    assert f"{diverging[:, :100].sum()} of 400 draws diverged" in ended.status.message
    lenient = replayed(draws, mt.StopRule(ess=400, max_divergent=0.2), diverging=diverging)
    assert lenient.stopped_by == "target"


def test_a_target_beyond_the_cap_is_told_early_and_can_end_the_run(capsys):
    draws = arma((4, 5000), [0.9])
    assert replayed(draws, mt.StopRule(ess=20_000), progressbar=True).stopped_by == "cap"
    assert "beyond the cap of 5,000" in capsys.readouterr().err
    outcome = replayed(draws, mt.StopRule(ess=20_000, give_up=True))
    assert (outcome.stopped_by, length(outcome) <= 400) == ("gave_up", True)


def test_give_up_spares_runs_that_only_just_finish():
    rule = mt.StopRule(ess=400, rhat=None, give_up=True)
    endings = [replayed(arma((4, 3000), [0.9], seed=s), rule).stopped_by for s in range(30)]
    assert "gave_up" not in endings
    assert "target" in endings


def test_a_chain_that_was_stuck_and_came_free_is_not_passed_against_summary():
    draws = arma((4, 700))
    draws[2, 20:620] = 0.01
    with pytest.warns(mt.TAVCWarning, match="stuck"):
        assert not mt.summary(draws)["reliable"].item()
    status = replayed(draws, mt.StopRule(ess=20, min_draws=700, rhat=None)).status
    assert (status.reason, status.should_stop) == ("frozen", False)
    assert "Chain 2 was stuck from draw 20" in status.message


def test_an_ess_must_be_known_well_enough(monkeypatch):
    for module in ("monitor.requirements", "core.estimate"):
        monkeypatch.setattr(f"mcmc_tavc.{module}.RELIABLE_ERROR", 0.1)
    monkeypatch.setattr("mcmc_tavc.core.estimate.AMPLE_ESS", np.inf)
    draws = arma((4, 9000), [0.8])
    kept = draws[:, : length(replayed(draws, mt.StopRule(ess=100, rhat=None, ess_of="mean")))]
    table = mt.summary(kept)
    assert table["ess_mean_se"].item() <= 0.1 * table["ess_mean"].item()


def test_arvizs_tail_ess_holds_where_ours_alone_would_pass():
    for seed in range(25):
        # Only the highest 6% come in long spells.
        slow = arma((4, 5000), [0.8], seed=seed)
        draws = np.where(slow > 2.6, 9 + slow, arma((4, 5000), seed=100 + seed))
        kept = draws[:, : length(replayed(draws, mt.StopRule(ess=500, rhat=None, ess_of="tail")))]
        assert mt.ess(kept, "tail", estimator="geyer") >= 500
