"""Breaks in the log density, which NUTS cannot see in its gradient.

At a *wall* the density falls to 0, and every path that reaches it diverges. At a *jump* it changes
at once, and the step size shrinks without end. They share a file because one test finds both. It
evaluates the model along lines through some draws, so it needs the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Density
from mcmc_tavc.problems import correlated, cures, divergences, tree_depth
from mcmc_tavc.problems.figures import with_figures
from mcmc_tavc.problems.finding import DRAWS_TO_BE_SURE, Cause, Finding, Problem, in_a_list
from mcmc_tavc.problems.run import Run, StoredRun
from mcmc_tavc.problems.unsettled import lost_chains
from mcmc_tavc.series.lines import find_break

WALL = Problem(
    Cause.WALL, "The draws run into a hard wall", "a hard wall", serious=True, biases_all=True
)
SMALL_JUMP = Problem(Cause.JUMP, "The log density jumps", "a jump in the density")
JUMP = replace(SMALL_JUMP, serious=True, biases_all=True)

PROBE = "breaks"
# Each variable is looked at on lines through this many draws, and needs a break on two of them.
LINES = 10
FEWEST_BREAKS = 2
MOST_VARIABLES = 30
# The spread of each variable is taken from this many draws.
DRAWS_FOR_SPREAD = 40
# A jump is serious if the chains have an R-hat above this.
STUCK_RHAT = 1.1
VARIABLES_NAMED = 3


def _breaks_of(density: Density, points: Mapping[str, Floats], name: str) -> dict[str, Any] | None:
    """Look along one variable, through the first few of these points (draw, ...)."""
    values = points[name]
    spread = np.diff(np.quantile(values, [0.16, 0.84], axis=0), axis=0)[0] / 2
    rng = np.random.default_rng(0)
    found = []
    for row in range(min(LINES, len(values))):
        point = {other: own[row] for other, own in points.items()}
        step = spread * rng.choice([-1, 1], spread.shape) / np.sqrt(spread.size)

        def along(t: float, point: Mapping[str, Any] = point, step: Floats = step) -> float:
            return density({**point, name: np.asarray(point[name] + t * step, values.dtype)})

        own_break = find_break(along, float(np.finfo(values.dtype).eps))
        if own_break is not None:
            found.append((own_break.is_wall, np.ravel(point[name] + own_break.at * step)[0]))
    if len(found) < FEWEST_BREAKS:
        return None
    are_walls, places = zip(*found, strict=True)
    is_fixed = spread.size == 1 and np.ptp(places) < 1e-3 * spread.item()
    # The rounding turns a place such as 1e-13 into 0.
    at = round(float(places[0]), 4 - int(np.log10(spread.item()))) + 0.0 if is_fixed else None
    return {"variable": name, "is_wall": bool(np.mean(are_walls) > 0.5), "at": at}


def _breaks(density: Density, points: Mapping[str, Floats]) -> list[dict[str, Any]]:
    continuous = [name for name, own in points.items() if own.dtype.kind == "f" and own.size]
    found = (_breaks_of(density, points, name) for name in continuous[:MOST_VARIABLES])
    return list(filter(None, found))


def has_jump(density: Density, points: Mapping[str, Floats]) -> bool:
    """Tell whether the density jumps near a sampler's own points (draw, ...)."""
    return any(not each["is_wall"] for each in _breaks(density, points))


def _probe(run: StoredRun, density: Density) -> list[dict[str, Any]]:
    """Look for breaks near the draws from which the sampler diverged, or else near any."""
    rng = np.random.default_rng(0)
    flags = list(run.stats.by_chain("diverging").values())
    divergent = np.flatnonzero(np.concatenate(flags) > 0) if flags else np.zeros(0, np.intp)
    others = rng.choice(run.total_draws, DRAWS_FOR_SPREAD)
    draws = run.some_draws(np.concatenate([rng.permutation(divergent)[:LINES], others]))
    points = density.unconstrained(draws)
    found = _breaks(density, points)
    for each in found:
        if not np.array_equal(points[each["variable"]], draws[each["variable"]]):
            each["at"] = None  # That place is on another scale than the user's.
        elif each["at"] is not None:
            each["side"] = "lower" if each["at"] < np.median(points[each["variable"]]) else "upper"
    return found


