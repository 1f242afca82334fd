"""A funnel: a scale sets the spread of other parameters, and NUTS cannot enter its narrow neck.

The shape alone is harmless. A non-centred model has it in its Deterministics, and so does a
hierarchy with strong data. So a funnel is a finding only if the sampler's statistics show that it
suffers: the energy moves too slowly for the funnel's depth, divergences gather in the neck, or the
chains stick in its tip.
"""

from dataclasses import replace

import numpy as np

from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.sampler_stats import REPARAM_PREFIX
from mcmc_tavc.problems import cures, divergences, low_bfmi
from mcmc_tavc.problems.finding import (
    DRAWS_TO_BE_SURE,
    Cause,
    Finding,
    Positions,
    Problem,
    in_a_list,
)
from mcmc_tavc.problems.run import Run, StoredRun
from mcmc_tavc.problems.unsettled import lost_chains
from mcmc_tavc.series.funnels import MAX_SCALARS, TIP_SHARE, Funnel, find_funnels

PROBLEM = Problem(
    Cause.FUNNEL, "The posterior has a funnel", "a funnel", serious=True, biases_all=True
)
POSSIBLE = Problem(Cause.FUNNEL, "The posterior may have a funnel", "a possible funnel")

VARIABLES_NAMED = 3
PAIRS_PLOTTED = 2
# A centred hierarchy has this many effects, and the energy changes by this much between its ends.
FEWEST_EFFECTS = 3
HIERARCHY_ENERGY_RISE = 3.0
# A funnel is too deep for NUTS if the energy changes by this much, and the E-BFMI is under this.
DEEP_ENERGY_RISE = 9.0
LOW_BFMI = 0.5
# Divergences gather in the neck if it holds this share of them. By chance it holds a fifth.
NECK_SHARE = 0.4
# In a hierarchy, this many in the neck deny the target. Twice as many end the run.
FEWEST_IN_NECK = 2
# Other funnels, such as that of a mean and its sd, are mostly harmless. So the spread must change
# by this factor, and there must be this many divergences in the neck, and this share of all draws.
PRONOUNCED_RATIO = 3.0
FEWEST_OTHERWISE = 10
LEAST_SHARE_OTHERWISE = 0.003
# With one step size, NUTS can follow a hierarchy only to a certain depth, and repeats draws there.
# The posterior goes on beyond that, although often nothing diverges. So a tip is blocked if it is
# this much narrower than the middle, and has this share of repeats.
BLOCKED_TIP_RATIO = 1.8
SOME_REPEATS = 0.12
# Visits to the neck come in bursts, so what happens there is clear only in a run of this length.
DRAWS_TO_SEE_NECK = 2 * DRAWS_TO_BE_SURE


def _struggles(run: Run) -> bool:
    return run.stats.divergences >= FEWEST_IN_NECK or run.stats.bfmi < LOW_BFMI


def is_worth_a_look(run: Run) -> bool:
    """Tell from the sampler's statistics and the run's length whether to look for one early."""
    is_long = run.length >= DRAWS_TO_SEE_NECK and np.isfinite(run.stats.bfmi)
    return bool(_struggles(run) or is_long)


def _may_be_blocked(run: Run, chains: Chains) -> bool:
    """Tell quickly whether any scalar has enough repeats for a tip to be blocked or suspect."""
    repeats = np.sum([(chain[1:] == chain[:-1]).sum(axis=0) for chain in chains], axis=0)
    draws_in_tip = TIP_SHARE * sum(map(len, chains))
    return run.stats.is_thinned or bool(np.any(repeats > SOME_REPEATS * draws_in_tip))


def _is_hierarchy(funnel: Funnel) -> bool:
    has_effects = not funnel.looks_non_centred and len(funnel.scalars) >= FEWEST_EFFECTS
    return has_effects and funnel.energy_rise > HIERARCHY_ENERGY_RISE


def _is_too_deep(funnel: Funnel, run: Run) -> bool:
    return run.stats.bfmi < LOW_BFMI and funnel.energy_rise > DEEP_ENERGY_RISE


def _diverges_in_neck(funnel: Funnel, run: Run, fewest: int) -> bool:
    in_neck = funnel.divergences_in_neck
    if in_neck < max(fewest, NECK_SHARE * run.stats.stored_divergences):
        return False
    # Some samplers record no energy, and then the divergences must suffice.
    energy_agrees = np.isnan(funnel.energy_rise) or funnel.energy_rise > 0
    return _is_hierarchy(funnel) or bool(
        energy_agrees
        and funnel.spread_ratio > PRONOUNCED_RATIO
        and in_neck >= FEWEST_OTHERWISE
        and run.stats.divergences > LEAST_SHARE_OTHERWISE * run.stats.draws
    )


