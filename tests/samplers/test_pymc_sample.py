import collections
import re
import signal
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.step_methods.compound import BlockedStep
from threadpoolctl import threadpool_info, threadpool_limits

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names
from tests.samplers.seeds import SEED

NEVER = mt.StopRule(ess=1e9)
ENGINES = ["pymc", "nutpie"]


@pytest.fixture
def engine(request, model, nuts):
    if request.param == "pymc":
        return nuts()
    return {"model": model, "nuts_sampler": "nutpie", "random_seed": SEED, "progressbar": False}


def assert_consistent(idata, chains):
    sizes, stored = idata.posterior.sizes, idata.tavc
    assert sizes["chain"] == idata.sample_stats.sizes["chain"] == chains
    assert sizes["draw"] == idata.sample_stats.sizes["draw"]
    assert stored["draws"][-1] == chains * sizes["draw"]
    table = mt.summary(idata).loc[stored["parameter"].values]
    for column in ("mean", "sd", "mcse_mean", "ess_mean", "tavc"):
        assert_allclose(stored[column], table[column], rtol=1e-9, equal_nan=False)


@pytest.mark.parametrize(("cores", "chains"), [(1, 1), (2, 2), (2, 4), (4, 4)])
def test_stopping_loses_no_chain(nuts, cores, chains):
    idata = mt.sample(2500, stop=mt.StopRule(ess=300), chains=chains, cores=cores, **nuts())
    assert_consistent(idata, chains)
    assert 100 <= idata.posterior.sizes["draw"] < 2500
    assert (idata.tavc.attrs["target_met"], idata.tavc.attrs["stopped_by"]) == (1, "target")
    assert (idata.tavc["ess_mean"] >= 300).all()


def test_chains_in_turn_are_all_kept_and_the_verdict_is_their_summarys(nuts):
    # The first chain's choice misses now and then; tests/run/test_verdict.py counts how often.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mt.TAVCWarning)
        idata = mt.sample(2500, stop=mt.StopRule(ess=300), chains=4, cores=1, **nuts())
    assert_consistent(idata, 4)
    assert 100 <= idata.posterior.sizes["draw"] < 2500
    table, attrs = mt.summary(idata), idata.tavc.attrs
    least_ess = table[["ess_mean", "ess_bulk", "ess_tail"]].min(axis=None)
    met = least_ess >= 300 and table["r_hat"].max() <= 1.01
    assert (attrs["target_met"], attrs["stopped_by"]) == (met, "target" if met else "first_chain")
    assert (
        any("chains together, the target is not met" in str(each.message) for each in caught) != met
    )


@pytest.mark.parametrize("engine", ENGINES, indirect=True)
def test_the_result_is_ordinary_and_survives_netcdf(engine, tmp_path, capsys):
    options = engine | {"progressbar": True, "monitor_vars": "~z", "discard_tuned_samples": False}
    idata = mt.sample(stop=mt.StopRule(ess=500, mcse={"sigma": 0.007}), chains=2, **options)
    assert_consistent(idata, 2)
    assert {"observed_data", "constant_data", "warmup_posterior"} <= set(group_names(idata))
    assert idata.tavc["parameter"].values.tolist() == ["sigma", "theta[left]", "theta[right]"]
    shown = capsys.readouterr().err
    assert "Target met" in shown
    assert f"{idata.posterior.sizes['draw']:,} draws" in shown
    idata.to_netcdf(tmp_path / "run.nc")
    again = az.from_netcdf(tmp_path / "run.nc")
    assert again.tavc.attrs == idata.tavc.attrs
    assert_consistent(again, 2)


def ctrl_c_at(chain, index):
    """Press it once all chains up to this one have come that far."""
    arrived = set()

    def press(trace, draw):
        if draw.chain <= chain and draw.draw_idx == index:
            arrived.add(draw.chain)
            if len(arrived) > chain:
                signal.raise_signal(signal.SIGINT)

    return press


@pytest.mark.parametrize(("cores", "chain", "kept"), [(3, 2, 3), (1, 1, 2), (1, 0, 1)])
def test_ctrl_c_returns_what_has_been_drawn(nuts, cores, chain, kept):
    with pytest.warns(mt.TAVCWarning, match="interrupted"):
        idata = mt.sample(
            900, stop=NEVER, chains=3, cores=cores, callback=ctrl_c_at(chain, 499), **nuts()
        )
    assert_consistent(idata, kept)
    if (cores, chain) == (1, 1):
        assert idata.posterior.sizes["draw"] == 400
        assert idata.posterior_interrupted["sigma"].count("draw").values.tolist() == [900, 400]
        assert np.isfinite(mt.mcse(idata, group="posterior_interrupted")["sigma"])


def test_a_thinned_run_can_be_resumed_after_ctrl_c(nuts):
    with pytest.warns(mt.TAVCWarning, match="interrupted"):
        first = mt.sample(5000, keep=100, chains=2, callback=ctrl_c_at(1, 777), **nuts())
    idata = mt.sample(50, resume=first, **nuts())
    assert idata.tavc["draws"][-1] == first.tavc["draws"][-1] + 2 * 50


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_in_tuning_stays_an_interrupt(nuts, cores):
    with pytest.raises(KeyboardInterrupt, match="tuning"):
        mt.sample(stop=NEVER, chains=2, cores=cores, callback=ctrl_c_at(0, 5), **nuts(tune=50_000))


