"""A DataFrame or a sampler's own result in place of a path, and both groups in one pass."""

import json
import os

import emcee
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.io.loading import load_draws
from tests.stan_program import DATA, PROGRAM
from tests.support import arma, dataset, stan_csv

DRAWS = arma((3, 30, 3))
CHAINS, STEPS = np.indices((3, 30)).reshape(2, -1)
FRAME = pd.DataFrame(DRAWS.reshape(-1, 3), columns=["mu", "b[1]", "lp__"]).assign(
    chain=CHAINS, draw=STEPS
)


@given(
    is_long=st.booleans(),
    index=st.sampled_from([[], ["draw"], ["chain", "draw"]]),
    chain_type=st.sampled_from(["int64", "Int64", "category", "object", "str"]),
    seed=st.integers(0, 9),
)
def test_a_frame_in_any_form_gives_its_draws(is_long, index, chain_type, seed):
    frame = FRAME.melt(["chain", "draw"]) if is_long else FRAME
    frame = frame.astype({"chain": chain_type}).sample(frac=1, random_state=seed)
    frame = frame.set_index(index) if index else frame
    before = frame.copy()
    found = mt.read_draws(frame, burn_in=4)
    assert set(found) == {"mu", "b"}
    assert_array_equal(found["mu"], DRAWS[:, 4:, 0])
    assert_array_equal(mt.read_draws(frame, group="sample_stats")["lp__"], DRAWS[..., 2])
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_gets_the_warnings_and_errors_of_a_file():
    chains = [pd.DataFrame({"mu": chain[:, 0]}) for chain in DRAWS]
    assert_array_equal(mt.read_draws(chains)["mu"], DRAWS[..., 0])
    with pytest.warns(mt.TAVCWarning, match="the DataFrame: .*index starts again"):
        mt.read_draws(pd.concat(chains))
    with pytest.warns(mt.TAVCWarning, match="skipped 'note', 'when'"):
        mt.read_draws(FRAME.assign(note="fine", when=pd.Timestamp(0)))
    with pytest.raises(ValueError, match="'oops' in column 'mu', row 1, is not a number"):
        mt.read_draws(pd.DataFrame({"mu": [0.5, "oops"]}))
    with pytest.raises(ValueError, match="holds lists"):
        mt.read_draws(pd.DataFrame({"mu": list(DRAWS[0])}))
    with pytest.raises(ValueError, match="given twice"):
        mt.read_draws([FRAME, FRAME])


@pytest.mark.parametrize("data", [DRAWS, {"mu": DRAWS}, dataset(), [FRAME, FRAME], list(DRAWS)])
def test_draws_that_need_no_reading(data):
    assert load_draws(data, {})[0] is data
    if not isinstance(data, list):
        with pytest.raises(TypeError, match="need no reading"):
            mt.read_draws(data)


def assert_groups_are_those_of_read_draws(given):
    groups, _ = load_draws(given, {})
    assert list(groups) == ["posterior", "sample_stats"]
    for name, group in groups.items():
        xr.testing.assert_equal(group, mt.read_draws(given, group=name))
    return groups


def test_both_groups_in_one_pass(write, tmp_path):
    texts = [stan_csv(chain, ["a", "b.1", "b.2"], warmup=5) for chain in (DRAWS[0], DRAWS[1, :20])]
    paths = [write(f"{n}.csv", "# max_depth = 12\n" + text) for n, text in enumerate(texts)]
    groups = assert_groups_are_those_of_read_draws(paths)
    assert groups["sample_stats"].attrs["max_depth"] == 12
    assert_groups_are_those_of_read_draws(FRAME.melt(["chain", "draw"]))
    assert_groups_are_those_of_read_draws(write("a.json", json.dumps([{"a": [1], "lp__": [2]}])))
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert_groups_are_those_of_read_draws(tmp_path / "a.nc")
    assert list(load_draws(paths, {"group": "sample_stats"})[0]) == ["sample_stats"]

    mixed = [write("with.csv", "a,lp__\n1,2\n"), write("without.csv", "a\n3.5\n")]
    assert list(load_draws(mixed, {})[0]) == ["posterior"]


