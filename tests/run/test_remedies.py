"""The policy of ``tune="auto"``, on attempts that are written down by hand."""

from types import SimpleNamespace

import pytest

from mcmc_tavc.data.sampler_stats import SamplerStats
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