def _may_stick(funnel: Funnel, run: Run) -> bool:
    """Tell whether a hierarchy repeats draws in its tip. Thinned draws cannot show that."""
    return _is_hierarchy(funnel) and (run.stats.is_thinned or funnel.repeats_in_tip > SOME_REPEATS)


def _is_blocked(funnel: Funnel, run: Run) -> bool:
    """Tell whether the draws of a hierarchy end where the sampler can go no deeper."""
    return _may_stick(funnel, run) and funnel.tip_ratio > BLOCKED_TIP_RATIO


def _explains_many_divergences(funnel: Funnel, run: Run) -> bool:
    """Tell whether a run that is serious anyway should be blamed on this funnel."""
    ratio = max(funnel.spread_ratio, funnel.tip_ratio)
    is_pronounced = ratio > PRONOUNCED_RATIO or _is_hierarchy(funnel)
    # The energy does not rise with a Deterministic, so that rules out a non-centred model.
    return divergences.are_many(run) and is_pronounced and funnel.energy_rise > 0


def _does_harm(funnel: Funnel, run: Run) -> bool:
    return (
        _is_too_deep(funnel, run)
        or _diverges_in_neck(funnel, run, FEWEST_IN_NECK)
        or _is_blocked(funnel, run)
        or _explains_many_divergences(funnel, run)
    )


def _is_hopeless(funnel: Funnel, run: Run) -> bool:
    if run.length >= DRAWS_TO_BE_SURE and _is_too_deep(funnel, run):
        return True
    fails_in_neck = _diverges_in_neck(funnel, run, 2 * FEWEST_IN_NECK) or _is_blocked(funnel, run)
    return run.length >= DRAWS_TO_SEE_NECK and fails_in_neck


def _is_suspect(funnel: Funnel, run: Run) -> bool:
    """Tell whether a run is too short to show that a hierarchy does no harm."""
    return run.length < DRAWS_TO_SEE_NECK and _may_stick(funnel, run)


def _describe(funnel: Funnel, run: Run, positions: Positions) -> str:
    scale = run.label(positions[funnel.scale])
    scaled = in_a_list(run.variable_names(positions[funnel.scalars]), VARIABLES_NAMED)
    neck = "low" if funnel.neck_is_low else "high"
    ratio = f"{funnel.spread_ratio:,.{1 if funnel.spread_ratio < 3 else 0}f}"
    return (
        f"{scale} sets the spread of {scaled}. That spread is {ratio} times smaller where {scale} "
        f"is {neck}."
    )


def _describe_harm(funnel: Funnel, run: Run) -> str:
    signs = []
    if run.stats.divergences:
        signs.append(divergences.count_in_words(run.stats))
    bfmi = min(low_bfmi.bfmi_by_chain(run.stats).values(), default=np.inf)
    if bfmi < LOW_BFMI:
        signs.append(f"E-BFMI is down to {bfmi:.2f}")
    if not signs and funnel.repeats_in_tip > SOME_REPEATS:
        signs.append(f"in the narrowest part, {funnel.repeats_in_tip:.0%} of its moves failed")
    harm = "The sampler cannot explore all of the funnel, so any estimate may be biased"
    return f"{harm}: {', and '.join(signs)}." if signs else f"{harm}."


def _with_true_roles(funnel: Funnel, run: Run, positions: Positions) -> Funnel:
    """Swap the scale and its effect if the model says so. Two scalars look alike in the draws."""
    (scale,) = run.variable_names(positions[[funnel.scale]])
    prior = run.prior_of(scale)
    for index in funnel.scalars.tolist():
        (name,) = run.variable_names(positions[[index]])
        if prior is not None and name in prior.scales:
            return replace(funnel, scale=index, scalars=np.array([funnel.scale]))
    return funnel


