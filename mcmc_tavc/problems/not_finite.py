"""Draws that are NaN or infinite, or too large to have a variance."""

import numpy as np

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Faults, Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.problems.finding import Cause, Finding, Mask, Positions, Problem, worst_first
from mcmc_tavc.problems.run import Run, StoredRun, StreamedRun

PROBLEM = Problem(
    Cause.NOT_FINITE,
    "Some draws are NaN, infinite or beyond 1e150",
    "NaN or infinite draws",
    serious=True,
    status_reason="invalid",
)


def _is_not_finite(faults: Faults | Floats) -> Mask:
    return np.isin(faults, [Fault.NON_FINITE, Fault.OUT_OF_RANGE])


def _finding(run: Run, scalars: Positions, counts: Floats) -> Finding:
    others = f" and {len(scalars) - 1:,} more" if len(scalars) > 1 else ""
    return Finding(
        PROBLEM,
        f"So there is no estimate for {run.label(scalars[0])}{others}.",
        "Look for an overflow or an invalid operation in how the values are computed. If that is "
        f"expected, {run.terms.selector} can leave them out.",
        counts[scalars],
        scalars,
        "{:,.0f} not finite".format,
        hopeless=True,
    )


def _count_not_finite(chains: Chains) -> Floats:
    return np.asarray(np.sum([(~np.isfinite(chain)).sum(axis=0) for chain in chains], axis=0))


def find(run: StoredRun) -> Finding | None:
    """Find such draws among stored ones."""
    marked = _is_not_finite(run.figures["fault"]) | np.isnan(run.figures["fault"])
    if not marked.any():
        return None
    (counts,) = run.measure(_count_not_finite, marked)
    return _finding(run, worst_first(marked, counts), counts)


def find_in_sums(run: StreamedRun) -> Finding | None:
    """Find such draws from running sums, which cannot count them."""
    scalars = np.flatnonzero(_is_not_finite(run.estimate.faults))
    return _finding(run, scalars, np.full(run.size, np.nan)) if len(scalars) else None
