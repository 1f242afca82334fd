"""A checkpoint goes on as the run that it was, and as no other."""

import shutil

import emcee
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import pytest

import mcmc_tavc as mt
from mcmc_tavc.run.checkpoint import Checkpoint
from mcmc_tavc.run.tuning import Tuner
from tests.samplers.seeds import SEED

QUIET = {"chains": 2, "random_seed": SEED, "progressbar": False}
START = np.random.default_rng(SEED).uniform(size=(8, 1))


def forecast(new_x=2.0, link=abs, labels=("a", "b")):
    with pm.Model(coords={"side": labels}) as model:
        slope = pm.Normal("slope", dims="side")
        pm.Deterministic("forecast", link(slope * pm.Data("new_x", new_x)), dims="side")
    return model


def fit(draws, folder, model, **options):
    options = QUIET | {"nuts_sampler": "pymc", "cores": 1, "tune": 100} | options
    return mt.sample(draws, model=model, checkpoint=folder, **options)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    fit(100, folder, forecast())
    return folder


@pytest.mark.parametrize("change", [{"new_x": 2.001}, {"link": pm.math.exp}])
def test_a_changed_deterministic_is_refused(saved, change):
    with pytest.raises(ValueError, match="'forecast'"):
        fit(150, saved, forecast(**change))


@pytest.mark.parametrize(("name", "value"), [("target_accept", 0.95), ("random_seed", SEED + 1)])
def test_a_setting_that_cannot_act_is_named(saved, name, value):
    with pytest.warns(mt.TAVCWarning, match=f"{name}={value} has no effect.*another folder"):
        fit(100, saved, forecast(), **{name: value})


@pytest.mark.parametrize(
    "labels",
    [pd.period_range("2020-01", periods=2, freq="M"), pd.interval_range(0, 2), [1.5, np.nan]],
    ids=["periods", "intervals", "nan"],
)
def test_a_run_knows_its_own_labels(labels, tmp_path):
    first = fit(100, tmp_path, forecast(labels=labels))
    idata = fit(150, tmp_path, forecast(labels=labels))
    assert idata.posterior.sizes["draw"] == 150
    assert idata.posterior["side"].to_index().equals(first.posterior["side"].to_index())


def test_many_observations_do_not_hide_a_changed_prior(tmp_path):
    y = np.random.default_rng(0).normal(size=20_000)

    def run(draws, prior_mean):
        def model():
            numpyro.sample("unused", dist.Normal(prior_mean))
            numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal())), obs=y)

        return mt.sample_numpyro(model, draws=draws, tune=100, checkpoint=tmp_path, **QUIET)

    run(100, 0.0)
    with pytest.raises(ValueError, match="'unused'"):
        run(150, 0.01)


def walk(draws, folder, upper=1.0, **options):
    def log_density(x):
        return np.where((x[:, 0] > 0) & (x[:, 0] < upper), 0, -np.inf)

    sampler = emcee.EnsembleSampler(8, 1, log_density, vectorize=True)
    options |= {"draws": draws, "tune": 50, "checkpoint": folder, "progressbar": False}
    return mt.sample_emcee(sampler, START, **options)


@pytest.mark.filterwarnings("ignore::mcmc_tavc.core.report.TAVCWarning")
def test_a_widened_bound_is_refused(tmp_path):
    walk(200, tmp_path)
    assert walk(300, tmp_path).posterior.sizes["draw"] == 300
    with pytest.raises(ValueError, match="another model"):
        walk(400, tmp_path, upper=5)


@pytest.mark.filterwarnings("ignore::mcmc_tavc.core.report.TAVCWarning")
def test_a_job_leaves_alone_a_folder_that_was_made_again(tmp_path, monkeypatch):
    folder, other = tmp_path / "run", tmp_path / "other"
    expected = walk(100, other).posterior["x"].values
    save = Checkpoint.save

    def replacing_the_folder(checkpoint, *args):
        save(checkpoint, *args)
        if other.exists():
            shutil.rmtree(folder)
            other.rename(folder)

    monkeypatch.setattr(Checkpoint, "save", replacing_the_folder)
    assert walk(500, folder, checkpoint_every=0.001).posterior.sizes["draw"] == 500
    assert np.array_equal(mt.read_draws(folder)["x"], expected)


def test_a_job_that_goes_on_still_restarts_lost_chains(tmp_path, monkeypatch):
    # Any start above 0.1 is lost, and the jitter gives nearly half of the chains such a start.
    with pm.Model() as model:
        pm.Poisson("count", pm.math.exp(500 * pm.Normal("growth")), observed=[140, 160])
    options = {"tune": "auto", "chains": 6, "ess": 100}
    with monkeypatch.context() as patch, pytest.warns(mt.TAVCWarning):
        patch.setattr(Tuner, "review", lambda *args: None)  # The job ends before its first review.
        fit(8, tmp_path, model, **options)
    idata = fit(2000, tmp_path, model, **options)
    assert idata.tavc.attrs["target_met"]
    assert idata.tavc["mean"].item() == pytest.approx(np.log(150) / 500, rel=0.01)
