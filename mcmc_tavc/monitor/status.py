"""Judge a reading by a stop rule: whether it is met, and what holds the run back."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mcmc_tavc.core.estimate import RELIABLE_ESS
from mcmc_tavc.core.faults import EXPLANATIONS, MIN_DRAWS, Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.reading import Reading
from mcmc_tavc.monitor.row import Row
from mcmc_tavc.monitor.rule import StopRule

# A run tends to stop just when its TAVC happens to look small. So a target must hold with
# log(TAVC) raised by this many of its standard errors, and also by the estimate from long
# batches, where a slow component shows before it is significant.
MARGIN = 1.0
# That estimate is noisy, so it is capped; the more so among many scalars, one of which always
# looks too slow.
MOST_EXCESS = 0.5
# A first chain that sets the length for the rest gets no second look, so it needs more.
PILOT_MARGIN = 2.0
SHOWN = 5


@dataclass(frozen=True)
class Standing:
    """One scalar's current figures."""

    parameter: str
    mean: float
    mcse: float
    ess: float
    rhat: float


@dataclass(frozen=True)
class Status:
    """Where a run stands. As a string, it is its message.

    Attributes
    ----------
    message : str
    reason : str
        ``met``, ``max_time``, or what holds the run back: ``ess``, ``mcse``,
        ``rel_half_width``, ``rhat``, ``min_draws``, ``frozen``, ``invalid``, ``running``
        (only time is limited) or ``no_rule``.
    parameter : str or None
        The label of the scalar that is furthest from its target.
    draws_needed : int or None
        Estimated further draws for each chain; None if that cannot be told.
    worst : tuple
        Figures of the few scalars that are furthest from their targets.
    """

    message: str
    reason: str
    parameter: str | None = None
    draws_needed: int | None = None
    worst: tuple[Standing, ...] = ()

    @property
    def target_met(self) -> bool:
        """Whether every target holds."""
        return self.reason == "met"

    @property
    def should_stop(self) -> bool:
        """Whether the targets hold or time is up."""
        return self.reason in ("met", "max_time")

    def __str__(self) -> str:
        return self.message


@np.errstate(all="ignore")
def _shortfalls(rule: StopRule, reading: Reading, row: Row, share: int) -> dict[str, Floats]:
    """Give, for each target, the factor by which the run must grow to meet it."""
    estimate = reading.estimate
    error = (PILOT_MARGIN if share > 1 else MARGIN) * np.sqrt(estimate.log_variance)
    most = MOST_EXCESS / (1 + np.log10(max(np.sum(estimate.faults == 0), 1)))
    margin = np.exp(np.maximum(error, np.minimum(estimate.coarse_excess, most)))
    mcse_targets = rule.mcse_targets(row)
    factors = {"mcse": (estimate.mcse / mcse_targets) ** 2 * margin / share}
    if rule.ess:
        factors["ess"] = rule.ess / estimate.ess * margin / share
    else:
        has_target = np.isfinite(mcse_targets) | bool(rule.rel_half_width or not rule.mcse)
        factors["ess"] = has_target * RELIABLE_ESS / estimate.ess
    if rule.rel_half_width:
        relative = estimate.half_width() / estimate.sd / rule.rel_half_width
        factors["rel_half_width"] = relative**2 * margin / share
    if rule.rhat:
        # R-hat² - 1 falls as 1 / n, if the chains do agree.
        factors["rhat"] = (reading.rhat**2 - 1) / (rule.rhat**2 - 1)
    return {name: np.nan_to_num(f, nan=0, posinf=np.inf) for name, f in factors.items()}


