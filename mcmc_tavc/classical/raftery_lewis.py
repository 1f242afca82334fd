"""Raftery and Lewis's run length for a quantile."""

import math
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import xlogy

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series import ranks

NO_CROSSINGS = "the draws cross the quantile too seldom or too regularly, so results are NaN"


def _count_patterns(states: NDArray[np.bool_], length: int) -> Floats:
    """Count each pattern of ``length`` consecutive states in each row, as (row, 2, ..., 2)."""
    rows, n = states.shape
    # Write each pattern as a binary number, with the number of its row as the leading digits.
    codes = np.arange(rows)[:, None]
    for offset in range(length):
        codes = 2 * codes + states[:, offset : n - length + 1 + offset]
    counts = np.bincount(codes.ravel(), minlength=rows * 2**length)
    shape = (rows,) + (2,) * length
    return counts.reshape(shape).astype(np.float64)


def _is_first_order(states: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell where BIC prefers a first-order Markov chain to one of second order."""
    triples = _count_patterns(states, 3)
    first_two = triples.sum(axis=3, keepdims=True)
    last_two = triples.sum(axis=1, keepdims=True)
    middle = triples.sum(axis=(1, 3), keepdims=True)
    expected = first_two * last_two / middle
    terms = xlogy(triples, np.where(triples > 0, triples / expected, 1))
    likelihood_ratio = 2 * terms.sum(axis=(1, 2, 3))
    # The second-order chain has two more parameters.
    penalty = 2 * np.log(states.shape[1] - 2)
    return np.asarray(likelihood_ratio < penalty)


def _two_state_chains(states: NDArray[np.bool_], pending: NDArray[np.intp]) -> Floats:
    """Fit a two-state Markov chain to each ``pending`` row of states (row, draw).

    The result is (3, row): the smallest thinning that makes the row a first-order chain, and
    the probabilities P(0 → 1) and P(1 → 0) after that thinning.
    """
    fits = np.full((3, len(states)), np.nan)
    thin = 1
    while len(pending) and states.shape[1] > 3 * thin:
        thinned = states[pending, ::thin]
        first_order = _is_first_order(thinned)
        pairs = _count_patterns(thinned[first_order], 2)
        transitions = pairs / pairs.sum(axis=2, keepdims=True)
        rows = pending[first_order]
        fits[0, rows] = thin
        fits[1, rows] = transitions[:, 0, 1]
        fits[2, rows] = transitions[:, 1, 0]
        pending = pending[~first_order]
        thin += 1
    return fits


def _run_lengths(chains: Chains, prob: float, scale: float, min_draws: int, eps: float) -> Columns:
    """Give the burn-in M and the run length N of one chain.

    With the thinning k, and the two transition probabilities α and β::

        M = k ⌈log(eps (α + β) / max(α, β)) / log|1 - α - β|⌉
        N = M + k ⌈(2 - α - β) α β / (α + β)³ · scale⌉

    ``scale`` is (z / accuracy)² for the normal quantile z, and ``min_draws`` is Nmin.
    """
    tile = Tile(chains)
    rows = np.flatnonzero((tile.faults == 0) & (tile.n >= min_draws))
    thin, alpha, beta = np.full((3, tile.width), np.nan)
    if len(rows):
        below = tile.values <= ranks.quantile(tile.ordered, prob)[:, None]
        thin, alpha, beta = _two_state_chains(below, rows)
    switching = alpha + beta
    # The formulas fail if the chain crosses in one direction only, or at every step.
    switching[(alpha == 0) | (beta == 0) | (switching == 2)] = np.nan
    steps = np.log(eps * switching / np.maximum(alpha, beta)) / np.log(abs(1 - switching))
    burn_in = thin * abs(np.ceil(np.maximum(steps, 0)))  # abs turns -0.0 into 0.0.
    needed = burn_in + thin * np.ceil((2 - switching) * alpha * beta * scale / switching**3)
    return {
        "burn_in": burn_in,
        "draws_needed": needed,
        "draws_if_independent": np.full(tile.width, min_draws),
        "dependence": needed / min_draws,
        "faults": tile.faults,
    }


def raftery_lewis(
    data: Data,
    prob: float = 0.025,
    accuracy: float = 0.005,
    *,
    ci_prob: float = 0.95,
    eps: float = 0.001,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame:
    """Find how long a chain must be to place a quantile to a given accuracy.

    Each chain is a pilot run of its own. Whether a draw is below the quantile is modelled as a
    Markov chain with two states. The values are those of coda's ``raftery.diag``, which also
    rounds ``dependence`` to three digits.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    prob : float
        The probability of the quantile.
    accuracy : float
        The error allowed in that probability, not in the parameter: by default the estimate
        is to lie between the true 2% and 3% quantiles.
    ci_prob : float
        The probability with which that accuracy is to be reached.
    eps : float
        How close the two-state chain must come to equilibrium during ``burn_in``.

    Returns
    -------
    DataFrame
        A row for each scalar and chain: ``burn_in`` (M), which concerns the two-state chain
        only and is no guide to tuning; ``draws_needed`` (N); ``draws_if_independent`` (Nmin);
        and ``dependence`` (I), the ratio of the last two.

    Warns
    -----
    TAVCWarning
        If a chain is shorter than ``draws_if_independent``, which is 3,746 by default. Its
        other columns are then NaN.

    References
    ----------
    Raftery and Lewis (1992). How many iterations in the Gibbs sampler? Bayesian Statistics 4.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(1, 5000))
    >>> table = mt.raftery_lewis({"mu": draws}, prob=0.5, accuracy=0.02)
    >>> table[["draws_if_independent", "dependence"]].round()
                     draws_if_independent  dependence
    parameter chain
    mu        0                      2401         1.0
    """
    prob = check_between("prob", prob, 0, 1)
    eps = check_between("eps", eps, 0, 1)
    accuracy = check_between("accuracy", accuracy, 1e-9, 1)
    scale = (normal_quantile(ci_prob) / accuracy) ** 2
    min_draws = math.ceil(prob * (1 - prob) * scale)
    draws = select_draws(data, selectors)
    compute = partial(_run_lengths, prob=prob, scale=scale, min_draws=min_draws, eps=eps)
    results, report = evaluate(draws, Statistic(compute, by_chain=True))
    too_short = (
        f"a chain has fewer than the {min_draws:,} draws that would be needed even if they were "
        "independent, so its results are NaN. Draw more, or pass a larger value as accuracy"
    )
    for variable, columns in zip(draws.variables, results, strict=True):
        long_enough = np.array([[len(chain) >= min_draws] for chain in variable.chains])
        if not long_enough.all():
            report.remark(variable.layout, too_short)
        failed = np.isnan(columns["draws_needed"]) & (columns["faults"] == 0) & long_enough
        report.remark(variable.layout, NO_CROSSINGS, where=failed.any(axis=0))
    report.warn()
    return as_table(draws, results, by_chain=True)
