import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import mcmc_tavc as mt
from tests.support import arma, dataset

DATA = dataset().assign(grid=(("chain", "draw", "row", "column"), arma((4, 400, 3, 4), seed=5)))
CHUNKS = {"chain": 3, "draw": 130, "school": 2, "row": 2, "column": 3}
CALLS = [
    mt.mcse,
    mt.ess,
    mt.mean_ci,
    lambda data: mt.tavc(data, "prewhitened", by_chain=True),
    lambda data: mt.tavc(data, "obm", by_chain=True),
    lambda data: mt.mcse(data, "quantile", 0.3, var_names="theta", coords={"school": ["C"]}),
]


def refuse(*args, **kwargs):
    raise AssertionError("Something was computed too early.")


@pytest.mark.parametrize("call", CALLS)
def test_results_stay_lazy_and_equal_those_in_memory(call):
    with dask.config.set(scheduler=refuse):
        lazy = call(DATA.chunk(CHUNKS))
    assert all(array.chunks is not None for array in lazy.values())
    xr.testing.assert_allclose(lazy.compute(), call(DATA), rtol=1e-9)


def test_the_mean_never_joins_chunks_along_draw():
    sizes = []

    class Sizes(dask.callbacks.Callback):
        def _posttask(self, key, result, *rest):
            sizes.append(getattr(result, "size", 0))

    with Sizes():
        mt.mcse(dask.array.random.default_rng(0).normal(size=(2, 9000), chunks=(1, 1000))).compute()
    assert max(sizes) == 1000


def test_on_two_worker_processes():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        xr.testing.assert_allclose(mt.mcse(DATA.chunk(CHUNKS)).compute(), mt.mcse(DATA), rtol=1e-9)
        pd.testing.assert_frame_equal(mt.summary(DATA.chunk(CHUNKS)), mt.summary(DATA))


@pytest.mark.parametrize("call", [*CALLS, mt.summary, lambda data: mt.mcse(data, var_names="mu")])
@pytest.mark.parametrize("flaw", ["interrupted", "one variable ends", "gap", "all nan"])
@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
def test_missing_draws_mean_the_same_as_in_memory(call, flaw):
    early = (DATA["chain"] != 1) | (DATA["draw"] < 200)
    data = {
        "interrupted": DATA.where(early),
        "one variable ends": DATA.assign(mu=DATA["mu"].where(early)),
        "gap": DATA.where(early | (DATA["draw"] >= 390)),
        "all nan": DATA.assign(mu=DATA["mu"] * np.nan),
    }[flaw]
    found = call(data.chunk(CHUNKS))
    expected = call(data)
    if call is mt.summary:
        pd.testing.assert_frame_equal(found, expected)
    else:
        xr.testing.assert_allclose(found.compute(), expected, rtol=1e-9)


def test_the_warning_comes_once_on_computing():
    lazy = mt.mcse(DATA.assign(mu=0 * DATA["mu"]).chunk(CHUNKS))
    with pytest.warns(mt.TAVCWarning, match="'mu': constant") as caught:
        lazy.compute()
    assert len(caught) == 1


@pytest.mark.parametrize("processes", [True, False])
def test_the_warning_reaches_the_caller_of_a_distributed_client_once(processes):
    flawed = DATA[["mu", "theta"]].assign(mu=0 * DATA["mu"]).chunk(draw=200)
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster, Client(cluster):
        # A result that the caller computes further with, and one that we compute ourselves.
        for call in (lambda: (2 * mt.mcse(flawed)).compute(), lambda: mt.summary(flawed)):
            with pytest.warns(mt.TAVCWarning, match="'mu': constant") as caught:
                call()
            assert [each.category for each in caught].count(mt.TAVCWarning) == 1
