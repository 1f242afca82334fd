import numpy as np
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.core.compiled import compiling

pytestmark = pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
NOISE = np.random.default_rng(0).normal(size=(2, 1000))


def last_bits_vary(value, dtype):
    steps = np.random.default_rng(1).integers(-2, 3, NOISE.shape)
    return (dtype(value) + np.spacing(dtype(value)) * steps).astype(dtype)


def live_mcse(chains):
    monitor = mt.Monitor()
    for index, chain in enumerate(chains):
        monitor.extend(index, {"x": chain})
    return monitor.mcse()["x"]


def recursive_mcse(chains):
    state = mt.RecursiveTAVC()
    state.extend(chains.ravel())
    return state.mcse


def as_dataset(chains):
    return xr.Dataset({"other": (("chain", "draw"), NOISE), "x": (("chain", "draw"), chains)})


WAYS = {
    "streamed": mt.mcse,
    "stored": lambda chains: mt.mcse(chains, estimator="geyer"),
    "beside another variable": lambda chains: mt.mcse(as_dataset(chains))["x"],
    "lazy": lambda chains: mt.mcse(as_dataset(chains).chunk(draw=600))["x"].compute(),
    "summary": lambda chains: mt.summary(as_dataset(chains)).loc["x", "mcse_mean"],
    "recursive": recursive_mcse,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("value", [1.25, -3e-20, 7e20])
def test_a_scalar_that_varies_by_rounding_alone_is_constant(way, dtype, value):
    assert WAYS[way](last_bits_vary(value, dtype)) == 0


@pytest.mark.parametrize("way", ["streamed", "stored"])
def test_the_kernels_find_the_same_constants(way):
    with compiling(True), pytest.warns(mt.TAVCWarning, match="constant"):
        assert WAYS[way](last_bits_vary(1.25, np.float64)) == 0


def test_a_monitor_finds_the_same_constants():
    assert live_mcse(last_bits_vary(1.25, np.float64)) == 0
    assert live_mcse(1e9 + 1e-3 * NOISE) == pytest.approx(1e-3 * mt.mcse(NOISE), rel=0.01)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("offset", "scale", "dtype"),
    [(1e9, 1e-3, float), (0, 1e-100, float), (0, 1e-20, np.float32), (365.25, 1e-3, np.float32)],
)
def test_a_small_but_real_spread_keeps_its_mcse(way, offset, scale, dtype):
    found = WAYS[way]((offset + scale * NOISE).astype(dtype))
    assert float(found) / scale == pytest.approx(float(WAYS[way](NOISE)), rel=0.02)


def test_a_constant_has_no_spread_and_prints_plainly():
    table = mt.summary({"x": last_bits_vary(1.25, np.float64)})
    assert table.loc["x", "sd"] == 0
    assert "1.25 " in str(table)
    assert "e+00" not in str(table)


def test_a_joint_statistic_leaves_out_a_constant_of_another_precision():
    with pytest.warns(mt.TAVCWarning, match="'x': constant"):
        mt.multi_ess(as_dataset(last_bits_vary(1.25, np.float32)))
