"""A refit compiles nothing, and never uses a function of a model that has changed since."""

import gc
import weakref

import jax
import numba
import numpy as np
import numpyro
import nutpie
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pytensor.compile import FunctionMaker

import mcmc_tavc as mt
from mcmc_tavc.samplers.pymc.nutpie_rows import draw_writer
from tests.samplers.seeds import SEED

QUICK = {"ess": 200, "tune": "auto", "chains": 2, "random_seed": SEED, "progressbar": False}
SAMPLERS = pytest.mark.parametrize("sampler", ["nutpie", "pymc"])


def assert_mean(idata, name, expected):
    row = idata.tavc.sel(parameter=name)
    assert idata.tavc.attrs["target_met"]
    assert abs(row["mean"] - expected) < 5 * row["mcse_mean"]


def conjugate(observed, prior_mean=0.0):
    """The posterior mean of mu is (prior_mean + sum(observed)) / (1 + len(observed))."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", prior_mean), observed=pm.Data("data", observed))
    return model


@pytest.fixture
def compiled(monkeypatch):
    """Gets an entry for each function that PyTensor compiles, or Numba for nutpie."""
    functions = []
    draw_writer()  # This is ours and serves every model, so it is compiled once after installing.

    def counting(make):
        def stand_in(*args, **kwargs):
            functions.append(1)
            return make(*args, **kwargs)

        return stand_in

    monkeypatch.setattr(FunctionMaker, "__init__", counting(FunctionMaker.__init__))
    monkeypatch.setattr(numba, "cfunc", counting(numba.cfunc))
    return functions


@SAMPLERS
def test_other_rows_of_a_hierarchy_compile_nothing(sampler, compiled):
    with pm.Model(coords={"row": range(6)}):
        group = pm.Data("group", np.arange(6) % 3, dims="row")
        effect = pm.Normal("effect", 0, pm.LogNormal("tau", 0, 0.3), shape=3)
        fitted = pm.Deterministic("fitted", effect[group], dims="row")
        pm.Normal("y", fitted, observed=pm.Data("data", np.zeros(6), dims="row"), dims="row")
        pm.Normal("without_dims", effect[0], 100, observed=pm.Data("other", np.zeros(2)))
        mt.sample(nuts_sampler=sampler, **QUICK)
        groups = np.arange(300) % 3
        pm.set_data({"group": groups, "data": groups - 1.0}, coords={"row": range(100, 400)})
        compiled.clear()
        idata = mt.sample(nuts_sampler=sampler, **QUICK)
    assert not compiled
    assert idata.tavc.attrs["reparam"] == "effect"
    assert_allclose(idata.posterior["effect"].mean(("chain", "draw")), [-1, 0, 1], atol=0.08)
    assert_allclose(idata.posterior["fitted"], idata.posterior["effect"][..., groups])
    assert idata.posterior["row"][0] == 100


@SAMPLERS
def test_each_change_of_the_model_reaches_the_posterior(sampler):
    def fit(model):
        return mt.sample(model=model, nuts_sampler=sampler, **QUICK)

    model = conjugate(np.array([2.0]))
    assert_mean(fit(model), "mu", 1)
    # An equal graph with data of its own, and then the first model again.
    assert_mean(fit(conjugate(np.array([-6.0]))), "mu", -3)
    assert_mean(fit(model), "mu", 1)
    assert_mean(fit(conjugate(np.array([2.0]), prior_mean=8.0)), "mu", 5)

    model["data"].get_value(borrow=True)[:] = 6
    assert_mean(fit(model), "mu", 3)
    with model:
        pm.Potential("tilt", 4 * model["mu"])
    assert_mean(fit(model), "mu", 5)
    with model:
        pm.Deterministic("twice", 2 * pm.Normal("new", 7))
    assert_mean(fit(model), "twice", 14)


@SAMPLERS
def test_a_constant_that_is_changed_in_place_is_not_stale(sampler):
    with pm.Model() as model:
        shift = pm.math.constant(np.array([1.0, 2.0]))
        pm.Normal("x", shift, shape=2)
    mt.sample(model=model, nuts_sampler=sampler, **QUICK)
    shift.data.flags.writeable = True
    shift.data[1] = 9
    assert_mean(mt.sample(model=model, nuts_sampler=sampler, **QUICK), "x[1]", 9)


@SAMPLERS
def test_new_coords_and_options_act(sampler):
    with pm.Model(coords={"side": ["a", "b"]}) as model:
        pm.Deterministic("total", pm.Normal("x", 1, dims="side").sum())
        mt.sample(nuts_sampler=sampler, **QUICK)
        model.set_dim("side", 3, ["u", "v", "w"])
        idata = mt.sample(nuts_sampler=sampler, **QUICK)
        assert_mean(idata, "total", 3)
        assert idata.posterior["side"].values.tolist() == ["u", "v", "w"]
        idata = mt.sample(nuts_sampler=sampler, var_names=["x"], **QUICK)
        assert list(idata.posterior) == ["x"]


@SAMPLERS
def test_no_model_is_kept_alive(sampler):
    model = conjugate(np.array([2.0]))
    mt.sample(model=model, nuts_sampler=sampler, **QUICK)
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_numpyro_compiles_once_for_arguments_of_one_shape():
    def model(y):
        mu = numpyro.sample("mu", numpyro.distributions.Normal())
        numpyro.sample("y", numpyro.distributions.Normal(mu), obs=y)

    events = []

    def note(event, *_, **__):
        events.append(event)

    for _ in range(2):
        mt.sample_numpyro(model, np.full(3, 4.0), **QUICK)
    jax.monitoring.register_event_duration_secs_listener(note)
    idata = mt.sample_numpyro(model, np.full(3, -8.0), **QUICK)
    jax.monitoring.unregister_event_duration_listener(note)
    assert_mean(idata, "mu", -6)
    assert not [event for event in events if "backend_compile" in event]


def test_a_model_that_nutpie_has_compiled(tmp_path):
    model = nutpie.compile_pymc_model(conjugate(np.array([2.0])))
    assert_mean(mt.sample(model=model, **QUICK), "mu", 1)
    assert_mean(mt.sample(model=model.with_data(data=np.full(3, 4.0)), **QUICK), "mu", 3)
    with pytest.raises(ValueError, match="checkpoint"):
        mt.sample(model=model, checkpoint=tmp_path, **QUICK)
