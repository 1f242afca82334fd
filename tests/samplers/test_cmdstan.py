"""`sample_cmdstan`, on the compiled Stan program in prophet's wheel."""

import json
import signal
import tempfile
from functools import partial

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.samplers.cmdstan.chains import CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import input_arguments
from tests.samplers.contract import (
    NEVER,
    AdapterContract,
    CheckpointContract,
    KeepContract,
    KillContract,
    ThinnedCheckpointContract,
    VerdictContract,
)
from tests.samplers.seeds import SEED
from tests.stan_program import DATA, PROGRAM


def sample(data=DATA, **settings):
    # Small steps keep this model from diverging.
    defaults = {"chains": 2, "tune": 150, "adapt_delta": 0.95, "random_seed": SEED}
    return mt.sample_cmdstan(PROGRAM, data, **defaults | settings)


def running_chains():
    return [each for each in psutil.Process().children() if each.name().startswith("prophet")]


@pytest.fixture(autouse=True)
def nothing_stays_behind(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not running_chains()
    assert not list(scratch.glob("mcmc-tavc-*"))


class TestCmdStan(
    AdapterContract,
    KeepContract,
    CheckpointContract,
    ThinnedCheckpointContract,
    VerdictContract,
    KillContract,
):
    # CmdStan runs freely, so only a long warm-up lets us see it while it tunes.
    options = ({"tune": "auto"}, {"tune": 30_000, "metric": "dense_e"})
    variable = "sigma_obs"
    run = staticmethod(sample)
    run_flawed = staticmethod(partial(sample, adapt_delta=0.2))


def test_the_advice_is_in_the_words_of_cmdstan():
    times = DATA["t"]
    twins = {"K": 2, "X": np.column_stack([times**3] * 2), "s_a": [1, 1], "s_m": [0, 0]}
    findings = mt.diagnose(sample(DATA | twins | {"sigmas": [10, 10]}, draws=500)).findings
    assert 'metric="dense_e"' in findings["advice"][findings["check"] == "correlated"].iloc[0]


def test_the_draws_are_those_of_cmdstanpy(tmp_path):
    import cmdstanpy

    model = cmdstanpy.CmdStanModel(exe_file=PROGRAM)
    shared = {"chains": 2, "adapt_delta": 0.9, "max_treedepth": 2, "metric": "dense_e"}
    shared |= {"inits": [{"k": 0.5}, {"k": -0.5}], "step_size": 0.5, "sig_figs": 12}
    fit = model.sample(
        DATA, seed=SEED, iter_warmup=150, iter_sampling=200, show_progress=False, **shared
    )
    labels = {"dims": {"trend": "time"}, "coords": {"time": DATA["t"]}}
    idata = mt.sample_cmdstan(
        model, DATA, random_seed=SEED, tune=150, draws=200, output_dir=tmp_path, **shared, **labels
    )
    assert_allclose(idata.posterior["trend"].values.reshape(400, -1), fit.stan_variable("trend"))
    assert_array_equal(idata.posterior["time"], DATA["t"])
    theirs, stats = fit.method_variables(), idata.sample_stats
    for name, column in {"lp": "lp__", "n_steps": "n_leapfrog__", "energy": "energy__"}.items():
        assert_allclose(stats[name].T, theirs[column])
    assert_array_equal(stats["reached_max_treedepth"].T, theirs["treedepth__"] == 2)
    assert stats["diverging"].dtype == bool
    assert_array_equal(mt.read_draws(idata.posterior.attrs["csv_files"])["k"], idata.posterior["k"])


@pytest.mark.parametrize("settings", [{}, {"metric": "dense_e"}, {"tune": "auto"}], ids=str)
def test_a_resumed_run_has_the_step_size_and_the_metric_that_it_tuned(settings):
    first = sample(draws=300, **settings)
    idata = sample(draws=300, resume=first, **settings)
    stats = idata.sample_stats
    assert_allclose(stats["step_size"][:, -1], stats["step_size"][:, 0], rtol=1e-5)
    # With another metric, the same step size would accept far less or far more.
    before, after = stats["acceptance_rate"].values.reshape(2, 2, 300).mean(axis=(0, 2))
    assert after == pytest.approx(before, abs=0.05)
    assert idata.tavc.attrs["gradients"] - first.tavc.attrs["gradients"] == (
        stats["n_steps"][:, 300:].sum()
    )
    assert not np.isin(idata.posterior["k"][:, 320:], first.posterior["k"]).any()


def test_other_data_and_too_few_digits_are_refused():
    first = sample(draws=20)
    with pytest.raises(ValueError, match=r"other data.*log density"):
        sample(DATA | {"y": DATA["y"] + 0.01}, resume=first)
    with pytest.raises(ValueError, match="sig_figs=9 or more"):
        sample(resume=first, sig_figs=6)


def test_divergences_are_those_of_the_draws_returned(capsys):
    with pytest.warns(mt.TAVCWarning, match="Too many divergences"):
        idata = sample(stop=mt.StopRule(ess=1e4, max_divergent=0.01), adapt_delta=0.2)
    counts, shown = idata.sample_stats["diverging"].sum("draw").values, capsys.readouterr().err
    assert idata.tavc.attrs["divergences"] == counts.sum() > 0
    assert all(f" {count} divergent" in shown for count in counts)


def test_bad_data_gets_cmdstans_own_message():
    with pytest.raises(RuntimeError, match=r"(?s)Before its first draw, chain \d .*name=tau"):
        sample({name: value for name, value in DATA.items() if name != "tau"})


def test_a_chain_that_dies_costs_no_draw(monkeypatch):
    verdict = Judge.verdict

    def killing(*args, **kwargs):
        monkeypatch.setattr(Judge, "verdict", verdict)
        running_chains()[0].kill()
        return verdict(*args, **kwargs)

    monkeypatch.setattr(Judge, "verdict", killing)
    with (
        pytest.warns(mt.TAVCWarning, match="sampler failed"),
        pytest.raises(RuntimeError, match="killed by signal 9") as caught,
    ):
        sample(stop=NEVER, draws=1_000_000)
    assert caught.value.idata.posterior.sizes["draw"] >= 100
    assert caught.value.idata.tavc.attrs["stopped_by"] == "error"


def test_ctrl_c_and_mistakes_do_not_wait_for_warm_up(monkeypatch):
    with pytest.raises(ValueError, match="'typo'"):
        sample(tune=10**8, dims={"typo": ["time"]})
    with pytest.raises(ValueError, match="2 labels"):
        sample(tune=10**8, dims={"trend": ["time"]}, coords={"time": [1, 2]})
    monkeypatch.setattr(CmdStanChains, "poll", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        sample(tune=10**8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "model.stan"}, "Compile it"),
        ({"model": "absent"}, "no such file"),
        ({"model": __file__}, "not an executable"),
        ({"model": None}, "CmdStanModel"),
        ({"data": "absent.json"}, "no such file"),
        ({"data": {"y": ["a"]}}, "'y' holds 'a'"),
        ({"inits": [{}]}, "1 entries"),
        ({"adapt_delta": 1}, "adapt_delta"),
        ({"random_seed": -1}, "random_seed"),
    ],
)
def test_a_mistake_starts_nothing(settings, message, monkeypatch):
    monkeypatch.setattr(CmdStanChains, "start", lambda *_: pytest.fail("It started."))
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        mt.sample_cmdstan(**{"model": PROGRAM, "data": DATA} | settings)


def test_data_is_written_in_stans_json(tmp_path):
    data = {"n": np.int8(2), "on": np.array([True]), "z": 1 + 2j, "pair": (1, [np.inf])}
    input_arguments(data, None, 1, tmp_path)
    expected = {"n": 2, "on": [1], "z": [1.0, 2.0], "pair": {"1": 1, "2": [np.inf]}}
    assert (tmp_path / "data.json").read_text() == json.dumps(expected)
