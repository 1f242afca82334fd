"""``warm_start=`` takes over a tuning, and none of the draws."""

import json
from functools import cache

import arviz as az
import bambi
import numpy as np
import numpyro
import pandas as pd
import pymc as pm
import pytest

import mcmc_tavc as mt
from tests.samplers import schools
from tests.samplers.seeds import SEED
from tests.stan_program import DATA, PROGRAM

QUICK = {"ess": 200, "tune": "auto", "chains": 2, "progressbar": False}
SDS = np.array([0.01, 1, 30])


@cache
def pymc_model(size):
    with pm.Model() as model:
        pm.Normal("mu", pm.Data("centre", 0.0), SDS[:size])
    return model


def numpyro_model(centre, size):
    numpyro.sample("mu", numpyro.distributions.Normal(centre, SDS[:size]))


def fit(sampler, centre, size=3, **more):
    if sampler == "numpyro":
        return mt.sample_numpyro(numpyro_model, centre, size, **QUICK | more)
    pm.set_data({"centre": centre}, model=pymc_model(size))
    return mt.sample(model=pymc_model(size), nuts_sampler=sampler, **QUICK | more)


def attempts(idata):
    return json.loads(idata.tavc.attrs["tuning"])


def assert_centred_on(idata, centre):
    assert idata.tavc.attrs["target_met"]
    assert (abs(idata.tavc["mean"] - centre) < 5 * idata.tavc["mcse_mean"]).all()


@pytest.fixture(scope="module", params=["nutpie", "pymc", "numpyro"])
def earlier(request, tmp_path_factory):
    """The sampler's name, and its fit as read from a file."""
    path = tmp_path_factory.mktemp("warm") / "fit.nc"
    fit(request.param, 0.0, random_seed=SEED).to_netcdf(path)
    return request.param, az.from_netcdf(path)


def test_a_similar_posterior_is_tuned_briefly(earlier):
    sampler, first = earlier
    idata = fit(sampler, 0.01, warm_start=first, random_seed=SEED, chains=4)
    assert_centred_on(idata, 0.01)
    assert attempts(idata)[0]["tune"] < attempts(first)[0]["tune"] / 2
    first_draws = idata.posterior["mu"].values[:, 0, 2]
    assert len(set(first_draws)) == 4
    assert not np.isin(first_draws, first.posterior["mu"]).any()


def test_a_posterior_that_has_moved_is_found_and_that_is_said(earlier):
    sampler, first = earlier
    idata = fit(sampler, 20.0, warm_start=first, random_seed=SEED)
    assert_centred_on(idata, 20)
    assert "has moved" in idata.tavc.attrs["tuning_notes"]


def test_other_shapes_are_tuned_afresh_and_that_is_said(earlier):
    sampler, first = earlier
    idata = fit(sampler, 0.0, size=2, warm_start=first, random_seed=SEED)
    assert_centred_on(idata, 0)
    assert "had the shape (3,)" in idata.tavc.attrs["tuning_notes"]


def test_the_form_of_a_hierarchy_is_taken_over_without_a_pilot():
    with pm.Model():
        theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 10), shape=8)
        pm.Normal("y", theta, schools.ERRORS, observed=schools.EFFECTS)
        first = mt.sample(random_seed=SEED, **QUICK)
        idata = mt.sample(warm_start=first, random_seed=SEED + 1, **QUICK)
        with pytest.raises(ValueError, match="only one of resume= and warm_start="):
            mt.sample(warm_start=first, resume=first)
    schools.assert_right(idata)
    assert attempts(first)[0]["is_pilot"]
    assert not attempts(idata)[0]["is_pilot"]


def test_bambi():
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    first = mt.sample(model=bambi.Model("y ~ x", pd.DataFrame({"x": x + 50, "y": noise})), **QUICK)
    data = pd.DataFrame({"x": x + 50, "y": noise + 0.1 * x})
    idata = mt.sample(model=bambi.Model("y ~ x", data), warm_start=first, **QUICK)
    assert "Warm start" in idata.tavc.attrs["tuning_notes"]
    assert abs(idata.posterior["x"].mean() - np.polyfit(data["x"], data["y"], 1)[0]) < 0.05


def test_cmdstan():
    options = QUICK | {"adapt_delta": 0.95, "random_seed": SEED}
    first = mt.sample_cmdstan(PROGRAM, DATA, **options)
    idata = mt.sample_cmdstan(PROGRAM, DATA | {"y": DATA["y"] + 0.1}, warm_start=first, **options)
    assert attempts(idata)[0]["tune"] < attempts(first)[0]["tune"] / 2
    old, new = (each.tavc.sel(parameter="m") for each in (first, idata))
    assert abs(new["mean"] - old["mean"] - 0.1) < 5 * np.hypot(old["mcse_mean"], new["mcse_mean"])
