"""Scalars that have the same value in every draw.

There are three kinds. A continuous variable that the sampler should move is frozen, which is a
serious problem. An event that has not occurred, or a discrete variable that has kept one value,
may still take other values with a small chance. Anything else is constant by construction.
"""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.faults import MIN_DRAWS, Fault, constants_of_matrix
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.problems import stuck_chain
from mcmc_tavc.problems.finding import DRAWS_TO_BE_SURE, Finding, Mask, in_a_list
from mcmc_tavc.problems.run import Run, StoredRun, StreamedRun

FROZEN = replace(
    stuck_chain.PROBLEM,
    title="A variable never moves",
    brief="a variable never moves",
    biases_all=True,
)
FROZEN_ADVICE = (
    "The steps of the sampler are probably far too large for it. Rescale it, so that its "
    "posterior sd is near 1."
)
# An event that has not occurred in n draws has a chance of under 3 / n, with 95% confidence.
RULE_OF_THREE = 3
SCALARS_NAMED = 3


def _by_variable(run: Run, values: Floats | Mask) -> list[np.ndarray]:
    return np.split(values, run.starts[1:-1])


def _is_discrete(run: Run) -> Mask:
    """Mark the scalars of the discrete free variables."""
    free = run.free or {}
    of_variables = [free.get(str(layout.name)) == 0 for layout in run.layouts]
    return np.repeat(of_variables, np.diff(run.starts))


def unseen_events(run: Run, figures: Columns) -> Mask:
    """Mark the constants that are events or discrete variables, from ``mean``, ``sd``, ``fault``.

    A variable holds events if its draws are all 0 or 1. Their variance is then p (1 - p).
    """
    is_constant: Mask = figures["fault"] == Fault.CONSTANT
    if not is_constant.any():
        return is_constant
    mean = figures["mean"]
    is_binary = np.isclose(figures["sd"] ** 2, mean * (1 - mean), rtol=1 / MIN_DRAWS, atol=0)
    holds_events = [
        bool(own.all()) and not (run.free or {}).get(str(layout.name))
        for layout, own in zip(run.layouts, _by_variable(run, is_binary), strict=True)
    ]
    return is_constant & (np.repeat(holds_events, np.diff(run.starts)) | _is_discrete(run))


def with_errors_of_events(run: Run, figures: Columns) -> Columns:
    """Give each unseen event an MCSE of 3 / n, where the estimators give 0."""
    is_unseen = unseen_events(run, figures)
    if not is_unseen.any():
        return figures
    mcse = RULE_OF_THREE / run.total_draws
    return figures | {
        "mcse_mean": np.where(is_unseen, mcse, figures["mcse_mean"]),
        "tavc": np.where(is_unseen, run.total_draws * mcse**2, figures["tavc"]),
    }


def by_construction(run: Run, figures: Columns) -> Mask:
    """Mark the constants that need no warning, such as the diagonal of a correlation matrix."""
    is_constant: Mask = figures["fault"] == Fault.CONSTANT
    if not is_constant.any():
        return is_constant
    if run.free is not None:
        return is_constant & ~unseen_events(run, figures) & ~_frozen(run, ~is_constant)
    by_variable = zip(run.layouts, _by_variable(run, is_constant), strict=True)
    return np.concatenate([constants_of_matrix(layout.shape, own) for layout, own in by_variable])


def excuse(run: Run, figures: Columns, report: Report) -> None:
    """Take the constants by construction out of a call's warning."""
    is_structural = by_construction(run, figures)
    if is_structural.any():
        for layout, own in zip(run.layouts, _by_variable(run, is_structural), strict=True):
            report.excuse(layout, Fault.CONSTANT, own)


def _frozen(run: Run, has_moved: Mask) -> Mask:
    """Mark the resting scalars of each variable in which fewer move than the sampler moves."""
    free = run.free or {}
    marks = []
    for layout, moved in zip(run.layouts, _by_variable(run, has_moved), strict=True):
        marks.append(~moved & (moved.sum() < min(free.get(str(layout.name), 0), layout.size)))
    return np.concatenate(marks)


def _finding(run: Run, has_moved: Mask, is_whole: bool) -> Finding | None:
    if run.length < MIN_DRAWS or not run.size:
        return None
    scalars = np.flatnonzero(_frozen(run, has_moved))
    if is_whole and not has_moved.any():
        scalars = np.arange(run.size)
        problem = stuck_chain.PROBLEM
        detail = "No chain ever leaves its first draw."
        advice = stuck_chain.advice(run)
    elif len(scalars):
        problem = FROZEN
        labels = in_a_list([run.label(scalar) for scalar in scalars.tolist()], SCALARS_NAMED)
        detail = f"In every chain, {labels} stayed at the first draw, so any estimate may be wrong."
        advice = FROZEN_ADVICE
    else:
        return None
    values = np.full(len(scalars), float(run.length))
    hopeless = run.length >= DRAWS_TO_BE_SURE
    return Finding(problem, detail, advice, values, scalars, hopeless=hopeless)


def _range_of_draws(chains: Chains) -> Floats:
    """Give two rows: whether any chain has moved, and whether all draws are equal."""
    has_moved = np.any([(chain != chain[:1]).any(axis=0) for chain in chains], axis=0)
    starts_alike = np.all([chain[0] == chains[0][0] for chain in chains], axis=0)
    return np.array([has_moved, starts_alike & ~has_moved], float)


def _motion(run: StoredRun) -> tuple[Mask, Mask]:
    """Mark the scalars that have moved in some chain, and those whose draws are all equal."""
    if "has_moved" in run.figures:
        is_constant = run.figures["fault"] == Fault.CONSTANT
        return (run.figures["has_moved"] != 0) & ~is_constant, is_constant
    has_moved, is_constant = run.measure(_range_of_draws, ~run.differs_at_ends(), rows=2)
    return has_moved != 0, is_constant == 1


def find(sampled: StoredRun) -> Finding | None:
    """Find frozen variables among all that were sampled."""
    if sampled.length < MIN_DRAWS:
        return None
    return _finding(sampled, _motion(sampled)[0], is_whole=True)


def find_in_sums(run: StreamedRun) -> Finding | None:
    """Find frozen variables from the motion that a monitor has recorded."""
    moves = np.sum([motion.moves for motion in run.motions], axis=0)
    has_moved = (moves > 0) & (run.estimate.faults != Fault.CONSTANT)
    return _finding(run, has_moved, is_whole=not run.has_other_draws)


def note_on_events(run: StoredRun, sampled: StoredRun) -> list[str]:
    """Name the unseen events of a run, and the discrete free variables that have one value."""
    unseen = np.flatnonzero(unseen_events(run, run.figures)).tolist()
    labels = [run.label(scalar) for scalar in unseen]
    is_discrete = _is_discrete(sampled)
    if is_discrete.any():
        is_constant = is_discrete & _motion(sampled)[1]
        labels += [sampled.label(scalar) for scalar in np.flatnonzero(is_constant).tolist()]
    if not labels:
        return []
    names = in_a_list(list(dict.fromkeys(labels)), SCALARS_NAMED)
    return [
        f"{names} had the same value in all {run.total_draws:,} draws. Other values have a chance "
        f"of under about {RULE_OF_THREE / run.total_draws:.1g}, if the sampler can reach them."
    ]
