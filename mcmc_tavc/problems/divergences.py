"""Divergent transitions: NUTS could not follow the posterior's shape, and may miss a part of it."""

from dataclasses import replace
from functools import partial

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import (
    DRAWS_TO_BE_SURE,
    Cause,
    Finding,
    Problem,
    sentences,
    worst_first,
)
from mcmc_tavc.problems.run import Run, StoredRun

FEW = Problem(Cause.DIVERGENCES, "The sampler diverged", "a few divergences")
MANY = replace(FEW, brief="many divergences", serious=True, biases_all=True)

# Sound models diverge now and then at default settings. Up to this share, that is only a note.
TOLERATED_SHARE = 0.001
# Above this share, and from this count, divergences are serious.
SERIOUS_SHARE = 0.01
FEWEST_SERIOUS = 10
# Divergences gather in a scalar's tail if their mean normal score is beyond this,
GATHERED_SCORE = 0.7
# and beyond this many of its standard errors.
GATHERED_Z = 4.0


def count_in_words(stats: SamplerStats) -> str:
    """Give "12 of 4,000 draws diverged (0.3%)"."""
    percent = 100 * stats.divergences / stats.draws
    percent_text = f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"
    return f"{stats.divergences:,} of {stats.draws:,} draws diverged ({percent_text}%)"


def _are_notable(run: Run) -> bool:
    """Tell whether the divergences are more than a sound model has now and then."""
    return run.stats.divergences > max(TOLERATED_SHARE * run.stats.draws, 1)


def are_many(run: Run) -> bool:
    """Tell whether the divergences are a serious problem."""
    count = run.stats.divergences
    return count >= FEWEST_SERIOUS and count > SERIOUS_SHARE * run.stats.draws


def are_far_too_many(run: Run) -> bool:
    """Tell whether the divergences have twice the share that is serious."""
    return are_many(run) and run.stats.divergences > 2 * SERIOUS_SHARE * run.stats.draws


def are_hopeless(run: Run) -> bool:
    """Tell whether it is clear that they will stay one.

    Divergences come in bursts. So that takes twice the serious share, or twice the usual length.
    """
    if not are_many(run) or run.length < DRAWS_TO_BE_SURE:
        return False
    return are_far_too_many(run) or run.length >= 2 * DRAWS_TO_BE_SURE


def _mean_score_of_divergent(chains: Chains, run: StoredRun) -> Floats:
    flags = run.statistic_beside("diverging", chains)
    if flags is None:
        return np.zeros(chains[0].shape[1])
    tile = Tile(chains)
    return tile.masked(tile.scores[:, np.concatenate(flags) > 0].mean(axis=1))


def _gathering_scores(run: Run) -> Floats:
    """Give the mean normal score of the divergent draws where they gather, and 0 elsewhere."""
    count = run.stats.stored_divergences
    if not isinstance(run, StoredRun) or not count:
        return np.zeros(run.size)
    measure = partial(_mean_score_of_divergent, run=run)
    (scores,) = run.measure(measure, np.ones(run.size, bool))
    return np.where(abs(scores) > max(GATHERED_SCORE, GATHERED_Z / np.sqrt(count)), scores, 0)


def _advice(run: Run) -> str:
    steps = cures.smaller_steps(run)
    if are_many(run):
        steps = cures.either(cures.automatic_form(run, run.free or ()), steps)
    unknown = "Smaller steps have not removed them, and we do not know their cause."
    return f"{steps or unknown} More draws do not help."


def find(run: Run) -> Finding | None:
    """Count the divergences. With stored draws, also find in which tails they gather."""
    stats = run.stats
    count = stats.divergences
    if not count:
        return None
    if not _are_notable(run):
        few = f"{count_in_words(stats)}. So few divergences seldom matter."
        run.notes.append(sentences(few, cures.smaller_steps(run)))
        return None

    detail = f"{count_in_words(stats)}, so part of the posterior may be missed."
    scores = _gathering_scores(run)
    scalars = worst_first(scores != 0, abs(scores))
    if len(scalars):
        side = "low" if scores[scalars[0]] < 0 else "high"
        detail += f" They gather where {run.label(scalars[0])} is {side}."
    return Finding(
        MANY if are_many(run) else FEW,
        detail,
        _advice(run),
        np.full(max(len(scalars), 1), float(count)),
        scalars,
        hopeless=are_hopeless(run),
        pairs=[(int(scalars[0]), int(other)) for other in scalars[1:3]],
        particulars=f"{count:,} of {stats.draws:,} draws",
        counts_divergences=True,
    )
