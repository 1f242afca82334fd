"""What the user of a PyMC or Bambi hierarchy gets from a repaired run."""

import json
import signal
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.forms.form import Form
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.run import repair
from tests.samplers import schools
from tests.samplers.contract import assert_described
from tests.samplers.seeds import SEED

QUIET = {"random_seed": SEED, "quiet": True, "compute_convergence_checks": False}
AUTO = {"tune": "auto", **QUIET}


def eight_schools(errors=schools.ERRORS, centred=True):
    with pm.Model(coords={"school": schools.NAMES}) as model:
        mu = pm.Normal("mu", 0, 5)
        tau = pm.HalfNormal("tau", 10)
        if centred:
            theta = pm.Normal("theta", mu, tau, dims="school")
        else:
            theta = pm.Deterministic("theta", mu + tau * pm.Normal("z", dims="school"))
        errors = pm.Data("errors", errors, dims="school")
        pm.Normal("y", theta, errors, observed=schools.EFFECTS, dims="school")
    return model


def variables(result):
    """Give each variable's own dimensions. On PyMC 5, nutpie always adds the transformed ones."""
    return {name: own.dims[2:] for name, own in result.posterior.items() if name[-2:] != "__"}


def steps(result):
    return float(result.sample_stats["n_steps"].mean())


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_the_centred_schools_get_their_answer(sampler, capsys):
    model = eight_schools()
    before = model.str_repr(), list(model.named_vars), model.initial_point(0)
    options = AUTO | {"quiet": False, "nuts_sampler": sampler}
    result = mt.sample(model=model, ess=1000, **options)
    schools.assert_right(result)
    assert_described(result)
    assert "'theta' non-centred, since the data are" in " ".join(capsys.readouterr().err.split())
    pilot = json.loads(result.tavc.attrs["tuning"])[0]
    assert "pilot" in pilot["why"]
    assert result.tavc.attrs["gradients"] > pilot["gradients"] > 0
    np.testing.assert_equal(
        (model.str_repr(), list(model.named_vars), model.initial_point(0)), before
    )

    assert variables(result) == {"mu": (), "tau": (), "theta": ("school",)}
    assert set(result.posterior.coords) == {"chain", "draw", "school"}
    assert list(result.constant_data) == ["errors"]

    theta = result.posterior["theta"].values
    pm.compute_log_likelihood(result, model=model, progressbar=False)
    assert_allclose(result.log_likelihood["y"], norm.logpdf(schools.EFFECTS, theta, schools.ERRORS))
    with warnings.catch_warnings(action="ignore"):
        assert az.loo(result, pointwise=True).pareto_k.shape == (8,)
    pm.set_data({"errors": np.full(8, 1e-3)}, model=model)
    predicted = pm.sample_posterior_predictive(result, model, progressbar=False)
    assert_allclose(predicted.posterior_predictive["y"], theta, atol=0.01)


def test_a_non_centred_term_with_strong_data_is_centred_and_returned():
    errors = schools.ERRORS / 200
    with eight_schools(errors, centred=False), mt.stop_when(ess=400, tune="auto"):
        result = pm.sample(nuts_sampler="nutpie", **QUIET)
    schools.assert_right(result, errors, rewritten="z")
    draws = result.posterior
    assert_allclose(draws["mu"] + draws["tau"] * draws["z"], draws["theta"], atol=1e-9)
    # As it is written, this model takes hundreds of steps for a draw.
    assert steps(result) < 16


