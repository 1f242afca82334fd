"""An unlabelled array with more chains than draws, whose axes are probably the other way round."""

import numpy as np

from mcmc_tavc.problems.finding import Cause, Finding, Problem
from mcmc_tavc.problems.run import StoredRun

PROBLEM = Problem(
    Cause.SWAPPED_AXES,
    "The axes seem to be swapped",
    "more chains than draws",
    serious=True,
    biases_all=True,
)
ADVICE = (
    "If the draws come first, as in emcee, pass chain_axis=1, draw_axis=0. For one chain, pass "
    "chain_axis=None, draw_axis=0. If the order is right, pass chain_axis=0."
)


def find(run: StoredRun) -> Finding | None:
    """Find such an array among the variables."""
    for variable in run.draws.variables:
        if variable.axes_in_doubt:
            chains = len(variable.chains)
            draws = max(map(len, variable.chains))
            detail = f"The array reads as {chains:,} chains of {draws:,} draws."
            return Finding(PROBLEM, detail, ADVICE, np.array([float(chains)]))
    return None
