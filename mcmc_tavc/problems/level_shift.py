"""A chain that jumps to a new level late in the run, and stays there."""

import numpy as np

from mcmc_tavc.core.estimate import RELIABLE_RHAT
from mcmc_tavc.core.stacks import stacks
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import Cause, Finding, Problem, worst_first
from mcmc_tavc.problems.run import StoredRun

PROBLEM = Problem(
    Cause.LEVEL_SHIFT, "A chain jumps to a new level", "a jump to a new level", serious=True
)

# The two levels are this many sd apart. A random walk seldom gets beyond 5.
LEAST_GAP = 7
# The new level has this many draws. An earlier jump than at this share of the chain is burn-in.
FEWEST_DRAWS = 30
EARLIEST_SHARE = 0.25
SCALARS_TESTED = 16


def _largest_shifts(chains: Floats) -> Floats:
    """Give (chain, 2, scalar) for draws (chain, draw, scalar): the gap in sd, and its draw."""
    length = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    before = np.arange(1, length)[:, np.newaxis]
    sums = np.cumsum(centred, axis=1)[:, :-1]
    places = (sums**2 / (before * (length - before))).argmax(axis=1) + 1
    # The whole centred chain sums to 0, so one sum gives the means of both sides.
    old_sum = np.take_along_axis(sums, places[:, np.newaxis] - 1, axis=1)[:, 0]
    old, new = old_sum / places, -old_sum / (length - places)
    is_old = np.arange(length)[:, np.newaxis] < places[:, np.newaxis]
    squares = (centred - np.where(is_old, old[:, np.newaxis], new[:, np.newaxis])) ** 2
    old_squares, new_squares = (np.einsum("cds,cds->cs", squares, own) for own in (is_old, ~is_old))
    sd = np.sqrt(np.maximum(old_squares / places, new_squares / (length - places)))
    is_late = places >= max(EARLIEST_SHARE * length, FEWEST_DRAWS)
    gaps = np.where(is_late & (length - places >= FEWEST_DRAWS) & (sd > 0), abs(new - old) / sd, 0)
    for chain, scalar in np.argwhere(gaps > LEAST_GAP):
        # An indicator that switches once has no spread to compare its step with.
        sides = np.split(chains[chain, :, scalar], [places[chain, scalar]])
        gaps[chain, scalar] *= all(len(np.unique(side)) > 2 for side in sides)
    return np.stack([gaps, places], axis=1)


@np.errstate(all="ignore")
def _shifts(chains: Chains) -> Floats:
    """Give three rows: each scalar's largest gap, its draw, and its chain's position."""
    by_chain = np.concatenate([_largest_shifts(own.astype(np.float64)) for own in stacks(chains)])
    worst = by_chain[:, 0].argmax(axis=0)
    return np.array([*by_chain[worst, :, np.arange(len(worst))].T, worst])


def find(run: StoredRun) -> Finding | None:
    """Find such a jump. The values are the gaps, in sd."""
    rhat = run.figures["r_hat"]
    suspects = worst_first(run.varying & (rhat > RELIABLE_RHAT), rhat)[:SCALARS_TESTED]
    gaps, places, positions = run.measure(_shifts, np.isin(np.arange(run.size), suspects), rows=3)
    scalars = worst_first(gaps > LEAST_GAP, gaps)
    if not len(scalars):
        return None
    worst = scalars[0]
    name, chain = list(run.chains(worst).items())[int(positions[worst])]
    place = int(places[worst])
    detail = (
        f"In chain {name}, {run.label(worst)} moves from {chain[:place].mean():.5g} to "
        f"{chain[place:].mean():.5g} near draw {place + run.burn_in:,}, and stays there. So the "
        "draws before and after that come from different regions."
    )
    advice = (
        f"Run again from the end of that chain: {cures.start_at(run, [name])}. If chains still "
        "move "
        "between the levels, the posterior has several modes."
    )
    return Finding(PROBLEM, detail, advice, gaps[scalars], scalars, "gap {:.0f} sd".format)
