"""Chains that disagree: they sit in different places, or else differ in spread.

The two problems share a file because one test decides between them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.digits import format_mean
from mcmc_tavc.core.estimate import RELIABLE_RHAT, Estimate
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Floats
from mcmc_tavc.estimators.chain_differences import p_value_of_means, p_values_of_chains
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import (
    DRAWS_TO_BE_SURE,
    FALSE_ALARMS,
    Cause,
    Finding,
    Positions,
    Problem,
    name_chains,
    rhat_in_words,
    sentences,
    worst_first,
)
from mcmc_tavc.problems.run import Run, StoredRun, StreamedRun
from mcmc_tavc.streaming.state import ChainState, pool

SEPARATE_CHAINS = Problem(
    Cause.SEPARATE_CHAINS,
    "The chains sit in different places",
    "the chains sit in different places",
    serious=True,
    status_reason="apart",
)
UNEQUAL_SPREAD = Problem(
    Cause.UNEQUAL_SPREAD, "The chains differ in spread", "the chains differ in spread", serious=True
)
SEPARATE_ADVICE = (
    "The posterior seems to have several modes. If only one of them makes sense, give {name} a "
    "prior that rules out the others. If all count, use a sampler that is made for modes{example}. "
    "More draws seldom help."
)
WANDERING = "The chains also move slowly, so they may not have converged yet."

# The scalars with the largest R-hat are tested first, and the others only if one of them fails.
TESTED_FIRST = 16
# Chains share a place if the intervals of their means, ± this many MCSEs, overlap. Two chains
# then part at 5 standard errors, which is too rare to matter even among a thousand scalars.
PLACE_HALF_WIDTH = 3.5
PLACES_NAMED = 4
# It is clear that chains will stay apart only above this R-hat, and if most of them have this ESS
# by themselves. A slow chain wanders, and only seems to sit somewhere for a while.
HOPELESS_RHAT = 1.1
HOPELESS_OWN_ESS = 25


def places_of_chains(means: Floats, errors: Floats) -> Positions:
    """Give each chain the number of its place, from 0 for the lowest.

    Chains share a place if their intervals overlap, directly or through other chains. A missing
    mean or error overlaps everything, so no chains are told apart without evidence.
    """
    known = np.isfinite(means) & np.isfinite(errors)
    centres = np.where(known, means, 0)
    half_widths = np.where(known, PLACE_HALF_WIDTH * errors, np.inf)
    order = np.argsort(centres - half_widths)
    lower_ends = (centres - half_widths)[order]
    upper_ends = np.maximum.accumulate((centres + half_widths)[order])
    places = np.zeros(len(means), np.intp)
    places[order[1:]] = np.cumsum(lower_ends[1:] > upper_ends[:-1])
    return places


def describe_places(places: Positions, means: Floats, names: Sequence[Any]) -> str:
    """Say where the chains sit: "chains 0 and 1 near -3.02; chain 2 near 2.98"."""
    members = [np.flatnonzero(places == place) for place in range(places.max() + 1)]
    centres = np.array([means[chains].mean() for chains in members])
    # Places that are far from zero must still read differently.
    size_over_gap = abs(centres).max() / np.diff(centres).min()
    digits = max(3, 2 + math.floor(math.log10(size_over_gap)))
    phrases = [
        f"{name_chains([names[chain] for chain in chains.tolist()])} near {centre:.{digits}g}"
        for chains, centre in zip(members, centres, strict=True)
    ]
    if len(phrases) > PLACES_NAMED:
        phrases[PLACES_NAMED - 1 :] = [f"the rest in {len(phrases) - PLACES_NAMED + 1} more places"]
    return "; ".join(phrases)


def _separate(run: Run, scalars: Positions, rhat: Floats, worst: dict[Any, Estimate]) -> Finding:
    """Describe the first of ``scalars``, of which ``worst`` has each chain's own estimate."""
    names = list(worst)
    means = np.array([own.mean[0] for own in worst.values()])
    errors = np.array([own.mcse[0] for own in worst.values()])
    places = places_of_chains(means, errors)
    if places.any():
        where = describe_places(places, means, names)
    else:
        low, high = (
            f"{format_mean(means[chain], np.nanmax(errors))} in chain {names[chain]}"
            for chain in (means.argmin(), means.argmax())
        )
        where = f"means from {low} to {high}"

    # A chain that is constant has no ESS, and does not wander either.
    most_wander = np.mean([own.ess[0] < HOPELESS_OWN_ESS for own in worst.values()]) >= 0.5
    hopeless = bool(
        run.length >= DRAWS_TO_BE_SURE
        and rhat[scalars[0]] > HOPELESS_RHAT
        and places.any()
        and not most_wander
    )
    detail = f"{run.label(scalars[0])} has {where}."
    example = ", such as pm.sample_smc" if cures.is_pymc(run) else ""
    advice = SEPARATE_ADVICE.format(name=run.variable_names(scalars)[0], example=example)
    if most_wander:
        advice = sentences(WANDERING, cures.better_tuning(run))
    finding = Finding(
        SEPARATE_CHAINS, detail, advice, rhat[scalars], scalars, rhat_in_words, hopeless
    )
    return replace(finding, has_settled=bool(places.any() and not most_wander))


