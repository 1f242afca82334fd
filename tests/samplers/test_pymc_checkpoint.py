"""What a restarted run of PyMC, nutpie or Bambi holds, and which sampler goes on."""

import json

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.streaming.sampler_sums import SamplerSums
from tests.samplers.contract import assert_described
from tests.samplers.seeds import SEED

QUIET = {"chains": 2, "random_seed": SEED, "quiet": True, "progressbar": False}
NUTPIE_TUNING = "mcmc_tavc.samplers.pymc.nutpie_tuning"
DAYS = pd.date_range("2024-01-01", periods=2)
DATA = np.array([1.0, 2.0])


def two_modes(data=DATA):
    """Its chains stay in the mode that they start in, which shows if they change places."""
    with pm.Model(coords={"day": DAYS}) as model:
        pm.NormalMixture("x", [0.5, 0.5], [-300, 300], 1)
        pm.Normal("y", pm.Normal("mu", 0, [0.01, 100], dims="day"), 100, observed=data, dims="day")
    return model


@pytest.mark.parametrize(("seconds_per_gradient", "sampler"), [(0, "pymc"), (1, "nutpie")])
def test_a_few_draws_of_nutpie_go_on_by_the_quicker_sampler(
    seconds_per_gradient, sampler, tmp_path, monkeypatch
):
    monkeypatch.setattr(f"{NUTPIE_TUNING}.EXTRA_SECONDS_PER_GRADIENT", seconds_per_gradient)
    options = {"model": two_modes(), "nuts_sampler": "nutpie", "checkpoint": tmp_path, **QUIET}
    options["chains"] = 6
    with pytest.warns(mt.TAVCWarning, match="too few draws"):
        first = mt.sample(2, **options)
    idata = mt.sample(200, **options)
    assert idata.tavc.attrs["sampler"] == sampler
    assert_array_equal(idata.posterior["day"], DAYS)
    assert_array_equal(idata.observed_data["y"], DATA)
    assert (abs(idata.posterior["x"] - first.posterior["x"][:, -1]) < 10).all()
    # A metric from the two draws alone would make the trees far longer, or the steps diverge.
    assert idata.sample_stats["n_steps"].mean() < 10
    assert not idata.sample_stats["diverging"].any()
    with pytest.raises(ValueError, match=r"The checkpoint .* other data.*log density"):
        mt.sample(300, **options | {"model": two_modes(DATA + 50)})


# PyMC 6 deprecates this argument, but it is the user who passes it.
@pytest.mark.filterwarnings("ignore:.*log_likelihood:FutureWarning")
def test_a_restarted_run_has_the_log_likelihood_of_every_draw(nuts, tmp_path):
    options = {"chains": 2, "checkpoint": tmp_path, "idata_kwargs": {"log_likelihood": True}}
    mt.sample(20, **nuts(**options))
    for _ in ("going on", "finished"):
        idata = mt.sample(40, **nuts(**options))
        expected = stats.norm.logpdf([0.5, 1.5], idata.posterior["sigma"].values[..., None])
        assert_allclose(idata.log_likelihood["y"], expected)
        assert idata.constant_data["noise"] == 1


def test_what_could_not_go_on_is_refused_before_sampling(nuts, tmp_path):
    with pytest.raises(ValueError, match="var_names leaves out 'z'"):
        mt.sample(**nuts(var_names=["sigma"], checkpoint=tmp_path))


def test_a_discarded_attempt_leaves_the_folder(model, tmp_path, monkeypatch):
    def discard_late(tuner, length, status, judge):
        if tuner.plan.number == 0 and length >= 100:
            assert mt.read_draws(tmp_path).sizes["draw"] > 0
            tuner.review_tuning([SamplerSums(step_count=1, steps=1000)])

    monkeypatch.setattr(Tuner, "review", discard_late)
    options = {"model": model, "tune": "auto", "nuts_sampler": "pymc", "cores": 1, **QUIET}
    options |= {"checkpoint": tmp_path, "ess": 1e5}
    with pytest.warns(mt.TAVCWarning, match="cap of 150"):
        first = mt.sample(150, **options)
    assert [each["kept"] for each in json.loads(first.tavc.attrs["tuning"])] == [False, True]
    xr.testing.assert_equal(mt.read_draws(tmp_path), group_of(first, "posterior"))
    with pytest.warns(mt.TAVCWarning, match="cap of 200"):
        idata = mt.sample(200, **options)
    assert_described(idata)
    step_sizes = idata.sample_stats["step_size_bar"]
    assert_allclose(step_sizes[:, -1], step_sizes[:, 0])


def test_bambi_goes_on_from_a_checkpoint_and_predicts(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(10, 1, 50)})
    data["y"] = 1 + 2 * data["x"] + rng.normal(size=50)
    model = bambi.Model("y ~ x", data)
    options = {"model": model, "tune": 200, "checkpoint": tmp_path, **QUIET}
    mt.sample(100, **options)
    for _ in ("going on", "finished"):
        idata = mt.sample(400, **options)
        model.predict(idata)
        predicted = idata.posterior["mu"].isel(draw=slice(100, None)).mean(("chain", "draw"))
        assert_allclose(
            predicted, np.polyval(np.polyfit(data["x"], data["y"], 1), data["x"]), atol=0.2
        )
