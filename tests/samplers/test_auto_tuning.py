"""``tune="auto"`` with each real sampler that it serves."""

import json
import warnings
from collections import Counter

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import mcmc_tavc as mt
from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.run import remedies
from mcmc_tavc.samplers.pymc.nutpie import BAD_START, NutpieRun
from mcmc_tavc.samplers.pymc.nutpie_watchdog import DeadChainError
from mcmc_tavc.samplers.pymc.reuse.memory import Reuse
from tests.samplers.seeds import SEED
from tests.stan_program import DATA, PROGRAM

SAMPLERS = ["nutpie", "pymc", "numpyro", "cmdstan"]
# A regression on a raw predictor. With a known sd and flat priors, its posterior is normal.
X = np.linspace(40, 60, 12)
Y = 3 + 0.5 * X + np.sin(40 * X)
TRUE_SLOPE = np.polyfit(X, Y, 1)[0]
PRIOR_SD = 1e4
LOW_RANK = (
    {"nuts_sampler_kwargs": {"low_rank_modified_mass_matrix": True}}
    if pm.__version__.startswith("5.")
    else {"nuts": {"adaptation": "low_rank"}}
)

with pm.Model() as REGRESSION:
    pm.Normal("y", pm.Normal("m", 0, PRIOR_SD) + pm.Normal("k", 0, PRIOR_SD) * X, 1, observed=Y)

# Data choose its shape, so that it is compiled once: two far modes, or a funnel, or neither.
with pm.Model() as HARD:
    v = pm.Normal("v", 0, 3)
    pm.Normal("x", 0, pm.math.exp(pm.Data("depth", 0.0) * v / 2), shape=9)
    side = pm.Flat("side")
    pm.Potential("wells", -pm.Data("barrier", 1.0) * (side**2 - 0.25) ** 2)


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """Count the calls that would compile a model, unless it has been compiled before."""
    counts = Counter()
    logp_dlogp_function = pm.Model.logp_dlogp_function
    compile_for_nutpie = Reuse.compile_for_nutpie

    def for_nutpie(*arguments, **keywords):
        counts["compile"] += 1
        return compile_for_nutpie(*arguments, **keywords)

    def for_pymc(*arguments, **keywords):
        counts["compile"] += 1
        return logp_dlogp_function(*arguments, **keywords)

    monkeypatch.setattr(Reuse, "compile_for_nutpie", for_nutpie)
    monkeypatch.setattr(pm.Model, "logp_dlogp_function", for_pymc)
    return counts


@pytest.fixture
def discarding(monkeypatch):
    """Make the policy discard the first attempt at its first review."""
    monkeypatch.setattr(remedies, "UNEQUAL_STEPS", 0)
    monkeypatch.setattr(remedies, "TUNE_GROWTH", 1)


def numpyro_regression():
    import numpyro
    from numpyro.distributions import Normal

    line = numpyro.sample("m", Normal(0, PRIOR_SD)) + numpyro.sample("k", Normal(0, PRIOR_SD)) * X
    numpyro.sample("y", Normal(line, 1), obs=Y)


def run(sampler, model=REGRESSION, **arguments):
    arguments = {"tune": "auto", "random_seed": SEED, "progressbar": False, **arguments}
    if sampler == "numpyro":
        return mt.sample_numpyro(numpyro_regression, **arguments)
    if sampler == "cmdstan":
        return mt.sample_cmdstan(PROGRAM, DATA | {"t": X / 10, "y": Y / 10}, **arguments)
    quick = {"quiet": arguments["progressbar"] is False, "compute_convergence_checks": False}
    return mt.sample(model=model, nuts_sampler=sampler, reparam=False, **quick, **arguments)


def attempts(result):
    return json.loads(result.tavc.attrs["tuning"])


def run_hard(depth, barrier, **arguments):
    pm.set_data({"depth": depth, "barrier": barrier}, model=HARD)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        return run("nutpie", HARD, ess=400, **arguments)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_only_the_last_attempt_is_returned_and_every_gradient_counts(sampler, discarding, calls):
    result = run(sampler, ess=200, chains=2)
    first, *_, kept = records = attempts(result)
    assert [record["kept"] for record in records] == [False] * (len(records) - 1) + [True]
    assert first["draws"] == remedies.FIRST_REVIEW
    assert kept["metric"] == "dense"
    assert result.tavc.attrs["target_met"]
    assert result.posterior.sizes["draw"] == kept["draws"]
    assert calls["compile"] <= 1

    steps = result.sample_stats["n_steps"].values
    assert result.tavc.attrs["gradients"] == sum(record["gradients"] for record in records)
    assert kept["gradients"] >= steps.sum() + 2 * kept["tune"]
    # A diagonal metric takes about 15 or more on this ridge.
    assert steps.mean() < 12
    mean_of_draws = result.posterior["k"].values.mean(dtype=float)
    np.testing.assert_allclose(result.tavc["mean"].sel(parameter="k"), mean_of_draws)

    # One kernel for each chain: its step size no longer adapts.
    stats = result.sample_stats
    step_sizes = stats["step_size_bar" if "step_size_bar" in stats else "step_size"].values
    assert (step_sizes == step_sizes[:, :1]).all()
    assert not any("unconstrained" in str(name) for name in stats.variables)
    if sampler != "cmdstan":
        slopes = result.posterior["k"].values
        assert abs(slopes.mean() - TRUE_SLOPE) < 5 * result.tavc["mcse_mean"].sel(parameter="k")
        assert slopes.std() == pytest.approx(1 / np.sqrt(len(X) * X.var()), rel=0.25)

    if sampler == "numpyro":
        more = run(sampler, resume=result, ess=2000)
        np.testing.assert_array_equal(more.sample_stats["step_size"][:, -1], step_sizes[:, 0])
        assert more.tavc.attrs["tuning"] == result.tavc.attrs["tuning"]


