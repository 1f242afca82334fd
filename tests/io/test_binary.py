"""emcee's HDF5, NumPy's files, Parquet and posteriordb's JSON."""

import json
import pickle
import zipfile

import emcee
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import mcmc_tavc as mt
from tests.support import arma

DRAWS = arma((3, 20, 2))


def test_emcee_stopped_before_the_room_it_made_was_full(tmp_path):
    backend = emcee.backends.HDFBackend(tmp_path / "run.h5")
    sampler = emcee.EnsembleSampler(6, 2, lambda x: -x @ x / 2, backend=backend)
    steps = sampler.sample(DRAWS[0, :6], iterations=20)
    for _ in range(8):
        next(steps)
    with pytest.warns(mt.TAVCWarning, match="walkers.*not independent"):
        found = mt.read_draws(tmp_path / "run.h5", burn_in=3)
    assert_array_equal(found["x"], backend.get_chain(discard=3).swapaxes(0, 1))
    with pytest.warns(mt.TAVCWarning, match="walkers"):
        found = mt.read_draws(tmp_path / "run.h5", group="sample_stats")
    assert_array_equal(found["lp"], backend.get_log_prob().T)


def test_npy_axes_are_told_or_asked_for(tmp_path):
    def read(values, **options):
        np.save(tmp_path / "a.npy", values)
        return mt.read_draws(tmp_path / "a.npy", **options)["x"]

    assert_array_equal(read(DRAWS), DRAWS)
    assert_array_equal(read(DRAWS[0, :, 0]), DRAWS[:1, :, 0])
    with pytest.raises(ValueError, match="chain_axis=1, draw_axis=0"):
        read(DRAWS.swapaxes(0, 1))
    assert_array_equal(read(DRAWS.swapaxes(0, 1), chain_axis=1, draw_axis=0), DRAWS)
    with pytest.warns(mt.TAVCWarning, match="one chain of 2 parameters"):
        assert_array_equal(read(DRAWS[0]), DRAWS[:1])
    assert_array_equal(read(DRAWS[0], chain_axis=1), DRAWS[0].T)
    with pytest.raises(ValueError, match="do not fit 'x'"):
        read(DRAWS, draw_axis=3)


def test_npz_with_chains_without_and_with_weights(tmp_path):
    np.savez(tmp_path / "a.npz", mu=DRAWS[..., 0], theta=DRAWS, w=np.full((3, 20), 2))
    found = mt.read_draws(tmp_path / "a.npz", weights="w")
    assert list(found) == ["mu", "theta"]
    assert_array_equal(found["theta"], DRAWS)
    assert (found["repeat_count"] == 2).all()
    np.savez_compressed(tmp_path / "b.npz", mu=DRAWS[0, :, 0], theta=DRAWS[0])
    assert_array_equal(mt.read_draws(tmp_path / "b.npz")["theta"], DRAWS[:1])
    np.savez(tmp_path / "c.npz", mu=DRAWS[0, :, 0], y=np.zeros(7))
    with pytest.raises(ValueError, match=r"differ in their chains or draws.*y \(7,\)"):
        mt.read_draws(tmp_path / "c.npz")


class MakesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path, write):
    objects = np.array([MakesAFile(tmp_path / "unpickled")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", mu=DRAWS, extra=objects)
    for path in (tmp_path / "a.npy", write("a.pkl", pickle.dumps(objects))):
        with pytest.raises(ValueError, match=r"pickle.*never loaded"):
            mt.read_draws(path)
    with pytest.warns(mt.TAVCWarning, match="skipped 'extra'"):
        assert list(mt.read_draws(tmp_path / "a.npz")) == ["mu"]
    assert not (tmp_path / "unpickled").exists()


def frame():
    chains, draws = np.indices((3, 20)).reshape(2, -1)
    columns = {"t[1]": DRAWS[..., 0].ravel(), "t[2]": DRAWS[..., 1].ravel()}
    return pd.DataFrame({**columns, "on": draws % 3 == 0, "chain_id": chains, "step": draws})


@pytest.mark.parametrize("form", ["wide", "indexed", "long"])
def test_parquet_reads_like_text(tmp_path, form):
    saved = {
        "wide": frame(),
        "indexed": frame().set_index(["chain_id", "step"]),
        "long": frame().astype(float).melt(["chain_id", "step"]).astype({"variable": "category"}),
    }[form]
    saved.to_parquet(tmp_path / "a.parquet", row_group_size=25)
    found = mt.read_draws(tmp_path / "a.parquet")
    assert list(found) == ["t", "on"]
    assert_array_equal(found["t"], DRAWS)


CHAINS = [{"theta[1]": list(chain[:, 0]), "theta[2]": list(chain[:, 1])} for chain in DRAWS]


@pytest.mark.parametrize("indent", [None, 2])
def test_posteriordb(tmp_path, write, indent):
    text = json.dumps([CHAINS[0], dict(reversed(CHAINS[1].items())), CHAINS[2]], indent=indent)
    with zipfile.ZipFile(tmp_path / "a.json.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.json", text)
    for path in (tmp_path / "a.json.zip", write("a.json", text)):
        assert_array_equal(mt.read_draws(path)["theta"].sel(theta_dim_0=[1, 2]), DRAWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"a": [1, 2]}, {"b": [1, 2]}]', "chain 2 differs from the first in 'a', 'b'"),
        ('[{"a": [1, 2], "b": [1]}]', "have 1 to 2 draws"),
        ('[{"a": [1, 2]}', "cut off"),
        ('[{"a": [1, "x"]}]', "expected JSON with a list of chains"),
        ('{"a": [[1, 2], [3, 4]]}', "expected JSON with a list of chains"),
        ('[{"a": 1}]', "expected JSON with a list of chains"),
    ],
)
def test_other_json(write, text, message):
    with pytest.raises(ValueError, match=message):
        mt.read_draws(write("a.json", text))


SAVERS = {
    "a.npy": lambda path: np.save(path, DRAWS),
    "a.npz": lambda path: np.savez(path, x=DRAWS),
    "a.parquet": lambda path: frame().to_parquet(path),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("kept", [20, 200, -10])
def test_a_file_that_is_cut_off(tmp_path, write, name, kept):
    SAVERS[name](tmp_path / name)
    with pytest.raises(ValueError, match=rf"{name}: .*cut off"):
        mt.read_draws(write(name, (tmp_path / name).read_bytes()[:kept]))


def test_small_files_that_declare_huge_arrays(tmp_path):
    import h5netcdf

    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"chain": 4, "draw": 10**9}
        file.create_variable("x", ("chain", "draw"), float, chunks=(1, 1000))
    np.savez_compressed(tmp_path / "a.npz", x=np.broadcast_to(0.0, (4, 9 * 10**6)))
    for name in ("a.nc", "a.npz"):
        with pytest.raises(ValueError, match="200 times its size"):
            mt.read_draws(tmp_path / name)


def test_burn_in_of_netcdf_keeps_its_labels(tmp_path):
    data = xr.Dataset({"x": (("chain", "draw", "k"), DRAWS)}, {"draw": np.arange(20)}, {"by": "me"})
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    expected = data.isel(draw=slice(5, None)).assign_attrs(burn_in=[5, 5, 5])
    xr.testing.assert_identical(mt.read_draws(tmp_path / "a.nc", 0.25), expected)
