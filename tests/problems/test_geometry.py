"""Funnels and ridges, as real samplers meet them."""

import warnings

import arviz as az
import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mcmc_tavc as mt
from benchmarks.replay import replayed
from tests.samplers.seeds import SEED
from tests.support import arma

SHAPE = (4, 1000)


def test_the_centred_schools_have_a_funnel_that_absorbs_its_symptoms():
    data = az.load_arviz_data("centered_eight")
    diagnosis = mt.diagnose(data)
    findings = diagnosis.findings
    assert list(findings)[-1] == "serious"
    assert set(zip(findings["check"], findings["serious"], strict=True)) == {("funnel", True)}
    assert findings["parameter"][0] == "tau"
    assert findings["parameter"][1:].str.startswith("theta[").all()
    assert "write it as mean + tau * z" in findings["advice"][0]
    divergences = int(data.sample_stats["diverging"].sum())
    assert f"{divergences} of 2,000 draws diverged" in findings["finding"][0]
    assert mt.summary(data)["reason"].str.startswith("a funnel").all()
    page = diagnosis.to_html()
    assert "tau against theta[" in page
    assert page.count("Energy plot</figcaption>") == 1


@pytest.mark.parametrize(
    ("selectors", "named"),
    [
        ({"var_names": ["mu", "tau"]}, ["tau"]),
        ({"var_names": "mu"}, [""]),
        ({"var_names": "th", "filter_vars": "like", "coords": {"school": ["Choate"]}}, None),
        ({"var_names": "~theta", "coords": {"chain": [0, 1, 2]}}, ["tau"]),
    ],
)
def test_a_selection_does_not_hide_a_funnel(selectors, named):
    data = az.load_arviz_data("centered_eight")
    assert mt.summary(data, **selectors)["reason"].str.startswith("a funnel").all()
    diagnosis = mt.diagnose(data, **selectors)
    assert diagnosis.findings["parameter"].tolist() == (named or ["theta[Choate]"])
    assert "tau sets the spread of theta" in diagnosis.to_html()


def test_the_same_shape_is_harmless_if_the_sampler_does_not_suffer():
    data = az.load_arviz_data("non_centered_eight")
    for names in (None, ["mu", "tau", "theta"]):
        assert not mt.diagnose(data, var_names=names).findings["serious"].any()
    assert not neals_funnel()["serious"].any()


def neals_funnel(autocorrelation=0.0, divergent_share=0.0):
    """Diagnose exact draws with their energies. Any divergences lie all over the funnel."""
    rng = np.random.default_rng(0)
    v = 3 * np.sqrt(1 - autocorrelation**2) * arma(SHAPE, [autocorrelation], seed=1)
    z = rng.normal(size=(*SHAPE, 9))
    energy = 4.5 * v + v**2 / 18 + (z**2).sum(axis=-1) / 2 + rng.chisquare(10, SHAPE) / 2
    stats = {"energy": energy, "diverging": rng.random(SHAPE) < divergent_share}
    return mt.diagnose({"v": v, "x": np.exp(v / 2)[..., None] * z}, sample_stats=stats).findings


@pytest.mark.parametrize("sign", [{"autocorrelation": 0.9}, {"divergent_share": 0.05}], ids=str)
def test_a_funnel_is_blamed_for_a_slow_energy_and_for_many_divergences(sign):
    first = neals_funnel(**sign).iloc[0]
    assert first[["check", "parameter", "serious"]].tolist() == ["funnel", "v", True]


@pytest.mark.parametrize(("sampler", "keep"), [("nutpie", None), ("pymc", 400)])
def test_a_real_funnel_ends_its_run(sampler, keep):
    with pm.Model(), pytest.warns(mt.TAVCWarning, match="more draws cannot fix") as caught:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=9)
        options = {"tune": 300, "chains": 2, "random_seed": 1, "progressbar": False}
        idata = mt.sample(stop=mt.StopRule(ess=400), nuts_sampler=sampler, keep=keep, **options)
    attrs = idata.tavc.attrs
    assert (attrs["target_met"], attrs["stopped_by"]) == (0, "problem")
    assert idata.posterior["draw"][-1] < 3000
    assert sum(each.category is mt.TAVCWarning for each in caught) == 1
    checks = mt.diagnose(idata).findings["check"].unique()
    assert attrs["problems"] == ",".join(checks)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        assert not mt.summary(idata)["reliable"].any()


def test_a_real_ridge_is_named_and_the_advised_argument_mends_it():
    with pm.Model():
        mean = pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10)
        pm.Normal("y", mean, 1, observed=np.linspace(0, 4, 30))
        options = {"nuts_sampler": "nutpie", "chains": 2, "random_seed": 1, "progressbar": False}
        slow = mt.sample(1000, **options)
        findings = mt.diagnose(slow, ess=10).findings
        assert slow.tavc.attrs["problems"].startswith("correlated")
        assert set(findings["parameter"][findings["check"] == "correlated"]) == {"a", "b"}
        assert "unable to tell a and b apart" in findings["finding"][0]
        advised = eval(f"dict({findings['advice'][0].rpartition('pass ')[2].rstrip('.')})")
        quick = mt.sample(1000, **options, **advised)
    assert "correlated" not in quick.tavc.attrs["problems"]
    assert quick.sample_stats["n_steps"].mean() < slow.sample_stats["n_steps"].mean() / 3


def ridge_findings(weight, steps=200, name="n_steps", **other_stats):
    """Diagnose draws in which the data fix only a + weight * b."""
    wide, narrow, other = np.moveaxis(arma((*SHAPE, 3), [0.5]), -1, 0)
    draws = {"other": other, "a": weight * wide + 0.01 * weight * narrow, "b": -wide}
    stats = {name: np.full(SHAPE, steps), **other_stats}
    return mt.diagnose(draws, sample_stats=stats).findings


