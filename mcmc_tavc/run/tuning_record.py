"""What a run has cost and how it was tuned, for the display and for the ``tavc`` group."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.problems.finding import Cause
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.plan import Plan
from mcmc_tavc.run.remedies import CAUSES_TO_KEEP, MAX_DENSE_DIMENSION
from mcmc_tavc.run.tuning import Tuner

SIGNS_OF_A_FUNNEL = {Cause.FUNNEL, Cause.DIVERGENCES, Cause.LOW_BFMI}
# A warm start is told of a mean that has moved by more than this many of its earlier sd.
FAR_MOVE = 10
# Each form in words, with the reason for it, up to this centring.
FORMS_IN_WORDS = {
    1 / 3: "non-centred, since the data are weak",
    2 / 3: "partly centred, since the data and the prior matter about equally",
    1.0: "centred, since the data are strong",
}


def _metric_in_words(tuner: Tuner) -> str:
    attempt = tuner.attempt
    metric = tuner.plan.metric
    if attempt.sampler.metric is not None:
        return "your metric"
    if metric == "learned":
        return "a metric yet to be chosen"
    name = attempt.sampler.dense_name if metric == "dense" else metric
    if attempt.plan.metric == "learned":
        return f"a {name} metric (it fits the tuning draws best)"
    if metric == "dense" and attempt.dimension > MAX_DENSE_DIMENSION:
        return f"a {name} metric (a diagonal one was slow)"
    cost = "cheap" if metric == "dense" else "others are slow"
    return f"a {name} metric ({cost} for {attempt.dimension:,} parameters)"


def _forms_in_words(centring: Mapping[str, float]) -> str:
    variables: dict[str, list[str]] = {}
    for name, share in centring.items():
        words = next((text for most, text in FORMS_IN_WORDS.items() if share <= most), "rewritten")
        variables.setdefault(words, []).append(name)
    parts = [f"{listing(names)} {words}" for words, names in variables.items()]
    return f"Reparameterised, with the same posterior: {'; '.join(parts)}."


def tuning_lines(tuner: Tuner, is_last: bool) -> list[str]:
    """Give the lines of the display. The last frame also tells what to type next time."""
    plan = tuner.plan
    if plan.tune is None:
        return []
    if plan.is_pilot:
        return ["A short pilot run chooses the parameterisation."]
    real_attempts = [each for each in tuner.discarded if not each.plan.is_pilot]
    lines = [
        f"Attempt {number} was discarded: {each.remedy.why}."
        for number, each in enumerate(real_attempts, start=1)
    ]
    if tuner.centring:
        lines.append(_forms_in_words(tuner.centring))
    sampler = tuner.attempt.sampler
    chooser = 'tune="auto"' if sampler.tune is None else "Tuning"
    if plan.is_warm:
        chooser = "Warm start"
    lines.append(
        f"{chooser}: {plan.tune + plan.tuned:,} tuning draws, target acceptance "
        f"{plan.target_accept:g}, and "
        f"{_metric_in_words(tuner)}."
    )
    if sampler.other_steps:
        others = " and ".join(sampler.other_steps)
        lines.append(f"That is for NUTS. {others} tuned for the same {plan.tune:,} draws.")
    # Plain arguments would not repeat a run whose model was rewritten, or that started warm.
    if is_last and not plan.forms and not plan.is_warm:
        lines.append(f"As plain arguments: {tuner.attempt.sampler.plain_arguments(plan)}")
    return lines


def head_start_lines(head: HeadStart | None, state: MonitorState, is_last: bool) -> list[str]:
    """Say what has become of a warm start, or of the tuning that a killed job has saved."""
    if head is None:
        return []
    if head.refusal:
        source = "warm_start=" if head.is_warm else "The saved tuning"
        return [f"{source} was not used, since {head.refusal}. The run tunes afresh."]
    if head.tuned:
        return [f"The tuning goes on after the {head.tuned:,} draws of an earlier job."]
    if not (is_last and state.chains and state.scalars):
        return []
    means = state.estimates().estimate.mean
    distance = 0.0
    for name, span in state.scalars.spans.items():
        if name in head.moments and name in (state.free or {}):
            mean, sd = map(np.ravel, head.moments[name])
            distance = np.max(abs(means[span] - mean)[sd > 0] / sd[sd > 0], initial=distance)
    if not distance > FAR_MOVE:
        return []
    return [
        f"The posterior has moved by {distance:,.0f} sd, so it was tuned again where it is now."
    ]


def notes_on_left_alone(tuner: Tuner, status: Status | None) -> list[str]:
    """Say what could not be rewritten, if the run has a problem that this may have caused."""
    if status is None or not status.serious or not set(status.problems) & SIGNS_OF_A_FUNNEL:
        return []
    variables: dict[str, list[str]] = {}
    for name, reason in tuner.left_alone.items():
        variables.setdefault(reason, []).append(name)
    return [
        f"No other parameterisation was tried for {listing(names)}, since {reason}."
        for reason, names in variables.items()
    ]


def _why_kept(status: Status | None) -> str:
    problems = set(status.problems if status else ())
    if problems & CAUSES_TO_KEEP:
        return "another attempt would probably hide the problem, and not fix it"
    if Cause.DIVERGENCES in problems:
        return "another attempt would probably cost more than it saves"
    return "no further attempt was needed"


def attempts_as_json(tuner: Tuner, draws: int, gradients: int, status: Status | None) -> str:
    """Give the attribute ``tuning``. The other arguments are those of the present attempt."""

    def record(plan: Plan, draws: int, gradients: int, why: str, kept: bool) -> dict[str, Any]:
        settings = {name: getattr(plan, name) for name in ("metric", "target_accept", "is_pilot")}
        outcome = {"draws": draws, "gradients": gradients, "kept": kept, "why": why}
        whole = replace(plan, tune=(plan.tune or 0) + plan.tuned)
        arguments = tuner.attempt.sampler.plain_arguments(whole)
        return {"tune": whole.tune, **settings, **outcome, "arguments": arguments}

    records = [
        record(each.plan, each.draws, each.gradients, each.remedy.why, kept=False)
        | {"change": each.remedy.change.name, "lost_chains": list(each.remedy.lost_chains)}
        for each in tuner.discarded
    ]
    return json.dumps([*records, record(tuner.plan, draws, gradients, _why_kept(status), True)])


def cost_attrs(
    earlier: EarlierRun | None,
    tuner: Tuner | None,
    draws: int,
    gradients: int | None,
    status: Status | None,
) -> dict[str, Any]:
    """Give the attributes ``gradients``, ``tuning`` and ``reparam``. A resumed run carries them on.

    ``draws``, ``gradients`` and ``status`` are those of the present attempt.
    """
    attrs: dict[str, Any] = {"reparam": ""}
    before: int | None = 0
    if tuner is not None:
        attrs["tuning"] = attempts_as_json(tuner, draws, gradients or 0, status)
        if tuner.hierarchy is not None:
            attrs["reparam"] = ",".join(dict.fromkeys(tuner.hierarchy.variables.values()))
        before = sum(each.gradients for each in tuner.discarded)
    elif earlier is not None:
        recorded = earlier.recorded
        before = recorded.get("gradients")
        attrs |= {name: recorded[name] for name in ("tuning", "reparam") if name in recorded}
    if gradients is not None and before is not None:
        attrs["gradients"] = int(before) + gradients
    return attrs
