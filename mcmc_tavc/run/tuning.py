"""The attempts of one run with ``tune="auto"``: judging the present one, and recording the rest."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.problems.finding import Cause
from mcmc_tavc.problems.unsettled import lost_chains
from mcmc_tavc.run import remedies
from mcmc_tavc.run.plan import AUTO, Plan, Position, Tunable, TunedState
from mcmc_tavc.run.remedies import FIRST_REVIEW, Attempt, Remedy
from mcmc_tavc.run.repair import Hierarchy, fitted, moved
from mcmc_tavc.streaming.sampler_sums import SamplerSums


@dataclass(frozen=True)
class Discarded:
    """An attempt as it was run, with its length and its cost, and why it was not kept."""

    plan: Plan
    draws: int
    gradients: int
    why: str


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
    """

    def __init__(self, sampler: Tunable, hierarchy: Hierarchy | None = None) -> None:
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
        plan = remedies.first_plan(sampler, dimension)
        if self.hierarchy is not None:
            pilot = remedies.pilot_plan(sampler, dimension)
            plan = replace(pilot, forms=self.hierarchy.non_centred)
        self.attempt = Attempt(plan, sampler, dimension)
        return plan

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
        self._chains = chains
        self.remedy = remedies.for_first_draws(self.attempt, chains, in_tuning=True)

    def review_crash(self, chains: int) -> None:
        """Judge an attempt that a lost chain has crashed. It is not known which chain that was."""
        if self.plan.start is None:
            self.remedy = remedies.for_lost_chains(self.attempt, range(chains))

    def end_pilot(self, chains: Collection[SamplerSums]) -> None:
        """Discard a pilot that has made its draws."""
        self._chains = chains
        self.remedy = remedies.after_pilot(self.attempt, chains)

    def review(self, length: int, status: Status, judge: Judge) -> None:
        """Judge the attempt at a check of this length, which has given this verdict."""
        stats = judge.state.sampler_stats()
        self._chains = list(stats.sums.values())
        if length <= FIRST_REVIEW:
            self.remedy = remedies.for_first_draws(self.attempt, self._chains)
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
            None if chain in remedy.lost_chains and restarts else own[-1].point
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

        self.discarded.append(Discarded(old, draws, gradients, remedy.why))
        plan = replace(remedy.plan, forms=forms, start=TunedState(starts), number=old.number + 1)
        self.attempt = replace(self.attempt, plan=plan, tried=[*self.attempt.tried, remedy])
        self.learned_dense = None
        self.remedy = None
        return plan


def tuner_for(
    tune: object,
    sampler: Callable[[], Tunable],
    hierarchy: Hierarchy | None,
    left_alone: Mapping[str, str],
) -> Tuner | None:
    """Make the tuner, if ``tune`` is "auto" or effects are rewritten. It keeps a given length."""
    if tune != AUTO and hierarchy is None:
        return None
    length = tune if isinstance(tune, Integral) else None
    tuner = Tuner(replace(sampler(), tune=None if length is None else int(length)), hierarchy)
    tuner.left_alone = left_alone
    return tuner