def test_a_raw_predictor_is_told_from_parameters_that_the_data_cannot_tell_apart():
    assert "unable to tell a and b apart" in ridge_findings(1)["finding"][0]
    raw = ridge_findings(50)
    assert (list(raw["parameter"]), raw["serious"].any()) == (["a", "b"], False)
    assert "centre the predictors" in raw["advice"][0]


def test_a_ridge_that_costs_nothing_is_no_finding():
    assert ridge_findings(1, steps=3).empty


def test_a_ridge_that_the_sampler_crosses_with_ease_is_no_finding():
    """With a diagonal metric, 31 steps could not cross a ridge that is 100 widths long."""
    assert ridge_findings(1, steps=31).empty


def test_bambi_is_told_to_centre_a_predictor_only_if_it_has_not():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(30), 4)
    x = rng.normal(50, 4, 120)
    y = 0.1 * x + rng.normal(0, 0.8, 30)[group] + rng.normal(size=120)
    data = pd.DataFrame({"y": y, "x": x, "group": group.astype(str)})

    def correlated_parameters(center_predictors):
        model = bambi.Model("y ~ x + (1|group)", data, center_predictors=center_predictors)
        fit = model.fit(inference_method="nutpie", chains=4, random_seed=SEED, progressbar=False)
        findings = mt.diagnose(fit).findings
        return set(findings["parameter"][findings["check"] == "correlated"])

    assert correlated_parameters(center_predictors=True) == set()
    assert correlated_parameters(center_predictors=False) >= {"Intercept", "x"}


@pytest.mark.parametrize(
    ("stats", "argument"),
    [
        ({"name": "num_steps"}, "dense_mass=True"),
        ({"name": "n_leapfrog__", "treedepth__": np.full(SHAPE, 7)}, "dense_e"),
        ({"reached_max_treedepth": np.zeros(SHAPE)}, "adapt_full"),
        ({"maxdepth_reached": np.zeros(SHAPE)}, "low_rank"),
    ],
)
def test_the_argument_is_that_of_the_users_sampler(stats, argument):
    assert argument in ridge_findings(1, **stats)["advice"][0]


def test_many_parameters_and_few_draws_make_no_ridge():
    draws = arma((4, 100, 600), [0.7])
    findings = mt.diagnose(draws, sample_stats={"n_steps": np.full((4, 100), 500)}).findings
    assert "correlated" not in set(findings["check"])


def test_a_chain_that_never_reached_the_posterior_is_no_funnel():
    """A Poisson regression on a raw predictor can leave a chain at its start, with tiny steps."""
    rng = np.random.default_rng(0)
    intercept = rng.normal(-0.49, 0.01, SHAPE)
    slopes = rng.normal([0.02, 0.2], [0.0002, 0.007], (*SHAPE, 2))
    energy = rng.gamma(3, size=SHAPE)
    diverging = np.zeros(SHAPE, bool)
    intercept[0] = rng.normal(-0.52, 1e-15, SHAPE[1])
    slopes[0] = [0.8, 0.4]
    energy[0] = 1e28
    diverging[0] = True
    stats = {"energy": energy, "diverging": diverging}
    findings = mt.diagnose({"intercept": intercept, "slopes": slopes}, sample_stats=stats).findings
    assert findings["check"][0] == "stuck_chain"
    assert "raw predictors" in findings["advice"][0]


def test_a_ridge_comes_before_the_divergences_that_it_causes():
    diverging = np.arange(4000).reshape(SHAPE) % 400 == 0
    findings = ridge_findings(1, diverging=diverging)
    assert findings["check"].unique().tolist() == ["correlated", "divergences"]
    assert not findings["serious"].any()


@pytest.mark.parametrize(("divergences", "serious"), [(0, False), (1, True), (5, True)])
def test_a_curved_ridge_is_serious_if_the_sampler_diverges(divergences, serious):
    b, narrow = np.moveaxis(arma((*SHAPE, 2), [0.5]), -1, 0)
    draws = {"a": 2 - b**2 + 0.1 * narrow, "b": b}
    diverging = np.arange(4000).reshape(SHAPE) < divergences
    stats = {"n_steps": np.full(SHAPE, 30), "diverging": diverging}
    findings = mt.diagnose(draws, sample_stats=stats).findings
    assert (findings["check"][0], findings["serious"][0]) == ("correlated", serious)
    assert mt.summary(draws, sample_stats=stats)["reliable"].all() != serious
    # Either way, 1,000 draws do not meet a target if the run can draw on.
    status = replayed(
        draws, mt.StopRule(ess=100, max_time=1e-9, min_draws=1000), stats=stats, cap=5000
    ).status
    assert not status.target_met
    assert status.draws_needed == (None if serious else 1000)
    assert status.message.count("a and b") == 1


def test_a_curve_with_divergences_ends_its_run_but_not_at_once():
    b, narrow = np.moveaxis(arma((4, 4000, 2), [0.5]), -1, 0)
    diverging = np.tile(np.arange(4000) % 500 == 0, (4, 1))
    stats = {"n_steps": np.full(b.shape, 100), "diverging": diverging}
    outcome = replayed({"a": 2 - b**2 + 0.1 * narrow, "b": b}, mt.StopRule(ess=400), stats=stats)
    assert (outcome.stopped_by, outcome.status.problems[0]) == ("problem", "correlated")
    assert 1000 <= outcome.lengths[0] < 2500
