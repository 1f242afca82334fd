"""A variable that neither the data nor its prior keep in bounds, as under separation.

With a flat prior the posterior is then improper, and the draws run off. With a very wide prior they
fill that prior, and the sampler fails where the data begin to matter.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Background, Density
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.problems.figures import with_figures
from mcmc_tavc.problems.finding import Cause, Finding, Mask, Problem, in_a_list
from mcmc_tavc.problems.run import StoredRun, StreamedRun
from mcmc_tavc.problems.unsettled import all_have_settled

PROBLEM = Problem(
    Cause.RUNAWAY,
    "A variable runs off without bound",
    "a variable that runs off",
    serious=True,
    biases_all=True,
)
ADVICE = (
    "Give {names} a proper prior on a sensible scale, such as Normal(0, 2.5) for a coefficient of "
    "a standardised predictor. If only a sum of them is determined, remove one. More draws or "
    "tuning do not help."
)

PROBE = "plateau"
# A variable is looked at only if its sd is above this, which is also the width of a vague prior.
WIDE = 100
APART_RHAT = 1.1
# Draws have run off if they reach this size, and their sizes differ by this factor.
HUGE = 1e9
SIZES_RATIO = 30
# The density has a plateau if it falls by less than this, at this many times the draws' range.
PLATEAU_DROP = 50
PLATEAU_REACH = 10
DRAWS_PROBED = 200
# Draws fill their prior if their sd is at least this share of its width.
FILLED_SHARE = 0.25
VARIABLES_NAMED = 3


def is_worth_a_look(run: StreamedRun) -> bool:
    """Tell from running sums whether a variable may be running off."""
    return bool(
        np.any((run.estimate.sd > WIDE) & (run.rhat > APART_RHAT)) or np.any(run.estimate.sd > HUGE)
    )


def _sizes(chains: Chains) -> Floats:
    """Give three rows: the tenth and the ninetieth percentile of the draws' sizes, and their sd."""
    draws = np.concatenate(chains, dtype=np.float64)
    return np.array([*np.quantile(abs(draws), [0.1, 0.9], axis=0), draws.std(axis=0)])


def _on_plateau(density: Density, points: Mapping[str, Floats], names: Sequence[str]) -> list[str]:
    """Go on far beyond the points, in the direction in which these variables have spread most."""
    for chosen in [*([name] for name in names), names]:
        flat = np.hstack([points[name].reshape(len(points[name]), -1) for name in chosen])
        left, sizes, directions = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)
        step = PLATEAU_REACH * np.ptp(left[:, 0]) * sizes[0] * directions[0]
        parts = np.split(step, np.cumsum([points[name][0].size for name in chosen])[:-1])
        for sign in (1, -1):
            start = {name: own[(sign * left[:, 0]).argmax()] for name, own in points.items()}
            moves = zip(chosen, parts, strict=True)
            far = {
                name: start[name] + sign * part.reshape(np.shape(start[name]))
                for name, part in moves
            }
            if density(start | far) > density(start) - PLATEAU_DROP:
                return list(chosen)
    return []


def has_begun(background: Background, density: Density, points: Mapping[str, Floats]) -> bool:
    """Tell whether a sampler's own points (draw, ...) run off, so that no tuning can help."""
    flat = [name for name, prior in background.priors.items() if prior.width == math.inf]
    wide = [name for name in flat if name in points and points[name].std(axis=0).max() > WIDE]
    return bool(wide and _on_plateau(density, points, wide))


def _finding(run: StoredRun, marked: Mask, sizes: Floats, cause: str, hopeless: bool) -> Finding:
    scalars = np.flatnonzero(marked)[np.argsort(-sizes[marked])]
    names = in_a_list(list(map(run.users_name, run.variable_names(scalars))), VARIABLES_NAMED)
    detail = f"{run.label(scalars[0])} reaches {sizes[scalars[0]]:.2g}. {cause}"
    return Finding(
        PROBLEM,
        detail,
        ADVICE.format(names=names),
        sizes[scalars],
        scalars,
        hopeless=hopeless,
        particulars=names,
    )


def _widths(run: StoredRun) -> Floats:
    """Give the width of each scalar's prior, or NaN if it is not known."""
    priors = [run.prior_of(str(layout.name)) for layout in run.layouts]
    widths = [math.nan if prior is None or prior.width is None else prior.width for prior in priors]
    return np.repeat(widths, np.diff(run.starts))


def find(run: StoredRun) -> Finding | None:
    """Find sampled variables that have run off. Their density is that of the other chains."""
    if not run.size or not run.stats:
        return None
    if "sd" not in run.figures or "r_hat" not in run.figures:
        first_and_last = run.some_draws(np.array([0, run.total_draws - 1]))
        if not any(np.any(abs(own) > WIDE) for own in first_and_last.values()):
            return None
        run = with_figures(run)
    sd = run.figures["sd"]
    is_apart = (sd > WIDE) & (run.figures["r_hat"] > APART_RHAT)
    suspects = is_apart | ~(sd <= HUGE)
    if not suspects.any():
        return None

    low, high, _ = run.measure(_sizes, suspects, rows=3)
    is_huge = (high > HUGE) & (high > SIZES_RATIO * low)
    if not run.background.priors:
        has_plateau = all_have_settled(run.stats.sums.values(), run.size)
        marked = is_huge & is_apart & has_plateau
        cause = (
            "Its chains lie far apart at the same log density, so the posterior may be improper."
        )
    else:
        is_flat = suspects & (_widths(run) == math.inf)
        names = run.variable_names(np.flatnonzero(is_flat))
        rows = np.linspace(0, run.total_draws - 1, DRAWS_PROBED).astype(np.intp)

        def probe(density: Density) -> list[str]:
            return _on_plateau(density, density.unconstrained(run.some_draws(rows)), names)

        is_improper = (is_flat & is_huge).any() or (
            names and run.background.probed(PROBE, run.length, probe)
        )
        marked = is_flat & bool(is_improper)
        cause = "It has a flat prior, and the data do not limit it. So the posterior is improper."
    return _finding(run, marked, high, cause, hopeless=True) if marked.any() else None


def find_under_vague_prior(run: StoredRun, hopeless: bool) -> Finding | None:
    """Find variables that fill a very wide prior. That matters only if the run fails."""
    widths = _widths(run)
    _, high, sd = run.measure(_sizes, np.isfinite(widths) & (widths >= WIDE), rows=3)
    marked = sd > FILLED_SHARE * widths
    cause = "The data do not limit it, and only its very wide prior does."
    return _finding(run, marked, high, cause, hopeless) if marked.any() else None
