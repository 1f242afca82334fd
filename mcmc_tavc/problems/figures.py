"""The figures of every scalar that the detectors start from.

`summary` and a stop rule sort each tile of draws anyway. So they compute these in the same pass.
"""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.convergence import Convergence, convergence_of
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.problems import angle, burn_in, heavy_tails, identical_chains, stuck_chain
from mcmc_tavc.problems.run import StoredRun


def figures_of(tile: Tile, convergence: Convergence) -> Columns:
    """Give the figures of one tile, each an array (scalar,)."""
    chains = tile.as_chains(tile.values)
    uncertain = np.any([estimate.uncertain for estimate in convergence.estimates], axis=0)
    figures = {
        "fault": convergence.mean.faults.astype(np.float64),
        "mean": convergence.mean.mean,
        "sd": convergence.mean.sd,
        "mcse_mean": convergence.mean.mcse,
        "r_hat": convergence.rhat,
        "enough_draws": convergence.reliable.astype(np.float64),
        "uncertain_ess": uncertain.astype(np.float64),
        **identical_chains.figures(chains, tile),
        **stuck_chain.figures(chains),
        **burn_in.figures(chains),
        **angle.figures(tile),
        **heavy_tails.figures(tile),
    }
    # Draws that differ only by rounding count as constant, and so cannot be stuck or copied.
    for name in ("stuck_draws", "copied_chains"):
        figures[name][tile.faults == Fault.CONSTANT] = 0
    for kind in ("mean", "bulk", "tail"):
        estimate = getattr(convergence, kind)
        figures[f"ess_{kind}"] = estimate.ess
        figures[f"ess_{kind}_se"] = estimate.ess_se
    return figures


def with_figures(run: StoredRun) -> StoredRun:
    """Compute the figures of a run that has none."""

    def of_chains(chains: Chains) -> Columns:
        tile = Tile(chains)
        return figures_of(tile, convergence_of(tile, Estimator()))

    return replace(run, figures=run.compute(of_chains, np.ones(run.size, bool)))
