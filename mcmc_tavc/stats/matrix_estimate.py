"""The estimate of the TAVC matrix that `tavc_matrix` and `multi_ess` share."""

from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.engine.joint import JointResult, evaluate_jointly
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator, check_fits
from mcmc_tavc.problems.chain_defects import check_chains
from mcmc_tavc.series import batch_matrix as matrices
from mcmc_tavc.series.dependence import independent_scalars

BATCHED = {"lugsail": matrices.lugsail_matrix, "batch_means": matrices.batch_matrix}
# With fewer batches or effective draws for each scalar, chance alone flattens some directions.
SUPPORT_PER_SCALAR = 5


@dataclass(frozen=True)
class MatrixEstimate:
    """A TAVC matrix of ``rank`` independent scalars, and the batches or ESS that it rests on."""

    tavc: Floats
    ess: float
    rank: int
    support: float


def _by_directions(tile: Tile) -> MatrixEstimate:
    combinations, loadings = matrices.separate_directions(tile.split(tile.standard))
    tavc = Estimator()([chain.T for chain in combinations]).tavc
    loadings *= tile.sd[:, None] * np.sqrt(tavc)
    ess = tile.n * float(np.exp(-np.log(tavc).mean()))
    return MatrixEstimate(loadings @ loadings.T, ess, len(tavc), min(ess, tile.n))


def _by_batches(tile: Tile, estimator: str, window: int | None) -> MatrixEstimate:
    chains = tile.split(tile.standard)
    check_fits("window", window, max(tile.lengths))
    window = window or matrices.mcmcse_window(chains, tile.sd)
    batches = sum(length // window for length in tile.lengths)
    if batches < 2:
        raise ValueError(f"window={window} leaves a single batch; at least two are needed.")
    tavc, correlation = BATCHED[estimator](chains, window), matrices.batch_matrix(chains, 1)
    kept = independent_scalars(correlation)
    tavc_log, variance_log = (
        np.linalg.slogdet(matrix[np.ix_(kept, kept)]).logabsdet for matrix in (tavc, correlation)
    )
    ess = tile.n * np.exp((variance_log - tavc_log) / len(kept)) if batches > len(kept) else np.nan
    return MatrixEstimate(tavc * np.outer(tile.sd, tile.sd), float(ess), len(kept), batches)


def estimate_matrix(
    draws: Draws, window: int | None, estimator: str | None
) -> JointResult[MatrixEstimate]:
    """Estimate, and note it if the run is too short for so many scalars."""
    name = ("multiscale" if window is None else "lugsail") if estimator is None else estimator
    check_choice("estimator of a matrix", name, ["multiscale", *BATCHED])
    if window is not None:
        check_count("window", window, 1)
        if name not in BATCHED:
            raise ValueError(f"Estimator {name!r} has no window; {' and '.join(BATCHED)} do.")
    if name in BATCHED:
        result = evaluate_jointly(draws, lambda tile: _by_batches(tile, name, window))
    else:
        result = evaluate_jointly(draws, _by_directions)
    check_chains(draws, result.report)
    if (found := result.value) and not found.support >= SUPPORT_PER_SCALAR * found.rank:
        support = "batches" if name in BATCHED else "effective draws"
        result.report.note(
            f"{found.support:,.0f} {support} are too few for {found.rank:,} scalars at once, so "
            "their joint precision is overstated. Draw more, or choose fewer with var_names."
        )
    return result
