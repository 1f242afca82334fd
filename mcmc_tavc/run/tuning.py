"""The attempts of one run with ``tune="auto"``: judging the present one, and recording the rest."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.problems.finding import Cause
from mcmc_tavc.problems.unsettled import lost_chains
from mcmc_tavc.run import remedies
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.head_start import HeadStart, least_ess_per_draw
from mcmc_tavc.run.plan import AUTO, DEFAULT_TUNE, Plan, Position, Tunable, TunedState
from mcmc_tavc.run.remedies import FIRST_REVIEW, Attempt, Change, Remedy
from mcmc_tavc.run.repair import Hierarchy, fitted, moved, stored_forms
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.streaming.sampler_sums import SamplerSums


@dataclass(frozen=True)
class Discarded:
    """An attempt as it was run, with its length and its cost, and the remedy that ended it."""

    plan: Plan
    draws: int
    gradients: int
    remedy: Remedy


class Tuner:
    """Shows each attempt to the policy in `remedies`, and makes the next plan from its answer.

    Attributes
    ----------
    attempt : Attempt
        The present attempt. It is settled once `begin` has been called.
    remedy : Remedy or None
        If there is one, the present attempt is discarded.
    discarded : list of Discarded
        The earlier attempts.
    learned_dense : bool or None
        Whether any chain has learned a dense metric. The adapter sets it.
    hierarchy : Hierarchy or None
        The rewritten effects, if the model has any.
    left_alone : dict
        Why each of these variables, which may belong to a hierarchy, could not be rewritten.
    centring : dict
        How centred each rewritten variable is, from 0 to 1, once the forms have been fitted.
    head : HeadStart or None
        What the first attempt takes over. It must have been located.
    has_hopeless_cause : callable
        Tells whether the model has a fault that no tuning can cure.
    """

    def __init__(
        self, sampler: Tunable, hierarchy: Hierarchy | None = None, head: HeadStart | None = None
    ) -> None:
        self.head = head
        self.has_hopeless_cause: Callable[[], bool] = lambda: False
        self._first_review_is_due = True
        self.attempt = Attempt(Plan(), sampler, dimension=0)
        self.remedy: Remedy | None = None
        self.discarded: list[Discarded] = []
        self.learned_dense: bool | None = None
        self.hierarchy = hierarchy
        self.left_alone: Mapping[str, str] = {}
        self.centring: Mapping[str, float] = {}
        # The sums of the chains at the last review.
        self._chains: Collection[SamplerSums] = ()

    def begin(self, dimension: int) -> Plan:
        """Give the first plan, for a model with this many unconstrained scalars."""
        sampler = self.attempt.sampler
        head = self.head or HeadStart()
        self.attempt = Attempt(Plan(), sampler, dimension, earlier_steps=head.steps_per_draw)
        plan = remedies.first_plan(sampler, dimension)
        if self.hierarchy is not None and not head.forms:
            plan = remedies.pilot_plan(sampler, dimension)
        elif head.is_warm and head.points:
            plan = remedies.warm_plan(sampler, dimension, head)
        elif head.attempts:
            plan = self._restored(head.attempts)
            plan = replace(plan, tune=head.tune_left(plan.tune or 0), tuned=head.tuned)

        if self.hierarchy is not None:
            plan = replace(plan, forms=head.forms or self.hierarchy.non_centred)
        if head.points:
            plan = replace(plan, start=TunedState(head.points))
        self.attempt = replace(self.attempt, plan=plan)
        return plan

    def go_on_from(self, earlier: EarlierRun, dimension: int) -> None:
        """Take up the judging of the attempt that a checkpoint holds."""
        plan = self._restored(json.loads(earlier.recorded["tuning"]))
        plan = replace(plan, forms=stored_forms(earlier.sampler_state))
        self.attempt = replace(self.attempt, plan=plan, dimension=dimension)
        self._first_review_is_due = earlier.length < remedies.LAST_FIRST_REVIEW

    def _restored(self, records: Sequence[Mapping[str, Any]]) -> Plan:
        """Note the attempts that earlier jobs have discarded, and give the plan of the last."""
        plans = [
            Plan(
                own["tune"],
                own["metric"],
                own["target_accept"],
                number=number,
                is_pilot=own.get("is_pilot", False),
            )
            for number, own in enumerate(records)
        ]
        for own, plan, next_plan in zip(records, plans, plans[1:], strict=False):
            # Release 0.2.0 did not record what it had changed.
            change = Change[own.get("change", Change.LONGER_TUNING.name)]
            remedy = Remedy(change, next_plan, own["why"], own.get("lost_chains", ()))
            self.discarded.append(Discarded(plan, own["draws"], own["gradients"], remedy))
        self.attempt = replace(self.attempt, tried=[each.remedy for each in self.discarded])
        return plans[-1]

    @property
    def plan(self) -> Plan:
        """The present plan, with a learned metric named by what it has become."""
        plan = self.attempt.plan
        if plan.metric != "learned" or self.learned_dense is None:
            return plan
        return replace(plan, metric="dense" if self.learned_dense else "diagonal")

    @property
    def reviewed_tuning(self) -> slice | None:
        """The draws for `review_tuning`, which a sampler that adapts its own metric needs."""
        if self.plan.is_pilot or not self.plan.tune:
            return None
        start, stop = (int(share * self.plan.tune) for share in remedies.REVIEWED_SHARES)
        return slice(start, stop) if start < stop else None

    def review_tuning(self, chains: Collection[SamplerSums]) -> None:
        """Judge the attempt while it still tunes."""
        self._review_first_draws(chains, in_tuning=True)

    def _review_first_draws(self, chains: Collection[SamplerSums], in_tuning: bool) -> None:
        self._chains = chains
        remedy = remedies.for_first_draws(self.attempt, chains, in_tuning)
        if remedy is not None and (remedy.lost_chains or not self.has_hopeless_cause()):
            self.remedy = remedy

    def review_crash(self, chains: int) -> None:
        """Judge an attempt that a lost chain has crashed. It is not known which chain that was."""
        self.remedy = remedies.for_lost_chains(self.attempt, range(chains))

    def end_pilot(self, chains: Collection[SamplerSums]) -> None:
        """Discard a pilot that has made its draws."""
        self._chains = chains
        self.remedy = remedies.after_pilot(self.attempt, chains)

    def review(self, length: int, status: Status, judge: Judge) -> None:
        """Judge the attempt at a check of this length, which has given this verdict."""
        stats = judge.state.sampler_stats()
        self._chains = list(stats.sums.values())
        if self._first_review_is_due:
            self._first_review_is_due = False
            self._review_first_draws(self._chains, in_tuning=False)
        if self.remedy is not None or length <= FIRST_REVIEW:
            return
        if self.plan.is_warm and status.serious:
            self.remedy = remedies.for_warm_start(self.attempt, judge.findings())
            return
        if self.plan.is_warm and self.head is not None and length <= remedies.LAST_REVIEW:
            slowest = least_ess_per_draw(judge.state.estimates().estimate)
            self.remedy = remedies.for_slow_warm_start(
                self.attempt, slowest, self.head.ess_per_draw
            )
            if self.remedy is not None:
                return
        if self.plan.forms and Cause.FUNNEL in status.problems:
            self.remedy = remedies.for_funnel(self.attempt, judge.findings())
            return
        # The search of all draws is costly, so first ask whether its answer can matter.
        can_matter = remedies.for_divergences(self.attempt, stats, findings=()) is not None
        if can_matter and remedies.diverges_too_often(stats, length, status.serious):
            self.remedy = remedies.for_divergences(self.attempt, stats, judge.findings())

    def next_plan(
        self, positions: Sequence[Sequence[Position]], draws: int, gradients: int
    ) -> Plan:
        """Record the discarded attempt, and give a plan that goes on from these positions."""
        remedy = self.remedy
        assert remedy is not None
        old = self.plan
        restarts = self.attempt.sampler.restarts_chains
        starts = [
            None if (chain in remedy.lost_chains and restarts) or not own else own[-1].point
            for chain, own in enumerate(positions)
        ]

        forms = old.forms
        lost = lost_chains(self._chains, self.attempt.dimension)
        # The first half of the positions may be on the way to the posterior.
        settled = [
            position
            for chain, own in enumerate(positions)
            if chain not in lost
            for position in own[len(own) // 2 :]
        ]
        if self.hierarchy is not None and settled:
            repair = fitted(self.hierarchy, settled, old.forms)
            forms = repair.forms
            self.centring = repair.centring
            starts = [each and moved(self.hierarchy, each, old.forms, forms) for each in starts]

        self.discarded.append(Discarded(old, draws, gradients, remedy))
        plan = replace(remedy.plan, forms=forms, start=TunedState(starts), number=old.number + 1)
        self.attempt = replace(self.attempt, plan=plan, tried=[*self.attempt.tried, remedy])
        self.learned_dense = None
        self.remedy = None
        self._first_review_is_due = True
        return plan


def tuner_for(
    tune: object,
    sampler: Callable[[], Tunable | None],
    hierarchy: Hierarchy | None = None,
    left_alone: Mapping[str, str] | None = None,
    head: HeadStart | None = None,
) -> Tuner | None:
    """Make the tuner of a run with ``tune="auto"``, rewritten effects or a warm start.

    It keeps a length that the user has given. ``sampler`` gives None if there is no NUTS to tune.
    """
    is_wanted = tune == AUTO or hierarchy is not None or (head and (head.is_warm or head.attempts))
    tunable = sampler() if is_wanted else None
    if tunable is None:
        return None
    tuner = Tuner(_with_length(tunable, tune), hierarchy, head)
    tuner.left_alone = left_alone or {}
    return tuner


def reviewer_for(settings: RunSettings, sampler: Callable[[], Tunable | None]) -> Tuner | None:
    """Make the tuner that judges a checkpoint's attempt, if a tuner has begun that attempt."""
    earlier, free = settings.earlier, settings.state.free
    arguments = settings.background.arguments
    if earlier is None or "tuning" not in earlier.recorded or not settings.may_discard_earlier:
        return None
    tunable = sampler()
    if tunable is None:
        return None
    reviewer = Tuner(_with_length(tunable, arguments.get("tune")))
    reviewer.go_on_from(earlier, sum((free or {}).values()))
    return reviewer


def _with_length(sampler: Tunable, tune: object) -> Tunable:
    is_given = tune is not DEFAULT_TUNE and isinstance(tune, Integral)
    return replace(sampler, tune=int(str(tune)) if is_given else None)