@pytest.mark.parametrize("sampler", ["nutpie", "pymc", "cmdstan"])
def test_a_seeded_run_repeats_through_a_discarded_attempt(sampler, discarding):
    first, second = (run(sampler, draws=30, chains=3) for _ in range(2))
    np.testing.assert_array_equal(first.posterior["k"], second.posterior["k"])
    assert attempts(first) == attempts(second)
    assert len(attempts(first)) == 2


@pytest.mark.parametrize(
    ("sampler", "given", "metric"),
    [
        ("nutpie", {"target_accept": 0.6, **LOW_RANK}, "dense"),
        ("pymc", {"target_accept": 0.6, "init": "adapt_diag", "cores": 1}, "given"),
        ("cmdstan", {"adapt_delta": 0.6, "metric": "diag_e"}, "diagonal"),
    ],
)
def test_the_users_settings_are_kept(sampler, given, metric, discarding):
    records = attempts(run(sampler, draws=30, chains=2, **given))
    assert {(record["target_accept"], record["metric"]) for record in records} == {(0.6, metric)}


@pytest.fixture
def diverging(monkeypatch):
    """Make the policy see too many divergences in the first attempt."""
    monkeypatch.setattr(remedies, "FEWEST_DIVERGENCES", 0)
    monkeypatch.setattr(remedies, "LEAST_DIVERGENT_SHARE", 0)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_divergences_bring_smaller_steps_and_a_longer_run(sampler, diverging, monkeypatch):
    monkeypatch.setattr(remedies, "CAREFUL_TARGET_ACCEPT", 0.99)
    result = run(sampler, ess=100, chains=2)
    assert attempts(result)[-1]["target_accept"] == 0.99
    assert result.posterior.sizes["draw"] >= 500
    stats = result.sample_stats
    # With the usual target, this mean is from 0.8 to 0.95.
    assert stats["mean_tree_accept" if sampler == "nutpie" else "acceptance_rate"].mean() > 0.975


def test_divergences_leave_the_users_target_accept_alone(diverging):
    assert attempts(run("nutpie", ess=100, target_accept=0.8))[-1]["target_accept"] == 0.8


def test_a_divergence_lengthens_a_run_that_has_met_its_target(monkeypatch):
    monkeypatch.setattr(SamplerStats, "divergences", 1)
    result = run("nutpie", ess=100, rhat=None)
    assert result.tavc.attrs["target_met"]
    assert result.posterior.sizes["draw"] >= 250


def test_a_funnel_that_is_sampled_as_written_ends_with_its_verdict():
    result = run_hard(depth=1.0, barrier=1.0)
    assert result.tavc.attrs["stopped_by"] == "problem"
    assert "funnel" in result.tavc.attrs["problems"]
    assert len(attempts(result)) <= remedies.MAX_ATTEMPTS


def test_two_modes_are_still_seen_after_tuning_again(discarding):
    # All 12 chains start on one side once in 2,000 seeds.
    result = run_hard(depth=0.0, barrier=1e4, chains=12, draws=300)
    assert len(attempts(result)) > 1
    assert not result.tavc.attrs["target_met"]
    assert set(np.sign(result.posterior["side"].values[:, -1])) == {-1, 1}


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_each_chain_goes_on_from_where_it_was(sampler, monkeypatch):
    pm.set_data({"depth": 0.0, "barrier": 1e4}, model=HARD)
    chains = 12 if sampler == "nutpie" else 4
    starts = {"initvals": [{"side": side} for side in (2, 2, -2, 2)]} if sampler == "pymc" else {}

    def chains_on_the_right():
        result = run(sampler, HARD, draws=20, chains=chains, **starts)
        return len(attempts(result)), (result.posterior["side"][:, -1] > 0).sum().item()

    monkeypatch.setattr(remedies, "TUNE_GROWTH", 1)
    monkeypatch.setattr(remedies, "UNEQUAL_STEPS", np.inf)
    _, without_restart = chains_on_the_right()
    monkeypatch.setattr(remedies, "UNEQUAL_STEPS", 0)
    assert chains_on_the_right() == (2, without_restart)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc", "numpyro"])
