"""The estimate of the TAVC matrix that `tavc_matrix` and `multi_ess` share."""

from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.engine.joint import JointResult, evaluate_jointly
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator, check_fits
from mcmc_tavc.problems.quick_look import check_chains
from mcmc_tavc.series import batch_matrix as matrices
from mcmc_tavc.series.dependence import independent_scalars

BATCH_ESTIMATORS = {"lugsail": matrices.lugsail_matrix, "batch_means": matrices.batch_matrix}
# With fewer batches or effective draws for each scalar, the TAVC of some linear combinations is
# far too small by chance alone.
MIN_SAMPLE_SIZE_PER_SCALAR = 5


@dataclass(frozen=True)
class MatrixEstimate:
    """A TAVC matrix (scalar, scalar) and the multivariate ESS.

    ``rank`` is the number of linearly independent scalars. ``sample_size`` is the number of
    batches, or of effective draws, from which the matrix was estimated.
    """

    tavc: Floats
    ess: float
    rank: int
    sample_size: float


def _by_directions(tile: Tile) -> MatrixEstimate:
    """Estimate the matrix as L diag(t) L', where the draws are L times uncorrelated series.

    These series have unit variance and the TAVCs t, so the ESS is n over the geometric mean of t.
    """
    combinations, loadings = matrices.separate_directions(tile.split(tile.standard))
    tavc = Estimator()([chain.T for chain in combinations]).tavc
    loadings *= tile.sd[:, None] * np.sqrt(tavc)
    ess = tile.n * float(np.exp(-np.log(tavc).mean()))
    return MatrixEstimate(loadings @ loadings.T, ess, rank=len(tavc), sample_size=min(ess, tile.n))


def _by_batches(tile: Tile, estimator: str, window: int | None) -> MatrixEstimate:
    """Estimate the matrix from batch means. The ESS is n (det(covariance) / det(TAVC))^(1/rank)."""
    chains = tile.split(tile.standard)
    check_fits("window", window, max(tile.lengths))
    window = window or matrices.mcmcse_window(chains, tile.sd)
    batches = sum(length // window for length in tile.lengths)
    if batches < 2:
        raise ValueError(f"window={window} leaves a single batch; at least two are needed.")
    tavc = BATCH_ESTIMATORS[estimator](chains, window)
    correlation = matrices.batch_matrix(chains, 1)

    independent = independent_scalars(correlation)
    rank = len(independent)
    ess = np.nan
    if batches > rank:
        submatrix = np.ix_(independent, independent)
        log_det_tavc = np.linalg.slogdet(tavc[submatrix]).logabsdet
        log_det_correlation = np.linalg.slogdet(correlation[submatrix]).logabsdet
        ess = tile.n * np.exp((log_det_correlation - log_det_tavc) / rank)
    return MatrixEstimate(tavc * np.outer(tile.sd, tile.sd), float(ess), rank, batches)


def estimate_matrix(
    draws: Draws, window: int | None, estimator: str | None
) -> JointResult[MatrixEstimate]:
    """Estimate the TAVC matrix, and report it if the run is too short for so many scalars."""
    default = "multiscale" if window is None else "lugsail"
    name = default if estimator is None else estimator
    check_choice("estimator of a matrix", name, ["multiscale", *BATCH_ESTIMATORS])
    if window is not None:
        check_count("window", window, 1)
        if name not in BATCH_ESTIMATORS:
            raise ValueError(
                f"Estimator {name!r} has no window; {' and '.join(BATCH_ESTIMATORS)} do."
            )
    if name in BATCH_ESTIMATORS:
        result = evaluate_jointly(draws, lambda tile: _by_batches(tile, name, window))
    else:
        result = evaluate_jointly(draws, _by_directions)
    check_chains(draws, result.report)
    matrix = result.value
    # A sample size of NaN fails the comparison, and so is reported too.
    if matrix and not matrix.sample_size >= MIN_SAMPLE_SIZE_PER_SCALAR * matrix.rank:
        unit = "batches" if name in BATCH_ESTIMATORS else "effective draws"
        result.report.note(
            f"{matrix.sample_size:,.0f} {unit} are too few for {matrix.rank:,} scalars at once, "
            "so their joint precision is overstated. Draw more, or choose fewer variables with "
            "var_names."
        )
    return result