def _complaint(rule: StopRule, reason: str, reading: Reading, row: Row, index: int) -> str:
    estimate = reading.estimate
    if reason == "rhat":
        return f"R-hat {reading.rhat[index]:.4g}, target {rule.rhat:g}"
    if reason == "ess":
        ess, least = estimate.ess[index], rule.ess or RELIABLE_ESS
        figures = f"ESS {ess:,.0f} ± {estimate.ess_se[index]:,.0f}, target {least:,.10g}"
        return figures + " with a safety margin" * bool(ess >= least)
    if reason == "mcse":
        value, target, what = estimate.mcse[index], rule.mcse_targets(row)[index], "MCSE"
    else:
        value = estimate.half_width()[index] / estimate.sd[index]
        target, what = rule.rel_half_width, "half-width / sd"
    error = value * np.sqrt(estimate.log_variance[index]) / 2
    figures = f"{what} {value:.3g} ± {error:.1g}, target {target:g}"
    return figures + " with a safety margin" * bool(value <= target)


def _obstacle(reading: Reading, row: Row, chains: list[Hashable]) -> Status | None:
    """Find what no number of further draws is known to cure."""
    faults = reading.estimate.faults
    constant = faults == Fault.CONSTANT
    invalid = (faults > 0) & ~constant
    if invalid.any():
        index = int(invalid.argmax())
        label, problem = row.label(index), EXPLANATIONS[Fault(faults[index])]
        return Status(f"{label} has {problem}. var_names can leave it out.", "invalid", label)
    if constant.all():
        return Status("No parameter has moved.", "frozen", row.label(0))
    if (stuck := reading.frozen & ~constant).any():
        chain, index = np.argwhere(stuck)[0]
        label = row.label(index)
        return Status(f"{label} has not moved in chain {chains[chain]}.", "frozen", label)
    return None


def judge(
    rule: StopRule | None,
    reading: Reading,
    row: Row,
    lengths: Mapping[Hashable, int],
    expected_chains: int,
    share: int = 1,
) -> Status:
    """Judge a reading. With ``share``, these chains stand for that many times their draws."""
    estimate = reading.estimate
    factors = _shortfalls(rule or StopRule(rhat=None, ess=1), reading, row, share)
    overall = np.max(list(factors.values()), axis=0)
    urgency = np.where(estimate.faults == 0, overall, np.inf)
    urgency[estimate.faults == Fault.CONSTANT] = -1
    figures = (estimate.mean, estimate.mcse, estimate.ess, reading.rhat)
    worst = tuple(
        Standing(row.label(i), *(float(values[i]) for values in figures))
        for i in np.argsort(-urgency, kind="stable")[:SHOWN]
    )
    index = int(overall.argmax())
    label = row.label(index)
    if rule is None:
        return Status(f"No stop rule. {label} has the lowest ESS.", "no_rule", label, None, worst)

    least = max(rule.min_draws, MIN_DRAWS)
    shortest = min(lengths.values()) if len(lengths) >= expected_chains else 0
    growth = (overall[index] - 1) * estimate.n / max(expected_chains, len(lengths))
    needed = max(math.ceil(growth), least - shortest, 0) if math.isfinite(growth) else None
    if shortest < least:
        ready = sum(length >= least for length in lengths.values())
        message = (
            f"Waiting for {least} draws in every chain; "
            f"{ready} of {max(expected_chains, len(lengths))} have them."
        )
        return Status(message, "min_draws", label, needed, worst)
    if obstacle := _obstacle(reading, row, list(lengths)):
        return replace(obstacle, worst=worst)
    if rule.max_time and not rule.has_precision_target:
        return Status(f"Running for {rule.max_time:g} s.", "running", label, None, worst)
    if overall[index] <= 1:
        return Status(f"Target met: {rule.describe()}.", "met", label, 0, worst)
    reason = max(factors, key=lambda name: factors[name][index])
    message = f"{label} holds the run back: {_complaint(rule, reason, reading, row, index)}."
    if needed is not None:
        proviso = ", if the chains come to agree" if reason == "rhat" else ""
        message += f" About {needed:,} more draws a chain are needed{proviso}."
    return Status(message, reason, label, needed, worst)


def out_of_time(status: Status) -> Status:
    """Turn a status into a stop, once every chain has its minimum."""
    if status.reason in ("met", "min_draws"):
        return status
    rest = "" if status.reason == "running" else f" {status.message}"
    return replace(status, reason="max_time", message=f"Time is up (max_time).{rest}")
