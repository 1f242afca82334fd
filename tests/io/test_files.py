import gzip

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from tests.support import arma, dataset, stan_csv

NAMES = ["iter", "Z.1.1", "Z.2.1", "Z.1.2", "Z.2.2", "Z.1.3", "Z.2.3"]
VALUES = arma((1, 60, 7))[0]


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("options", "skipped"),
    [
        ({}, 0),
        ({"warmup": 10}, 10),
        ({"warmup": 10, "flag": "true"}, 10),
        ({"warmup": 10, "thin": 3}, 4),
    ],
)
def test_cmdstan_leaves_warm_up_out_and_fills_arrays_by_column(tmp_path, options, skipped):
    path = tmp_path / "out.csv.gz"
    path.write_bytes(gzip.compress(stan_csv(VALUES, NAMES, **options).encode()))
    found = mt.read_draws(path)
    assert list(found) == ["iter", "Z"]
    assert_array_equal(found["Z"][0], VALUES[skipped:, 1:].reshape(-1, 3, 2).transpose(0, 2, 1))
    assert list(mt.read_draws(path, group="sample_stats")) == ["lp__", "divergent__"]


def test_cmdstan_infinities_and_no_draws(tmp_path):
    text = stan_csv([[np.inf, -np.inf, np.nan]], list("abc")).replace(",inf", ",+inf")
    assert_array_equal(
        mt.read_draws(written(tmp_path / "a.csv", text)).to_dataarray().values.ravel(),
        [np.inf, -np.inf, np.nan],
    )
    with pytest.warns(mt.TAVCWarning, match="no draws"):
        assert mt.read_draws(written(tmp_path / "b.csv", stan_csv([], NAMES)))["Z"].shape == (
            1,
            0,
            2,
            3,
        )


@pytest.mark.parametrize("missing", [1, 4, 50])
def test_a_cut_off_last_line_is_left_out(tmp_path, missing):
    path = written(tmp_path / "out.csv", stan_csv(VALUES, NAMES, finished=False)[:-missing])
    with pytest.warns(mt.TAVCWarning, match="line 72: the last line seems to be cut off"):
        assert_array_equal(mt.read_draws(path)["iter"][0], VALUES[:-1, 0])


@pytest.mark.parametrize("method", ["optimize", "variational", "pathfinder", "laplace"])
def test_stan_output_that_is_not_mcmc(tmp_path, method):
    with pytest.raises(ValueError, match=f"line 3: this is Stan's {method} output, not MCMC"):
        mt.read_draws(written(tmp_path / "out.csv", stan_csv(VALUES, NAMES, method=method)))


def test_files_of_unequal_length_use_every_draw_without_a_warning(tmp_path):
    written(tmp_path / "out1.csv", stan_csv(VALUES, NAMES))
    written(tmp_path / "out2.csv", stan_csv(-VALUES[:35], NAMES))
    found = mt.mcse(mt.read_draws(tmp_path / "out*.csv"))
    assert_allclose(found["iter"], mt.mcse([VALUES[:, 0], -VALUES[:35, 0]]))


def test_files_that_do_not_belong_together(tmp_path):
    first = written(tmp_path / "a.csv", stan_csv(VALUES, NAMES))
    with pytest.raises(ValueError, match="given twice"):
        mt.read_draws([first, tmp_path / "." / "a.csv"])
    with pytest.raises(ValueError, match=r"b\.csv: its variables differ.*'Z'"):
        mt.read_draws([first, written(tmp_path / "b.csv", stan_csv(VALUES[:, :1], NAMES[:1]))])
    with pytest.raises(ValueError, match="'Z' has another shape"):
        mt.read_draws([first, written(tmp_path / "b.csv", stan_csv(VALUES[:, :3], NAMES[:3]))])
    with pytest.raises(FileNotFoundError, match="absent"):
        mt.read_draws([first, tmp_path / "absent.csv"])


@pytest.mark.parametrize("grouped", [False, True])
def test_netcdf_and_zarr(tmp_path, grouped):
    data = dataset()
    saved = xr.DataTree.from_dict({"posterior": data}) if grouped else data
    saved.to_netcdf(tmp_path / "run.data", engine="h5netcdf")
    saved.to_zarr(tmp_path / "store", consolidated=False, zarr_format=2)
    assert mt.read_draws(tmp_path / "store")["mu"].chunks
    for name in ("run.data", "store"):
        xr.testing.assert_equal(mt.read_draws(tmp_path / name).compute(), data)
    assert mt.read_draws([tmp_path / "run.data", tmp_path / "store"]).sizes["chain"] == 8
    with pytest.raises(ValueError, match="no group 'prior'"):
        mt.read_draws(tmp_path / "run.data", group="prior")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "run.data").read_bytes()[:3000])
    with pytest.raises(ValueError, match=r"cut\.nc: it is damaged"):
        mt.read_draws(tmp_path / "cut.nc")
