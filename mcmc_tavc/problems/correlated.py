"""Parameters that move together, along a ridge.

A straight ridge makes a run slow, but does not bias it. A curved one is serious if the sampler
diverges even once, since it then misses the ends of the curve.
"""

from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import DRAWS_TO_BE_SURE, Cause, Finding, Mask, Problem, in_a_list
from mcmc_tavc.problems.run import Run, StoredRun
from mcmc_tavc.series.correlation import (
    BEST_GRADIENTS_PER_ESS,
    MAX_SCALARS,
    Ridge,
    find_correlation,
)

PROBLEM = Problem(Cause.CORRELATED, "Some parameters move together", "correlated parameters")
CURVE_NOT_FOLLOWED = replace(
    PROBLEM, brief="a curved ridge with divergences", serious=True, biases_all=True
)

# A ridge is a finding if a better metric could save this factor in gradients.
NOTABLE_GAIN = 3.0
# With a diagonal metric, an effective draw on a ridge takes about 10 sqrt(VIF) gradients or more.
# If it takes fewer than this factor, the ridge does not hinder the sampler.
HINDERED_COST = 4.0
# A running sampler is examined for ridges only if its draws take this many leapfrog steps each.
SLOW_STEPS = 60
# Chains seldom reach the ends of a curve. So a shorter run may not have diverged there yet.
DRAWS_TO_SEE_ENDS = 4 * DRAWS_TO_BE_SURE
RIDGES_DESCRIBED = 2
SCALARS_NAMED = 5
PAIRS_PLOTTED = 3


def is_worth_a_look(run: Run) -> bool:
    """Tell from the sampler's statistics alone whether a run is slow enough to be told early."""
    return run.stats.steps_per_draw > SLOW_STEPS


def _describe(ridge: Ridge, names: str) -> str:
    if ridge.curved:
        return f"{names} lie along a curve, so the data seem unable to tell them apart."
    if ridge.unidentified:
        return (
            f"The data seem unable to tell {names} apart. They determine only their sum or "
            "difference."
        )
    return f"{names} are strongly correlated, although the data can tell them apart."


def _advice(ridge: Ridge, gain: float, run: Run, names: list[str]) -> str:
    centring = cures.centring(run, names)
    if centring:
        return centring
    if ridge.curved:
        return (
            "Make the combination that the data determine a parameter of its own, or tighten the "
            "priors. A dense metric does not help with a curve."
        )
    if ridge.unidentified:
        cure = "Remove one of them, constrain them to sum to zero, or tighten their priors."
    elif run.background.library == "bambi":
        cure = (
            "Standardise the predictors, or remove one that repeats others."  # Bambi centres them.
        )
    else:
        cure = "If they are an intercept and slopes, centre the predictors."
    how = cures.dense_metric(run)
    metric = f"A dense or low-rank metric would cut the cost by a factor of about {gain:,.0f}"
    return f"{cure} {metric}: {how}." if how else cure


def _hinders(ridge: Ridge, run: Run, ess: Floats, gradients: float) -> bool:
    """Tell whether the sampler pays for a straight ridge. Without its step counts, assume so.

    It does not pay if it has a dense metric already. Nor does it in Bambi, which samples with
    centred predictors, and converts the intercept afterwards.
    """
    if np.isnan(run.stats.steps_per_draw):
        return True
    least_ess = np.fmin.reduce(ess[ridge.scalars])
    return not gradients / least_ess < HINDERED_COST * np.sqrt(ridge.vif)


def _is_tied(run: Run) -> Mask:
    """Mark the variables whose constraint ties their scalars together, as in a Cholesky factor."""
    free = run.free or {}
    return np.array([0 < free.get(str(each.name), 0) < each.size for each in run.layouts])


def find(run: StoredRun) -> Finding | None:
    """Find the sets of scalars that move together. The values are variance inflation factors."""
    if not run.size:
        return None
    positions, chains = run.leading_scalars(MAX_SCALARS)
    is_untied = ~_is_tied(run)[run.variable_numbers(positions)]
    positions = positions[is_untied]
    chains = [chain[:, is_untied] for chain in chains if is_untied.any()]
    if "ess_mean" in run.figures:
        each_ess = run.figures["ess_mean"][positions]
    else:
        each_ess = Estimator()(chains).ess if chains else np.zeros(0)
    ess = np.fmin.reduce(each_ess, initial=np.inf)
    if not 0 < ess < np.inf:
        return None
    # Without leapfrog steps, all that a better sampler could gain is independent draws.
    steps_per_draw = np.nan_to_num(run.stats.steps_per_draw, nan=BEST_GRADIENTS_PER_ESS)
    stored_draws = run.length * max(len(each.chains) for each in run.draws.variables)
    gradients = steps_per_draw * (run.stats.draws if run.stats.is_thinned else stored_draws)
    if gradients / ess < NOTABLE_GAIN * BEST_GRADIENTS_PER_ESS:
        return None

    variables = run.variable_numbers(positions)
    all_sampled = run.has_only_free_variables
    found = find_correlation(chains, variables, ess, gradients, NOTABLE_GAIN, all_sampled)
    is_costly = found.gain >= NOTABLE_GAIN
    ridges = [
        ridge
        for ridge in found.ridges
        if ridge.curved or (is_costly and _hinders(ridge, run, each_ess, gradients))
    ]
    if not ridges:
        return None

    members = [positions[ridge.scalars].tolist() for ridge in ridges]
    names = [in_a_list([run.label(scalar) for scalar in own], SCALARS_NAMED) for own in members]
    inflation: dict[int, float] = {}
    for ridge, own in zip(ridges, members, strict=True):
        inflation |= {scalar: ridge.vif for scalar in own if scalar not in inflation}
    finding = Finding(
        PROBLEM,
        " ".join(map(_describe, ridges[:RIDGES_DESCRIBED], names)),
        _advice(ridges[0], found.gain, run, run.variable_names(positions[ridges[0].scalars])),
        np.array(list(inflation.values())),
        np.array(list(inflation), np.intp),
        pairs=[pair for own in members for pair in islice(combinations(own, 2), PAIRS_PLOTTED)],
        particulars=names[0],
    )
    if not ridges[0].curved:
        return finding
    if not run.stats.divergences:
        return replace(finding, least_draws=DRAWS_TO_SEE_ENDS)
    return replace(
        finding,
        problem=CURVE_NOT_FOLLOWED,
        detail=f"{finding.detail} The sampler diverges, so it may miss the ends of the curve.",
        advice=cures.either(finding.advice, cures.smaller_steps(run)),
        # Divergences come in bursts, so they need a longer run to be sure.
        hopeless=run.length >= 2 * DRAWS_TO_BE_SURE,
    )
