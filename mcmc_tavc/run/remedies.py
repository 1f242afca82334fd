"""The policy of ``tune="auto"``: pure functions from an attempt to the next plan, or to None.

docs/methods/tuning.md gives the reasons. Every choice rests on draws at fixed lengths, never on the
clock.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from mcmc_tavc.data.background import USUAL_TARGET_ACCEPT
from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.problems.divergences import count_in_words
from mcmc_tavc.problems.finding import DRAWS_TO_BE_SURE, Cause, Finding, name_chains
from mcmc_tavc.problems.unsettled import all_have_settled, lost_chains
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.plan import Metric, Plan, Tunable
from mcmc_tavc.streaming.sampler_sums import SamplerSums

FIRST_TUNE = 150
# A sampler's own estimate of a metric from draws alone needs longer.
FIRST_TUNE_OF_GIVEN_METRIC = 300
# Other step methods adapt their proposals only once in 100 draws.
FIRST_TUNE_WITH_OTHER_STEPS = 500
# A warm start tunes for this share of the first tuning.
WARM_SHARE = 1 / 3
# It has failed if a draw takes this many times as many gradients as in the earlier fit.
WARM_SLOWDOWN = 2
# It has also failed if the ESS of a draw is this many times lower. That figure is noisier.
WARM_ESS_LOSS = 4
# A pilot whose chains have not reached the posterior is followed by a longer one.
PILOT_TUNE = 40
PILOT_GROWTH = 2
MAX_PILOTS = 3
# An attempt that tuned too briefly is followed by one that tunes this many times as long.
TUNE_GROWTH = 3
# A pilot and a warm start do not count among these.
MAX_ATTEMPTS = 3
CAREFUL_TARGET_ACCEPT = 0.95

# Up to this many parameters, a dense metric costs little beside the gradient.
MAX_DENSE_DIMENSION = 100
# Up to this many, it is tried if the diagonal one is very slow.
MAX_SLOW_DENSE_DIMENSION = 500

# A sampler that adapts its own metric is judged between these shares of its tuning.
REVIEWED_SHARES = (0.5, 0.6)
# An attempt is first judged after this many draws, by its leapfrog steps and its energies.
FIRST_REVIEW = 20
# A job that goes on from fewer draws than this repeats that review, which a kill may have missed.
LAST_FIRST_REVIEW = 100
# Its metric is poor if a chain takes more gradients for a draw than this,
SLOW_STEPS = 200
# or this many times as many as the fastest chain.
UNEQUAL_STEPS = 6
# Smaller steps would not fix these, and another attempt might miss the neck of the funnel or the
# second mode that this one has seen.
CAUSES_TO_KEEP = frozenset(
    {
        Cause.FUNNEL,
        Cause.LOW_BFMI,
        Cause.SEPARATE_CHAINS,
        Cause.UNEQUAL_SPREAD,
        Cause.BURN_IN,
        Cause.STUCK_CHAIN,
        Cause.MINOR_MODE,
        Cause.SWAPPED_LABELS,
        Cause.LEVEL_SHIFT,
        Cause.WALL,
        Cause.JUMP,
        Cause.RUNAWAY,
    }
)
# Divergences are worth another attempt from this count and share, in a run up to this length.
# Serious ones are worth it at any length.
FEWEST_DIVERGENCES = 4
LEAST_DIVERGENT_SHARE = 0.005
LAST_REVIEW = 250
# A short run sees few divergences. So a run that has had any goes on to at least this length.
LEAST_DRAWS_AFTER_DIVERGENCE = 250


class Change(Enum):
    """What a remedy changes. Each also fits the forms of any rewritten effects again."""

    END_OF_PILOT = auto()
    RESTART = auto()
    DENSE_METRIC = auto()
    LONGER_TUNING = auto()
    SMALLER_STEPS = auto()
    AFRESH = auto()


@dataclass(frozen=True)
class Remedy:
    """The next ``plan``, and ``why`` the last attempt is discarded.

    The ``lost_chains`` are not to go on from where they are.
    """

    change: Change
    plan: Plan
    why: str
    lost_chains: Sequence[int] = ()


@dataclass(frozen=True)
class Attempt:
    """The present ``plan`` of a ``sampler``, for a model with this ``dimension``.

    ``tried`` are the remedies that have led to it. ``earlier_steps`` are the gradients that a draw
    took in the fit of ``warm_start=``.
    """

    plan: Plan
    sampler: Tunable
    dimension: int
    tried: Sequence[Remedy] = ()
    earlier_steps: float = np.inf

    def has_tried(self, change: Change) -> bool:
        """Tell whether an earlier attempt was discarded for this change."""
        return any(remedy.change is change for remedy in self.tried)

    def remedy(self, change: Change, why: str, **settings: Any) -> Remedy | None:
        """Change these settings of the plan, unless this is the last attempt."""
        free = (Change.END_OF_PILOT, Change.AFRESH)
        if sum(remedy.change not in free for remedy in self.tried) + 1 >= MAX_ATTEMPTS:
            return None
        whole_tune = (self.plan.tune or 0) + self.plan.tuned
        plan = Plan(whole_tune, self.plan.metric, self.plan.target_accept)
        if self.plan.is_warm:
            plan = first_plan(self.sampler, self.dimension)
            why = f"the posterior has moved from the fit of warm_start=, and {why}"
        return Remedy(change, replace(plan, **settings), why)


def _with_correlation(sampler: Tunable) -> Metric:
    return "learned" if sampler.takes_metric else "dense"


def first_plan(sampler: Tunable, dimension: int) -> Plan:
    """Choose a short tuning, and keep what the user has set."""
    tune = FIRST_TUNE_OF_GIVEN_METRIC if sampler.metric == "given" else FIRST_TUNE
    if sampler.other_steps:
        tune = FIRST_TUNE_WITH_OTHER_STEPS
    metric = _with_correlation(sampler) if dimension <= MAX_DENSE_DIMENSION else "diagonal"
    return Plan(
        tune if sampler.tune is None else sampler.tune,
        sampler.metric or metric,
        sampler.target_accept or USUAL_TARGET_ACCEPT,
    )


def pilot_plan(sampler: Tunable, dimension: int) -> Plan:
    """Choose the short run to which the forms of a hierarchy are first fitted."""
    # Far from the posterior, a metric that allows for correlation learns the wrong directions.
    metric = sampler.metric or "diagonal"
    return replace(first_plan(sampler, dimension), tune=PILOT_TUNE, metric=metric, is_pilot=True)


def warm_plan(sampler: Tunable, dimension: int, head: HeadStart) -> Plan:
    """Choose a brief tuning, which starts from what an earlier fit has found."""
    plan = first_plan(sampler, dimension)
    if sampler.tune is None:
        plan = replace(plan, tune=round(WARM_SHARE * (plan.tune or 0)))
    for kept in head.attempts:
        plan = replace(plan, target_accept=sampler.target_accept or kept["target_accept"])
        if sampler.metric is None and kept["metric"] == "dense":
            plan = replace(plan, metric=_with_correlation(sampler))
    # An earlier fit with plain tuning has a diagonal metric, however correlated its posterior is.
    dense_is_allowed = plan.metric in ("dense", "learned")
    fits_plan = dense_is_allowed if np.ndim(head.inverse_mass) == 2 else plan.metric == "diagonal"  # type: ignore[arg-type]
    if sampler.takes_metric and fits_plan:
        plan = replace(plan, inverse_mass=head.inverse_mass, step_size=head.step_size)
    return replace(plan, is_warm=True)


def for_warm_start(attempt: Attempt, findings: Collection[Finding]) -> Remedy | None:
    """Tune afresh if a warm start has a serious problem, which its brief tuning may have caused."""
    serious = [finding for finding in findings if finding.problem.serious]
    return (
        attempt.remedy(Change.AFRESH, f"there was a problem: {serious[0].in_brief()}")
        if serious
        else None
    )


def for_slow_warm_start(attempt: Attempt, ess_per_draw: float, earlier: float) -> Remedy | None:
    """Tune afresh if a warm start mixes far worse than the ``earlier`` fit, as with stale forms."""
    if not ess_per_draw * WARM_ESS_LOSS < earlier:
        return None
    return attempt.remedy(Change.AFRESH, f"an effective draw took {1 / ess_per_draw:,.0f} draws")


def after_pilot(attempt: Attempt, chains: Collection[SamplerSums]) -> Remedy:
    """Go on to the first attempt that may be kept, or to a longer pilot."""
    plan = first_plan(attempt.sampler, attempt.dimension)
    why = "it was a pilot, to which the parameterisation was fitted"
    if len(attempt.tried) + 1 < MAX_PILOTS and not all_have_settled(chains, attempt.dimension):
        plan = replace(attempt.plan, tune=PILOT_GROWTH * (attempt.plan.tune or 0), tuned=0)
        why = "it was a pilot that had not reached the posterior"
    return Remedy(Change.END_OF_PILOT, plan, why, lost_chains(chains, attempt.dimension))


def for_lost_chains(attempt: Attempt, lost: Collection[int]) -> Remedy | None:
    """Start lost chains again without jitter. One that is then still far off is only slow."""
    restarted = {chain for remedy in attempt.tried for chain in remedy.lost_chains}
    chains = sorted(set(lost) - restarted)
    if not chains or not attempt.sampler.restarts_chains:
        return None
    start = "the old positions" if attempt.plan.is_warm else "a random start"
    why = f"{start} left {name_chains(chains)} far from the posterior"
    remedy = attempt.remedy(Change.RESTART, why)
    return None if remedy is None else replace(remedy, lost_chains=chains)


def _longer_tuning(attempt: Attempt, why: str) -> Remedy | None:
    if attempt.plan.is_warm:
        return attempt.remedy(Change.AFRESH, why)
    if attempt.sampler.tune is not None or attempt.has_tried(Change.LONGER_TUNING):
        return None
    tune = TUNE_GROWTH * ((attempt.plan.tune or 0) + attempt.plan.tuned)
    return attempt.remedy(Change.LONGER_TUNING, why, tune=tune)


def for_first_draws(
    attempt: Attempt, chains: Collection[SamplerSums], in_tuning: bool = False
) -> Remedy | None:
    """Find from a few draws a lost chain, or that the tuning has failed.

    While they are ``in_tuning``, the chains may still differ.
    """
    restart = for_lost_chains(attempt, lost_chains(chains, attempt.dimension))
    if restart is not None:
        return restart

    sampler = attempt.sampler
    steps_per_draw = np.array([chain.steps / chain.step_count for chain in chains])
    slowest = steps_per_draw.max()
    if slowest > SLOW_STEPS:
        why = f"a draw took {slowest:,.0f} gradients"
        is_our_diagonal = sampler.metric is None and attempt.plan.metric == "diagonal"
        if is_our_diagonal and attempt.dimension <= MAX_SLOW_DENSE_DIMENSION:
            tune = sampler.tune or TUNE_GROWTH * FIRST_TUNE
            metric = _with_correlation(sampler)
            return attempt.remedy(Change.DENSE_METRIC, why, metric=metric, tune=tune)
        return _longer_tuning(attempt, why)
    if in_tuning:
        return None
    if attempt.plan.is_warm and steps_per_draw.mean() > WARM_SLOWDOWN * attempt.earlier_steps:
        return _longer_tuning(attempt, f"a draw took {steps_per_draw.mean():,.0f} gradients")
    if slowest > UNEQUAL_STEPS * steps_per_draw.min():
        return _longer_tuning(attempt, "the chains were tuned very differently")
    if not all_have_settled(chains, attempt.dimension):
        return _longer_tuning(attempt, "the chains had not reached the posterior")
    return None


def diverges_too_often(stats: SamplerStats, length: int, is_serious: bool) -> bool:
    """Tell whether the divergences of a run of this length are worth another attempt."""
    least = max(FEWEST_DIVERGENCES, LEAST_DIVERGENT_SHARE * stats.draws)
    return stats.divergences >= least and (length <= LAST_REVIEW or is_serious)


def for_divergences(
    attempt: Attempt, stats: SamplerStats, findings: Collection[Finding]
) -> Remedy | None:
    """Take smaller steps, unless that might only hide the cause."""
    is_ours = attempt.sampler.target_accept is None
    causes = {finding.problem.cause for finding in findings}
    if not is_ours or attempt.has_tried(Change.SMALLER_STEPS) or causes & CAUSES_TO_KEEP:
        return None
    why = count_in_words(stats)
    return attempt.remedy(Change.SMALLER_STEPS, why, target_accept=CAREFUL_TARGET_ACCEPT)


def for_funnel(attempt: Attempt, findings: Collection[Finding]) -> Remedy | None:
    """Fit the forms again and take smaller steps, if the forms have left a funnel."""
    effects = {name for each in findings if each.problem.serious for name in each.effects}
    if not effects or effects - set(attempt.plan.forms) or attempt.has_tried(Change.SMALLER_STEPS):
        return None
    why = "the first parameterisation left a funnel"
    target_accept = attempt.sampler.target_accept or CAREFUL_TARGET_ACCEPT
    return attempt.remedy(Change.SMALLER_STEPS, why, target_accept=target_accept)


def least_draws(attempt: Attempt, stats: SamplerStats) -> int:
    """Give the length under which a target must not count as met, lest a funnel be missed."""
    if attempt.has_tried(Change.SMALLER_STEPS):
        return DRAWS_TO_BE_SURE
    return LEAST_DRAWS_AFTER_DIVERGENCE if stats.divergences else 0