def _advice_without_model(funnel: Funnel, run: Run, name: str, scale: str) -> str:
    if funnel.looks_non_centred:
        return (
            f"If {name} is the z of a non-centred form such as mean + {scale} * z, the data are "
            f"too strong for that form. Use the centred form, Normal(mean, {scale})."
        )
    how = f"sample z ~ Normal(0, 1), and write it as mean + {scale} * z"
    if run.stats.sampler == "cmdstan":
        how = f"declare it with <offset=mean, multiplier={scale}>"
    by_hand = f"If {name} is Normal(mean, {scale}), non-centre it: {how}."
    if not cures.is_pymc(run) or run.background.is_auto:
        return by_hand
    return f'{by_hand} mt.sample(tune="auto") does that for you, also for other priors.'


def _advice(funnel: Funnel, run: Run, positions: Positions) -> str:
    scale = run.label(positions[funnel.scale])
    names = run.variable_names(positions[funnel.scalars])
    # A coordinate of ours is named after its variable, also where the run has not recorded that.
    name = run.users_name(names[0]).removeprefix(REPARAM_PREFIX)
    priors = {each: run.prior_of(each) for each in names}
    effects = {each: prior for each, prior in priors.items() if prior and prior.scales}
    keep_out = f"Give {scale} a prior that keeps it out of the narrow part."
    otherwise = cures.either(cures.smaller_steps(run), keep_out)

    if names[0].startswith(REPARAM_PREFIX):
        cure = f"The form of {name} was fitted to this run, so no other form will help. {otherwise}"
    elif not run.background.priors:
        cure = _advice_without_model(funnel, run, name, scale)
    elif effects:
        effect, prior = next(iter(effects.items()))
        by_hand = cures.non_centring(run, run.users_name(effect), prior)
        cure = cures.either(cures.automatic_form(run, effects), by_hand) or otherwise
    else:
        cure = cures.centring(run, names) or otherwise
    return f"{cure} More draws do not help."


def _possible(funnel: Funnel, run: Run, positions: Positions) -> Finding:
    scale = positions[funnel.scale]
    return Finding(
        POSSIBLE,
        f"{_describe(funnel, run, positions)} The run is too short to show whether the sampler "
        "reaches the narrowest part.",
        f"Draw at least {DRAWS_TO_SEE_NECK:,} in each chain, and check again.",
        np.array([funnel.spread_ratio]),
        np.array([scale], np.intp),
        particulars=run.label(scale),
        least_draws=DRAWS_TO_SEE_NECK,
    )


def find(run: StoredRun) -> Finding | None:
    """Find the funnels from which the sampler suffers. The scales are the first scalars named."""
    has_signs = _struggles(run) or np.isfinite(run.stats.bfmi)
    if not has_signs or not run.size or lost_chains(run.stats.sums.values(), run.size):
        # A chain that never came near the posterior would pass for the mouth of a funnel.
        return None
    positions, chains = run.leading_scalars(MAX_SCALARS)
    if not (_struggles(run) or _may_be_blocked(run, chains)):
        return None
    funnels = find_funnels(
        chains,
        run.variable_numbers(positions),
        energy=run.statistic_beside("energy", chains),
        diverging=run.statistic_beside("diverging", chains),
        all_sampled=run.has_only_free_variables,
    )
    harmful = [funnel for funnel in funnels if _does_harm(funnel, run)]
    if not harmful:
        suspects = [funnel for funnel in funnels if _is_suspect(funnel, run)]
        return _possible(suspects[0], run, positions) if suspects else None

    hopeless = divergences.are_hopeless(run) or any(_is_hopeless(each, run) for each in harmful)
    harmful = [_with_true_roles(funnel, run, positions) for funnel in harmful]
    # Each scalar that is named gets the spread ratio of its funnel.
    ratios = {int(positions[funnel.scale]): funnel.spread_ratio for funnel in harmful}
    pairs = []
    for funnel in harmful:
        scaled = positions[funnel.scalars].tolist()
        ratios |= {scalar: funnel.spread_ratio for scalar in scaled if scalar not in ratios}
        pairs += [(scalar, int(positions[funnel.scale])) for scalar in scaled[:PAIRS_PLOTTED]]
    shapes = " ".join(_describe(funnel, run, positions) for funnel in harmful)
    return Finding(
        PROBLEM,
        f"{shapes} {_describe_harm(harmful[0], run)}",
        _advice(harmful[0], run, positions),
        np.array(list(ratios.values())),
        np.array(list(ratios), np.intp),
        hopeless=hopeless,
        pairs=pairs,
        counts_divergences=True,
        effects=tuple(run.variable_names(positions[np.hstack([each.scalars for each in harmful])])),
    )
