"""What a release stored opens whole, and can be fed on or resumed."""

import pickle
import re
import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.run.group import from_group
from tests.release import record
from tests.release.record import LABELS, feed, sawtooth
from tests.samplers.adapters import ensemble
from tests.samplers.seeds import SEED

FIRST = Path(__file__).parent / "ebb5fec"
SECOND = Path(__file__).parent / "a4f97df"
THIRD = Path(__file__).parent / "c56a654"
all_releases = pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=lambda p: p.name)
later_releases = pytest.mark.parametrize("release", [SECOND, THIRD], ids=lambda path: path.name)


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def stored_monitor(release, name, form):
    if form == "pickle":
        return unpickled(release, name)
    (path,) = release.glob(f"checkpoint_v?_{name}.nc")
    return mt.Monitor.load(path)


def assert_is_the_recorded_rule(rule, max_time=1e9):
    """``give_up`` is left out, since the releases stored another default than today's."""
    expected = mt.StopRule(ess=400, mcse={"mu": 0.5}, max_time=max_time, give_up=rule.give_up)
    assert not rule.give_up
    assert rule == expected
    assert rule.describe() == expected.describe()


def assert_resumes(monitor, **settings):
    assert monitor.history["draws"].values.tolist() == [150, 300]
    fresh = feed(mt.Monitor(**settings), 0, 250)
    pd.testing.assert_frame_equal(feed(monitor, 150, 250).summary(), fresh.summary(), rtol=1e-7)


@pytest.mark.parametrize("estimator", ["multiscale", "prewhitened"])
def test_a_version_1_checkpoint_resumes(estimator):
    monitor = mt.Monitor.load(FIRST / f"checkpoint_v1_{estimator}.nc")
    assert_is_the_recorded_rule(monitor.stop, max_time=None)
    assert_resumes(monitor, estimator=estimator)


@pytest.mark.parametrize(
    ("path", "estimator"),
    [
        (FIRST / "checkpoint_v1_labelled.nc", "wu"),
        (SECOND / "checkpoint_v2_wu.nc", "wu"),
        (SECOND / "checkpoint_v2_multiscale.nc", "multiscale"),
        (THIRD / "checkpoint_v3_wu.nc", "wu"),
        (THIRD / "checkpoint_v3_multiscale.nc", "multiscale"),
    ],
)
def test_a_checkpoint_keeps_its_labels_and_can_be_saved_again(path, estimator, tmp_path):
    mt.Monitor.load(path).save(tmp_path / "again.nc")
    monitor = mt.Monitor.load(tmp_path / "again.nc")
    assert_is_the_recorded_rule(monitor.stop)
    assert monitor.chains == 2
    assert_resumes(monitor, estimator=estimator, **LABELS)


@all_releases
@pytest.mark.parametrize("estimator", ["multiscale", "wu"])
def test_a_pickled_monitor_resumes(release, estimator):
    monitor = pickle.loads(pickle.dumps(unpickled(release, estimator)))
    assert_is_the_recorded_rule(monitor.stop)
    assert monitor.chains == 2
    assert_resumes(monitor, estimator=estimator, **LABELS)
    assert not monitor.should_stop
    empty = unpickled(release, "empty")
    assert [each.name for each in feed(empty, 0, 150).layouts] == ["mu"]


@later_releases
@pytest.mark.parametrize("form", ["pickle", "checkpoint"])
def test_a_monitor_with_kept_draws_goes_on_thinning(release, form):
    monitor = stored_monitor(release, "keep", form)
    assert_array_equal(monitor.draws["v"], sawtooth(0, 150)["v"][:, ::2])
    assert_resumes(monitor, keep=100, **LABELS)
    assert_array_equal(monitor.draws["v"], sawtooth(0, 250)["v"][:, ::4])
    assert monitor.draws["side"].values.tolist() == ["left", "right"]


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("form", ["pickle", "checkpoint"])
@pytest.mark.parametrize(("fault", "reason"), [("stuck", "frozen"), ("copied", "copied")])
@later_releases
def test_a_monitor_remembers_a_faulty_chain(release, fault, reason, form):
    monitor = stored_monitor(release, fault, form)
    assert (monitor.status.reason, monitor.divergences) == (reason, 1)


@all_releases
def test_a_pickled_rule_and_status(release):
    rule = unpickled(release, "rule")
    assert_is_the_recorded_rule(rule)
    assert feed(mt.Monitor(stop=rule), 0, 150).status.parameter is not None
    status = unpickled(release, "status")
    assert (str(status), status.worst[0].parameter) == (status.message, status.parameter)
    assert not status.should_stop
    assert status.message in repr(status)


@later_releases
def test_a_pickled_rule_keeps_every_argument(release):
    assert unpickled(release, "full_rule") == mt.StopRule(**record.EVERY_RULE_ARGUMENT)


@all_releases
def test_a_pickled_callback(release):
    callback = unpickled(release, "callback")
    assert (type(callback), callback.divergences) == (mt.TAVCCallback, 0)
    assert_allclose(callback.mcse()["mu"], mt.mcse(unpickled(release, "callback_draws")))
    assert callback.status.parameter in ("mu", None)


@all_releases
@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
def test_a_pickled_recursive_estimator(release):
    recursive = unpickled(release, "recursive")
    draws = sawtooth(0, 250)["v"][:1]
    recursive.extend(draws[0, 150:])
    assert_allclose(recursive.tavc, mt.tavc(draws))


