"""Burn-in that is left in: the first draws differ from the rest by enough to bias the figures."""

from functools import partial

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.problems.finding import (
    DRAWS_TO_BE_SURE,
    Cause,
    Finding,
    Problem,
    sentences,
    worst_first,
    z_limit,
)
from mcmc_tavc.problems.run import StoredRun, StreamedRun
from mcmc_tavc.series.transient import (
    CUT_LEVEL,
    LIGHT_TAILS,
    OBVIOUS_SCREEN_LIMIT,
    SCREEN_LIMIT,
    SHORTEST_CHAIN,
    start_p_value,
    start_z_scores,
    transient_length,
)
from mcmc_tavc.streaming.halves import halves_of

PROBLEM = Problem(
    Cause.BURN_IN,
    "The run had not settled at its start",
    "the start differs from the rest (burn-in)",
    serious=True,
)

# A start matters if it moves the mean by this many MCSEs, or raises the sd by this factor.
NOTABLE_BIAS = 1.0
NOTABLE_SD_FACTOR = 1.05
# Later draws outweigh any start in the end. That is hopeless if the run must grow by this factor.
HOPELESS_GROWTH = 10
# The quick look takes the largest of several z-scores, which is about this much above a single one.
SCREEN_MARGIN = 0.3
# Running sums show only a start that most chains make this many sd from their later draws.
FAR_START = 6
# They cannot tell that from a rare event, unless the scalar moves in this share of the draws.
LEAST_MOVING_SHARE = 0.1


def figures(chains: Chains) -> dict[str, Floats]:
    """Give the quick measure of each scalar's start, by which `find` chooses those to test."""
    return {"start_z": start_z_scores(chains)}


def _detail(label: str) -> str:
    return (
        "The first draws differ from the rest, so the draws seem to include burn-in. This biases "
        f"{label}."
    )


def _growth_to_outweigh(bias: Floats, sd_factor: Floats) -> Floats:
    """Give the factor by which a run must grow until its start no longer matters.

    The bias falls as 1 / n and the MCSE as 1 / √n. The excess of the variance falls as 1 / n.
    """
    for_mean = (bias / NOTABLE_BIAS) ** 2
    for_sd = (sd_factor**2 - 1) / (NOTABLE_SD_FACTOR**2 - 1)
    return np.asarray(np.fmax(for_mean, for_sd))


def _p_value_of_first_draws(chains: Chains, later_chains: Chains) -> Floats:
    """Bound the chance that first draws lie so far beyond all the later draws.

    If the later tails are light, that cannot happen. Otherwise they are taken to be as heavy as
    Cauchy's. A draw is then R times as far out as the furthest of N with the chance 1 / (R N).
    """
    later = np.concatenate(later_chains, dtype=np.float64)
    lowest, lower_quartile, median, upper_quartile, highest = np.quantile(
        later, [0, 0.25, 0.5, 0.75, 1], axis=0
    )
    first_draws = np.array([chain[0] for chain in chains], np.float64)
    is_outside = (first_draws < lowest) | (first_draws > highest)
    ratios = abs(first_draws - median) / np.maximum(highest - median, median - lowest)
    chances = np.where(is_outside, 2 * len(chains) / (np.maximum(ratios, 1) * len(later)), 1)
    has_light_tails = highest - lowest < LIGHT_TAILS * (upper_quartile - lower_quartile)
    return np.where(has_light_tails & is_outside.any(axis=0), 0, chances.prod(axis=0))


def _measure_start(chains: Chains, scalars: int) -> Floats:
    """Give three rows: the draws to drop, `_growth_to_outweigh`, and whether a drift goes on."""
    to_drop, still_drifting = transient_length(chains, scalars)
    growth = np.zeros(len(to_drop))
    columns = np.flatnonzero(to_drop)
    if len(columns):
        chains = [chain[:, columns] for chain in chains]
        later_chains = [chain[to_drop.max() :] for chain in chains]
        whole = Tile(chains)
        later = Estimator()(later_chains)
        bias = abs(whole.mean - later.mean) / later.mcse

        # An early outlier of a heavy tail also asks for a cut, but is no burn-in.
        p_values = np.fmin(start_p_value(chains), _p_value_of_first_draws(chains, later_chains))
        is_burn_in = p_values < CUT_LEVEL / scalars
        growth[columns] = np.where(is_burn_in, _growth_to_outweigh(bias, whole.sd / later.sd), 0)
    return np.array([to_drop, growth, still_drifting])


def find(run: StoredRun) -> Finding | None:
    """Find burn-in among stored draws. The first value is the number of draws to drop."""
    # Among many scalars the test is stricter, so the quick look can clear more of them.
    least_z = np.clip(z_limit(max(run.size, 1)) + SCREEN_MARGIN, SCREEN_LIMIT, OBVIOUS_SCREEN_LIMIT)
    suspects = run.varying & (run.figures["start_z"] > least_z)
    measure = partial(_measure_start, scalars=run.size)
    to_drop, growth, still_drifting = run.measure(measure, suspects, rows=3)
    scalars = worst_first(growth > 1, to_drop)
    if not len(scalars):
        return None

    cut = int(to_drop[scalars[0]])
    detail = _detail(run.label(scalars[0]))
    drop_them = run.terms.drop_burn_in.format(cut=cut)
    if still_drifting[scalars].any():
        advice = (
            f"{drop_them} That may not be enough, since the drift may last beyond the middle of "
            "the run. It is better to run again with much longer tuning."
        )
        return Finding(PROBLEM, detail, advice, to_drop[scalars], scalars)
    advice = sentences(drop_them, "" if run.background.is_auto else "Next time, tune for longer.")
    hopeless = run.length >= DRAWS_TO_BE_SURE and growth[scalars].max() > HOPELESS_GROWTH
    return Finding(PROBLEM, detail, advice, to_drop[scalars], scalars, hopeless=hopeless)


def find_in_sums(run: StreamedRun) -> Finding | None:
    """Find a far start, from each chain's first draw and the moments of its second half."""
    chains = [chain for chain in run.sums if chain.state.n >= SHORTEST_CHAIN]
    if not chains:
        return None
    # The sums are taken about each chain's first draw, so their mean is the distance from it.
    counts, totals, squares = (both[:, 1] for both in halves_of(chains))
    distances = totals / counts[:, None]
    later_sd = np.sqrt(np.sum(squares - totals * distances, axis=0) / counts.sum())
    start_is_far = np.mean(abs(distances) > FAR_START * later_sd, axis=0) > 0.5
    moves = np.sum([motion.moves for motion in run.motions], axis=0)
    suspects = start_is_far & (moves >= LEAST_MOVING_SHARE * run.estimate.n)
    if not suspects.any():
        return None

    later_means = distances + np.array([chain.state.origin for chain in chains])
    later_mean = np.average(later_means, axis=0, weights=counts)
    later_sd = np.sqrt(later_sd**2 + later_means.var(axis=0))
    growth = _growth_to_outweigh(np.zeros(run.size), run.estimate.sd / later_sd)
    scalars = worst_first(suspects & (growth > 1), abs(run.estimate.mean - later_mean) / later_sd)
    if not len(scalars):
        return None
    return Finding(
        PROBLEM,
        _detail(run.label(scalars[0])),
        run.terms.restart_without_burn_in,
        np.full(len(scalars), np.nan),
        scalars,
        # Without the draws, a drift that goes on cannot be told from one that has ended.
        hopeless=False,
    )
