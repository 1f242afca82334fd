"""A chain that repeats one value for far longer than a moving chain does.

A *repeat run* is a stretch of equal draws in a row. Metropolis chains and discrete variables have
many, so a repeat run is judged against the others of the same scalar, never by its length alone.
Stored draws and running sums are both reduced to a `Motion`, and then judged by the same rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import (
    DRAWS_TO_BE_SURE,
    Cause,
    Finding,
    Mask,
    Problem,
    name_chains,
    sentences,
    worst_first,
)
from mcmc_tavc.problems.run import Run, StoredRun, StreamedRun
from mcmc_tavc.streaming.motion import Motion

PROBLEM = Problem(
    Cause.STUCK_CHAIN, "A chain is stuck", "a chain is stuck", serious=True, status_reason="frozen"
)
REJECTS = "The sampler rejects every move there, so look at the values where it sticks."
NEVER_MOVED = (
    "The chain has not moved since tuning, so look at its values. If they are far from those of "
    "the other chains, centre and scale any raw predictors, or give initial values."
)

# A stuck chain's repeat run is this many times the longest one of a chain that moves well.
RATIO_TO_OTHERS = 8
# If no chain moves well, it is this many times the chain's own longest one before,
RATIO_TO_OWN = 20
# and the chain has made this many moves before.
FEWEST_OWN_MOVES = 30
# A repeat run that still goes on has at least this many draws.
FEWEST_DRAWS = 30
# One that has ended has at least this many draws, and this share of its chain.
FEWEST_DRAWS_IF_ENDED = 100
LEAST_SHARE_IF_ENDED = 0.2
# Chains return to the values of an indicator, or to the bound of a saturated Deterministic.
# A repeat run at such a value has at least this share of its chain.
LEAST_SHARE_IF_REVISITED = 0.5
# A chain may come free again, unless it has been stuck for this share of its draws.
HOPELESS_SHARE = 0.5
# The quick look at stored draws compares groups of this many draws.
GROUP = 4


def _shortest_ongoing(length: int) -> int:
    """Give the fewest draws that count. √n equal draws move a chain's mean by about its MCSE."""
    return max(min(FEWEST_DRAWS, 3 * length // 4), math.isqrt(length))


def _shortest_ended(length: int) -> int:
    return max(FEWEST_DRAWS_IF_ENDED, int(LEAST_SHARE_IF_ENDED * length))


@dataclass(frozen=True)
class StuckRuns:
    """The repeat runs that show a chain to be stuck, as arrays (chain, scalar).

    ``draws`` is 0 where the chain is not stuck. ``ongoing`` marks those that have not ended.
    """

    start: Counter
    draws: Counter
    ongoing: Mask


def _longest_visit(values: Floats, visited: Floats, visits: Counter) -> Counter:
    """Give the longest of the ``visits`` (chain, scalar) to one value for each scalar."""
    return np.asarray(np.max(np.where(visited == values, visits, 0), axis=0, initial=0))


def stuck_runs(motions: Sequence[Motion], lengths: Sequence[int]) -> StuckRuns:
    """Apply the rule to all chains. Those with too few draws are not judged."""
    current = np.array([motion.current_run for motion in motions])
    found = StuckRuns(np.zeros_like(current), np.zeros_like(current), np.zeros(current.shape, bool))
    judged = [chain for chain, length in enumerate(lengths) if length >= MIN_DRAWS]
    if not judged:
        return found
    ended = np.array([motion.longest_run for motion in motions])
    longest = np.maximum(current, ended)[judged]

    # The chain at the lower quartile stands for those that move well, since most may be stuck.
    usual = np.sort(longest, axis=0)[(len(judged) - 1) // 4]
    ended_values = np.array([motion.longest_value for motion in motions])
    last_values = np.array([motion.last for motion in motions])
    never_moved = np.array([motion.moves == 0 for motion in motions])
    # Only a chain with a long repeat run is compared with the others.
    shortest = min(lengths[chain] for chain in judged)
    has_long_run = (current >= _shortest_ongoing(shortest)) | (
        ended >= np.maximum(RATIO_TO_OTHERS * usual, _shortest_ended(shortest))
    )
    for chain in np.intersect1d(judged, np.flatnonzero(has_long_run.any(axis=1))):
        motion = motions[chain]
        length = lengths[chain]
        revisited_limit = LEAST_SHARE_IF_REVISITED * length

        # The longest repeat run that has ended. The chain may since have returned to its value.
        others = np.arange(len(motions)) != chain
        visit = np.maximum(
            _longest_visit(motion.longest_value, ended_values[others], ended[others]),
            _longest_visit(motion.longest_value, last_values, np.where(never_moved, 0, current)),
        )
        limit = np.where(visit > 0, np.maximum(revisited_limit, RATIO_TO_OTHERS * visit), 0)
        limit = np.maximum(limit, np.maximum(RATIO_TO_OTHERS * usual, _shortest_ended(length)))
        was_stuck = motion.longest_run >= limit

        # The repeat run that still goes on.
        visit = _longest_visit(motion.last, ended_values, ended)
        limit = np.where(visit > 0, np.maximum(revisited_limit, RATIO_TO_OTHERS * visit), 0)
        is_long = motion.current_run >= np.maximum(limit, _shortest_ongoing(length))
        behind_others = motion.current_run >= RATIO_TO_OTHERS * usual
        has_stopped = (
            (motion.current_run >= RATIO_TO_OWN * motion.longest_run)
            & (motion.moves >= FEWEST_OWN_MOVES)
            & (_longest_visit(motion.last, last_values, np.where(never_moved, current, 0)) == 0)
        )
        is_stuck = is_long & (behind_others | has_stopped)

        found.ongoing[chain] = is_stuck
        found.draws[chain] = np.where(is_stuck, motion.current_run, motion.longest_run * was_stuck)
        found.start[chain] = np.where(is_stuck, length - motion.current_run, motion.longest_start)
    return found


def _stuck_runs_of_draws(chains: Chains) -> StuckRuns:
    motions = [Motion.empty(chain.shape[1]) for chain in chains]
    for motion, chain in zip(motions, chains, strict=True):
        motion.extend(np.asarray(chain, np.float64), 0)
    return stuck_runs(motions, [len(chain) for chain in chains])


def _may_be_stuck(chain: NDArray[Any]) -> Mask:
    """Tell from a few draws which scalars may have a repeat run that is long enough."""
    shortest = _shortest_ongoing(len(chain))
    last_draws = chain[-shortest :: max(shortest // 8, 1)]
    ends_in_one: Mask = np.logical_and.reduce(last_draws == chain[-1])

    # A repeat run that has ended covers one whole group of this grid.
    grid = chain[:: _shortest_ended(len(chain)) // (2 * GROUP)]
    if not np.count_nonzero(grid[1:] == grid[:-1]):
        return ends_in_one
    group_count = len(grid) // GROUP
    groups = grid[: group_count * GROUP].reshape(group_count, GROUP, chain.shape[1])
    holds_one = (groups == groups[:, :1]).all(axis=1).any(axis=0)
    return np.asarray(ends_in_one | holds_one)


def figures(chains: Chains) -> dict[str, Floats]:
    """Give the length of each scalar's longest stuck run, or 0, and whether the scalar moves."""
    stuck_draws = np.zeros(chains[0].shape[1])
    has_moved = np.ones(chains[0].shape[1])
    chains = [chain for chain in chains if len(chain) >= MIN_DRAWS]
    may_be_stuck = np.zeros(len(stuck_draws), bool)
    for chain in chains:
        may_be_stuck |= _may_be_stuck(chain)
    suspects = np.flatnonzero(may_be_stuck)
    if len(suspects):
        chains = [chain[:, suspects] for chain in chains]
        stuck_draws[suspects] = _stuck_runs_of_draws(chains).draws.max(axis=0)
        has_moved[suspects] = np.any([(chain != chain[0]).any(axis=0) for chain in chains], axis=0)
    return {"stuck_draws": stuck_draws, "has_moved": has_moved}


def advice(run: Run, never_moved: bool = False) -> str:
    """Say what to do about a stuck chain."""
    has_step_size = not np.isnan(run.stats.steps_per_draw) or not run.stats.sampler
    steps = cures.smaller_steps(run) if has_step_size else "Take smaller steps."
    cause = cures.either(NEVER_MOVED, steps) if never_moved else sentences(REJECTS, steps)
    return f"{cause} Dropping the chain only hides the problem."


def _finding(
    run: Run, stuck_draws: Floats, worst: StuckRuns, column: int, chain_names: Sequence[Any]
) -> Finding:
    """Describe the worst scalar, whose stuck runs are that ``column`` of ``worst``."""
    scalars = worst_first(stuck_draws > 0, stuck_draws)
    draws_by_chain = worst.draws[:, column]
    chain = int(draws_by_chain.argmax())
    draws = int(draws_by_chain[chain])
    ongoing = bool(worst.ongoing[chain, column])
    verb = "is stuck since" if ongoing else "was stuck from"
    detail = (
        f"Chain {chain_names[chain]} {verb} draw {worst.start[chain, column]:,} "
        f"(for {draws:,} draws), as {run.label(scalars[0])} shows."
    )
    others = [
        name for other, name in enumerate(chain_names) if draws_by_chain[other] and other != chain
    ]
    if others:
        detail += f" Also stuck: {name_chains(others)}."
    hopeless = ongoing and draws >= max(DRAWS_TO_BE_SURE, HOPELESS_SHARE * run.length)
    cure = advice(run, never_moved=ongoing and worst.start[chain, column] == 0)
    return Finding(PROBLEM, detail, cure, stuck_draws[scalars], scalars, hopeless=hopeless)


def find(run: StoredRun) -> Finding | None:
    """Find chains that are stuck in a scalar which moves elsewhere. This needs no estimates."""
    stuck_draws = np.nan_to_num(run.figures["stuck_draws"])
    if not stuck_draws.any():
        return None
    chains = run.chains(int(stuck_draws.argmax()))
    worst = _stuck_runs_of_draws([chain[:, None] for chain in chains.values()])
    return _finding(run, stuck_draws, worst, 0, list(chains))


def find_in_sums(run: StreamedRun) -> Finding | None:
    """Find stuck chains from the motion that a monitor has recorded."""
    # A value that differs only by rounding counts as constant, and so cannot be stuck.
    is_constant = run.estimate.faults == Fault.CONSTANT
    found = stuck_runs(run.motions, run.lengths)
    stuck_draws = np.where(is_constant, 0.0, found.draws.max(axis=0))
    if not stuck_draws.any():
        return None
    return _finding(run, stuck_draws, found, int(stuck_draws.argmax()), run.chain_names)