def assert_same(value, expected):
    if isinstance(expected, dict):
        for name in expected:
            assert_same(value[name], expected[name])
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(value[expected.columns], expected)
    elif isinstance(expected, xr.Dataset | xr.DataArray):
        xr.testing.assert_identical(value, expected)
    else:
        assert_array_equal(value, expected)


def decimals_in(text):
    return set(re.findall(r"\d+\.\d+", text))


@all_releases
def test_pickled_results_keep_their_content(release):
    for name, (result, content, _) in unpickled(release, "results").items():
        assert type(result).__module__.startswith("mcmc_tavc") or name == "summary"
        assert_same(record.public_values(result), content)
        assert repr(result)
        if name in ("whittle", "bcmde"):
            assert_allclose(result.summary()["mcse"], result.mcse["x"])
            # The model inside the fit can fit other draws.
            draws = np.random.default_rng(0).normal(size=(2, 500))
            assert set(mt.whittle(draws, result.model).params) == set(result.params)


@later_releases
def test_pickled_results_print_the_same_figures(release):
    for name, (result, _, printed) in unpickled(release, "results").items():
        assert decimals_in(printed) <= decimals_in(repr(result)), name


@later_releases
def test_a_pickled_diagnosis_makes_its_page(release):
    diagnosis, _, _ = unpickled(release, "results")["diagnose"]
    assert not diagnosis.ok
    assert "were not checked" in diagnosis.notes[-1]
    page = diagnosis.to_html()
    assert "<svg" in page
    assert "apart" in page


def test_a_version_1_group_opens():
    group = xr.load_dataset(FIRST / "group_v1.nc", engine="h5netcdf")
    history, rule = from_group(group)
    assert rule.ess == 400
    assert history["mean"].sel(parameter="mu")[-1] == pytest.approx(sawtooth(0, 150)["mu"].mean())
    with pytest.raises(ValueError, match="Upgrade"):
        from_group(group.assign_attrs(format_version=99))


@all_releases
def test_a_stored_result_plots_its_history(release):
    result = az.from_netcdf(release / "result.nc")
    assert np.isclose(result.tavc["mean"].item(), result.posterior["mu"].mean())
    assert mt.plot_convergence(result, backend="matplotlib") is not None


@all_releases
def test_a_stored_result_resumes_and_keeps_its_variables_and_attributes(release):
    old = az.from_netcdf(release / "result.nc")
    new = record.sample_pymc(resume=old, stop=mt.StopRule(ess=1000), random_seed=SEED)
    assert new.tavc["ess_mean"] >= 1000
    assert_array_equal(new.posterior["mu"][:, : old.posterior.sizes["draw"]], old.posterior["mu"])
    assert set(old.tavc.variables) <= set(new.tavc.variables)
    assert set(old.tavc.attrs) <= set(new.tavc.attrs)


@pytest.mark.parametrize(
    ("name", "sample", "length", "thin"),
    [
        ("thinned", record.sample_pymc, 301, 4),
        ("blackjax", record.sample_blackjax, 301, 4),
        ("numpyro", record.sample_numpyro, 150, 1),
    ],
)
@later_releases
def test_stored_sums_and_sampler_states_resume(release, name, sample, length, thin):
    old = az.from_netcdf(release / f"result_{name}.nc")
    new = sample(resume=old, draws=90, random_seed=SEED)
    assert new.tavc["draws"][-1] == 2 * (length + 90)
    assert new.posterior["draw"].values.tolist() == list(range(0, length + 90, thin))
    assert_array_equal(new.posterior["mu"][:, : old.posterior.sizes["draw"]], old.posterior["mu"])
    assert abs(new.tavc["mean"]) < 5 * new.tavc["mcse_mean"]


def test_a_saved_run_of_format_1_is_as_documented_and_goes_on(tmp_path):
    """The folder has 90 draws of 8 walkers on a standard normal, saved with keep=40."""
    folder = shutil.copytree(Path(__file__).parent / "saved_run_v1", tmp_path / "run")
    fields = [("draw", "<i8"), ("a", "<f8", 8), ("b", "<f8", 8), ("lp", "<f8", 8)]
    records = np.fromfile(folder / "draws.bin", fields)
    records = records[records["draw"] % 4 == 0]
    assert_allclose(records["lp"], -(records["a"] ** 2 + records["b"] ** 2) / 2)
    assert_array_equal(mt.read_draws(folder)["a"], records["a"].T)

    options = {"keep": 40, "names": ["a", "b"], "checkpoint": folder, "progressbar": False}
    idata = mt.sample_emcee(ensemble(), None, draws=120, **options)
    assert_array_equal(idata.posterior["b"][:, : len(records)], records["b"].T)
    assert idata.tavc["draws"][-1] == 8 * 120


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("name", record.SAVED_RUNS)
def test_a_saved_run_of_each_sampler_goes_on(name, tmp_path):
    sample, settings = record.SAVED_RUNS[name]
    folder = shutil.copytree(THIRD / f"saved_{name}", tmp_path / "run")
    old = mt.read_draws(folder)
    idata = sample(draws=80, checkpoint=folder, random_seed=SEED, **settings)
    assert idata.tavc["draws"][-1] == 2 * 80
    for variable, draws in old.items():
        assert_array_equal(idata.posterior[variable][:, : old.sizes["draw"]], draws)


def test_a_result_of_automatic_tuning_is_diagnosed_and_resumes():
    old = az.from_netcdf(THIRD / "result_auto.nc")
    assert not mt.diagnose(old).findings["serious"].any()
    new = record.sample_nutpie(resume=old, ess=1000, random_seed=SEED)
    assert new.tavc.attrs["target_met"]
    assert new.tavc.attrs["tuning"] == old.tavc.attrs["tuning"]
