"""Checks of `diagnose` for chains that are copied, stuck, unsettled at first, or apart."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from mcmc_tavc.core.digits import format_mean
from mcmc_tavc.core.estimate import RELIABLE_RHAT
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import FALSE_ALARMS, Finding, Mask, rhat_figure, worst_first
from mcmc_tavc.series.defects import find_defects
from mcmc_tavc.series.levelling import rise_at_long_scales
from mcmc_tavc.series.places import describe_places, name_chains, places_of_chains
from mcmc_tavc.series.transient import CUT_LEVEL, start_p_value, transient_length
from mcmc_tavc.streaming.motion import Motion, stuck_chains

# Chains with a smaller ESS of their own, or whose own TAVC still rises by this z-score, may differ
# merely because they are slow; but not if the sd of their means is this many times their own.
LEAST_OWN_ESS, WANDERING_Z, FAR_APART = 15, 2.0, 2.0
# A start is a finding if it moves the mean by this many of its MCSEs, or the sd by this share.
NOTABLE_BIAS, NOTABLE_SPREAD = 1.0, 0.05


def _final_stay(chain: np.ndarray) -> Floats:
    """Give the length of the last run of equal draws, where it shows that a chain has halted."""
    stay = np.zeros(chain.shape[1])
    if (chain[-MIN_DRAWS:] == chain[-1]).all():
        motion = Motion.empty(chain.shape[1])
        motion.extend(chain.astype(np.float64))
        stay = motion.spell * stuck_chains([motion], np.array([len(chain)]))[0]
    return stay


def _defect_sizes(chains: Chains) -> Floats:
    """Give the number of chains with copied draws, and the longest stay of a stuck chain."""
    defects = find_defects(chains)
    # That search compares a chain with others that move, so it misses it when none does.
    halted = np.max([_final_stay(chain) for chain in chains], axis=0)
    return np.array(
        [(defects.copied_from >= 0).sum(axis=0), np.maximum(defects.stuck_for.max(axis=0), halted)]
    )


def _describe_copies(chains: dict[object, Floats]) -> str:
    words = find_defects([own[:, None] for own in chains.values()]).describe_copies(list(chains))
    return words and f"{words[0].upper()}{words[1:]}. "


def copied_or_stuck(run: Examined) -> list[Finding]:
    """Find chains that repeat draws, and chains that stay at one value."""
    copies, stays = run.measure(_defect_sizes, run.varying, figures=2)
    findings = []
    if len(scalars := worst_first(copies > 0, copies)):
        # A discrete scalar is known to be copied only through the others, so it cannot say how.
        which = next(filter(None, (_describe_copies(run.chains(each)) for each in scalars)), "")
        findings.append(
            Finding(
                "identical_chains",
                "Some draws are copies of others",
                f"{which}Copies make the ESS too large and the MCSE too small.",
                "Give each chain its own seed, and check that no file or stretch was added twice.",
                copies[scalars],
                scalars,
            )
        )
    if len(scalars := worst_first(stays > 0, stays)):
        chains = run.chains(scalars[0])
        defects = find_defects([chain[:, None] for chain in chains.values()])
        halted = [name for name, chain in chains.items() if _final_stay(chain[:, None]).any()]
        which = defects.describe_sticking(list(chains)) or f"{name_chains(halted)} stopped moving"
        findings.append(_stuck(f"In {run.label(scalars[0])}, {which}.", stays, scalars))
    return findings


def _stuck(detail: str, stays: Floats, scalars: NDArray[np.intp]) -> Finding:
    return Finding(
        "stuck_chain",
        "A chain is stuck",
        detail,
        "The sampler rejects every move there. Look at the values where it sticks, then start "
        "elsewhere, take smaller steps (a higher target_accept) or reparameterise. Dropping the "
        "chain only hides the problem.",
        stays[scalars],
        scalars,
    )


def _moves_at_all(chains: Chains) -> Mask:
    return np.any([(chain != chain[0]).any(axis=0) for chain in chains], axis=0)


def never_moved(run: Examined) -> Finding | None:
    """Find a run in which no chain has left its first draw."""
    finite = np.isfinite(run.column("mcse_mean"))
    (moved,) = run.measure(_moves_at_all, run.varying)
    if not finite.any() or np.nansum(moved):
        return None
    stays = np.full(run.size, float(run.draws.longest))
    return _stuck("No chain ever leaves its first draw.", stays, np.flatnonzero(finite))


def _transient(chains: Chains, scalars: int) -> Floats:
    """Give the draws to drop, the effect of that in notable changes, and if it may be too few."""
    wanted, unsettled = transient_length(chains, scalars)
    effect = np.zeros(len(wanted))
    if len(rows := np.flatnonzero(wanted)):
        chains = [chain[:, rows] for chain in chains]
        kept = [chain[wanted.max() :] for chain in chains]
        whole, rest = Tile(chains), Estimator()(kept)
        # An early outlier of a heavy tail also asks for a cut, but is seldom a chain's first draw.
        firsts, later = np.array([chain[0] for chain in chains]), np.concatenate(kept)
        began_outside = ((firsts < later.min(axis=0)) | (firsts > later.max(axis=0))).any(axis=0)
        is_start = began_outside | (start_p_value(chains) < CUT_LEVEL / scalars)
        effect[rows] = is_start * np.fmax(
            abs(whole.mean - rest.mean) / rest.mcse / NOTABLE_BIAS,
            (whole.sd / rest.sd - 1) / NOTABLE_SPREAD,
        )
    return np.array([wanted, effect, unsettled])


def burn_in_left(run: Examined) -> Finding | None:
    """Find a start that differs from the rest. The first value is the number of draws to drop."""
    wanted, effect, unsettled = run.measure(
        partial(_transient, scalars=run.size), run.varying, figures=3
    )
    if not len(scalars := worst_first(effect > 1, wanted)):
        return None
    cut = int(wanted[scalars[0]])
    advice = (
        f"Drop the first {cut:,} draws of every chain, with idata.isel(draw=slice({cut}, None)) "
        "or, for files, --burn-in auto. Next time, tune for longer."
    )
    if unsettled[scalars].any():
        advice = (
            f"The drift may last beyond the middle of the run. Drop at least the first {cut:,} "
            "draws of every chain, or better, run again with a much longer warm-up."
        )
    detail = "The first draws differ from the rest, which biases the estimates."
    return Finding("burn_in", "Burn-in is left in", detail, advice, wanted[scalars], scalars)


def _difference_p_value(series: list[Floats], wandering: Mask) -> Floats:
    """Test that chains (scalar, draw) share one mean, given the TAVC within them."""
    lengths = np.array([chain.shape[1] for chain in series])
    means = np.array([chain.mean(axis=1) for chain in series])
    within = Estimator()([chain.T - mean for chain, mean in zip(series, means, strict=True)])
    between = lengths @ (means - lengths @ means / lengths.sum()) ** 2 / (len(series) - 1)
    p_value = fdtrc(len(series) - 1, 2 / within.log_variance, between / within.tavc)
    p_value[(within.ess < LEAST_OWN_ESS * len(series)) | wandering] = 1
    return np.where(means.std(axis=0, ddof=1) > FAR_APART * within.sd, 0, p_value)


def _differences(chains: Chains) -> Floats:
    """Give the p-values of a common centre and of a common spread."""
    chains = [chain for chain in chains if len(chain) >= MIN_DRAWS] or chains[:1]
    if len(chains) < 2:
        return np.ones((2, chains[0].shape[1]))
    tile = Tile(chains)
    _, rise_z = rise_at_long_scales(tile.split(tile.scores), whole_chains=False)
    standard, scores, folded = (
        _difference_p_value(tile.split(series), rise_z > WANDERING_Z)
        for series in (tile.standard, tile.scores, tile.folded_scores)
    )
    # Ranks would squeeze chains that are far apart, and heavy tails would blur plain means.
    return np.array([np.fmin(standard, scores), folded])


def _where_chains_sit(chains: dict[object, Floats]) -> str:
    with np.errstate(all="ignore"):
        own = [Estimator()([chain[:, None]]) for chain in chains.values()]
    means, errors = np.array([[each.mean[0], each.mcse[0]] for each in own]).T
    if (places := places_of_chains(means, errors)).any():
        return describe_places(places, means, list(chains))
    names, error = list(chains), np.nanmax(errors)
    low, high = (
        f"{format_mean(means[chain], error)} in chain {names[chain]}"
        for chain in (int(means.argmin()), int(means.argmax()))
    )
    return f"means from {low} to {high}"


def chains_differ(run: Examined) -> Finding | None:
    """Find chains whose centres, or else spreads, differ by more than their slowness explains."""
    rhat = run.column("r_hat")
    p_values = run.measure(_differences, run.varying & (rhat > RELIABLE_RHAT), figures=2)
    # Either difference spills over into the other test, so the stronger evidence gives the name.
    in_centre, in_spread = (p_values < FALSE_ALARMS / run.size) & (p_values == p_values.min(axis=0))
    if len(scalars := worst_first(in_centre, rhat)):
        check, title = "separate_chains", "The chains sit in different places"
        detail = f"{run.label(scalars[0])} has {_where_chains_sit(run.chains(scalars[0]))}."
        advice = (
            "The posterior may have several modes, or parameters that the data cannot tell apart, "
            "and more draws seldom help. Compare the chains' values, then constrain the model "
            "(order a mixture's components, tighten priors) or use a sampler made for modes."
        )
    elif len(scalars := worst_first(in_spread, rhat)):
        spreads = {name: chain.std() for name, chain in run.chains(scalars[0]).items()}
        low, high = (pick(spreads, key=spreads.__getitem__) for pick in (min, max))
        check, title = "unequal_spread", "The chains differ in spread"
        detail = (
            f"The sd of {run.label(scalars[0])} is {spreads[low]:.3g} in chain {low} and "
            f"{spreads[high]:.3g} in chain {high}."
        )
        advice = (
            "Some chains miss the tails, or a narrow region. Tune for longer, and reparameterise "
            "where a scale depends on another parameter."
        )
    else:
        return None
    return Finding(check, title, detail, advice, rhat[scalars], scalars, rhat_figure)
