"""The Ljung-Box test of each chain."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Result
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series import autocov
from mcmc_tavc.timeseries.lags import resolve_lag


@dataclass(frozen=True)
class LjungBox:
    """The statistic Q and its p-value for each chain, and the degrees of freedom."""

    statistic: Result
    pvalue: Result
    df: int


def ljung_box(
    data: Data, lags: int | None = None, fitted: int = 0, **selectors: Unpack[Selectors]
) -> LjungBox:
    """Test each chain for autocorrelation up to a lag.

    The statistic is Q = n (n + 2) Σ ρ(h)² / (n - h), summed over the lags h from 1 to ``lags``.
    Without autocorrelation, Q is chi-square with ``lags - fitted`` degrees of freedom.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    lags : int, optional
        20 by default, or a quarter of the chain length if that is less.
    fitted : int
        The number of ARMA parameters, if the data are the residuals of a fit.

    Returns
    -------
    LjungBox
        ``statistic`` and ``pvalue``, each (chain, ...), and ``df = lags - fitted``.

    References
    ----------
    .. [1] Ljung and Box (1978), On a measure of lack of fit in time series models.

    Examples
    --------
    >>> walk = np.random.default_rng(0).normal(size=500).cumsum()
    >>> bool(mt.ljung_box(walk).pvalue < 0.001), bool(mt.ljung_box(np.diff(walk)).pvalue < 0.001)
    (True, False)
    """
    draws = select_draws(data, selectors)
    last = resolve_lag(draws, "lags", lags, 20)
    if last <= check_count("fitted", fitted):
        raise ValueError(f"lags={last} must exceed the {fitted} fitted parameters.")

    def of_chain(chains: Chains) -> Columns:
        tile = Tile(chains)
        statistic, pvalue = autocov.ljung_box([tile.standard], last, fitted)
        statistic, pvalue = np.where(last < tile.n, [statistic, pvalue], np.nan)
        return {"statistic": statistic, "pvalue": pvalue, "faults": tile.faults}

    results, report = evaluate(draws, Statistic(of_chain, by_chain=True))
    report.warn()
    return LjungBox(
        statistic=draws.wrap([columns["statistic"] for columns in results], True),
        pvalue=draws.wrap([columns["pvalue"] for columns in results], True),
        df=last - fitted,
    )
