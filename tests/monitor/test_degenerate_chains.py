"""Stuck and copied chains, rare events and labels, in a monitor that keeps no draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import arma, dataset, fed

RULE = mt.StopRule(ess=400)


def last_status(variables, step=250):
    monitor, length = mt.Monitor(stop=RULE, chains=4), next(iter(variables.values())).shape[1]
    for end in range(step, length + 1, step):
        if fed(monitor, {k: x[:, end - step : end] for k, x in variables.items()}).should_stop:
            break
    return monitor.status


@pytest.mark.parametrize("since", [0, 5, 200])
def test_a_chain_that_sticks_ends_the_run_short_of_its_target(since):
    for seed in range(8):
        draws = arma((4, 1500), [0.5], seed=seed)
        draws[3, since:] = 0.02
        status = last_status({"x": draws})
        assert (status.reason, status.parameter) == ("frozen", "x")
        assert (status.stopped_by, status.problems[0]) == ("problem", "stuck_chain")
        assert f"Chain 3 is stuck since draw {since} " in status.message


def test_rare_events_and_saturated_values_do_not_hold_a_run_back():
    rng, mu = np.random.default_rng(0), arma((4, 3000), [0.3])
    variables = {
        "mu": mu,
        "z": rng.random((4, 3000, 50)) < np.geomspace(0.5, 1e-7, 50),
        "sigmoid": 1 / (1 + np.exp(-(44 + 2.5 * mu))),
        "kernel": np.exp(-0.5 * (np.arange(40) / (1 + mu[..., None] / 20)) ** 2),
    }
    assert last_status(variables).target_met


@pytest.mark.parametrize("discrete", [False, True])
def test_copied_chains_do_not_count_twice(discrete):
    draws = arma((4, 1000))[[0, 1, 2, 1]]
    monitor = fed(mt.Monitor(stop=RULE), {"x": draws > 0 if discrete else draws})
    assert monitor.status.reason == "copied"
    with pytest.warns(mt.TAVCWarning, match="chains 1 and 3"):
        assert not monitor.summary()["reliable"].any()


def test_a_repeated_stretch_does_not_count_twice():
    draws = arma((4, 1000))
    draws[2, 600:] = draws[2, 100:500]
    assert "repeats in chain 2" in str(fed(mt.Monitor(stop=RULE), {"x": draws}).status)


def test_later_draws_are_matched_by_their_labels():
    data, monitor = dataset(), mt.Monitor()
    for chain, order in enumerate(["ABC", "CAB", "BAC", "CBA"]):
        monitor.extend(chain, data.isel(chain=chain).sel(school=list(order)).transpose())
    xr.testing.assert_allclose(monitor.mcse(), mt.mcse(data))
    with pytest.raises(ValueError, match=r"labels 'X'.*earlier draws had 'A'"):
        monitor.extend(0, data.isel(chain=0).assign_coords(school=list("XYZ")))
    assert set(monitor.n_draws.values()) == {400}


def test_labels_that_come_late_fix_the_order_from_then_on():
    data, monitor = dataset(), mt.Monitor(dims={"theta": ["school"]})
    monitor.extend(0, {name: x.values[0] for name, x in data.items()})
    for chain, order in enumerate(["ABC", "CAB", "BAC"], 1):
        monitor.extend(chain, data.isel(chain=chain).sel(school=list(order)))
    assert_allclose(monitor.mcse()["theta"], mt.mcse(data)["theta"])


def test_times_keep_their_zone_as_in_summary():
    data = dataset().assign_coords(school=pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"))
    monitor = mt.Monitor()
    monitor.extend(0, data.isel(chain=0))
    assert list(monitor.summary().index) == list(mt.summary(data).index)


def test_targets_of_numbered_variables_survive_a_checkpoint(tmp_path):
    monitor = fed(mt.Monitor(stop=mt.StopRule(mcse={0: 0.1})), {0: arma((2, 300))})
    monitor.save(tmp_path / "run.nc")
    assert mt.Monitor.load(tmp_path / "run.nc").status == monitor.status
