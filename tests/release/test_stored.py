"""What a release stored opens whole, and can be fed on."""

import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.run.group import from_group
from tests.release.record import feed, sawtooth

STORED = Path(__file__).parent / "ebb5fec"
RULE = mt.StopRule(ess=400, mcse={"mu": 0.5}, max_time=1e9)
LABELS = {"dims": {"v": ["side"]}, "coords": {"side": ["left", "right"]}}


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def assert_resumes(monitor, **settings):
    assert monitor.history["draws"].values.tolist() == [150, 300]
    fresh = feed(mt.Monitor(**settings), 0, 250)
    pd.testing.assert_frame_equal(feed(monitor, 150, 250).summary(), fresh.summary(), rtol=1e-7)


@pytest.mark.parametrize("estimator", ["multiscale", "prewhitened"])
def test_a_version_1_checkpoint_resumes(estimator):
    monitor = mt.Monitor.load(STORED / f"checkpoint_v1_{estimator}.nc")
    assert monitor.stop == mt.StopRule(ess=400, mcse={"mu": 0.5})
    assert_resumes(monitor, estimator=estimator)


def test_a_version_1_checkpoint_keeps_its_labels_and_can_be_saved_again(tmp_path):
    mt.Monitor.load(STORED / "checkpoint_v1_labelled.nc").save(tmp_path / "again.nc")
    monitor = mt.Monitor.load(tmp_path / "again.nc")
    assert (monitor.stop, monitor.chains) == (RULE, 2)
    assert_resumes(monitor, estimator="wu", **LABELS)


@pytest.mark.parametrize("estimator", ["multiscale", "wu"])
def test_a_pickled_monitor_resumes(estimator):
    monitor = pickle.loads(pickle.dumps(unpickled(estimator)))
    assert (monitor.stop, monitor.chains) == (RULE, 2)
    assert_resumes(monitor, estimator=estimator, **LABELS)
    assert [each.name for each in feed(unpickled("empty"), 0, 150).layouts] == ["mu"]


def test_a_pickled_rule_and_status():
    rule, status = unpickled("rule"), unpickled("status")
    assert rule == RULE
    assert rule.describe() == RULE.describe()
    assert feed(mt.Monitor(stop=rule), 0, 150).status.parameter is not None
    assert (str(status), status.worst[0].parameter) == (status.message, status.parameter)


def test_a_pickled_callback():
    callback, draws = unpickled("callback"), unpickled("callback_draws")
    assert (type(callback), callback.divergences) == (mt.TAVCCallback, 0)
    assert_allclose(callback.mcse()["mu"], mt.mcse(draws))


@pytest.mark.filterwarnings("ignore:.*repeats its own draws")
def test_a_pickled_recursive_estimator():
    recursive, draws = unpickled("recursive"), sawtooth(0, 250)["v"][:1]
    recursive.extend(draws[0, 150:])
    assert_allclose(recursive.tavc, mt.tavc(draws))


def test_a_version_1_group_opens():
    group = xr.load_dataset(STORED / "group_v1.nc", engine="h5netcdf")
    history, rule = from_group(group)
    assert rule.ess == 400
    assert history["mean"].sel(parameter="mu")[-1] == pytest.approx(sawtooth(0, 150)["mu"].mean())
    with pytest.raises(ValueError, match="Upgrade"):
        from_group(group.assign_attrs(format_version=99))


def test_a_stored_result_plots_its_history():
    result = az.from_netcdf(STORED / "result.nc")
    assert np.isclose(result.tavc["mean"].item(), result.posterior["mu"].mean())
    assert mt.plot_convergence(result, backend="matplotlib") is not None
