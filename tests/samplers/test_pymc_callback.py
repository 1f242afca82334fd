import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import mcmc_tavc as mt
from tests.samplers.seeds import SEED


def assert_describes(callback, idata):
    xr.testing.assert_allclose(callback.mcse(), mt.mcse(idata), rtol=1e-9)
    assert callback.divergences == int(idata.sample_stats.get("diverging", xr.DataArray(0)).sum())


@pytest.mark.parametrize("cores", [1, 2])
def test_it_equals_the_stored_result_with_labels_and_without_tuning(nuts, cores):
    callback = mt.TAVCCallback()
    idata = pm.sample(333, chains=2, cores=cores, callback=callback, **nuts())
    assert_describes(callback, idata)
    assert set(callback.summary().index) == {
        "sigma",
        "z[left]",
        "z[right]",
        "theta[left]",
        "theta[right]",
    }
    assert callback.n_draws == {0: 333, 1: 333}
    copy = pickle.loads(pickle.dumps(callback))
    pd.testing.assert_frame_equal(copy.summary(), callback.summary())


@pytest.mark.parametrize("metropolis", [False, True])
def test_discrete_variables_compound_steps_and_divergences(metropolis):
    callback = mt.TAVCCallback()
    with pm.Model():
        pm.Poisson("k", 3)
        pm.Bernoulli("b", 0.4)
        # NUTS diverges at this wall with any seed, and does not get stuck as in a funnel.
        pm.Potential("wall", pm.math.switch(pm.Normal("x") > 1.2, -np.inf, 0))
        options = {"step": pm.Metropolis()} if metropolis else {}
        idata = pm.sample(
            400,
            tune=100,
            chains=2,
            cores=1,
            callback=callback,
            random_seed=SEED,
            quiet=True,
            **options,
        )
    assert_describes(callback, idata)
    assert (callback.divergences > 0) != metropolis


def test_a_second_run_is_refused_and_the_first_kept(nuts):
    callback = mt.TAVCCallback()
    idata = pm.sample(100, chains=1, callback=callback, **nuts())
    with pytest.raises(RuntimeError, match="already holds a run"):
        pm.sample(100, chains=1, callback=callback, **nuts())
    assert_describes(callback, idata)


def test_stopping_repeats_whether_or_not_it_is_read_meanwhile(nuts):
    lengths, histories, counted = [], [], []
    for read in (False, True):
        callback = mt.TAVCCallback(stop=mt.StopRule(ess=300), chains=2, cores=2)

        def nosy(trace, draw, callback=callback, read=read):
            callback(trace=trace, draw=draw)
            if read and not draw.tuning and draw.draw_idx % 20 == 0:
                counted.append((callback.n_draws[draw.chain], draw.draw_idx - 99))

        idata = pm.sample(5000, chains=2, cores=2, callback=nosy, **nuts())
        assert_describes(callback, idata)
        assert callback.should_stop
        lengths.append(idata.posterior.sizes["draw"])
        histories.append(callback.history["draws"].values.tolist())
    assert lengths[0] == lengths[1] < 5000
    assert histories[0] == histories[1]
    assert {seen - drawn for seen, drawn in counted} == {0}


def test_mistakes_show_before_there_is_a_run_to_lose(nuts):
    with pytest.raises(ValueError, match="chains= and cores="):
        mt.TAVCCallback(stop=mt.StopRule(ess=100))
    with pytest.raises(KeyError, match=r"'sigma_log__'.*'sigma'"):
        pm.sample(100, chains=1, callback=mt.TAVCCallback("sigma_log__"), **nuts())


def test_a_sampler_that_never_calls_back_is_explained(model):
    callback = mt.TAVCCallback()
    step = pm.DEMetropolis(model=model)
    pm.sample(20, tune=5, chains=6, cores=1, step=step, callback=callback, model=model, quiet=True)
    with pytest.raises(RuntimeError, match="DEMetropolis"):
        callback.summary()


def test_a_zarr_trace_is_watched_but_not_stopped(nuts):
    try:
        from pymc.backends.zarr import ZarrTrace

        trace = ZarrTrace()
    except (ImportError, RuntimeError):
        pytest.skip("This PyMC does not support this Zarr.")
    callback = mt.TAVCCallback(stop=mt.StopRule(ess=10, min_draws=20), chains=1, cores=1)
    with pytest.warns(mt.TAVCWarning, match="only watched"):
        idata = pm.sample(130, chains=1, callback=callback, trace=trace, **nuts())
    assert callback.n_draws == {0: 130}
    xr.testing.assert_allclose(callback.mcse(), mt.mcse(idata).compute(), rtol=1e-9)
