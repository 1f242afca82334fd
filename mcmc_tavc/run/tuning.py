"""The policy of ``tune="auto"``. It knows no sampler; docs/methods/tuning.md gives its reasons.

A run is a series of attempts. Each tunes and then draws, and only the last one is returned. Every
choice rests on draws at fixed lengths, never on the clock, so a seeded run repeats.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.problems.divergences import count_in_words
from mcmc_tavc.problems.finding import DRAWS_TO_BE_SURE, name_chains
from mcmc_tavc.streaming.sampler_sums import SamplerSums

AUTO: Literal["auto"] = "auto"

# "dense" stands for any metric that allows for correlation, so also for a low-rank one.
# A "learned" metric is diagonal or dense, as each chain's tuning draws suggest.
# A "given" metric is one that the user has set up, and which the sampler adapts by itself.
Metric = Literal["diagonal", "dense", "learned", "given"]

FIRST_TUNE = 150
# A sampler's own estimate of a metric from draws alone needs longer.
FIRST_TUNE_OF_GIVEN_METRIC = 300
# An attempt that tuned too briefly is followed by one that tunes this many times as long.
TUNE_GROWTH = 3
MAX_ATTEMPTS = 3
USUAL_TARGET_ACCEPT = 0.8
CAREFUL_TARGET_ACCEPT = 0.95

# Up to this many parameters, a dense metric costs little beside the gradient.
MAX_DENSE_DIMENSION = 100
# Up to this many, it is tried if the diagonal one is very slow.
MAX_SLOW_DENSE_DIMENSION = 500

# A sampler that adapts its own metric is judged between these shares of its tuning.
REVIEWED_SHARES = (0.5, 0.6)
# An attempt is first judged after this many draws, by its leapfrog steps and its energies.
FIRST_REVIEW = 20
# Its metric is poor if a chain takes more gradients for a draw than this,
SLOW_STEPS = 200
# or this many times as many as the fastest chain.
UNEQUAL_STEPS = 6
# In a settled chain, the energy has an sd of about sqrt(dimension). A chain has not settled if its
# energy is further from the best chain's mean than this many of those, plus this constant.
UNSETTLED_SDS = 10
UNSETTLED_ENERGY = 20
# A chain that is this many times as far is lost. Longer tuning does not free it, and no mode that
# matters can be there. A random start can do that to a Poisson regression on raw predictors.
LOST_FACTOR = 10
# An attempt that shows one of these is always kept. Another would not fix them, and might miss
# the neck of the funnel or the second mode that this one has seen.
PROBLEMS_TO_KEEP = (
    "funnel",
    "low_bfmi",
    "separate_chains",
    "unequal_spread",
    "burn_in",
    "stuck_chain",
)
# Divergences are worth another attempt from this count and share, in a run up to this length.
# Serious ones are worth it at any length.
FEWEST_DIVERGENCES = 4
LEAST_DIVERGENT_SHARE = 0.005
LAST_REVIEW = 250
# A short run sees few divergences. So a run that has had any goes on to at least this length.
LEAST_DRAWS_AFTER_DIVERGENCE = 250

# The first windows of tuning have these lengths, and each later one is longer by this factor.
FIRST_WINDOWS = (5, 10, 10, 15)
WINDOW_GROWTH = 1.5
# The last window adapts only the step size. It has this share of the tuning.
STEP_SIZE_SHARE = 0.3
# While the metric is still poor, long paths are mostly wasted. So the first windows cut them.
EARLY_TREE_DEPTH = 5
LATER_TREE_DEPTH = 8


def checked_tune(tune: object) -> int | Literal["auto"]:
    """Refuse a ``tune`` that is neither a number of draws nor "auto"."""
    if not isinstance(tune, str):
        return check_count("tune", tune)
    if tune != AUTO:
        raise ValueError(f'tune must be a whole number or "auto", not {tune!r}.')
    return AUTO


def cannot_tune(what: str, remedy: str = "Give tune a number of draws.") -> ValueError:
    """Make the error for a sampler that ``tune="auto"`` does not serve."""
    return ValueError(
        f'tune="auto" cannot tune {what}. It works with nutpie, and with the NUTS of PyMC, '
        f"NumPyro and CmdStan. {remedy}"
    )


@dataclass(frozen=True)
class Window:
    """A stretch of tuning with one metric, during which the step size adapts afresh.

    After it, the metric is estimated from the last ``draws_for_metric`` tuning draws, unless that
    is 0. ``max_depth`` lowers the maximum tree depth, unless it is None.
    """

    length: int
    max_depth: int | None
    draws_for_metric: int


@dataclass(frozen=True)
class Attempt:
    """The settings of one attempt."""

    tune: int
    metric: Metric
    target_accept: float

    @property
    def dense(self) -> bool | None:
        """The argument ``dense`` of `estimate_inverse_mass`."""
        return None if self.metric == "learned" else self.metric == "dense"

    @property
    def reviewed_draws(self) -> slice:
        """The tuning draws that are judged, for a sampler whose metric we cannot set."""
        start, stop = (round(share * self.tune) for share in REVIEWED_SHARES)
        return slice(start, stop)

    def windows(self) -> list[Window]:
        """Divide the tuning into windows, for a sampler whose metric we can set."""
        last_length = round(STEP_SIZE_SHARE * self.tune)
        for_metric = self.tune - last_length
        windows: list[Window] = []
        done = 0
        while done < for_metric:
            is_early = len(windows) < len(FIRST_WINDOWS)
            if is_early:
                length = FIRST_WINDOWS[len(windows)]
            else:
                length = round(WINDOW_GROWTH * windows[-1].length)
            if done + 2 * length > for_metric:
                length = for_metric - done
            done += length
            # The earlier draws were made on the way to the posterior.
            draws_for_metric = max(length, done // 2)
            depth = EARLY_TREE_DEPTH if is_early else LATER_TREE_DEPTH
            windows.append(Window(length, depth, draws_for_metric))
        return [*windows, Window(last_length, None, 0)]


@dataclass(frozen=True)
class Tunable:
    """What an adapter tells the policy about its sampler.

    Attributes
    ----------
    takes_metric : bool
        Whether we can set the metric while the sampler tunes. If not, it adapts one by itself.
    plain_arguments : callable
        Gives what a user would type for an attempt's settings.
    metric, target_accept
        What the user has set, or None.
    dense_name : str
        What the sampler calls its metric that allows for correlation.
    restarts_chains : bool
        Whether the adapter can start `Tuner.lost_chains` from the initial point, without jitter.
    """

    takes_metric: bool
    plain_arguments: Callable[[Attempt], str]
    metric: Metric | None = None
    target_accept: float | None = None
    dense_name: str = "dense"
    restarts_chains: bool = False


class Tuner:
    """Chooses the attempts of one run, and records why.

    Attributes
    ----------
    attempt : Attempt
        The present attempt. Its metric is settled once `begin` has been called.
    learned_dense : bool or None
        Whether any chain has learned a dense metric. The adapter sets it.
    lost_chains : list of int
        The chains of a discarded attempt that must not go on from where they are.
    """

    def __init__(self, sampler: Tunable) -> None:
        tune = FIRST_TUNE_OF_GIVEN_METRIC if sampler.metric == "given" else FIRST_TUNE
        target_accept = sampler.target_accept or USUAL_TARGET_ACCEPT
        self.attempt = Attempt(tune, sampler.metric or "diagonal", target_accept)
        self.learned_dense: bool | None = None
        self.lost_chains: list[int] = []
        self._restarted: set[int] = set()
        self._sampler = sampler
        self._dimension = 0
        self._records: list[dict[str, Any]] = []
        self._retry: tuple[Attempt, str] | None = None
        self._has_tuned_longer = False
        self._has_diverged = False

    def begin(self, dimension: int) -> None:
        """Choose the first metric, for a model with this many unconstrained scalars."""
        self._dimension = dimension
        if self._sampler.metric is None and dimension <= MAX_DENSE_DIMENSION:
            self.attempt = replace(self.attempt, metric=self._with_correlation)

    @property
    def _with_correlation(self) -> Metric:
        return "learned" if self._sampler.takes_metric else "dense"

    @property
    def number(self) -> int:
        """The number of attempts that came before the present one."""
        return len(self._records)

    @property
    def discarded(self) -> bool:
        """Whether the present attempt is to end, so that `next_attempt` can follow."""
        return self._retry is not None

    def seed(self, first_seed: int) -> int:
        """Give the present attempt random numbers of its own."""
        return int(np.random.default_rng([first_seed, self.number]).integers(2**30))

    # Judging an attempt

    def review_start(self, chains: list[SamplerSums], in_tuning: bool = False) -> None:
        """Discard the attempt if a few draws show a lost chain, or that the tuning has failed.

        While they are ``in_tuning``, the chains may still differ.
        """
        distances = self._distances_from_posterior(chains)
        self.restart(np.flatnonzero(distances > LOST_FACTOR).tolist())
        if self.discarded:
            return
        steps_per_draw = np.array([chain.steps / chain.step_count for chain in chains])
        slowest = steps_per_draw.max()
        if slowest > SLOW_STEPS:
            why = f"a draw took {slowest:,.0f} gradients"
            may_go_dense = (
                self._sampler.metric is None
                and self.attempt.metric == "diagonal"
                and self._dimension <= MAX_SLOW_DENSE_DIMENSION
            )
            if may_go_dense:
                longer = TUNE_GROWTH * FIRST_TUNE
                self._discard(why, metric=self._with_correlation, tune=longer)
            else:
                self._tune_longer(why)
        elif not in_tuning and slowest > UNEQUAL_STEPS * steps_per_draw.min():
            self._tune_longer("the chains were tuned very differently")
        elif not in_tuning and (distances > 1).any():
            self._tune_longer("the chains had not reached the posterior")

    def restart(self, lost_chains: list[int]) -> None:
        """Discard the attempt, if any of these chains can start again without jitter."""
        # A chain that is far off even without jitter is only slow, and needs longer tuning.
        chains = sorted(set(lost_chains) - self._restarted)
        if chains and self._sampler.restarts_chains:
            self._discard(f"a random start left {name_chains(chains)} far from the posterior")
            self.lost_chains = chains if self.discarded else []

    def review(self, length: int, status: Status, judge: Judge) -> None:
        """Judge the attempt at a check of this length, which has given this verdict."""
        stats = judge.state.sampler_stats()
        if length <= FIRST_REVIEW:
            self.review_start(list(stats.sums.values()))
            return

        diverges = stats.divergences >= max(FEWEST_DIVERGENCES, LEAST_DIVERGENT_SHARE * stats.draws)
        is_worth_it = length <= LAST_REVIEW or status.serious
        may_change = (
            self._sampler.target_accept is None
            and self.attempt.target_accept < CAREFUL_TARGET_ACCEPT
        )
        if not (diverges and is_worth_it and may_change):
            return
        if set(judge.verdict(thorough=True).problems).isdisjoint(PROBLEMS_TO_KEEP):
            self._discard(count_in_words(stats), target_accept=CAREFUL_TARGET_ACCEPT)
            self._has_diverged = self.discarded

    def _distances_from_posterior(self, chains: list[SamplerSums]) -> Floats:
        """Give a figure for each chain that is at most 1 if it has settled.

        This judges the energies, not the positions: chains in two real modes have both settled.
        """
        counts = np.array([chain.energy_count for chain in chains])
        if not counts.any():
            return np.zeros(len(chains))
        # A chain without a single finite energy is as far away as can be.
        means = np.where(counts, [chain.energy_mean for chain in chains], np.nan)
        variances = np.array([chain.energy_squares for chain in chains]) / np.maximum(counts, 1)
        allowed = UNSETTLED_SDS * math.sqrt(self._dimension) + UNSETTLED_ENERGY
        with np.errstate(all="ignore"):
            distances = np.hypot(means - np.fmin.reduce(means), np.sqrt(variances)) / allowed
        return np.nan_to_num(distances, nan=np.inf)

    def _tune_longer(self, why: str) -> None:
        if not self._has_tuned_longer:
            self._has_tuned_longer = True
            self._discard(why, tune=TUNE_GROWTH * self.attempt.tune)

    def _discard(self, why: str, **changes: Any) -> None:
        if self.number + 1 < MAX_ATTEMPTS:
            self._retry = (replace(self.attempt, **changes), why)

    def least_draws(self, stats: SamplerStats) -> int:
        """Give the length under which a target must not count as met, lest a funnel be missed."""
        if self._has_diverged:
            return DRAWS_TO_BE_SURE
        return LEAST_DRAWS_AFTER_DIVERGENCE if stats.divergences else 0

    def next_attempt(self, draws: int, gradients: int) -> None:
        """Record the discarded attempt, with its length and its cost, and go on to the next."""
        assert self._retry is not None
        following, why = self._retry
        self._records.append(self._record(draws, gradients, kept=False, why=why))
        self.attempt = following
        self.learned_dense = None
        self._restarted.update(self.lost_chains)
        self.lost_chains = []
        self._retry = None

    # Saying what was chosen

    def _as_run(self) -> Attempt:
        """Give the attempt, with a learned metric named by what it has become."""
        if self.attempt.metric != "learned" or self.learned_dense is None:
            return self.attempt
        return replace(self.attempt, metric="dense" if self.learned_dense else "diagonal")

    def _metric_in_words(self) -> str:
        metric = self._as_run().metric
        if self._sampler.metric is not None:
            return "your metric"
        if metric == "learned":
            return "a metric yet to be chosen"
        name = self._sampler.dense_name if metric == "dense" else metric
        if self.attempt.metric == "learned":
            return f"a {name} metric (it fits the tuning draws best)"
        if metric == "dense" and self._dimension > MAX_DENSE_DIMENSION:
            return f"a {name} metric (a diagonal one was slow)"
        cost = "cheap" if metric == "dense" else "others are slow"
        return f"a {name} metric ({cost} for {self._dimension:,} parameters)"

    def _record(self, draws: int, gradients: int, kept: bool, why: str) -> dict[str, Any]:
        attempt = self._as_run()
        return asdict(attempt) | {
            "draws": draws,
            "gradients": gradients,
            "kept": kept,
            "why": why,
            "arguments": self._sampler.plain_arguments(attempt),
        }

    def describe(self, is_last: bool) -> list[str]:
        """Give the lines of the display. The last frame also tells what to type next time."""
        if not self._dimension:
            return []
        lines = [
            f"Attempt {number} was discarded: {record['why']}."
            for number, record in enumerate(self._records, start=1)
        ]
        attempt = self.attempt
        lines.append(
            f'tune="auto": {attempt.tune:,} tuning draws, target acceptance '
            f"{attempt.target_accept:g}, and {self._metric_in_words()}."
        )
        if is_last:
            lines.append(f"As plain arguments: {self._sampler.plain_arguments(self._as_run())}")
        return lines

    def records(self, draws: int, gradients: int, status: Status | None) -> list[dict[str, Any]]:
        """Describe every attempt, given the length, the cost and the verdict of the kept one."""
        problems = set(status.problems if status else ())
        if problems & set(PROBLEMS_TO_KEEP):
            why = "another attempt would probably hide the problem, and not fix it"
        elif "divergences" in problems:
            why = "another attempt would probably cost more than it saves"
        else:
            why = "no further attempt was needed"
        kept = self._record(draws, gradients, kept=True, why=why)
        return [*self._records, kept]


def kept_attempt(recorded: Mapping[str, Any]) -> Attempt | None:
    """Give the attempt that a result holds, from the attributes of its ``tavc`` group."""
    if "tuning" not in recorded:
        return None
    last = json.loads(recorded["tuning"])[-1]
    return Attempt(last["tune"], last["metric"], last["target_accept"])
