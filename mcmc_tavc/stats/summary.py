"""The summary table of stored draws."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.stats.estimators import Estimator
from mcmc_tavc.stats.quantities import TAILS, estimate_of, mcse_of_sd, rank_rhat


def _summarise(chains: Chains, estimator: Estimator) -> Columns:
    tile = Tile(chains)
    mean = estimate_of(tile, estimator, "mean")
    bulk = estimate_of(tile, estimator, "bulk")
    tail = estimate_of(tile, estimator, "tail", TAILS)
    mcse_sd, sd_faults = mcse_of_sd(tile, estimator)
    rhat = rank_rhat(tile)
    return {
        "mean": mean.mean,
        "sd": mean.sd,
        "mcse_mean": mean.mcse,
        "mcse_sd": mcse_sd,
        "ess_bulk": bulk.ess,
        "ess_tail": tail.ess,
        "r_hat": rhat,
        "tavc": mean.tavc,
        "ess_mean": mean.ess,
        "ess_bulk_se": bulk.ess_se,
        "ess_tail_se": tail.ess_se,
        "ess_mean_se": mean.ess_se,
        "reliable": mean.reliable(rhat) & bulk.reliable(rhat) & tail.reliable(rhat),
        "faults": np.array([mean.faults, bulk.faults, tail.faults, sd_faults]),
    }


def summary(
    data: Any,
    *,
    estimator: str = "multiscale",
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame:
    """Tabulate means, their Monte Carlo errors and convergence diagnostics.

    Parameters
    ----------
    data, estimator, window, order, **selectors
        As in `mcse`.

    Returns
    -------
    DataFrame
        A row per scalar, labelled as by ArviZ, and not rounded. ``r_hat`` is ArviZ's
        rank-normalised split R-hat, given for a single chain too. Each ESS has its standard
        error in a column ending in ``_se``. ``reliable`` is False if an ESS is missing, is
        under 100 or is not known within a factor of two, or if R-hat exceeds 1.01.

    Examples
    --------
    >>> theta = np.random.default_rng(0).normal(size=(4, 25_000, 2))
    >>> table = mt.summary({"theta": theta})
    >>> table[["sd", "mcse_mean", "reliable"]].round({"sd": 1, "mcse_mean": 3})
               sd  mcse_mean  reliable
    theta[0]  1.0      0.003      True
    theta[1]  1.0      0.003      True
    """
    chosen = Estimator(estimator, window, order)
    draws = select_draws(data, selectors, keep_lazy=True)
    results, report = evaluate(draws, Statistic(lambda chains: _summarise(chains, chosen)))
    report.warn()
    return as_table(draws, results)
