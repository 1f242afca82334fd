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
MANY_DEGREES = 1e10


def _unbounded(chains: Floats) -> Floats:
    """Take the logit of scalars within (0, 1), and the log of other positive ones."""
    positive, below_one = (chains > 0).all(axis=(0, 1)), (chains < 1).all(axis=(0, 1))
    with np.errstate(all="ignore"):
        return np.where(positive, np.where(below_one, logit(chains), np.log(chains)), chains)


def _compared(draws: Draws, autoburnin: bool, transform: bool) -> Draws:
    """Keep equally many draws from the end of each chain."""
    lengths, notes = chain_lengths(draws), list(draws.notes)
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
    tile = Tile(chains)
    if tile.faults.all():
        return dict.fromkeys(["psrf", "psrf_upper"], tile.masked(0)) | {"faults": tile.faults}
    m, n = len(chains), len(chains[0])
    draws = tile.standard.reshape(tile.width, m, n)
    means, variances = draws.mean(axis=2), draws.var(axis=2, ddof=1)
    within, between = variances.mean(axis=1), n * means.var(axis=1, ddof=1)
    inflation = 1 + 1 / m

    within_variance = variances.var(axis=1, ddof=1) / m
    between_variance = 2 * between**2 / (m - 1)
    # The draws are centred, so the squared means are squared distances from the common mean.
    covariance = n / m * ((variances - within[:, None]) * means**2).sum(axis=1) / (m - 1)
    pooled = ((n - 1) * within + inflation * between) / n
    pooled_variance = (
        (n - 1) ** 2 * within_variance
        + inflation**2 * between_variance
        + 2 * (n - 1) * inflation * covariance
    ) / n**2
    # (d + 3) / (d + 1) for d = 2 pooled² / pooled_variance, which may be infinite.
    correction = 1 + 2 * pooled_variance / (2 * pooled**2 + pooled_variance)

    level, freedom = (1 + ci_prob) / 2, 2 * within**2 / within_variance
    limit = chdtri(m - 1, 1 - level) / (m - 1)
    quantile = np.where(freedom < MANY_DEGREES, fdtri(m - 1, freedom, level), limit)
    ratio = inflation * between / (n * within)
    return {
        "psrf": tile.masked(np.sqrt(correction * ((n - 1) / n + ratio))),
        "psrf_upper": tile.masked(np.sqrt(correction * ((n - 1) / n + quantile * ratio))),
        "faults": tile.faults,
    }


def _joint_factor(tile: Tile) -> float:
    """Give the factor of the linear combination in which the chains differ most."""
    m, n = len(tile.lengths), tile.lengths[0]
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
    draws = _compared(select_draws(data, selectors), autoburnin, transform)
    results, report = evaluate(draws, Statistic(factors))
    table = as_table(draws, results)
    if multivariate:
        joint = evaluate_jointly(draws, _joint_factor).value if len(table) <= MOST_SCALARS else None
        table["mpsrf"] = np.nan if joint is None else joint
        if table["mpsrf"].isna().any() and table["psrf"].notna().any():
            report.note(
                f"mpsrf needs more draws than scalars, and at most {MOST_SCALARS:,} scalars, so it "
                "is NaN. Choose some with var_names, or pass multivariate=False."
            )
    report.warn()
    return table
