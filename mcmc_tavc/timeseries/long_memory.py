"""A diagnostic for autocorrelation that decays too slowly for any TAVC."""

from typing import Unpack

import numpy as np
import pandas as pd

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.models.arfima import ARFIMA
from mcmc_tavc.models.expectation import TrendLike
from mcmc_tavc.models.two_scales import evidence_against_two_scales
from mcmc_tavc.timeseries.fitting import Method, fit_columns, fit_tile
from mcmc_tavc.timeseries.model_fits import whittle_method
from mcmc_tavc.timeseries.trend import Trend

# d counts as positive if it is this many standard errors above 0.
SIGNIFICANT_Z = 2.0
# A smaller d is significant in a long run, but hardly changes its MCSE.
SMALLEST_D = 0.05
# The evidence needed for each AR or MA coefficient of the model. This is AIC's penalty.
EVIDENCE_PER_COEFFICIENT = 2.0


def _judge_tile(tile: Tile, model: ARFIMA, method: Method, trend: Trend) -> Columns:
    """Fit the model, and compare it with a short-memory model that has two time scales."""
    fit = fit_tile(tile, model, method, trend)
    evidence = np.full(tile.width, np.nan)
    fitted = fit["faults"] == Fault.NONE
    if fitted.any():
        shapes = np.transpose([fit[name][fitted] for name in model.param_names if name != "sigma"])
        residuals = [chain[fitted] for chain in trend.residuals(tile, method.min_length)]
        chains = tile.split(tile.standard[fitted])
        chains = [chain for chain in chains if chain.shape[1] >= method.min_length]
        chain_means = np.array([chain.mean(axis=1) for chain in chains])
        evidence[fitted] = evidence_against_two_scales(model, shapes, residuals, chain_means)
    # On a bound there is no standard error, and d itself decides.
    positive = fit["d"] > np.fmax(SMALLEST_D, SIGNIFICANT_Z * fit["d_se"])
    needed = EVIDENCE_PER_COEFFICIENT * max(model.p + model.q, 1)
    return {
        "d": fit["d"],
        "d_se": fit["d_se"],
        "long_memory": positive & (evidence > needed),
        "mcse_model": fit["mcse"],
        "mcse": Estimator().of_rows(tile, tile.values).mcse,
        "converged": fit["converged"],
        "at_bound": fit["at_bound"],
        "evidence": evidence,
        "faults": fit["faults"],
    }


def long_memory(
    data: Data,
    model: ARFIMA | None = None,
    trend: TrendLike = "constant",
    *,
    by_chain: bool = False,
    progressbar: bool = True,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame:
    """Look for long memory, under which the usual MCSE is too small.

    It fits ARFIMA by `whittle`, whose standard error holds for every d. A fast and a slow time
    scale together also give a positive d, so the fit must beat that explanation too.

    Parameters
    ----------
    data, trend, by_chain, progressbar, **selectors
        As in `bcmde`.
    model : ARFIMA, optional
        ``ARFIMA(1, 0)`` by default, so that one ordinary time scale is not mistaken for it.

    Returns
    -------
    DataFrame
        A row per scalar: ``d``, ``d_se``, the flag ``long_memory``, the fitted model's
        ``mcse_model`` (of use only where flagged) beside the usual ``mcse``, the fit's
        ``converged`` and ``at_bound``, and ``evidence``, twice the log-likelihood by which it
        beats two time scales. The flag needs d above 0.05 and two standard errors, and evidence
        above 2, or 2 (p + q) if that is more.

    Examples
    --------
    >>> slow = mt.ARMA(1, 0).simulate({"phi1": 0.9}, (4, 1000), seed=0)
    >>> long = mt.ARFIMA(0, 0).simulate({"d": 0.3}, (4, 1000), seed=0)
    >>> mt.long_memory({"slow": slow, "long": long})["long_memory"].to_dict()
    {'slow': False, 'long': True}
    """
    model = ARFIMA(1, 0) if model is None else model
    if not isinstance(model, ARFIMA):
        raise TypeError(f"long_memory needs a model with d, mt.ARFIMA(p, q), not {model!r}.")
    draws = select_draws(data, selectors)
    method = whittle_method(model)
    mean_model = Trend(trend, None)
    results, report = fit_columns(
        draws,
        method,
        lambda tile: _judge_tile(tile, model, method, mean_model),
        by_chain,
        progressbar,
    )
    report.warn()
    return as_table(draws, results, by_chain)