@pytest.mark.parametrize("discrete", [False, True])
def test_it_picks_the_sampler_of_pm_sample_and_gives_its_draws(discrete):
    options = {"tune": 50, "chains": 2, "cores": 1, "random_seed": SEED, "quiet": True}
    with pm.Model():
        pm.Normal("x", pm.Bernoulli("b", 0.5) if discrete else 0)
        theirs, ours = pm.sample(60, **options), mt.sample(60, **options)
    assert ours.tavc.attrs["sampler"] == theirs.sample_stats.attrs.get(
        "inference_library", "nutpie"
    )
    assert_allclose(ours.posterior["x"], theirs.posterior["x"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nuts_sampler": "blackjax"}, "'blackjax' cannot be watched"),
        ({"step": pm.DEMetropolis}, "DEMetropolis never calls a callback"),
        ({"return_inferencedata": False}, "return_inferencedata"),
        ({"monitor_vars": "typo"}, "'typo'.*'sigma'"),
        ({"stop": mt.StopRule(mcse={"typo": 1})}, "'typo'.*'sigma'"),
        ({"draws": 0}, "draws"),
    ],
)
def test_what_cannot_work_is_refused_before_sampling(model, options, message):
    with model, pytest.raises(ValueError, match=message):
        mt.sample(**options | ({"step": [options["step"]()]} if "step" in options else {}))


@pytest.mark.parametrize("options", [{"cores": 2}, {"cores": 3, "blas_cores": 2}])
def test_no_chain_runs_ahead_whatever_the_cores(nuts, options):
    drawn = collections.Counter()

    def count(trace, draw):
        drawn[draw.chain] += not draw.tuning

    idata = mt.sample(stop=mt.StopRule(ess=300), chains=3, callback=count, **nuts(**options))
    assert list(drawn.values()) == [idata.posterior.sizes["draw"]] * 3


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 1),
        ({"cores": 2}, 2),
        ({"blas_cores": 8}, 2),
        ({"cores": 1}, 3),
        ({"blas_cores": None}, 3),
    ],
)
def test_chains_that_run_at_once_share_the_blas_threads(options, expected, monkeypatch):
    def threads():
        return max(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas")

    class Reporter(BlockedStep):
        """A step method whose draws are the BLAS threads of the process that it runs in."""

        name, tune = "reporter", False

        def step(self, point):
            self.seen = getattr(self, "seen", None) or threads()
            return {"x": np.array(float(self.seen))}, []

    monkeypatch.setattr("mcmc_tavc.samplers.pymc.blas.usable_cores", lambda: 4)
    with pm.Model() as model, threadpool_limits(3, "blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pm.Normal("x")
        step = Reporter(model.value_vars)
        step.vars = model.value_vars
        idata = mt.sample(5, tune=0, chains=4, step=step, progressbar=False, **options)
        assert threads() == 3
    assert (idata.posterior["x"] == expected).all()


@pytest.mark.parametrize("engine", ENGINES, indirect=True)
def test_the_cap_is_lowered_to_what_fits_in_memory(engine, monkeypatch):
    monkeypatch.setattr("mcmc_tavc.run.memory.free_memory", lambda: 1000)
    with pytest.warns(mt.TAVCWarning, match="(?s)cap of 1,000 .* fit in memory. Pass keep="):
        idata = mt.sample(10**13, stop=NEVER, chains=2, **engine)
    assert_consistent(idata, 2)


def test_keep_takes_pymcs_sampler_and_says_so(model, caplog):
    options = {"nuts_sampler": "nutpie", "tune": 100, "chains": 2, "random_seed": SEED}
    idata = mt.sample(300, keep=100, model=model, discard_tuned_samples=False, **options)
    assert (idata.tavc.attrs["sampler"], idata.posterior.sizes["draw"]) == ("pymc", 75)
    assert idata.warmup_posterior.sizes["draw"] == 100
    assert "nutpie cannot thin" in caplog.text


def test_many_divergences_are_in_the_verdict_the_warning_and_the_group(capsys):
    with pm.Model():
        x = pm.Normal("x")
        pm.Potential("wall", pm.math.switch(x > 1.2, -np.inf, 0))
        with pytest.warns(mt.TAVCWarning, match=r"Target not met.* hard wall.* diverged"):
            idata = mt.sample(stop=mt.StopRule(ess=200), tune=100, chains=2, random_seed=SEED)
    count = int(idata.sample_stats["diverging"].sum())
    assert idata.tavc.attrs["divergences"] == count
    assert f"{count} of" in idata.tavc.attrs["status"]
    last_frame = re.findall(r"draws +(\d+) divergent", capsys.readouterr().err)[-2:]
    assert sum(map(int, last_frame)) == count


def test_advice_names_the_callers_own_argument():
    with pm.Model():
        pm.Deterministic("root", pm.math.sqrt(pm.Normal("x")))
        options = {"stop": mt.StopRule(ess=50), "tune": 100, "chains": 2, "nuts_sampler": "pymc"}
        options["random_seed"] = SEED
        with pytest.warns(mt.TAVCWarning, match="NaN.* for root.* monitor_vars can leave them out"):
            mt.sample(100, **options)
        assert mt.sample(monitor_vars="~root", **options).tavc.attrs["target_met"] == 1
