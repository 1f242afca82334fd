"""What chains in different places have found, as far as their draws tell.

A chain of far lower log density sits in a minor mode. Chains of equal log density may hold one
solution with its labels swapped, or with its sign reversed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.problems import chains_differ, cures
from mcmc_tavc.problems.finding import Cause, Finding, in_a_list, name_chains
from mcmc_tavc.problems.run import StoredRun

MINOR_MODE = replace(
    chains_differ.SEPARATE_CHAINS,
    cause=Cause.MINOR_MODE,
    title="A chain sits in a minor mode",
    brief="a chain in a minor mode",
)
SWAPPED_LABELS = replace(
    chains_differ.SEPARATE_CHAINS,
    cause=Cause.SWAPPED_LABELS,
    title="The chains hold the same solution with other labels",
    brief="swapped labels",
)
SWAPPED_SIGNS = replace(
    SWAPPED_LABELS,
    title="The chains hold the same solution with other signs",
    brief="swapped signs",
)

# A mode is minor if its mean log density is lower by this much, and by this many sd within chains.
MINOR_GAP = 5
MINOR_GAP_SDS = 2
# Two chains agree on a mean if they differ by under this many sd within chains.
SAME_SDS = 1.5
# They must also differ by under this share of the gap that is to be explained.
SAME_SHARE_OF_GAP = 0.25
SCALARS_COMPARED = 50


def log_densities(run: StoredRun) -> dict[Any, Floats]:
    """Give each chain's log densities, or nothing if the sampler has not recorded them."""
    densities = run.stats.by_chain("density")
    if not densities or not all(np.isfinite(own).all() and own.any() for own in densities.values()):
        return {}
    # Some converters store the potential energy under this name. It rises with the energy.
    energies = run.stats.by_chain("energy")
    agreement = sum(np.cov(own, densities[chain])[0, 1] for chain, own in energies.items())
    return {chain: -own if agreement > 0 else own for chain, own in densities.items()}


def _minor_mode(run: StoredRun, separate: Finding) -> Finding | None:
    densities = log_densities(run)
    if len(densities) < 2:
        return None
    means = {chain: own.mean() for chain, own in densities.items()}
    best = max(means, key=means.__getitem__)
    least_gap = max(MINOR_GAP, MINOR_GAP_SDS * densities[best].std())
    minor = [chain for chain in means if means[chain] < means[best] - least_gap]
    if not minor:
        return None
    worst = int(separate.scalars[0])
    value = run.chains(worst)[best].mean()
    return replace(
        separate,
        problem=MINOR_MODE,
        detail=(
            f"{separate.detail} The mean log density is {means[best]:,.1f} in chain {best}, but at "
            f"most {max(means[chain] for chain in minor):,.1f} in {name_chains(minor)}. So "
            "little of the posterior lies there."
        ),
        advice=(
            f"Start all chains where chain {best} is: {cures.start_at(run, [best])}. Or use a "
            "prior "
            f"that keeps {run.label(worst)} near {value:.3g}. There may be a still better mode, so "
            "check that the fit is good. More draws do not help."
        ),
    )


def _moments(chains: Chains) -> Floats:
    """Give each chain's means, and as the last row the sd within chains."""
    within = np.sqrt(np.mean([chain.var(axis=0) for chain in chains], axis=0))
    return np.array([*(chain.mean(axis=0) for chain in chains), within])


def _order_advice(run: StoredRun, labels: Sequence[str], means: Floats) -> str:
    start = ", ".join(f"{mean:.2g}" for mean in np.sort(means))
    how = "give them a prior that is ordered"
    if cures.is_pymc(run):
        how = (
            "make them one vector with transform=pm.distributions.transforms.ordered and "
            f"initval=[{start}]"
        )
    elif run.stats.sampler == "numpyro":
        how = (
            "sample them as one vector from dist.TransformedDistribution(prior, "
            "dist.transforms.OrderedTransform())"
        )
    elif run.stats.sampler == "cmdstan":
        how = "declare them as one ordered vector"
    return (
        f"Fix the order of {in_a_list(labels, cures.VARIABLES_NAMED)}: {how}. More draws do not "
        "help."
    )


def _symmetry(run: StoredRun, separate: Finding) -> Finding | None:
    """Compare the two chains that are furthest apart in the worst scalar."""
    scalars = separate.scalars[:SCALARS_COMPARED]
    rows = len(run.chains(scalars[0])) + 1
    moments = run.measure(_moments, np.isin(np.arange(run.size), scalars), rows)[:, scalars]
    means, tolerances = moments[:-1], SAME_SDS * moments[-1]
    worst = int((np.ptp(means, axis=0) / tolerances).argmax())
    one, other = means[means[:, worst].argmin()], means[means[:, worst].argmax()]
    tolerances = np.minimum(tolerances, SAME_SHARE_OF_GAP * (other[worst] - one[worst]))

    # Follow the worst scalar's value to the scalar that has it in the other chain, and so on.
    cycle = [worst]
    for _ in scalars:
        distances = abs(other - one[cycle[-1]]) / np.minimum(tolerances, tolerances[cycle[-1]])
        following = int(distances.argmin())
        if distances[following] > 1 or following in cycle[1:] or following == cycle[-1]:
            break
        if following != worst:
            cycle.append(following)
            continue
        labels = [run.label(scalar) for scalar in np.sort(scalars[cycle])]
        variables = run.variable_numbers(scalars[cycle])
        if len(set(variables)) == 1:
            # The whole vector is to be ordered, although some of it may be the same in all chains.
            labels = run.variable_names(scalars[cycle])
            whole = run.variable_numbers(np.arange(run.size)) == variables[0]
            start = run.measure(_moments, whole, rows)[0, whole]
        else:
            start = one[cycle]
        return replace(
            separate,
            problem=SWAPPED_LABELS,
            detail=(
                f"{separate.detail} The chains have the same values of "
                f"{in_a_list(labels, cures.VARIABLES_NAMED)}, in another order."
            ),
            advice=_order_advice(run, labels, start),
        )

    if abs(one[worst] + other[worst]) > tolerances[worst]:
        return None
    label = run.label(scalars[worst])
    return replace(
        separate,
        problem=SWAPPED_SIGNS,
        detail=f"{separate.detail} These are mirror images.",
        advice=(
            f"Fix the sign: give {label} a prior on positive values, such as HalfNormal. More "
            "draws do not help."
        ),
    )


def explained(run: StoredRun, separate: Finding) -> Finding:
    """Give a more exact finding for chains that sit in different places, if there is one."""
    if not separate.has_settled:
        return separate
    return _minor_mode(run, separate) or _symmetry(run, separate) or separate
