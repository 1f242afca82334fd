"""NUTS often reaches its maximum tree depth, which makes a run slow but does not bias it."""

import numpy as np

from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import Cause, Finding, Problem, sentences
from mcmc_tavc.problems.run import Run

PROBLEM = Problem(
    Cause.TREE_DEPTH, "NUTS often reached its maximum tree depth", "maximum tree depth"
)

TOLERATED_SHARE = 0.05
USUAL_MAX_DEPTH = 10


def _count_at_limit(stats: SamplerStats) -> tuple[int, int]:
    """Count the draws that reached the limit, and all draws of which that is known."""
    chains = stats.sums.values()
    flagged_draws = sum(chain.limit_count for chain in chains)
    if flagged_draws:
        return sum(chain.at_limit for chain in chains), flagged_draws
    # A tree that is deeper than the usual limit shows that the limit was raised.
    deepest = max((chain.deepest for chain in chains), default=0)
    limit = stats.max_depth or max(USUAL_MAX_DEPTH, deepest)
    at_limit = sum(chain.at_deepest for chain in chains if chain.deepest >= limit)
    return at_limit, sum(chain.depth_count for chain in chains)


def is_often_reached(run: Run) -> bool:
    """Tell whether more draws have reached the maximum than a sound run has."""
    at_limit, draws = _count_at_limit(run.stats)
    return at_limit > TOLERATED_SHARE * draws


def find(run: Run) -> Finding | None:
    """Look at the sampler's statistics, of stored draws or of running sums."""
    if not is_often_reached(run):
        return None
    at_limit, draws = _count_at_limit(run.stats)
    how = cures.dense_metric(run)
    metric = f"A dense metric allows for their correlation: {how}." if how else ""
    advice = sentences(
        "Make the parameters less correlated and more alike in scale.",
        metric,
        f"Failing that, raise {cures.tree_depth_name(run)}.",
    )
    detail = (
        f"{at_limit:,} of {draws:,} draws ({at_limit / draws:.0%}) reached the maximum. That makes "
        "the run slow, but does not bias it."
    )
    return Finding(PROBLEM, detail, advice, np.array([at_limit / draws]))
