"""A centred hierarchy with fairly weak data, whose neck the sampler misses without diverging."""

import warnings

import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax

import mcmc_tavc as mt
from benchmarks.replay import replayed
from tests.samplers.seeds import SEED

GROUPS = 16
TAU = np.linspace(0.001, 6, 3000)


def observations(spread):
    values = np.random.default_rng(0).normal(size=GROUPS)
    return spread * (values - values.mean()) / values.std()


def posterior_of_tau(y):
    """Give the weights on `TAU` for y ~ N(theta, 1), theta ~ N(0, tau), tau ~ HalfNormal(3)."""
    variance = 1 + TAU**2
    return softmax(-GROUPS / 2 * np.log(variance) - y @ y / (2 * variance) - TAU**2 / 18)


def hierarchy(length, spread=1.35, repeats=0.6):
    """Give exact draws and their energies, except that none has a tau under 0.25.

    This share of the draws with the lowest tau is repeated, as NUTS repeats them at its limit.
    """
    rng = np.random.default_rng(1)
    shape = (4, length)
    y = observations(spread)
    weights = posterior_of_tau(y) * (TAU > 0.25)
    tau = rng.choice(TAU, shape, p=weights / weights.sum()) + rng.uniform(0, 0.002, shape)
    data_share = (tau**2 / (1 + tau**2))[..., None]
    theta = rng.normal(data_share * y, np.sqrt(data_share))

    in_tip = np.argwhere(tau[:, :-1] < np.quantile(tau, 0.02))
    for chain, draw in in_tip[: round(repeats * len(in_tip))]:
        for later in (draw + 1, min(draw + 2, length - 1)):
            tau[chain, later] = tau[chain, draw]
            theta[chain, later] = theta[chain, draw]
    squares = ((theta / tau[..., None]) ** 2 + (y - theta) ** 2).sum(axis=-1)
    energy = (GROUPS - 1) * np.log(tau) + (squares + rng.chisquare(GROUPS + 1, shape)) / 2
    return {"tau": tau, "theta": theta}, {"energy": energy, "diverging": np.zeros(shape, bool)}


def findings_of(draws, stats):
    return mt.diagnose(draws, sample_stats=stats).findings


def test_chains_that_stick_in_the_tip_have_a_funnel_without_any_divergence():
    draws, stats = hierarchy(1000)
    findings = findings_of(draws, stats)
    assert findings.iloc[0][["check", "parameter", "serious"]].tolist() == ["funnel", "tau", True]
    assert "of its moves failed" in findings["finding"][0]
    assert mt.summary(draws, sample_stats=stats)["reason"].str.startswith("a funnel").all()


@pytest.mark.parametrize("changes", [{"repeats": 0}, {"spread": 3}])
def test_it_takes_both_a_deep_tip_and_repeats_there(changes):
    assert findings_of(*hierarchy(1000, **changes)).empty


def test_a_blocked_neck_ends_its_run_although_every_ess_is_met():
    draws, stats = hierarchy(5000)
    outcome = replayed(draws, mt.StopRule(ess=400), stats=stats)
    assert (outcome.stopped_by, outcome.status.problems) == ("problem", ("funnel",))
    assert outcome.lengths[0] < 2000


def test_a_short_run_that_may_stick_draws_on_until_that_is_clear():
    draws, stats = hierarchy(400, spread=1.6, repeats=0.1)
    findings = findings_of(draws, stats)
    assert findings[["check", "parameter", "serious"]].values.tolist() == [["funnel", "tau", False]]

    # The run goes on with draws that do not stick.
    later_draws, later_stats = hierarchy(2000, spread=1.6, repeats=0)
    draws = {name: np.concatenate([draws[name], later_draws[name]], axis=1) for name in draws}
    stats = {name: np.concatenate([stats[name], later_stats[name]], axis=1) for name in stats}
    rule = mt.StopRule(ess=400, min_draws=400)
    outcome = replayed(draws, rule, stats=stats)
    assert outcome.status.target_met
    assert outcome.lengths[0] > 400

    # A run that cannot draw on meets its target, and is told of the doubt.
    capped = replayed(draws, rule, stats=stats, cap=400).status
    assert capped.target_met
    assert "a possible funnel (tau)" in capped.message


def test_thinned_draws_show_no_repeats_so_a_deep_tip_suffices():
    draws, stats = hierarchy(4000, spread=1.2, repeats=0)
    rule = mt.StopRule(ess=400, min_draws=1000)
    assert replayed(draws, rule, stats=stats).status.target_met
    assert replayed(draws, rule, stats=stats, keep=500).status.problems[0] == "funnel"


def test_a_non_centred_model_with_strong_data_is_told_to_centre():
    rng = np.random.default_rng(2)
    tau = np.exp(rng.normal(size=(4, 1000)) / 2)
    z = rng.normal(observations(1), 0.1 / tau[..., None] ** 2)
    stats = {"energy": -8 * np.log(tau) + rng.normal(size=tau.shape), "diverging": tau > 2.5}
    findings = findings_of({"tau": tau, "z": z}, stats)
    assert findings["check"][0] == "funnel"
    assert "Use the centred form" in findings["advice"][0]


def test_nutpie_does_not_meet_its_target_with_a_wrong_mean():
    y = observations(1.3)
    with pm.Model(), warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        tau = pm.HalfNormal("tau", 3)
        pm.Normal("y", pm.Normal("theta", 0, tau, shape=GROUPS), 1, observed=y)
        result = mt.sample(ess=400, nuts_sampler="nutpie", random_seed=SEED, progressbar=False)
    figures = result.tavc.sel(parameter="tau")
    is_right = abs(figures["mean"] - posterior_of_tau(y) @ TAU) < 4 * figures["mcse_mean"]
    assert (
        is_right if result.tavc.attrs["target_met"] else "funnel" in result.tavc.attrs["problems"]
    )
