"""An R-hat above its limit that neither chance nor another problem explains."""

import numpy as np

from mcmc_tavc.problems.finding import (
    FALSE_ALARMS,
    Cause,
    Finding,
    Problem,
    rhat_in_words,
    rounded_up,
    worst_first,
)
from mcmc_tavc.problems.run import StoredRun

PROBLEM = Problem(Cause.HIGH_RHAT, "The chains, or their halves, disagree", "a high R-hat")

# No chance explains an R-hat above this.
LARGE_RHAT = 1.05
# R-hat also compares distances from the median, whose ESS may be this many times smaller.
FOLDED_SLOWNESS = 2


def find(run: StoredRun, limit: float) -> Finding | None:
    """Find such an R-hat, and make a note of one that chance explains."""
    rhat = run.figures["r_hat"]
    above_limit = worst_first(rhat > limit, rhat)
    if not len(above_limit):
        return None
    from scipy.special import chdtri  # SciPy is slow to load.

    # In equilibrium, (R-hat² - 1) ESS is about chi-square, with a degree of freedom a half chain.
    halves = 2 * max(len(variable.chains) for variable in run.draws.variables)
    ess = np.fmin(run.figures["ess_bulk"], run.figures["ess_tail"])
    by_chance = np.sqrt(1 + FOLDED_SLOWNESS * chdtri(halves, FALSE_ALARMS / run.size) / ess)
    scalars = worst_first(rhat > np.fmax(np.fmin(by_chance, LARGE_RHAT), limit), rhat)
    if len(scalars):
        detail = f"R-hat should be at most {limit}."
        length = rounded_up(4 * run.length)
        advice = f"Run at least four times as long, {length:,} draws a chain, and check again."
        return Finding(PROBLEM, detail, advice, rhat[scalars], scalars, rhat_in_words)

    worst = above_limit[0]
    others = f" In all, {len(above_limit):,} R-hats are." if len(above_limit) > 1 else ""
    run.notes.append(
        f"The R-hat of {run.label(worst)} is {rhat[worst]:.3f}, which is above {limit}."
        f"{others} In a run of this length, that can happen by chance. Draw more to find out."
    )
    return None