def test_chains_that_a_random_start_has_lost_start_again_without_jitter(sampler):
    # Half of all starts have a rate above exp(20), where a chain can hardly move.
    x = np.linspace(100, 600, 12)
    counts = np.round(np.exp(1 + x / 300))
    options = {"ess": 200, "chains": 12}
    if sampler == "numpyro":
        import jax
        import numpyro
        from numpyro.distributions import Normal, Poisson

        def numpyro_model():
            # Single precision overflows sooner, and NumPyro rejects such starts by itself.
            slope = numpyro.deterministic("k", numpyro.sample("z", Normal(0, 20)) / 20)
            numpyro.sample("y", Poisson(jax.numpy.exp(1 + slope * x)), obs=counts)

        options |= {"tune": "auto", "random_seed": SEED, "progressbar": False, "chains": 24}
        result = mt.sample_numpyro(numpyro_model, **options)
    else:
        with pm.Model() as model:
            pm.Poisson("y", pm.math.exp(1 + pm.Normal("k") * x), observed=counts)
            pm.Normal("without_gradient_at_start")
        result = run(sampler, model, cores=12 if sampler == "nutpie" else 2, **options)
    assert "a random start left chain" in attempts(result)[0]["why"]
    assert result.tavc.attrs["target_met"]

    grid = np.linspace(0.002, 0.005, 1000)
    log_rates = 1 + np.outer(grid, x)
    true_mean = softmax(log_rates @ counts - np.exp(log_rates).sum(axis=1)) @ grid
    figures = result.tavc.sel(parameter="k")
    assert abs(figures["mean"] - true_mean) < 5 * figures["mcse_mean"]


@pytest.mark.parametrize(
    "error", [BaseException(f"{BAD_START} because of bad initial gradient"), DeadChainError()]
)
def test_a_crash_of_nutpie_from_a_lost_chain_brings_another_attempt(error, monkeypatch):
    def crash_once(self, sampler):
        monkeypatch.undo()
        sampler.cancel()
        raise error

    # No counts arrive before the crash, so it falls into tuning however fast nutpie is.
    for report in ("_on_progress", "_on_counts"):
        monkeypatch.setattr(NutpieRun, report, lambda *arguments: None)
    monkeypatch.setattr(NutpieRun, "_follow", crash_once)
    result = run("nutpie", ess=100)
    assert "chains 0, 1, 2 and 3" in attempts(result)[0]["why"]
    assert result.tavc.attrs["target_met"]


def test_it_works_with_keep_and_resume(discarding):
    first = run("pymc", ess=100, chains=2, keep=200, cores=1)
    more = run("pymc", resume=first, mcse={"k": 0.001}, cores=2)
    assert more.tavc.attrs["target_met"]
    assert more.tavc.attrs["thin"] > 1
    assert more.tavc.attrs["gradients"] > first.tavc.attrs["gradients"]
    assert more.sample_stats["n_steps"].mean() < 12
    assert attempts(more) == attempts(first)


def test_stop_when_replaces_the_tuning_of_bambi():
    import bambi
    import pandas as pd

    with mt.stop_when(ess=100, tune="auto"):
        model = bambi.Model("y ~ x", pd.DataFrame({"x": X, "y": Y}))
        result = model.fit(tune=5000, chains=2, random_seed=SEED, progressbar=False)
    assert attempts(result)[0]["tune"] == remedies.FIRST_TUNE
    assert result.tavc.attrs["target_met"]


def test_nuts_is_tuned_beside_the_steps_of_discrete_variables():
    with pm.Model():
        pm.Normal("x", 50, 0.01)
        pm.Poisson("count", 3)
        idata = mt.sample(tune="auto", ess=200, chains=2, random_seed=SEED, quiet=True)
        assert idata.tavc.attrs["target_met"]
        assert_allclose(mt.summary(idata).loc[["x", "count"], "mean"], [50, 3], atol=0.6)
        assert "Metropolis" in idata.tavc.attrs["tuning_notes"]
        with pytest.raises(ValueError, match='whole number or "auto"'):
            mt.sample(tune="Auto")


def test_without_auto_nutpie_tunes_as_by_itself_and_the_gain_is_told(capsys):
    arguments = {"tune": None, "chains": 2, "discard_tuned_samples": False}
    result = run("nutpie", ess=400, progressbar=True, **arguments)
    assert 'With tune="auto", this run would have needed about' in capsys.readouterr().err
    assert "tuning" not in result.tavc.attrs
    steps = [result[name]["n_steps"].sum() for name in ("warmup_sample_stats", "sample_stats")]
    assert result.tavc.attrs["gradients"] == sum(steps)

    by_itself = 1000 if pm.__version__.startswith("5.") else 800
    result = run("nutpie", draws=100, **arguments, **LOW_RANK)
    assert result.warmup_posterior.sizes["draw"] == by_itself