def test_the_groups_are_those_of_a_plain_run():
    """The model has imputed data, a Potential, and a model inside it."""
    with pm.Model(coords={"group": ["a", "b", "c"]}) as model:
        with pm.Model("inner"):
            sd = pm.Gamma("sd", 20, 20)
        rate = pm.LogNormal("rate", 0, sd, dims="group")
        pm.Potential("near_two", -50 * (rate[0] - 2) ** 2)
        with warnings.catch_warnings(action="ignore"):
            pm.Normal("y", rate, 1, observed=[2.0, np.nan, 1.0], dims="group")
    asked = {"log_likelihood": True, "log_prior": True, "include_transformed": True}
    options = QUIET | {"model": model, "nuts_sampler": "pymc", "tune": 100, "chains": 2}
    with warnings.catch_warnings(action="ignore"):
        plain, ours = (
            sample(100, idata_kwargs=dict(asked), discard_tuned_samples=False, **options, **more)
            for sample, more in [(pm.sample, {}), (mt.sample, {"reparam": True})]
        )
    assert ours.tavc.attrs["reparam"] == "rate"
    assert set(group_names(ours)) == {*group_names(plain), "tavc", "sampler_state"}
    for name in group_names(plain):
        if "stats" not in name:
            expected, found = (xr.zeros_like(group_of(each, name)) for each in (plain, ours))
            xr.testing.assert_equal(found, expected)
    draws = ours.posterior
    assert_allclose(np.exp(draws["rate_log__"]), draws["rate"])
    log_prior = norm.logpdf(np.log(draws["rate"]), 0, draws["inner::sd"].values[..., None])
    assert_allclose(ours.log_prior["rate"], log_prior - np.log(draws["rate"]))
    assert abs(draws["rate"][..., 0].mean() - 2) < 0.1


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_initial_values_and_var_names_keep_their_meaning(sampler):
    with pm.Model(), warnings.catch_warnings(action="ignore"):
        x = pm.Normal("x", 0, pm.Gamma("sd", 200, 10, initval=21), shape=2)
        pm.Potential("far_modes", -((x**2 - 400) ** 2).sum() / 100)
        options = {"initvals": {"x": [20.0, -20.0]}, "var_names": ["x"], "nuts_sampler": sampler}
        if sampler == "pymc":
            options["init"] = "adapt_diag"
        result = mt.sample(30, chains=2, **options, **AUTO)
    assert (list(variables(result)), result.tavc.attrs["reparam"]) == (["x"], "x")
    if sampler == "pymc" or not pm.__version__.startswith("5."):  # PyMC 5 gives nutpie no starts.
        assert (np.sign(result.posterior["x"]) == [1, -1]).all()


def test_a_repaired_run_is_saved_and_goes_on_in_its_form(tmp_path):
    errors = schools.ERRORS / 200
    options = {"model": eight_schools(errors), "nuts_sampler": "nutpie", **AUTO}
    first = mt.sample(ess=200, checkpoint=tmp_path / "run", **options)
    again = mt.sample(ess=4000, checkpoint=tmp_path / "run", chains=4, **options)
    schools.assert_right(again, errors)
    assert_described(again)
    assert variables(again) == variables(first)
    old = first.posterior["theta"]
    assert_array_equal(again.posterior["theta"][:, : old.sizes["draw"]], old)
    assert steps(again) < 16


def test_keep_and_ctrl_c_work_on_a_repaired_run(monkeypatch, tmp_path):
    verdict = Judge.verdict

    def interrupted(judge, *args, **kwargs):
        if min(judge.state.lengths.values()) > 300:
            monkeypatch.undo()
            signal.raise_signal(signal.SIGINT)
        return verdict(judge, *args, **kwargs)

    monkeypatch.setattr(Judge, "verdict", interrupted)
    options = {"model": eight_schools(), "keep": 200, "chains": 2, **AUTO}
    with pytest.warns(mt.TAVCWarning, match="interrupted"):
        first = mt.sample(mcse=1e-3, rhat=None, **options)
    assert set(first.posterior) == {"mu", "tau", "theta"}
    assert first.posterior.sizes["draw"] <= 200 < first.posterior["draw"][-1]
    first.to_netcdf(tmp_path / "run.nc")
    stored = az.from_netcdf(tmp_path / "run.nc")
    schools.assert_right(mt.sample(mcse=0.12, rhat=None, resume=stored, **options))


