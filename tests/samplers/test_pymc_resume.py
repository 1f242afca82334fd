import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_of
from tests.samplers.contract import assert_described, length
from tests.samplers.seeds import SEED

QUIET = {"chains": 2, "cores": 1, "random_seed": SEED, "quiet": True, "progressbar": False}
RULE = mt.StopRule(ess=800)


def scales(prior_sd=100, data=(0.5, 1.5, 1.0), size=2):
    with pm.Model() as model:
        pm.Normal("wide", 0, prior_sd, shape=size)
        pm.Normal("y", 1, pm.Gamma("sigma", 40, 40), observed=data)
    return model


def ess_per_gradient(idata, draws):
    part = group_of(idata, "posterior").isel(draw=draws)
    ess = mt.ess(part[["wide", "sigma"]], "sd")
    return np.mean([x.mean() for x in ess.values()]) / idata.sample_stats["n_steps"][:, draws].sum()


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_a_plain_result_goes_on_as_well_as_it_began_in_every_group(sampler, tmp_path):
    model, tuned = scales(), []
    first = pm.sample(1500, tune=400, model=model, nuts_sampler=sampler, **QUIET)
    pm.compute_log_likelihood(first, model=model, progressbar=False)
    first.to_netcdf(tmp_path / "run.nc")
    idata = mt.sample(
        1500,
        resume=az.from_netcdf(tmp_path / "run.nc"),
        model=model,
        callback=lambda trace, draw: tuned.append(draw.tuning),
        **QUIET,
    )
    assert_described(idata)
    assert (length(idata), sum(tuned)) == (3000, 0)
    for name in ("posterior", "log_likelihood"):
        new = group_of(idata, name)
        xr.testing.assert_equal(new.isel(draw=slice(1500)), group_of(first, name))
        assert all(values.notnull().all() for values in new.values())
    assert ess_per_gradient(idata, slice(1500, None)) > 0.7 * ess_per_gradient(idata, slice(1500))


def test_a_dense_mass_matrix_is_found_again():
    with pm.Model():
        pm.MvNormal("x", np.zeros(2), [[1, 0.999], [0.999, 1]])
        first = pm.sample(300, tune=600, init="adapt_full", nuts_sampler="pymc", **QUIET)
        idata = mt.sample(300, resume=first, **QUIET)
    before, after = idata.sample_stats["n_steps"].values.reshape(2, 2, 300).mean(axis=(0, 2))
    assert after < 1.5 * before
    assert idata.tavc.attrs["divergences"] == 0


def test_compound_steps_keep_their_scales():
    def model(rate):
        with pm.Model() as built:
            pm.Poisson("k", rate)
            pm.Bernoulli("b", 0.3)
            pm.Normal("x", 0, 50)
        return built

    first = mt.sample(300, tune=800, model=model(400), **QUIET)
    # Chains that run together go on until the target is met, whatever the seed.
    together = QUIET | {"cores": 2}
    idata = mt.sample(resume=first, stop=mt.StopRule(ess=400), model=model(400), **together)
    assert_described(idata)
    scaling = idata.sample_stats["scaling"]
    assert scaling[:, -1].values == pytest.approx(scaling[:, 299].values)
    truth = idata.tavc.sel(parameter=["k", "b", "x"])
    assert (abs(truth["mean"] - [400, 0.3, 0]) < 4 * truth["mcse_mean"]).all()
    with pytest.raises(ValueError, match="log density"):
        mt.sample(resume=first, model=model(401), **QUIET)


@pytest.fixture(scope="module")
def first():
    return pm.sample(100, tune=100, model=scales(), nuts_sampler="pymc", **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prior_sd": 90}, "log density"),
        ({"data": (0.5, 1.5, 1.1)}, "values of 'y'"),
        ({"size": 3}, r"'wide' had the shape \(2,\)"),
    ],
)
def test_another_model_is_refused(first, change, message):
    with pytest.raises(ValueError, match=f"another model.*{message}"):
        mt.sample(resume=first, stop=RULE, model=scales(**change), **QUIET)


def test_what_cannot_be_resumed_is_refused(first):
    with scales():
        with pytest.raises(ValueError, match="holds 2 chains"):
            mt.sample(resume=first, chains=3)
        with pytest.raises(ValueError, match="group posterior"):
            mt.sample(resume=np.zeros((2, 100)))
        pm.Normal("more")
        with pytest.raises(ValueError, match="lacks 'more'"):
            mt.sample(resume=first)
