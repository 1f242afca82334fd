import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from tests.support import arma, dataset, fed

DATA = dataset(draws=1000).assign(count=lambda data: (3 * data["mu"]).astype(int))


def feed(monitor, start, stop):
    for chain in range(4):
        monitor.extend(chain, DATA.isel(chain=chain, draw=slice(start, stop)))
    return monitor


@settings(max_examples=10)
@given(keep=st.integers(100, 600), cut=st.integers(0, 1000))
def test_kept_draws_are_an_even_thinning_and_the_mean_uses_all(keep, cut):
    monitor = feed(feed(mt.Monitor(keep=keep), 0, cut), cut, 1000)
    kept = monitor.draws
    assert keep / 2 < kept.sizes["draw"] <= keep
    xr.testing.assert_identical(kept, DATA.isel(draw=slice(None, None, int(kept["draw"][1]))))
    table = monitor.summary()
    assert_allclose(table["mcse_mean"], mt.summary(DATA)["mcse_mean"])
    for column in ("ess_bulk", "ess_tail", "r_hat"):
        assert_allclose(table[column], mt.summary(kept)[column])


def test_kept_draws_survive_checkpoints_pickles_and_merging(tmp_path):
    feed(mt.Monitor(keep=100), 0, 333).save(tmp_path / "run.nc")
    monitor = pickle.loads(pickle.dumps(mt.Monitor.load(tmp_path / "run.nc")))
    monitor = mt.Monitor.merge([feed(monitor, 333, 1000), mt.Monitor(keep=100)])
    whole = feed(mt.Monitor(keep=100), 0, 1000)
    xr.testing.assert_identical(monitor.draws, whole.draws)
    pd.testing.assert_frame_equal(monitor.summary(), whole.summary())


def test_chains_of_unequal_length_are_thinned_alike():
    draws = arma((2, 1000))
    kept = fed(mt.Monitor(keep=100), {"x": [draws[0], draws[1, :400]]}).draws["x"]
    assert_allclose(kept[1].dropna("draw"), draws[1, :400:16])


def test_memory_stays_bounded():
    monitor, rng, sizes = mt.Monitor(keep=100), np.random.default_rng(0), []
    for _ in range(40):
        monitor.extend(0, {"x": rng.normal(size=(5000, 2))})
        sizes.append(monitor.nbytes)
    assert max(sizes) < 1.3 * sizes[0]


def test_the_verdict_says_what_it_is_about():
    signs = np.random.default_rng(0).choice([-1, 1], (4, 1000))
    slow_tails = {"x": signs * np.exp(arma((4, 1000), [0.95]) / 4)}
    rule = mt.StopRule(ess=1000, rhat=None)
    assert "about the mean" in str(fed(mt.Monitor(stop=rule), slow_tails).status)
    status = fed(mt.Monitor(stop=rule, keep=1000), slow_tails).status
    assert not status.target_met
    assert "tail ESS" in status.message


def test_what_needs_kept_draws_says_so():
    with pytest.raises(ValueError, match="pass keep="):
        mt.Monitor(stop=mt.StopRule(ess=400, ess_of=["tail"]))
    with pytest.raises(ValueError, match="keep=500 at least"):
        mt.Monitor(stop=mt.StopRule(ess=1000), chains=4, keep=499)
    with pytest.raises(ValueError, match="keep="):
        _ = mt.Monitor().draws
