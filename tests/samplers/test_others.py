import signal
import tracemalloc

import emcee
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names

START = np.random.default_rng(0).normal(size=(12, 2))


def schools(location, *, count):
    sigma = numpyro.sample("sigma", dist.Gamma(5, 5))
    z = numpyro.sample("z", dist.Normal().expand([count]))
    numpyro.deterministic("theta", location + sigma * z)


def test_numpyro_stops_with_all_its_constrained_draws():
    idata = mt.sample_numpyro(
        numpyro.infer.NUTS(schools),
        10.0,
        model_kwargs={"count": 2},
        stop=mt.StopRule(ess=2000),
        tune=200,
        random_seed=0,
        dims={"theta": ["side"]},
        coords={"side": ["left", "right"]},
    )
    table = mt.summary(idata)
    assert idata.tavc.attrs["target_met"] == 1
    assert idata.sample_stats["diverging"].shape == idata.posterior["sigma"].shape
    assert_allclose(idata.tavc["mcse_mean"], table["mcse_mean"], rtol=1e-9)
    assert (table["ess_mean"] >= 2000).all()
    for label, mean in {"sigma": 1, "theta[left]": 10}.items():
        assert abs(table.loc[label, "mean"] - mean) < 4 * table.loc[label, "mcse_mean"]


def test_numpyro_reaches_a_cap_that_is_no_whole_chunk():
    with pytest.warns(mt.TAVCWarning, match="cap of 130"):
        idata = mt.sample_numpyro(
            schools,
            0.0,
            model_kwargs={"count": 1},
            stop=mt.StopRule(ess=1e6),
            draws=130,
            tune=50,
            chains=1,
        )
    assert idata.posterior["z"].shape == (1, 130, 1)


def ensemble(log_density=lambda x: -0.5 * (x * x).sum(axis=1)):
    sampler = emcee.EnsembleSampler(12, 2, log_density, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    return sampler


def test_emcee_gives_the_same_answer_with_and_without_its_draws():
    options = {"stop": mt.StopRule(ess=500), "tune": 200, "names": ["a", "b"]}
    sampler = ensemble()
    stored, bare = (
        mt.sample_emcee(sampler, START, **options),
        mt.sample_emcee(ensemble(), START, store=False, **options),
    )
    assert_allclose(stored.posterior["b"], sampler.get_chain()[..., 1].T)
    assert group_names(bare) == ["tavc"]
    assert_allclose(bare.tavc["mcse_mean"], mt.mcse(stored).to_dataarray(), rtol=1e-9)
    assert_allclose(bare.tavc["r_hat"], stored.tavc["r_hat"])
    assert (abs(bare.tavc["mean"]) < 4 * bare.tavc["mcse_mean"]).all()
    assert bare.tavc.attrs["target_met"] == 1


def test_emcee_without_a_store_needs_constant_memory():
    def peak(draws):
        tracemalloc.start()
        mt.sample_emcee(ensemble(), START, draws=draws, tune=0, store=False, progressbar=False)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(100)
    assert peak(5000) - peak(500) < 0.2 * 4500 * START.nbytes


def test_a_drifting_ensemble_does_not_stop():
    with pytest.warns(mt.TAVCWarning, match="R-hat"):
        idata = mt.sample_emcee(
            ensemble(), START + 1000, stop=mt.StopRule(ess=1, min_draws=50), draws=80, tune=0
        )
    assert (idata.tavc["r_hat"] > 1.01).all()


def test_ctrl_c_keeps_emcees_draws():
    calls = iter(range(10**6))

    def log_density(x):
        if next(calls) == 701:
            signal.raise_signal(signal.SIGINT)
        return -0.5 * (x * x).sum(axis=1)

    with pytest.warns(mt.TAVCWarning, match="interrupted at 350"):
        idata = mt.sample_emcee(ensemble(log_density), START, tune=0)
    assert idata.posterior["x"].shape == (12, 350, 2)
