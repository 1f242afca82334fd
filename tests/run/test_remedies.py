"""The policy of ``tune="auto"``, on attempts that are written down by hand."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.problems import funnel
from mcmc_tavc.problems.finding import Cause
from mcmc_tavc.run import remedies
from mcmc_tavc.run.plan import Position, Tunable
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.streaming.sampler_sums import SamplerSums


@pytest.fixture
def tuner():
    tuner = Tuner(Tunable(False, str, restarts_chains=True))
    tuner.begin(dimension=4)
    return tuner


def with_energies(*means):
    return [SamplerSums(energy_count=9, energy_mean=mean, step_count=1, steps=3) for mean in means]


def test_a_chain_without_any_finite_energy_is_lost_and_hides_no_other(tuner):
    chains = with_energies(500, 0, 1e9)
    chains[1].energy_count = 0
    assert remedies.for_first_draws(tuner.attempt, chains).lost_chains == [1, 2]


def test_a_chain_is_started_again_only_once_and_then_tunes_for_longer(tuner):
    positions = [[Position({"x": chain})] for chain in range(3)]
    # The second chain has not settled, but may be on its way to another mode.
    tuner.remedy = remedies.for_first_draws(tuner.attempt, with_energies(0, 100, 1e9))
    assert tuner.next_plan(positions, 0, 0).start.points == [{"x": 0}, {"x": 1}, None]

    tuner.remedy = remedies.for_first_draws(tuner.attempt, with_energies(0, 0, 1e9))
    plan = tuner.next_plan(positions, 0, 0)
    assert plan.start.points == [{"x": 0}, {"x": 1}, {"x": 2}]
    assert plan.tune == 450


@pytest.mark.parametrize(
    ("cause", "tunes_again"),
    [(Cause.DIVERGENCES, True), (Cause.FUNNEL, False), (Cause.SEPARATE_CHAINS, False)],
)
def test_smaller_steps_are_not_tried_if_they_might_hide_the_cause(tuner, cause, tunes_again):
    stats = SamplerStats({0: SamplerSums(divergences=20)}, draws=400)
    finding = SimpleNamespace(problem=SimpleNamespace(cause=cause))
    assert (remedies.for_divergences(tuner.attempt, stats, [finding]) is not None) == tunes_again


def test_a_pilot_is_repeated_until_its_chains_have_settled_but_not_for_ever(tuner):
    attempt = replace(tuner.attempt, plan=remedies.pilot_plan(tuner.attempt.sampler, 4))
    assert not remedies.after_pilot(attempt, with_energies(0, 1)).plan.is_pilot
    lengths = []
    while attempt.plan.is_pilot:
        lengths.append(attempt.plan.tune)
        remedy = remedies.after_pilot(attempt, with_energies(0, 100))
        attempt = replace(attempt, plan=remedy.plan, tried=[*attempt.tried, remedy])
    assert lengths == [40, 80, 160]


@pytest.mark.parametrize(
    ("effects", "tunes_again"), [(("reparam_x",), True), (("reparam_x", "y"), False), ((), False)]
)
def test_only_a_funnel_of_rewritten_effects_gets_one_more_attempt(tuner, effects, tunes_again):
    attempt = replace(tuner.attempt, plan=replace(tuner.plan, forms={"reparam_x": None}))
    findings = [SimpleNamespace(problem=funnel.PROBLEM, effects=effects)]
    remedy = remedies.for_funnel(attempt, findings)
    assert (remedy is not None) == tunes_again
    if tunes_again:
        assert remedies.for_funnel(replace(attempt, tried=[remedy]), findings) is None


def test_no_form_is_fitted_to_a_lost_chain(monkeypatch):
    seen = []

    def fitted(hierarchy, positions, forms):
        seen.extend(positions)
        return SimpleNamespace(forms={}, centring={})

    monkeypatch.setattr("mcmc_tavc.run.tuning.fitted", fitted)
    hierarchy = SimpleNamespace(non_centred={}, effects=lambda *_: {})
    tuner = Tuner(Tunable(False, str), hierarchy)
    tuner.begin(dimension=4)
    chains = with_energies(0, 1e9)
    chains[0].steps = 1000
    tuner.review_tuning(chains)
    tuner.next_plan([[Position({"x": chain})] for chain in range(2)], 0, 0)
    assert seen == [Position({"x": 0})]


def test_a_warm_start_with_a_serious_problem_is_tuned_afresh(tuner):
    cold = tuner.attempt.plan
    warm = replace(tuner.attempt, plan=replace(cold, tune=50, is_warm=True))
    lesser, serious = (
        SimpleNamespace(problem=problem, in_brief=str)
        for problem in (funnel.POSSIBLE, funnel.PROBLEM)
    )
    assert remedies.for_warm_start(warm, [lesser]) is None
    assert remedies.for_warm_start(warm, [lesser, serious]).plan == cold
    assert remedies.for_slow_warm_start(warm, 0.3, earlier=0.6) is None
    assert remedies.for_slow_warm_start(warm, 0.03, earlier=0.6).plan == cold
