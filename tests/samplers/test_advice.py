"""Advice that needs the model or the run's settings, on real runs."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import mcmc_tavc as mt
from tests.samplers.seeds import SEED

OPTIONS = {"chains": 4, "nuts_sampler": "nutpie", "random_seed": SEED, "progressbar": False}


def denied(**options):
    with pytest.warns(mt.TAVCWarning, match="Target not met"):
        return mt.sample(3000, ess=400, **OPTIONS | options)


def first_finding(idata, **options):
    return mt.diagnose(idata, **options).findings.iloc[0]


def test_a_wall_is_named_from_the_saved_result_and_from_the_model(tmp_path):
    with pm.Model() as model:
        pm.Exponential("wait", pm.Normal("rate", 0.2, 1, initval=2) + 1, observed=[0.001])
        pm.Potential("positive", pm.math.switch(model["rate"] > 0, 0, -np.inf))
        idata = denied(target_accept=0.95)
    idata.to_netcdf(tmp_path / "run.nc")
    for finding in (
        first_finding(az.from_netcdf(tmp_path / "run.nc")),
        first_finding(idata.posterior, sample_stats=idata.sample_stats, model=model),
    ):
        assert (finding["check"], finding["parameter"]) == ("wall", "rate")
        assert "lower=0)" in finding["advice"]

    # Without the model the cause is unknown, and the acceptance in use is not advised again.
    idata.tavc.attrs["background"] = idata.tavc.attrs["background"].replace("breaks", "none")
    advice = " ".join(mt.diagnose(idata).findings["advice"])
    assert "target_accept to 0.99" in advice and "to 0.95" not in advice


def test_a_jump_is_named_and_gets_no_second_attempt():
    time = np.arange(60.0)
    with pm.Model():
        is_later = pm.math.gt(time, pm.Uniform("change", 5, 55))
        pm.Normal("y", pm.Normal("rise", 0, 5) * is_later, 0.2, observed=3.0 * (time > 30))
        idata = denied(tune="auto")
    finding = first_finding(idata)
    assert (finding["check"], finding["parameter"]) == ("jump", "change")
    assert "LONGER_TUNING" not in idata.tavc.attrs["tuning"]


def test_an_improper_posterior_ends_with_its_draws_and_its_cause():
    x = np.linspace(-2, 2, 20)
    with pm.Model():
        logit = pm.Normal("base") + pm.Flat("slope") * x
        pm.Bernoulli("y", logit_p=logit, observed=x > 0)
        idata = denied(tune="auto")
    finding = first_finding(idata)
    assert (finding["check"], finding["parameter"]) == ("runaway", "slope")
    assert idata.tavc.attrs["stopped_by"] == "problem"


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (lambda sd: pm.Laplace("x", 0, sd, shape=12), "from a Laplace"),
        (lambda sd: pm.Beta("x", mu=0.5, nu=1 / sd**2, shape=12), "BetaBinomial"),
        (lambda sd: pm.Normal("x", 0, sd * pm.LogNormal("local", 0, 0.1), shape=12), "local"),
    ],
)
def test_the_cure_of_a_funnel_fits_the_distribution(effect, words):
    with pm.Model() as model:
        effect(pm.LogNormal("spread", -4, 1))
    # These are exact draws, of which those in the neck have diverged.
    rng = np.random.default_rng(0)
    spread = rng.lognormal(-4, 1, (4, 1000))
    x = 0.5 + spread[..., np.newaxis] * rng.normal(size=(4, 1000, 12)) / 10
    draws = {"spread": spread, "x": x, "local": rng.lognormal(0, 0.1, (4, 1000))}
    draws = {rv.name: draws[rv.name] for rv in model.free_RVs}
    stats = {"diverging": spread < np.quantile(spread, 0.03)}
    finding = first_finding(draws, sample_stats=stats, model=model)
    assert (finding["check"], finding["parameter"]) == ("funnel", "spread")
    assert words in finding["advice"]
