"""Heidelberger and Welch's tests of stationarity and of the precision of a mean."""

import math
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import gamma, kv

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series.spectrum import spectrum_at_zero

# The series for the distribution function is truncated as in coda, so that the p-values agree.
SERIES_TERMS = 4
LARGEST_EXPONENT = -np.log(1e-5)
# Above this, the distribution function is 1 to seven digits, but the truncated series falls.
LARGEST_STATISTIC = 3.0
TENTHS_DROPPED = range(5)
NORMAL_QUANTILE = 1.96


def cramer_von_mises_cdf(statistic: Floats) -> Floats:
    """Give the distribution function of the integral of a squared Brownian bridge."""
    k = np.arange(SERIES_TERMS)[:, None]
    exponent = (4 * k + 1) ** 2 / (16 * statistic)
    weight = gamma(k + 0.5) * np.sqrt(4 * k + 1) / (gamma(k + 1) * np.pi**1.5 * np.sqrt(statistic))
    terms = np.where(
        exponent > LARGEST_EXPONENT, 0, weight * np.exp(-exponent) * kv(0.25, exponent)
    )
    return np.where(statistic > LARGEST_STATISTIC, 1.0, terms.sum(axis=0))


def _test_chain(chains: Chains, eps: float, alpha: float) -> Columns:
    """Drop more and more of one chain's start, until the rest passes the test of stationarity.

    For the n draws kept, let B be the cumulative sums of their deviations from their mean. The
    statistic is Σ B² / (n² TAVC), with the TAVC of the chain's second half.
    """
    tile = Tile(chains)
    burn_in, p_value, mean, half_width = np.full((4, tile.width), np.nan)
    pending = np.flatnonzero(tile.faults == 0)
    late_tavc = spectrum_at_zero(tile.standard[:, (tile.n - 1) // 2 :])
    for tenths in TENTHS_DROPPED:
        if not len(pending):
            break
        dropped = math.ceil(tenths * tile.n / 10)
        length = tile.n - dropped
        kept = tile.standard[pending, dropped:]
        bridge = np.cumsum(kept - kept.mean(axis=1, keepdims=True), axis=1)
        statistic = (bridge**2).sum(axis=1) / (length**2 * late_tavc[pending])
        # A chain whose later half never moves is stuck, not stationary.
        statistic[late_tavc[pending] == 0] = np.inf
        p_value[pending] = 1 - cramer_von_mises_cdf(statistic)
        passed = p_value[pending] > alpha

        rows = pending[passed]
        pending = pending[~passed]
        burn_in[rows] = dropped
        mean[rows] = tile.values[rows, dropped:].mean(axis=1)
        mcse = tile.sd[rows] * np.sqrt(spectrum_at_zero(kept[passed]) / length)
        half_width[rows] = NORMAL_QUANTILE * mcse
    return {
        "stationary": np.isfinite(burn_in),
        "burn_in": burn_in,
        "p_value": p_value,
        "precise": half_width <= eps * abs(mean),
        "mean": mean,
        "half_width": half_width,
        "faults": tile.faults,
    }


def heidelberger_welch(
    data: Data, eps: float = 0.1, alpha: float = 0.05, **selectors: Unpack[Selectors]
) -> pd.DataFrame:
    """Test whether each chain is stationary once its start is dropped, and its mean precise.

    The first 0%, 10%, ..., 40% are dropped in turn until a Cramér-von Mises test passes. The
    values are those of coda's ``heidel.diag``, except that coda passes chains whose drift is
    very large.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    eps : float
        The largest half-width that counts as precise, as a share of the mean's size. A mean
        near zero is never precise in this sense.
    alpha : float
        The level of each test of stationarity; coda's ``pvalue``.

    Returns
    -------
    DataFrame
        A row for each scalar and chain: ``stationary``; ``burn_in``, the draws dropped;
        ``p_value`` of the last test; ``precise``; and the ``mean`` of the draws kept, with the
        ``half_width`` of its 95% interval. If no test passes, ``burn_in``, ``mean`` and
        ``half_width`` are NaN.

    References
    ----------
    Heidelberger and Welch (1983). Simulation run length control in the presence of an initial
    transient. Operations Research 31.

    Examples
    --------
    >>> draws = np.random.default_rng(1).normal(10, 1, size=(2, 1000))
    >>> draws[1, :150] += 3
    >>> mt.heidelberger_welch({"mu": draws})[["stationary", "burn_in", "precise"]]
                     stationary  burn_in  precise
    parameter chain
    mu        0            True      0.0     True
              1            True    200.0     True
    """
    eps = check_between("eps", eps)
    alpha = check_between("alpha", alpha, 0, 1)
    test = partial(_test_chain, eps=eps, alpha=alpha)
    draws = select_draws(data, selectors, keep_lazy=True)
    results, report = evaluate(draws, Statistic(test, by_chain=True))
    report.warn()
    return as_table(draws, results, by_chain=True)
