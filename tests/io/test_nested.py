"""A nested sampler's points are no chain, and have no burn-in."""

import numpy as np
import pandas as pd
import pytest

import mcmc_tavc as mt
from mcmc_tavc.data.inputs import select_draws


def nested_points(live=100, dead=900):
    """Points for a standard normal likelihood, under a flat prior on (-10, 10)."""
    rng = np.random.default_rng(0)
    volume = np.exp(-np.cumsum(rng.exponential(1 / live, dead)))
    x = 10 * np.append(volume * rng.choice([-1, 1], dead), volume[-1] * rng.uniform(-1, 1, live))
    weight = np.exp(-(x**2) / 2) * np.append(volume, [volume[-1]] * live)
    return pd.DataFrame({"weight": weight / weight.sum(), "loglike": -(x**2) / 2, "x": x})


def is_marked(data):
    return select_draws(data, {}, weighted=True).from_nested_sampling


@pytest.mark.parametrize("sign", [1, -2])
@pytest.mark.parametrize("names", ["header", "paramnames", "none"])
def test_auto_drops_nothing(write, names, sign):
    points = nested_points()
    points["loglike"] *= sign
    path = write("run.txt", points.to_csv(sep=" ", index=False, header=names == "header"))
    if names == "paramnames":
        write("run.paramnames", "x\n")
    weights = "x[0]" if names == "none" else "weight"
    with pytest.warns(mt.TAVCWarning, match="nested sampler.*no burn-in") as caught:
        found = mt.read_draws(path, "auto", weights)
    assert "draw_column" not in str(caught[0].message)
    assert found.sizes["draw"] == 1000
    assert is_marked(found)


def test_the_mark_stays_with_the_draws(tmp_path):
    with pytest.warns(mt.TAVCWarning, match="drops are part of the posterior mass"):
        found = mt.read_draws(nested_points(), burn_in=10, weights="weight")
    assert found.sizes["draw"] == 990
    assert is_marked(found["x"].isel(draw=slice(5, None)))
    found.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    assert mt.read_draws(tmp_path / "run.nc", burn_in="auto").sizes["draw"] == 990


def test_resampled_points_are_told_by_their_files_name(write):
    points = nested_points()
    resampled = points.sample(500, weights="weight", replace=True, random_state=0).sort_index()
    text = resampled[["x", "loglike"]].to_csv(sep=" ", index=False, header=False)
    with pytest.warns(mt.TAVCWarning, match="nested sampler"):
        assert is_marked(mt.read_draws(write("post_equal_weights.dat", text)))


@pytest.mark.parametrize(("climb", "weights"), [(1000, [1, 2]), (200, [0.5, 1.5])])
def test_a_chain_that_climbs_is_not_nested_sampling(climb, weights):
    rng = np.random.default_rng(0)
    x = np.append(np.linspace(50, 3, climb), rng.normal(size=1000 - climb))
    frame = pd.DataFrame({"weight": rng.choice(weights, 1000), "minuslogpost": x**2 / 2, "x": x})
    assert not is_marked(mt.read_draws(frame, weights="weight"))


@pytest.mark.filterwarnings("ignore:.*nested sampler")
def test_no_report_takes_the_points_for_a_chain():
    found = mt.read_draws(nested_points(), weights="weight")
    assert mt.burn_in(found) == 0
    assert set(mt.summary(found)["reason"]) == {"nested sampling is not a Markov chain"}
    diagnosis = mt.diagnose(found)
    assert diagnosis.ok
    assert "burn-in" not in str(diagnosis)