def _wall_advice(run: Run, names: Sequence[str], first: Mapping[str, Any]) -> str:
    name = names[0]
    no_steps = "Smaller steps and more draws do not help."
    if "side" not in first:
        ordered = (
            "transform=pm.distributions.transforms.ordered"
            if cures.is_pymc(run)
            else "an ordered vector"
        )
        return (
            "Write the constraint into the priors, so that no value can break it. For an order, "
            f"use {ordered}. For another bound, sample the gap to it, with a positive prior. "
            f"{no_steps}"
        )
    bound = f"{first['side']}={first['at']:.6g}"
    truncated = f"pm.Truncated(..., {bound})"
    if not cures.is_pymc(run):
        truncated = f"a truncated one with {bound.replace('lower', 'low').replace('upper', 'high')}"
    usual = {
        "lower=0": "HalfNormal for a scale, Beta for a probability, or ",
        "upper=1": "Beta for a probability, or ",
    }
    return (
        f"Give {name} a prior that ends at the wall: {usual.get(bound, '')}{truncated}. {no_steps}"
    )


def _wall(run: StoredRun, walls: Sequence[Mapping[str, Any]]) -> Finding:
    # A wall at a fixed value is that variable's own.
    walls = [each for each in walls if "side" in each] or walls
    names = [run.users_name(each["variable"]) for each in walls]
    where = f"a change of {in_a_list(names, VARIABLES_NAMED)}"
    if "side" in walls[0]:
        where = (
            f"{names[0]} {'below' if walls[0]['side'] == 'lower' else 'above'} {walls[0]['at']:.6g}"
        )
    scalars = run.scalars_of([each["variable"] for each in walls])
    return Finding(
        WALL,
        f"The density drops to 0 with {where}, and no transform keeps the sampler away from that. "
        f"So {divergences.count_in_words(run.stats)}.",
        _wall_advice(run, names, walls[0]),
        np.full(max(len(scalars), 1), float(run.stats.divergences)),
        scalars,
        hopeless=divergences.are_far_too_many(run) or divergences.are_hopeless(run),
        particulars=in_a_list(names, VARIABLES_NAMED),
        counts_divergences=True,
    )


def _jump(run: StoredRun, jumps: Sequence[Mapping[str, Any]]) -> Finding:
    names = [run.users_name(each["variable"]) for each in jumps]
    listed = in_a_list(names, VARIABLES_NAMED)
    advice = (
        f"Make the step smooth: for a comparison such as x < {names[0]}, use the weight "
        f"sigmoid(({names[0]} - x) / width), with a width near the spacing of x."
    )
    if run.background.library == "pymc":
        advice += (
            f" Or keep it, and pass step=pm.Slice([{', '.join(names)}]), which needs no gradient."
        )
    figures = run.figures if "r_hat" in run.figures else with_figures(run).figures
    is_stuck = np.any(figures["r_hat"] > STUCK_RHAT)
    is_serious = is_stuck or divergences.are_many(run)
    is_costly = tree_depth.is_often_reached(run) or run.length >= DRAWS_TO_BE_SURE
    scalars = run.scalars_of([each["variable"] for each in jumps])
    return Finding(
        JUMP if is_serious else SMALL_JUMP,
        f"It is not continuous in {listed}, as after a comparison, a switch or rounding. The "
        "gradient does not show that, so NUTS takes tiny steps.",
        advice,
        np.full(max(len(scalars), 1), run.stats.steps_per_draw),
        scalars,
        hopeless=bool(is_serious and is_costly),
        particulars=listed,
    )


def find(run: StoredRun) -> Finding | None:
    """Find a break among the sampled variables, if the sampler diverges often or is slow."""
    diverges = divergences.are_many(run)
    if not (diverges or correlated.is_worth_a_look(run) or tree_depth.is_often_reached(run)):
        return None
    found = run.background.probed(PROBE, run.length, lambda density: _probe(run, density)) or []
    walls = [each for each in found if each["is_wall"]]
    jumps = [each for each in found if not each["is_wall"]]
    # A chain that is lost far from the posterior meets walls where the numbers overflow.
    if walls and diverges and not lost_chains(run.stats.sums.values(), run.size):
        return _wall(run, walls)
    return _jump(run, jumps) if jumps else None
