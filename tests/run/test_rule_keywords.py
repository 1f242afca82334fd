from dataclasses import fields

import emcee
import numpy as np
import pymc as pm
import pytest

import mcmc_tavc as mt
from mcmc_tavc.run.rule_keywords import RULE_FIELDS, chosen_rule

ENSEMBLE = emcee.EnsembleSampler(8, 1, lambda x: -0.5 * x @ x)
START = np.linspace(-1, 1, 8)[:, None]


def blackjax_call(**keywords):
    import blackjax

    mala = blackjax.mala(lambda x: -0.5 * x**2, step_size=0.8)
    return mt.sample_blackjax(mala, [mala.init(0.0)], **keywords)


CALLS = {
    "sample": mt.sample,
    "numpyro": lambda **keywords: mt.sample_numpyro(lambda: None, **keywords),
    "blackjax": blackjax_call,
    "emcee": lambda **keywords: mt.sample_emcee(ENSEMBLE, START, **keywords),
    "cmdstan": lambda **keywords: mt.sample_cmdstan("/bin/true", **keywords),
    "stop_when": lambda stop=None, **keywords: mt.stop_when(stop, **keywords),
}


def test_every_field_of_a_rule_is_a_keyword():
    assert tuple(field.name for field in fields(mt.StopRule)) == RULE_FIELDS


def test_keywords_make_the_rule_of_the_run():
    result = mt.sample_emcee(ENSEMBLE, START, max_time=0.01, rhat=None, tune=0, progressbar=False)
    assert mt.StopRule(max_time=0.01, rhat=None) == chosen_rule(
        mt.sample_emcee, None, {"max_time": 0.01, "rhat": None}
    )
    assert result.tavc.attrs["stopped_by"] == "max_time"


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_rule_and_its_keywords_together_are_refused(call):
    with pytest.raises(TypeError, match="both a StopRule and ess="):
        call(stop=mt.StopRule(ess=400), ess=500)


@pytest.mark.parametrize("call", [*CALLS.values(), mt.StopRule], ids=[*CALLS, "StopRule"])
@pytest.mark.parametrize(
    ("given", "meant"),
    [("r_hat", "rhat"), ("ESS", "ess"), ("min_ess", "ess"), ("timeout", "max_time")],
)
def test_a_near_miss_is_told_the_right_spelling(call, given, meant):
    with pytest.raises(TypeError, match=f"'{given}'. Did you mean {meant}="):
        call(**{given: 400})


@pytest.mark.parametrize(
    "name", ["metropolis", "slice", "Emax", "max_treedepth", "inference_method", "omit_offsets"]
)
def test_the_keywords_of_pymc_and_bambi_pass(name):
    assert chosen_rule(mt.sample, None, {name: 1}, passed_on=["max_treedepth"]) is None


def test_a_model_or_a_rule_in_first_place_is_told_its_keyword():
    with pytest.raises(TypeError, match=r"mt.sample\(model=model\)"):
        mt.sample(pm.Model())
    with pytest.raises(TypeError, match=r"mt.sample\(stop=rule\)"):
        mt.sample(mt.StopRule(ess=400))


@pytest.mark.parametrize("name", ["blackjax", "emcee"])
def test_other_samplers_refuse_auto_tuning(name):
    with pytest.raises(ValueError, match=r'tune="auto".* cannot serve'):
        CALLS[name](tune="auto")
