"""Checks of `diagnose` for draws that cannot be judged as they stand."""

import numpy as np

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.weights import LOG_WEIGHTS
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import Finding, worst_first


def swapped_axes(run: Examined) -> Finding | None:
    """Find unlabelled arrays with more chains than draws."""
    doubtful = [variable for variable in run.draws.variables if variable.axes_in_doubt]
    if not doubtful:
        return None
    chains = len(doubtful[0].chains)
    return Finding(
        "swapped_axes",
        "The axes seem to be swapped",
        f"The array reads as {chains:,} chains of {max(map(len, doubtful[0].chains)):,} draws.",
        "If the draws come first, as in emcee, pass chain_axis=1, draw_axis=0. For one chain, pass "
        "chain_axis=None, draw_axis=0. If the order is right, pass chain_axis=0.",
        np.array([chains], np.float64),
    )


def too_short(run: Examined) -> Finding | None:
    """Find scalars that have no chain long enough for any estimate."""
    variables = run.draws.variables
    lengths = np.repeat(
        [max(map(len, each.chains)) for each in variables], [each.layout.size for each in variables]
    ).astype(np.float64)
    if not len(scalars := worst_first(lengths < MIN_DRAWS, -lengths)):
        return None
    return Finding(
        "too_few_draws",
        "The chains are too short to judge",
        f"A chain needs {MIN_DRAWS} draws for any estimate.",
        "Draw several hundred in each chain. Many short chains can be compared by mt.rhat with "
        "superchain_ids.",
        np.zeros(len(scalars)),
        scalars,
    )


def _count_not_finite(chains: Chains) -> np.ndarray:
    return np.sum([(~np.isfinite(chain)).sum(axis=0) for chain in chains], axis=0)


def not_finite(run: Examined) -> Finding | None:
    """Find scalars with NaN or infinite draws, or too large for a variance."""
    if run.draws.longest < MIN_DRAWS:
        return None
    missing = np.isnan(run.column("sd"))
    (counts,) = run.measure(_count_not_finite, missing)
    if not len(scalars := worst_first(missing, counts)):
        return None
    return Finding(
        "not_finite",
        "Some draws are NaN, infinite or beyond 1e150",
        "These parameters have no estimates, and were not checked further.",
        "Look for an overflow or an invalid operation in how they are computed. If that is "
        "expected, leave them out with var_names.",
        counts[scalars],
        scalars,
        "{:,.0f} not finite".format,
    )


def uneven_weights(run: Examined) -> Finding | None:
    """Find importance weights of which a few outweigh the rest."""
    weights = run.draws.weights
    if not weights or weights.kind != LOG_WEIGHTS:
        return None
    if not (importance := Importance(weights.chains)).uneven:
        return None
    return Finding(
        "uneven_weights",
        "A few draws hold most of the weight",
        f"The {importance.size:,} weighted draws count as {importance.effective:,.0f}, so every "
        "MCSE may be far too small.",
        "Sample from a distribution closer to the one that the weights aim at.",
        np.array([importance.effective]),
    )