def test_a_pipe_which_can_be_read_only_once_gives_both_groups():
    read_end, write_end = os.pipe()
    os.write(write_end, b"a,lp__\n1.5,-2\n")
    os.close(write_end)
    groups, _ = load_draws(f"/dev/fd/{read_end}", {})
    os.close(read_end)
    assert groups["posterior"]["a"].item() == 1.5
    assert groups["sample_stats"]["lp__"].item() == -2


def assert_other_functions_name_read_draws(given):
    with pytest.raises(TypeError, match=r"mt\.read_draws\("):
        mt.mcse(given)


def test_a_cmdstanpy_fit_with_its_files_or_without(tmp_path):
    import cmdstanpy

    model = cmdstanpy.CmdStanModel(exe_file=PROGRAM)
    settings = {"iter_warmup": 50, "iter_sampling": 30, "save_warmup": True, "max_treedepth": 6}
    fit = model.sample(DATA, chains=2, seed=1, output_dir=tmp_path, show_progress=False, **settings)
    groups = assert_groups_are_those_of_read_draws(fit)
    assert_allclose(groups["posterior"]["trend"].values.reshape(60, -1), fit.stan_variable("trend"))
    assert_allclose(groups["sample_stats"]["lp__"].T, fit.draws()[..., 0])
    assert groups["sample_stats"].attrs["max_depth"] == 6
    assert_other_functions_name_read_draws(fit)

    for path in tmp_path.glob("*.csv"):
        path.unlink()
    xr.testing.assert_equal(mt.read_draws(fit), groups["posterior"])


def test_numpyros_mcmc():
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS

    def model():
        numpyro.sample("theta", numpyro.distributions.Normal().expand([2]))

    settings = {"num_warmup": 5, "num_samples": 20, "num_chains": 2, "progress_bar": False}
    mcmc = MCMC(NUTS(model, max_tree_depth=3), chain_method="vectorized", **settings)
    with pytest.raises(ValueError, match="no draws yet"):
        mt.read_draws(mcmc)
    mcmc.run(jax.random.PRNGKey(0), extra_fields=["num_steps"])
    groups = assert_groups_are_those_of_read_draws(mcmc)
    assert_array_equal(groups["posterior"]["theta"], mcmc.get_samples(True)["theta"])
    assert_array_equal(groups["sample_stats"]["n_steps"], mcmc.get_extra_fields(True)["num_steps"])
    assert groups["sample_stats"].attrs["max_depth"] == 3
    assert mt.read_draws(mcmc, burn_in=5).sizes["draw"] == 15
    assert_other_functions_name_read_draws(mcmc)


@pytest.mark.filterwarnings("ignore:.*walkers of an ensemble")
def test_an_emcee_sampler(tmp_path):
    backend = emcee.backends.HDFBackend(tmp_path / "run.h5")
    sampler = emcee.EnsembleSampler(8, 3, lambda x: -x @ x / 2, backend=backend)
    with pytest.raises(ValueError, match="stored no draws"):
        mt.read_draws(sampler)
    sampler.run_mcmc(DRAWS[0, :8], 10)
    for each in (sampler, backend, tmp_path / "run.h5"):
        groups = assert_groups_are_those_of_read_draws(each)
        assert_array_equal(groups["posterior"]["x"], sampler.get_chain().swapaxes(0, 1))
        assert_array_equal(groups["sample_stats"]["lp"], sampler.get_log_prob().T)
        assert_other_functions_name_read_draws(each)

    names = {"a": 0, "b": [1, 2]}
    named = emcee.EnsembleSampler(8, 3, lambda x: -(x["a"] ** 2), parameter_names=names)
    named.run_mcmc(DRAWS[0, :8], 10)
    with pytest.warns(mt.TAVCWarning, match="walkers of an ensemble"):
        assert_array_equal(mt.read_draws(named)["b"], named.get_chain()[..., 1:].swapaxes(0, 1))


@pytest.mark.parametrize("given", [FRAME, "draws.csv", ["a.csv", "b.csv"]])
def test_other_functions_name_the_call_that_converts(given):
    assert_other_functions_name_read_draws(given)
