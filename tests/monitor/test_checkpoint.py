import subprocess
import sys
import time

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmc_tavc as mt
from tests.support import STREAMING, dataset

DATA = dataset()
RULE = mt.StopRule(ess=300, mcse={"theta": np.array([0.1, 0.2, 0.3])})


def feed(monitor, draws, data=DATA):
    for chain in range(4):
        monitor.extend(chain, data.isel(chain=chain, draw=draws))
    return monitor


@pytest.fixture
def saved(tmp_path):
    feed(mt.Monitor(), slice(None)).save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


@pytest.mark.parametrize("estimator", STREAMING)
@pytest.mark.parametrize("cut", [0, 133])
def test_resuming_equals_not_stopping(tmp_path, estimator, cut):
    monitor = mt.Monitor(["theta"], estimator, RULE, 4)
    if cut:
        feed(monitor, slice(cut))
    monitor.save(tmp_path / "run.nc")
    resumed, monitor = (
        feed(m, slice(cut, None)) for m in (mt.Monitor.load(tmp_path / "run.nc"), monitor)
    )
    pd.testing.assert_frame_equal(resumed.summary(), monitor.summary(), check_exact=True)
    xr.testing.assert_identical(resumed.history, monitor.history)
    assert (resumed.status, resumed.stop, resumed.chains) == (monitor.status, RULE, 4)
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


@pytest.mark.parametrize(
    "labels",
    [["ä/b", "$", ""], [0.5, 1.5, 2.5], pd.date_range("2020", periods=3), [True, False, None]],
)
def test_any_names_and_labels_survive(tmp_path, labels):
    monitor = feed(mt.Monitor(), slice(None), DATA.assign_coords(school=labels).rename(mu="m::a/μ"))
    monitor.save(tmp_path / "run.nc")
    xr.testing.assert_identical(mt.Monitor.load(tmp_path / "run.nc").mcse(), monitor.mcse())


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match=r"run\.nc.*truncated"):
        mt.Monitor.load(saved)


def test_foreign_newer_and_altered_files(saved, tmp_path):
    DATA.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="not a checkpoint"):
        mt.Monitor.load(tmp_path / "draws.nc")
    with pytest.raises(FileNotFoundError):
        mt.Monitor.load(tmp_path / "absent.nc")
    with h5netcdf.File(saved, "a") as file:
        file["origin"][0, 0] = 7.0
    with pytest.raises(ValueError, match="damaged"):
        mt.Monitor.load(saved)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        mt.Monitor.load(saved)


SAVE_FOREVER = """
import sys, numpy as np, mcmc_tavc as mt
monitor = mt.Monitor()
while True:
    monitor.extend(0, {"x": np.random.default_rng().normal(size=(20, 3000))})
    monitor.save(sys.argv[1])
"""


def test_a_kill_while_saving_leaves_the_last_checkpoint(tmp_path):
    path, deadline = tmp_path / "run.nc", time.monotonic() + 120
    with subprocess.Popen([sys.executable, "-c", SAVE_FOREVER, path]) as process:
        while not (path.exists() and any(tmp_path.glob("*.tmp"))) and time.monotonic() < deadline:
            time.sleep(0.001)
        process.kill()
    assert np.isfinite(mt.Monitor.load(path).mcse()["x"]).all()
