"""Importance weights of which a few outweigh all the others."""

import numpy as np

from mcmc_tavc.data.weights import LOG_WEIGHTS
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.problems.finding import Cause, Finding, Problem
from mcmc_tavc.problems.run import StoredRun

PROBLEM = Problem(
    Cause.UNEVEN_WEIGHTS,
    "A few draws hold most of the weight",
    "a few draws hold most of the weight",
    serious=True,
    biases_all=True,
)
ADVICE = "Sample from a distribution that is closer to the target distribution."


def find(run: StoredRun) -> Finding | None:
    """Look at the weights of stored draws, if they have any."""
    weights = run.draws.weights
    if not weights or weights.kind != LOG_WEIGHTS:
        return None
    importance = Importance(weights.chains)
    if not importance.uneven:
        return None
    detail = (
        f"The {importance.size:,} weighted draws count as only {importance.effective:,.0f} "
        "effective draws. Every MCSE may be far too small."
    )
    return Finding(PROBLEM, detail, ADVICE, np.array([importance.effective]))