def test_forms_that_leave_a_funnel_are_fitted_again(monkeypatch):
    fit_form = repair.fit_form

    def centred_at_first(effects, gradients, form):
        if form.precision.any():
            return fit_form(effects, gradients, form)
        return Form(np.full_like(form.precision, 1e6), form.information)

    monkeypatch.setattr(repair, "fit_form", centred_at_first)
    with pm.Model():
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v")), shape=30)
        result = mt.sample(ess=400, nuts_sampler="nutpie", **AUTO)
    assert result.tavc.attrs["target_met"]
    assert abs(result.posterior["v"].std() - 1) < 0.15


def test_a_funnel_that_cannot_be_repaired_ends_early_and_says_why():
    with pm.Model(), pytest.warns(mt.TAVCWarning, match="No other parameterisation.*'x', since"):
        pm.Logistic("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=9)
        result = mt.sample(ess=400, nuts_sampler="nutpie", **AUTO)
    attrs = result.tavc.attrs
    assert (attrs["stopped_by"], attrs["reparam"]) == ("problem", "")


def test_bambi_gets_its_own_variables_and_can_predict_and_resume():
    import bambi

    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(6), 200)
    x = rng.normal(50, 5, 1200)
    y = rng.normal(0, 3, 6)[group] + 0.1 * x + rng.normal(size=1200)
    data = pd.DataFrame({"y": y, "x": x, "group": group.astype(str)})
    model = bambi.Model("y ~ x + (1|group)", data)
    options = {"model": model, "inference_method": "nutpie", "progressbar": False, **AUTO}
    del options["quiet"]
    result = mt.sample(ess=400, **options)
    assert (result.tavc.attrs["target_met"], result.tavc.attrs["reparam"]) == (1, "1|group")
    assert set(variables(result)) == {"Intercept", "x", "sigma", "1|group", "1|group_sigma"}
    # Bambi's own form takes about a hundred steps for a draw.
    assert steps(result) < 20

    more = mt.sample(resume=result, ess=result.tavc["ess_bulk"].min().item() + 1, **options)
    assert more.posterior.sizes["draw"] > result.posterior.sizes["draw"]
    predicted = model.predict(more, inplace=False).posterior["mu"].mean(("chain", "draw"))
    design = np.column_stack([np.eye(6)[group], x])
    assert_allclose(predicted, design @ np.linalg.lstsq(design, y)[0], atol=0.05)


def test_reparam_gives_a_model_for_any_sampler():
    errors = schools.ERRORS / 200
    model = eight_schools(errors, centred=False)
    rng = np.random.default_rng(SEED)
    mu, tau = rng.normal(6, 3, (1, 200, 1)), rng.lognormal(2.4, 0.25, (1, 200, 1))
    z = (rng.normal(schools.EFFECTS, errors, (1, 200, 8)) - mu) / tau
    pilot = xr.Dataset({"z": (("chain", "draw", "school"), z)})
    pilot = pilot.assign(mu=(("chain", "draw"), mu[..., 0]), tau=(("chain", "draw"), tau[..., 0]))
    new = mt.reparam(model, pilot)
    result = mt.sample(model=new, ess=400, tune=300, nuts_sampler="nutpie", **QUIET)
    schools.assert_right(result, errors, rewritten="")
    assert steps(result) < 16
    assert [rv.name for rv in model.free_RVs] == ["mu", "tau", "z"]

    with pytest.raises(ValueError, match=r"lacks.*tau"):
        mt.reparam(model, pilot.drop_vars("tau"))
    with pytest.raises(ValueError, match=r"shape \(3,\) in idata, but \(8,\)"):
        mt.reparam(model, pilot.isel(school=slice(3)))
    with pytest.raises(TypeError, match="True, False or None"):
        mt.sample(model=model, reparam="yes")
