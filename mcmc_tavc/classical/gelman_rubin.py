"""Gelman and Rubin's potential scale reduction factor, its upper limit and its joint form."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import chdtri, fdtri, logit

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.joint import MOST_SCALARS, chain_lengths, evaluate_jointly
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series.dependence import independent_scalars

# With more degrees of freedom in its denominator, F is a scaled chi-square to ten digits.
MAX_DEGREES_OF_FREEDOM = 1e10


def _unbounded(chains: Floats) -> Floats:
    """Take the logit of scalars within (0, 1), and the log of other positive ones."""
    positive = (chains > 0).all(axis=(0, 1))
    below_one = (chains < 1).all(axis=(0, 1))
    with np.errstate(all="ignore"):
        transformed = np.where(below_one, logit(chains), np.log(chains))
    return np.where(positive, transformed, chains)


def _compared_draws(draws: Draws, autoburnin: bool, transform: bool) -> Draws:
    """Keep equally many draws from the end of each chain."""
    lengths = chain_lengths(draws)
    notes = list(draws.notes)
    if len(lengths) < 2:
        raise ValueError("gelman_rubin needs at least two chains. mt.rhat splits a single one.")
    kept = min(lengths) // 2 if autoburnin else min(lengths)
    if len(set(lengths)) > 1:
        notes.append(f"The chains differ in length, so the last {kept} draws of each are compared.")
    variables = []
    for variable in draws.variables:
        chains = [chain[len(chain) - kept :] for chain in variable.chains]
        compared = _unbounded(np.array(chains, np.float64)) if transform else chains
        variables.append(replace(variable, chains=compared))
    return replace(draws, variables=variables, notes=notes)


def _factors(chains: Chains, ci_prob: float) -> Columns:
    """Give the PSRF of m chains of n draws, and its upper limit.

    W is the mean of the chains' variances, and B is n times the variance of their means::

        V = (n - 1) / n · W + (1 + 1 / m) · B / n
        PSRF = √((d + 3) / (d + 1) · V / W),  with d = 2 V² / Var(V)

    The upper limit multiplies B by a quantile of F(m - 1, 2 W² / Var(W)).
    """
    tile = Tile(chains)
    if tile.faults.all():
        missing = np.full(tile.width, np.nan)
        return {"psrf": missing, "psrf_upper": missing, "faults": tile.faults}
    m = len(chains)
    n = len(chains[0])
    draws = tile.standard.reshape(tile.width, m, n)
    means = draws.mean(axis=2)
    variances = draws.var(axis=2, ddof=1)
    within = variances.mean(axis=1)
    between = n * means.var(axis=1, ddof=1)
    inflation = 1 + 1 / m
    pooled = ((n - 1) * within + inflation * between) / n

    variance_of_within = variances.var(axis=1, ddof=1) / m
    variance_of_between = 2 * between**2 / (m - 1)
    # The draws are centred, so the squared means are squared distances from the common mean.
    covariance = n / m * ((variances - within[:, None]) * means**2).sum(axis=1) / (m - 1)
    variance_of_pooled = (
        (n - 1) ** 2 * variance_of_within
        + inflation**2 * variance_of_between
        + 2 * (n - 1) * inflation * covariance
    ) / n**2
    # This is (d + 3) / (d + 1), in a form that also holds when d is infinite.
    correction = 1 + 2 * variance_of_pooled / (2 * pooled**2 + variance_of_pooled)

    level = (1 + ci_prob) / 2
    degrees_of_freedom = 2 * within**2 / variance_of_within
    f_quantile = np.where(
        degrees_of_freedom < MAX_DEGREES_OF_FREEDOM,
        fdtri(m - 1, degrees_of_freedom, level),
        chdtri(m - 1, 1 - level) / (m - 1),
    )
    ratio = inflation * between / (n * within)
    return {
        "psrf": tile.masked(np.sqrt(correction * ((n - 1) / n + ratio))),
        "psrf_upper": tile.masked(np.sqrt(correction * ((n - 1) / n + f_quantile * ratio))),
        "faults": tile.faults,
    }


def _joint_factor(tile: Tile) -> float:
    """Give the factor of the linear combination in which the chains differ most.

    It is √((n - 1) / n + (1 + 1 / m) λ), where λ is the largest eigenvalue of W⁻¹ B / n, and W
    and B are the covariance matrices within and between the m chains of n draws.
    """
    m = len(tile.lengths)
    n = tile.lengths[0]
    kept = independent_scalars(tile.standard @ tile.standard.T / (tile.n - 1))
    if len(kept) > m * (n - 1):
        return np.nan
    draws = tile.standard[kept].reshape(len(kept), m, n)
    means = draws.mean(axis=2)
    deviations = (draws - means[:, :, None]).reshape(len(kept), -1)
    within = deviations @ deviations.T / (m * (n - 1))
    if len(independent_scalars(within)) < len(kept):
        return np.inf  # Some combination differs between the chains and never moves in any.
    largest = np.linalg.eigvalsh(means.T @ np.linalg.solve(within, means)).max() / (m - 1)
    return float(np.sqrt((n - 1) / n + (1 + 1 / m) * largest))


def gelman_rubin(
    data: Data,
    *,
    ci_prob: float = 0.95,
    autoburnin: bool = True,
    transform: bool = False,
    multivariate: bool = True,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame:
    """Give the classical potential scale reduction factor (PSRF), for comparison with coda.

    It is near 1 if the chains agree. `rhat` is its successor, which also sees drift, unequal
    spreads and heavy tails. ``psrf`` and ``psrf_upper`` are those of coda's ``gelman.diag``.
    ``mpsrf`` has the published factor 1 + 1/chains, where coda has 1 + 1/scalars.

    Parameters
    ----------
    data, **selectors
        As in `mcse`. There must be at least two chains.
    ci_prob : float
        The level of the two-sided interval whose upper limit is given.
    autoburnin : bool
        Use only the second half of each chain, as coda does.
    transform : bool
        Take the logit of scalars within (0, 1), and the log of other positive ones.
    multivariate : bool
        Add ``mpsrf``, which takes at most 2,000 scalars.

    Returns
    -------
    DataFrame
        A row per scalar: ``psrf``, ``psrf_upper`` and ``mpsrf``. The last is the same in every
        row: the factor of the linear combination of scalars in which the chains differ most.
        It grows with the number of scalars even in equilibrium. Scalars that are constant, not
        finite or linear functions of the others are left out of it.

    References
    ----------
    Gelman and Rubin (1992). Inference from iterative simulation using multiple sequences.
    Statistical Science 7.

    Brooks and Gelman (1998). General methods for monitoring convergence of iterative
    simulations. Journal of Computational and Graphical Statistics 7.

    Examples
    --------
    >>> a, b = np.random.default_rng(0).normal(size=(2, 4, 2000))
    >>> b[0] += 2
    >>> mt.gelman_rubin({"a": a, "b": b}).round(1)
       psrf  psrf_upper  mpsrf
    a   1.0         1.0    1.5
    b   1.7         2.4    1.5
    """
    factors = partial(_factors, ci_prob=check_between("ci_prob", ci_prob, 0, 1))
    draws = _compared_draws(select_draws(data, selectors), autoburnin, transform)
    results, report = evaluate(draws, Statistic(factors))
    table = as_table(draws, results)
    if multivariate:
        joint = None
        if len(table) <= MOST_SCALARS:
            joint = evaluate_jointly(draws, _joint_factor).value
        table["mpsrf"] = np.nan if joint is None else joint
        if table["mpsrf"].isna().any() and table["psrf"].notna().any():
            report.note(
                f"mpsrf needs more draws than scalars, and at most {MOST_SCALARS:,} scalars, so it "
                "is NaN. Choose some with var_names, or pass multivariate=False."
            )
    report.warn()
    return table
