import time

import numpy as np
import pytest

import mcmc_tavc as mt
from mcmc_tavc.run.schedule import Schedule
from tests.support import arma, fed

FAST, SLOW = arma((4, 1000)), arma((4, 1000), [0.9], seed=1)


def status(variables, chains=None, **rule):
    return fed(mt.Monitor(stop=mt.StopRule(**rule), chains=chains), variables).status


def stopping_length(draws, rule):
    monitor, schedule = mt.Monitor(stop=rule, chains=len(draws)), Schedule(rule)
    while (end := schedule.due) <= draws.shape[1]:
        schedule.record(end, fed(monitor, {"x": draws[:, schedule.length : end]}).status)
        if schedule.status.target_met:
            return end
    return None


@pytest.mark.parametrize(
    ("rule", "ess"),
    [({"ess": 1000}, 1000), ({"rel_half_width": 0.05}, 1537), ({"mcse": 0.04}, 1 / 0.51 / 0.04**2)],
)
def test_runs_stop_near_the_length_needed_with_honest_intervals(rule, ess):
    runs = arma((4, 4000, 100), [0.7]).transpose(2, 0, 1)
    lengths = [stopping_length(run, mt.StopRule(**rule)) for run in runs]
    assert 0.95 < np.median(lengths) / (ess * 1.7 / 0.3 / 4) < 1.25
    covered = [np.prod(mt.mean_ci(run[:, :n])) < 0 for run, n in zip(runs, lengths, strict=True)]
    assert 0.89 <= np.mean(covered) < 1


def test_the_status_names_the_slowest_and_predicts_the_draws():
    found = status({"fast": FAST, "v": np.stack([FAST, SLOW], axis=-1)}, ess=2000)
    assert (found.parameter, found.reason, found.target_met) == ("v[1]", "ess", False)
    assert found.draws_needed == pytest.approx(2000 * 19 / 4 - 1000, rel=0.45)
    assert "v[1]" in str(found)
    assert f"{found.draws_needed:,} more draws" in str(found)


def test_mcse_targets_for_each_variable():
    variables = {"fast": FAST, "slow": np.stack([SLOW, SLOW], axis=-1)}
    assert status(variables, mcse={"fast": 0.02}, rhat=None).target_met
    assert status(variables, mcse={"fast": 0.01, "slow": 1}, rhat=None).parameter == "fast"
    assert status(variables, mcse={"slow": [1, 0.01]}, rhat=None).parameter == "slow[1]"
    monitor = mt.Monitor(stop=mt.StopRule(mcse={"typo": 1}))
    with pytest.raises(KeyError, match=r"'typo'.*'fast'"):
        fed(monitor, variables)
    assert monitor.n_draws == {}


def test_a_loose_target_still_needs_a_trustworthy_estimate():
    assert status({"x": SLOW[:, :150]}, mcse=100, rhat=None).reason == "ess"


def test_every_expected_chain_needs_its_minimum():
    assert status({"x": FAST[:3]}, chains=4, ess=10).reason == "min_draws"
    assert status({"x": [*FAST[:3], FAST[3, :99]]}, ess=10).reason == "min_draws"
    assert status({"x": [*FAST[:3], FAST[3, :100]]}, ess=10).should_stop
    assert not status({"x": FAST[:3]}, chains=4, max_time=1e-9).should_stop


@pytest.mark.parametrize("offset", [np.c_[[0, 0, 3, 3]], np.arange(5000) / 1000])
def test_different_modes_and_drift_never_meet_the_target(offset):
    assert stopping_length(arma((4, 5000), [0.3]) + offset, mt.StopRule(ess=1000)) is None


def test_constants_frozen_chains_and_nan():
    constant, frozen = np.ones((4, 1000)), np.where(np.c_[[1, 1, 0, 1]], FAST, 0.0)
    assert status({"x": FAST, "c": constant}, ess=100).should_stop
    assert status({"c": constant}, mcse=1).reason == "frozen"
    assert "Chain 2 is stuck since draw 0 " in str(status({"x": frozen}, ess=10, rhat=None))
    broken = status({"x": FAST, "y": np.where(FAST > 3, np.nan, FAST)}, ess=10)
    assert (broken.reason, broken.parameter, broken.stopped_by) == ("invalid", "y", "problem")


def test_time_stops_a_run_without_meeting_the_target():
    monitor = fed(mt.Monitor(stop=mt.StopRule(ess=1e9, max_time=0.05)), {"x": FAST})
    time.sleep(0.06)
    assert monitor.should_stop
    assert not monitor.status.target_met
    assert not status({"x": FAST}, max_time=1000).should_stop


@pytest.mark.parametrize(
    "rule",
    [
        {"ess": 0},
        {"ess": np.nan},
        {"ess": "9"},
        {"rhat": 1},
        {"mcse": {"a": -1}},
        {"min_draws": 1.5},
        {"rhat": None},
        {"ess_of": ["bulk", "median"]},
        {"max_divergent": 5},
        {"give_up": "yes"},
    ],
)
def test_bad_rules_name_the_argument(rule):
    with pytest.raises(ValueError, match=next(iter(rule))):
        mt.StopRule(**rule)
