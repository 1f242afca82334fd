import pytest

import mcmc_tavc as mt
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.schedule import Schedule


def test_the_first_check_waits_for_the_least_draws():
    rules = [None, mt.StopRule(ess=1, min_draws=0), mt.StopRule(ess=1, min_draws=250)]
    assert [Schedule(rule).due for rule in rules] == [20, 20, 250]


@pytest.mark.parametrize(
    ("length", "needed", "due"),
    [(1000, 1000, 1700), (1000, 10**6, 2000), (1000, 1, 1050), (100, 1, 110), (1000, None, 1250)],
)
def test_checks_approach_the_goal(length, needed, due):
    schedule = Schedule(mt.StopRule(ess=1))
    schedule.record(length, Status("", "ess", None, needed))
    assert (schedule.due, schedule.goal) == (due, needed and length + needed)


def test_many_scalars_are_checked_less_often():
    schedule = Schedule(mt.StopRule(ess=1))
    schedule.record(1000, Status("", "ess", None, 1), scalars=1000)
    assert schedule.due == 1150
