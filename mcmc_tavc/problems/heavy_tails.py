"""Tails so heavy that the variance seems infinite, so that the mean has no MCSE."""

from functools import partial

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import TAILS, estimate_of
from mcmc_tavc.problems.finding import Cause, Finding, Problem, worst_first, z_limit
from mcmc_tavc.problems.run import StoredRun

PROBLEM = Problem(Cause.HEAVY_TAILS, "Tails are too heavy for an MCSE", "heavy tails")
DETAIL = "A few extreme draws decide the mean and sd, so those and their MCSEs cannot be trusted."
ADVICE = (
    "Report the median and quantiles, or the parameter's logarithm. If such extreme values make "
    "no sense, use a prior with lighter tails."
)

# A tail is fitted only if this share of the draws, or at least this many,
EXTREME_SHARE = 0.005
FEWEST_EXTREME = 5
# holds this share of the variance.
EXTREME_VARIANCE = 0.4
# From this Pareto shape k on, there is no variance.
INFINITE_VARIANCE_K = 0.5
# The estimate must also be clearly above this k, which log-normal and other harmless tails reach.
HARMLESS_K = 0.25


def figures(tile: Tile) -> dict[str, Floats]:
    """Give 1 for the scalars whose few most extreme draws hold much of the variance."""
    count = max(int(EXTREME_SHARE * tile.n), FEWEST_EXTREME)
    if tile.n < 2 * count:
        return {"has_extremes": np.zeros(tile.width)}
    ends = tile.ordered[:, np.r_[:count, -count:0]]
    squares = ((ends - tile.mean[:, None]) / tile.sd[:, None]) ** 2
    largest_squares = np.partition(squares, -count, axis=1)[:, -count:]
    has_extremes = largest_squares.sum(axis=1) / tile.n > EXTREME_VARIANCE
    # A probability near 0 or 1 looks heavy-tailed, but is bounded.
    is_probability = (ends[:, 0] >= 0) & (ends[:, -1] <= 1)
    return {"has_extremes": (has_extremes & ~is_probability).astype(float)}


def _heavy_tail_k(chains: Chains, least_z: float) -> Floats:
    """Give Pareto k where it shows an infinite variance, and NaN elsewhere."""
    from mcmc_tavc.series.pareto import pareto_k, tail_length  # It loads SciPy.

    tile = Tile(chains)
    shapes = np.full(tile.width, np.nan)
    tail_ess = np.fmin(estimate_of(tile, Estimator(), "tail", TAILS).ess, tile.n)
    for column, (ordered, ess) in enumerate(zip(tile.ordered, tail_ess, strict=True)):
        length = tail_length(tile.n, ess)
        both_tails = pareto_k(ordered, length)
        error = (1 + HARMLESS_K) / np.sqrt(length * ess / tile.n)
        z = (both_tails - HARMLESS_K) / error
        # Two tails that are both heavy are twice the evidence.
        is_significant = (z > least_z).any() or z.sum() / np.sqrt(2) > least_z
        if is_significant and np.fmax(*both_tails) > INFINITE_VARIANCE_K:
            shapes[column] = np.fmax(*both_tails)
    return shapes


def find(run: StoredRun) -> Finding | None:
    """Find scalars that seem to have no finite variance."""
    suspects = run.varying & (run.figures["has_extremes"] == 1)
    (shapes,) = run.measure(partial(_heavy_tail_k, least_z=z_limit(run.size)), suspects)
    scalars = worst_first(shapes > 0, shapes)
    if not len(scalars):
        return None
    return Finding(
        PROBLEM,
        DETAIL,
        ADVICE,
        shapes[scalars],
        scalars,
        "Pareto k {:.2f}".format,
        particulars=run.label(scalars[0]),
    )
