import signal
import tracemalloc

import emcee
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names
from tests.samplers.adapters import START, ensemble

QUIET = {"tune": 0, "progressbar": False}


def normal(x):
    return -0.5 * (x * x).sum(axis=1)


def pressing(call, action):
    calls = iter(range(10**6))

    def log_density(x):
        if next(calls) == call:
            action()
        return normal(x)

    return log_density


def test_it_gives_the_same_answer_with_and_without_its_draws():
    options, sampler = {"draws": 600, "tune": 200, "names": ["a", "b"]}, ensemble()
    stored = mt.sample_emcee(sampler, START, **options)
    bare = mt.sample_emcee(ensemble(), START, store=False, **options)
    assert_allclose(stored.posterior["b"], sampler.get_chain()[..., 1].T)
    assert_allclose(stored.sample_stats["lp"], sampler.get_log_prob().T)
    assert group_names(bare) == ["tavc"]
    assert_allclose(bare.tavc["mcse_mean"], mt.mcse(stored).to_dataarray(), rtol=1e-9)


def test_without_its_draws_the_verdict_is_about_the_mean():
    bare = mt.sample_emcee(ensemble(), START, stop=mt.StopRule(ess=100), store=False)
    assert "Target met" in bare.tavc.attrs["status"]
    assert "about the mean" in bare.tavc.attrs["status"]


@pytest.mark.parametrize("options", [{"store": False}, {"keep": 100}])
def test_memory_is_constant(options):
    start = np.random.default_rng(0).normal(size=(12, 6))

    def peak(draws):
        sampler = emcee.EnsembleSampler(12, 6, normal, vectorize=True)
        tracemalloc.start()
        mt.sample_emcee(sampler, start, draws=draws, **QUIET, **options)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert -peak(700) + peak(1900) < 0.4 * 1200 * start.nbytes


def test_a_drifting_ensemble_does_not_stop():
    with pytest.warns(mt.TAVCWarning, match="not met.* had not settled"):
        idata = mt.sample_emcee(
            ensemble(), START + 1000, stop=mt.StopRule(ess=1, min_draws=50), draws=80, tune=0
        )
    assert (idata.tavc["r_hat"] > 1.01).all()


def test_the_sampler_goes_on_from_its_last_step():
    plain, sampler = ensemble(), ensemble()
    plain.run_mcmc(START, 260)
    mt.sample_emcee(sampler, START, draws=100, **QUIET)
    sampler.run_mcmc(None, 60)
    idata = mt.sample_emcee(sampler, None, draws=100, **QUIET)
    assert_allclose(sampler.get_chain(), plain.get_chain())
    assert_allclose(idata.posterior["x"], plain.get_chain(discard=160).swapaxes(0, 1))
    with pytest.raises(ValueError, match="no last step"):
        mt.sample_emcee(ensemble(), None)


def test_ctrl_c_keeps_the_draws_and_a_sampler_that_can_go_on():
    sampler = ensemble(pressing(701, lambda: signal.raise_signal(signal.SIGINT)))
    with pytest.warns(mt.TAVCWarning, match="interrupted at 350"):
        idata = mt.sample_emcee(sampler, START, tune=0)
    assert idata.posterior["x"].shape == (8, 350, 2)
    sampler.run_mcmc(None, 5)
    assert sampler.iteration == 355


def test_an_error_in_the_model_carries_the_draws_so_far():
    with pytest.raises(ZeroDivisionError) as caught, pytest.warns(mt.TAVCWarning, match="failed"):
        mt.sample_emcee(ensemble(pressing(301, lambda: 1 / 0)), START, **QUIET)
    assert caught.value.idata.posterior.sizes["draw"] == 150


def test_a_warning_made_an_error_carries_the_draws():
    with pytest.raises(mt.TAVCWarning) as caught:
        mt.sample_emcee(ensemble(), START, stop=mt.StopRule(ess=1e6), draws=100, **QUIET)
    assert caught.value.idata.tavc.attrs["stopped_by"] == "cap"


def test_blobs_and_names_with_slashes_come_back():
    sampler = ensemble(lambda x: np.c_[normal(x), x[:, 0] + 1], blobs_dtype=[("shifted", float)])
    idata = mt.sample_emcee(
        sampler, START, draws=100, names=["Rp/Rs", "b"], monitor_vars="Rp/Rs", **QUIET
    )
    (name,) = idata.tavc["parameter"].values
    assert_allclose(idata.sample_stats["shifted"], idata.posterior[name] + 1)


def test_another_density_or_shape_is_not_resumed():
    idata = mt.sample_emcee(ensemble(), START, draws=100, **QUIET)
    with pytest.raises(ValueError, match="log density"):
        mt.sample_emcee(ensemble(lambda x: 2 * normal(x)), None, resume=idata)
    with pytest.raises(ValueError, match="only one of the two has 'a'"):
        mt.sample_emcee(ensemble(), None, resume=idata, names=["a", "b"])


@pytest.mark.parametrize("written_by", ["emcee", "sample_emcee"])
def test_the_draws_of_a_reopened_file_count(written_by, tmp_path):
    def sampler():
        return ensemble(backend=emcee.backends.HDFBackend(tmp_path / "run.h5"))

    if written_by == "emcee":
        sampler().run_mcmc(START, 30)
    else:
        mt.sample_emcee(sampler(), START, draws=20, tune=10, progressbar=False)
    idata = mt.sample_emcee(sampler(), None, draws=5, tune=10, progressbar=False)
    assert_allclose(idata.posterior["x"], sampler().get_chain()[-25:].swapaxes(0, 1))
