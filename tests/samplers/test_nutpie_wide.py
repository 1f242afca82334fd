"""Wide variables bypass the trace of nutpie. Plain ``pm.sample`` tells what they must be."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.samplers.pymc.nutpie_rows import draw_writer
from mcmc_tavc.samplers.pymc.nutpie_wide import WIDE, WideDraws
from tests.samplers.seeds import SEED

OPTIONS = {"nuts_sampler": "nutpie", "random_seed": SEED, "chains": 3, "progressbar": False}


@cache
def model():
    """Wide and narrow variables alternate. Some have labels, and one has a transform."""
    coords = {"site": [f"s{number}" for number in range(WIDE)], "side": ["left", "right"]}
    with pm.Model(coords=coords) as made:
        shift = pm.Normal("shift", pm.Data("centre", 3.0))
        size = pm.LogNormal("size", 0, 0.1, dims="site")
        sides = pm.Normal("sides", dims="side")
        pm.Deterministic("table", size[:, None] * sides + shift, dims=("site", "side"))
        pm.Deterministic("unlabelled", size[None, :] + np.arange(3)[:, None])
        pm.Deterministic("total", size.sum())
    return made


@pytest.fixture
def storages(monkeypatch):
    made = []
    narrow_model = WideDraws.narrow_model
    monkeypatch.setattr(
        WideDraws, "narrow_model", lambda self: made.append(self) or narrow_model(self)
    )
    return made


def assert_rows_belong_together(posterior):
    expected = posterior["size"] * posterior["sides"] + posterior["shift"]
    assert_allclose(posterior["table"], expected, atol=1e-12)
    assert_allclose(posterior["total"], posterior["size"].sum("site"))


@cache
def plain_result():
    arguments = {"tune": 100, "discard_tuned_samples": False, "compute_convergence_checks": False}
    return pm.sample(60, model=model(), **arguments, **OPTIONS)


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("cores", [1, 3])
def test_the_result_is_that_of_pymc(cores, storages):
    """With one core, a single thread draws all chains in turn."""
    plain = plain_result()
    arguments = {"tune": 100, "discard_tuned_samples": False, "cores": cores}
    ours = mt.sample(60, model=model(), **arguments, **OPTIONS)
    assert storages
    assert set(group_names(plain)) <= set(group_names(ours))
    for name in ("posterior", "warmup_posterior"):
        own, expected = group_of(ours, name), group_of(plain, name)
        assert list(own) == list(expected)
        xr.testing.assert_equal(own.coords.to_dataset(), expected.coords.to_dataset())
        assert_rows_belong_together(own)
    # Two compiled functions may differ in the last bits, after which the chains drift apart.
    first, expected = (
        group_of(each, "warmup_posterior").isel(draw=[0, 1]) for each in (ours, plain)
    )
    xr.testing.assert_allclose(first, expected)


def test_a_run_is_judged_saved_and_continued(tmp_path, storages):
    arguments = {"model": model(), "tune": "auto", "ess": 200, "checkpoint": tmp_path, **OPTIONS}
    with pytest.warns(mt.TAVCWarning, match="cap of 40 "):
        first = mt.sample(40, **arguments)
    xr.testing.assert_equal(mt.read_draws(tmp_path)["table"], first.posterior["table"])

    result = mt.sample(**arguments)
    assert storages
    assert result.tavc.attrs["target_met"]
    assert_rows_belong_together(group_of(result, "posterior"))
    table = mt.summary(result, round_to="none").loc[result.tavc["parameter"].values]
    assert_allclose(result.tavc["mean"], table["mean"])
    assert abs(table["mean"]["shift"] - 3) < 5 * table["mcse_mean"]["shift"]


def test_nutpie_stores_the_draws_if_no_room_can_be_reserved(monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    monkeypatch.setattr(WideDraws, "__init__", refuse)
    result = mt.sample(model=model(), ess=100, rhat=None, tune=200, **OPTIONS)
    assert_rows_belong_together(group_of(result, "posterior"))


def test_labels_of_a_wrong_length_are_refused_before_sampling(storages):
    with pm.Model(coords={"site": range(WIDE + 1)}):
        pm.Deterministic("twice", 2 * pm.Normal("x", shape=WIDE), dims="site")
        with pytest.raises(RuntimeError, match="site"):
            mt.sample(ess=100, monitor_vars="x", **OPTIONS)
    assert not storages


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
def test_a_draw_that_finds_no_row_gives_nutpie_an_error_code(storages):
    mt.sample(20, model=model(), tune=20, **OPTIONS)  # This fills every lane.
    narrow = storages[0].narrow_model()
    sizes = (narrow.n_dim, narrow.n_expanded)
    position, out = (np.ctypeslib.as_ctypes(np.zeros(size)) for size in sizes)
    assert draw_writer().ctypes(*sizes, position, out, narrow.user_data.ctypes.data) < 0
