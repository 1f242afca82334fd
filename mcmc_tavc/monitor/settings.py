"""Checking what a monitor is asked to do, before there are draws to lose."""

import math

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.estimate import RELIABLE_ESS
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.data.selection import Names, as_list
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values, as_labels
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.streaming.recursive import check_streaming


def new_state(
    var_names: Names,
    estimator: str,
    stop: StopRule | None,
    chains: int | None,
    dims: Dims | None = None,
    coords: Values | None = None,
) -> MonitorState:
    """Check the settings, and give a state that has seen no draw."""
    check_streaming(estimator)
    if stop is not None and not isinstance(stop, StopRule):
        raise TypeError(f"stop must be a rule such as mt.StopRule(ess=1000), not {stop!r}.")
    return MonitorState(
        None if var_names is None else as_list(var_names),
        estimator,
        stop,
        None if chains is None else check_count("chains", chains, 1),
        {name: as_list(names) for name, names in (dims or {}).items()},
        {dim: as_labels(labels) for dim, labels in (coords or {}).items()},
    )


def least_keep(rule: StopRule | None, chains: int | None) -> int:
    """Give the least ``keep`` that can meet a rule, when half its draws are thinned away."""
    least = 2 * MIN_DRAWS
    if rule is not None and rule.rhat:
        # For independent draws R-hat² - 1 is about (F - 1) 2 / n, where F is often 2.
        least = max(least, round(1 / (rule.rhat - 1)))
    if rule is not None and chains and rule.ess_of != ("mean",):
        least = max(least, math.ceil(2 * int(rule.ess or RELIABLE_ESS) / chains))
    return least


def checked_keep(
    keep: int | None, rule: StopRule | None, chains: int | None, typed_as: str = "keep="
) -> int | None:
    """Refuse a ``keep`` that is too small for the rule. The user types it after ``typed_as``."""
    if keep is None:
        return None
    least = least_keep(rule, chains)
    if check_count("keep", keep, 1) < least:
        target = "an estimate" if rule is None else f"the target ({rule.describe()})"
        raise ValueError(
            f"{typed_as}{keep} is too small for {target}. Bulk ESS, tail ESS and R-hat are judged "
            "on the kept draws, and thinning can leave a chain with only half of that number. "
            f"Use {typed_as}{least} at least; {2 * least} is better."
        )
    return int(keep)


def check_needs_no_draws(rule: StopRule | None, remedy: str) -> None:
    """Refuse a rule that cannot be judged without kept draws."""
    if rule is not None and rule.needs_draws:
        raise ValueError(f"ess_of={rule.ess_of} is judged on kept draws, so {remedy}.")