def _unequal(run: StoredRun, scalars: Positions, rhat: Floats) -> Finding:
    spreads = {name: chain.std() for name, chain in run.chains(scalars[0]).items()}
    narrowest = min(spreads, key=spreads.__getitem__)
    widest = max(spreads, key=spreads.__getitem__)
    detail = (
        f"The sd of {run.label(scalars[0])} is {spreads[narrowest]:.3g} in chain {narrowest} and "
        f"{spreads[widest]:.3g} in chain {widest}."
    )
    cure = cures.automatic_form(run, run.variable_names(scalars)) or cures.better_tuning(run)
    advice = sentences(
        "Some chains miss the tails, or a narrow region.", cure or cures.smaller_steps(run)
    )
    return Finding(UNEQUAL_SPREAD, detail, advice, rhat[scalars], scalars, rhat_in_words)


def find(run: StoredRun) -> Finding | None:
    """Find chains that differ among stored draws."""
    rhat = run.figures["r_hat"]
    level = FALSE_ALARMS / run.size
    suspects = run.varying & (rhat > RELIABLE_RHAT)
    first = np.isin(np.arange(run.size), worst_first(suspects, rhat)[:TESTED_FIRST])
    p_values = run.measure(p_values_of_chains, first, rows=2)
    if not (p_values < level).any():
        return None
    p_values = np.fmin(p_values, run.measure(p_values_of_chains, suspects & ~first, rows=2))

    # Either difference spills over into the other test, so the stronger evidence gives the name.
    in_centre, in_spread = (p_values < level) & (p_values == p_values.min(axis=0))
    if not in_centre.any():
        return _unequal(run, worst_first(in_spread, rhat), rhat)
    scalars = worst_first(in_centre, rhat)
    chains = run.chains(scalars[0])
    worst = {name: Estimator()([chain[:, None]]) for name, chain in chains.items()}
    return _separate(run, scalars, rhat, worst)


def _some_scalars(state: ChainState, scalars: Positions) -> ChainState:
    sums = state.sums.take(scalars, axis=state.method.dims.index("scalar"))
    rounding = np.broadcast_to(state.rounding, state.origin.shape)[scalars]
    return replace(state, sums=sums, origin=state.origin[scalars], rounding=rounding)


def find_in_sums(run: StreamedRun) -> Finding | None:
    """Find chains in different places, by the same test of each chain's running sums."""
    states = {
        name: chain.state
        for name, chain in zip(run.chain_names, run.sums, strict=True)
        if chain.state.n >= MIN_DRAWS
    }
    suspects = worst_first(run.rhat > RELIABLE_RHAT, run.rhat)[:TESTED_FIRST]
    if len(states) < 2 or not len(suspects):
        return None

    own = [pool([_some_scalars(state, suspects)]) for state in states.values()]
    lengths = np.array([estimate.n for estimate in own])
    weights = lengths / lengths.sum()
    within = replace(
        own[0],
        n=int(lengths.sum()),
        variance=weights @ [estimate.variance for estimate in own],
        tavc=weights @ [estimate.tavc for estimate in own],
        log_variance=weights**2 @ np.nan_to_num([estimate.log_variance for estimate in own]),
    )
    p_values = p_value_of_means(np.array([estimate.mean for estimate in own]), lengths, within)
    scalars = suspects[p_values < FALSE_ALARMS / run.size]
    if not len(scalars):
        return None
    worst = {name: pool([_some_scalars(state, scalars[:1])]) for name, state in states.items()}
    return _separate(run, scalars, run.rhat, worst)
