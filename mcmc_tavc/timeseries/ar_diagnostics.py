"""Whether an AR model of a chain, and AR(1) prewhitening in particular, can be trusted."""

from typing import Unpack

import numpy as np
import pandas as pd

from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.series.ar import YuleWalker
from mcmc_tavc.series.autocov import ljung_box
from mcmc_tavc.series.bartlett import MODEL_LAGS, bartlett_variance
from mcmc_tavc.timeseries.lags import note_short

LJUNG_BOX_LAGS = 20
LJUNG_BOX_LEVEL = 0.01
# A TAVC within this factor changes an MCSE by under 10%.
HARMLESS_FACTOR = 1.2
# Two TAVCs differ if their logs are this many standard errors apart.
DIFFERENCE_Z = 1.5
# They agree if they are within the harmless factor even after this many standard errors.
AGREEMENT_Z = 2

ENOUGH = "AR(1) prewhitening is enough"
NEARLY_ENOUGH = f"{ENOUGH}: the misfit hardly changes the TAVC"
TOO_SMALL = "AR(1) prewhitening is not enough: it makes the MCSE too small"
TOO_LARGE = "AR(1) prewhitening is not enough: it makes the MCSE too large"
CORRELATED = "AR(1) prewhitening is not enough: its residuals are correlated"
NO_VERDICT = "no verdict: the draws are constant, not finite or too few"


def _residual_pvalue(fit: YuleWalker, rows: list[Floats]) -> Floats:
    """Give the Ljung-Box p-value of a fit's residuals in chains (scalar, draw)."""
    longest = max(row.shape[1] for row in rows)
    usual_lags = min(LJUNG_BOX_LAGS, longest // 4)
    # Keep at least five degrees of freedom, if the chains are long enough for that.
    lags = np.maximum(usual_lags, fit.order + 5)
    lags = np.minimum(lags, max(longest - 1, 1))
    _, pvalue = ljung_box([fit.residuals(row) for row in rows], lags, fit.order)
    return pvalue


def _diagnose(chains: Chains, z: float) -> Columns:
    """Compare the AR(1) fit with the AR fit of best AIC, and with the default estimator."""
    tile = Tile(chains)
    rows = tile.split(tile.standard)
    best_ar = YuleWalker.fit(rows, max_order=1 if tile.faults.all() else None)
    ar1 = best_ar.of_order(1)
    default = Estimator()(chains)
    rho1 = ar1.coef[:, 0]
    fitted_acf = best_ar.autocorrelation(min(max(tile.lengths), MODEL_LAGS))
    half_width = z * np.sqrt(bartlett_variance(fitted_acf, 1)[:, 1] / tile.n)
    ar1_pvalue = _residual_pvalue(ar1, rows)

    # A weak slow component can pass the residual test and still multiply the TAVC.
    log_ratio = np.log(default.tavc / (ar1.tavc * tile.variance))
    error = np.sqrt(default.log_variance)
    differs = abs(log_ratio) > np.maximum(np.log(HARMLESS_FACTOR), DIFFERENCE_Z * error)
    harmless = abs(log_ratio) + AGREEMENT_Z * error < np.log(HARMLESS_FACTOR)
    # The first condition that holds gives the verdict.
    conditions = {
        NO_VERDICT: tile.faults > 0,
        TOO_SMALL: differs & (log_ratio > 0),
        TOO_LARGE: differs,
        ENOUGH: ar1_pvalue >= LJUNG_BOX_LEVEL,
        NEARLY_ENOUGH: harmless,
    }
    verdict = np.select(list(conditions.values()), list(conditions), default=CORRELATED)

    def tavc_of(fit: YuleWalker) -> Floats:
        return np.where(tile.faults == Fault.CONSTANT, 0, tile.masked(fit.tavc * tile.variance))

    return {
        "rho1": tile.masked(rho1),
        "rho1_lower": tile.masked(np.maximum(rho1 - half_width, -1)),
        "rho1_upper": tile.masked(np.minimum(rho1 + half_width, 1)),
        "order": np.where(tile.faults == 0, best_ar.order, 0),
        "max_root": tile.masked(np.nan_to_num(abs(best_ar.roots()[:, 0]))),
        "ar1_pvalue": tile.masked(ar1_pvalue),
        "ar_pvalue": tile.masked(_residual_pvalue(best_ar, rows)),
        "tavc_ar1": tavc_of(ar1),
        "tavc_ar": tavc_of(best_ar),
        "tavc": default.tavc,
        "ar1_enough": np.isin(verdict, [ENOUGH, NEARLY_ENOUGH]),
        "verdict": verdict.astype(object),
        "faults": tile.faults,
    }


def ar_diagnostics(
    data: Data, by_chain: bool = False, ci_prob: float = 0.95, **selectors: Unpack[Selectors]
) -> pd.DataFrame:
    """Tabulate how well autoregressions describe each scalar.

    AR(1) prewhitening is not enough if its TAVC clearly differs from the default estimate,
    or if its residuals fail the Ljung-Box test at 1% and the TAVC is not shown to agree.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    by_chain : bool
        Give a row for each scalar and chain.
    ci_prob : float
        The level of the interval for the lag-1 autocorrelation.

    Returns
    -------
    DataFrame
        ``rho1`` with ``rho1_lower`` and ``rho1_upper``; the ``order`` chosen by AIC and its
        ``max_root``; the Ljung-Box ``ar1_pvalue`` and ``ar_pvalue`` of both models' residuals;
        their ``tavc_ar1`` and ``tavc_ar`` beside the default ``tavc``; ``ar1_enough`` and the
        ``verdict`` in words.

    Examples
    --------
    >>> draws = mt.ARMA(1, 1).simulate({"phi1": 0.9, "theta1": -0.6}, (4, 1000), seed=0)
    >>> mt.ar_diagnostics({"mu": draws}).loc["mu", "verdict"]
    'AR(1) prewhitening is not enough: it makes the MCSE too small'
    """
    z = normal_quantile(ci_prob)
    draws = select_draws(data, selectors)
    note_short(draws)
    results, report = evaluate(draws, Statistic(lambda chains: _diagnose(chains, z), by_chain))
    report.warn()
    return as_table(draws, results, by_chain)
