"""A diagnostic for autocorrelation that decays too slowly for any TAVC."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.models.arfima import ARFIMA
from mcmc_tavc.stats.estimators import Estimator
from mcmc_tavc.stats.fitting import Trend, fit_columns
from mcmc_tavc.stats.model_fits import whittle_method

STANDARD_ERRORS = 2.0
# A smaller d is significant in a long run, but hardly changes its MCSE.
SMALLEST_D = 0.05


def _usual(chains: Chains) -> Columns:
    estimate = Estimator()(chains)
    return {"mcse": estimate.mcse, "faults": estimate.faults}


def long_memory(
    data: Any,
    model: ARFIMA | None = None,
    trend: Any = "constant",
    *,
    by_chain: bool = False,
    progressbar: bool = True,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame:
    """Look for long memory, under which the usual MCSE is too small.

    It fits ARFIMA by `whittle`, whose standard error holds for every d. A second, slower time
    scale looks like long memory in a run of finite length, and is flagged too.

    Parameters
    ----------
    data, trend, by_chain, progressbar, **selectors
        As in `bcmde`.
    model : ARFIMA, optional
        ``ARFIMA(1, 0)`` by default, so that one ordinary time scale is not mistaken for it.

    Returns
    -------
    DataFrame
        A row per scalar: ``d``, ``d_se``, ``long_memory`` (d exceeds 0.05 and two standard
        errors), the fitted model's ``mcse_model`` beside the usual ``mcse``, and the fit's
        flags ``converged`` and ``at_bound``.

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
    fits, report = fit_columns(draws, model, method, Trend(trend, None), by_chain, progressbar)
    usual, _ = evaluate(draws, Statistic(_usual, by_chain))
    report.warn()
    results = [
        {
            "d": fit["d"],
            "d_se": fit["d_se"],
            # On a bound there is no standard error, and d itself decides.
            "long_memory": fit["d"] > np.fmax(SMALLEST_D, STANDARD_ERRORS * fit["d_se"]),
            "mcse_model": fit["mcse"],
            "mcse": plain["mcse"],
            "converged": fit["converged"],
            "at_bound": fit["at_bound"],
        }
        for fit, plain in zip(fits, usual, strict=True)
    ]
    return as_table(draws, results, by_chain)
