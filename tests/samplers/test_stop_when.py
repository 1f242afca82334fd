import threading
import warnings

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names, group_of
from tests.samplers.contract import assert_described, assert_met_by_arviz, length
from tests.samplers.seeds import SEED

RULE = mt.StopRule(ess=300)
QUICK = {"tune": 300, "chains": 2, "random_seed": SEED, "progressbar": False}


def test_it_restores_pymc_and_leaves_other_threads_alone(nuts):
    before, found = (pm.sample, pm.sampling.mcmc.init_traces, bambi.Model.fit), []
    thread = threading.Thread(target=lambda: found.append(pm.sample(30, chains=1, **nuts())))
    with pytest.raises(ZeroDivisionError), mt.stop_when(mt.StopRule(ess=1e6)):
        thread.start()
        thread.join()
        found.append(mt.sample(40, chains=1, **nuts()))
        _ = 1 / 0
    assert [length(each) for each in found] == [30, 40]
    assert "tavc" not in group_names(found[0])
    assert (pm.sample, pm.sampling.mcmc.init_traces, bambi.Model.fit) == before


def test_a_block_that_never_samples_says_so():
    with pytest.warns(mt.TAVCWarning, match="nothing was stopped"), mt.stop_when(RULE):
        pass


def test_a_missing_part_of_pymc_is_told_before_sampling(nuts, monkeypatch):
    monkeypatch.delattr(pm.sampling.parallel.ProcessAdapter, "recv_draw")
    with pytest.raises(RuntimeError, match=r"cannot watch pymc .*recv_draw"):
        mt.sample(stop=RULE, **nuts())


def regression(formula, priors=None):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(10, 1, 80), "g": list("abcdefgh") * 10})
    data["y"] = 1 + 2 * data["x"] + np.tile(rng.normal(size=8), 10) / 3 + rng.normal(size=80)
    return bambi.Model(formula, data, priors=priors), data


def from_bambi(caught):
    return [each for each in caught if "/bambi/" in each.filename]


def test_bambi_in_the_block_is_judged_by_the_intercept_that_the_user_gets():
    model, data = regression("y ~ x")
    with mt.stop_when(RULE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FutureWarning)
        idata = model.fit(**QUICK)
    with warnings.catch_warnings(record=True) as of_bambi:
        warnings.simplefilter("always", FutureWarning)
        model.fit(draws=10, **QUICK)
    assert len(from_bambi(caught)) <= len(from_bambi(of_bambi))
    assert_described(idata)
    assert_met_by_arviz(idata, 300)
    least_squares = np.polyfit(data["x"], data["y"], 1)[1]
    assert idata.tavc["mean"].sel(parameter="Intercept") == pytest.approx(least_squares, abs=0.3)


def test_a_bambi_model_is_sampled_and_resumed_directly():
    # This prior keeps the groups' sd away from 0, so there is no funnel.
    group_sd = bambi.Prior("Gamma", alpha=20, beta=60)
    model, _ = regression("y ~ x + (1|g)", {"1|g": bambi.Prior("Normal", mu=0, sigma=group_sd)})
    options = {"model": model, "nuts": {"target_accept": 0.95}, **QUICK}
    first = mt.sample(200, **options)
    draws = group_of(first, "posterior").copy()
    model.predict(first, kind="response")
    idata = mt.sample(resume=first, stop=RULE, **options)
    assert_described(idata)
    assert idata.tavc.attrs["target_met"] == 1
    xr.testing.assert_equal(group_of(idata, "posterior").isel(draw=slice(200)), draws)
    model.predict(idata)
    assert idata.posterior["mu"].sizes["draw"] == length(idata)
