"""`ecf`: model fits by the empirical characteristic function."""

from typing import Unpack

import numpy as np

from mcmc_tavc.core.checks import check_between, check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.estimators.estimator import check_fits
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits, Seed
from mcmc_tavc.models.block_models import Model, check_block_model
from mcmc_tavc.models.characteristic import WEIGHTS
from mcmc_tavc.models.ecf import ECF_ESTIMATORS, ECFSettings, fit_ecf
from mcmc_tavc.models.expectation import TrendLike
from mcmc_tavc.models.poisson import PoissonAR
from mcmc_tavc.timeseries.fitting import Method, ModelFit, fit_model
from mcmc_tavc.timeseries.trend import Trend

# Shorter blocks cannot tell a mixed ARMA model from one with a root near 1.
MIXED_MODEL_BLOCK = 6
DEFAULT_BLOCK = 3


def _block_lengths(model: Model) -> tuple[int, int]:
    """Give the shortest block that identifies a model, and the default one."""
    if isinstance(model, PoissonAR):
        return 2, DEFAULT_BLOCK
    if not isinstance(model, GaussianModel):
        return 1, DEFAULT_BLOCK
    shortest = len(model.param_names)
    if model.fractional:
        return shortest, 3 * (shortest - 1)
    default = MIXED_MODEL_BLOCK if model.mixed else DEFAULT_BLOCK
    return shortest, max(shortest, default)


def _ecf_settings(
    model: Model,
    estimator: str | None,
    weight: str | None,
    length: int | None,
    blocks: int,
    seed: Seed,
) -> ECFSettings:
    """Check the user's settings against the model, and fill in the defaults."""
    gaussian = isinstance(model, GaussianModel)
    if not gaussian:
        check_block_model(model)
    has_moments = gaussian or (hasattr(model, "mean") and hasattr(model, "acovf"))
    if estimator is None:
        if gaussian:
            estimator = "oracle"
        elif has_moments:
            estimator = "control_variates"
        else:
            estimator = "simulation"
    check_choice("estimator", estimator, ECF_ESTIMATORS)
    if estimator == "oracle" and not gaussian:
        raise ValueError(
            "The estimator 'oracle' needs a Gaussian model; use 'simulation' or 'control_variates'."
        )
    if estimator == "control_variates" and not has_moments:
        raise ValueError("Control variates need the model's mean and acovf; use 'simulation'.")
    weight = weight or ("gaussian" if gaussian else "laplace")
    check_choice("weight", weight, WEIGHTS)
    shortest, default_length = _block_lengths(model)
    length = default_length if length is None else check_count("block_length", length, 1)
    if length < shortest:
        raise ValueError(f"Too few lags: {model} needs a block_length of {shortest}, not {length}.")
    common_seed = int(np.random.default_rng(seed).integers(2**63))
    return ECFSettings(estimator, weight, check_count("n_blocks", blocks, 10), length, common_seed)


def _check_counts(draws: Draws) -> None:
    """Refuse finite draws that are negative or not whole."""
    for variable in draws.variables:
        for chain in variable.chains:
            values = chain[np.isfinite(chain)].astype(np.float64)
            bad = (values < 0) | (values != np.floor(values))
            if bad.any():
                raise ValueError(
                    f"PoissonAR needs counts, which are non-negative integers, but "
                    f"{variable.layout.name!r} holds {values[bad][0]:g}."
                )


def ecf(
    data: Data,
    model: Model,
    trend: TrendLike = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    estimator: str | None = None,
    weight: str | None = None,
    block_length: int | None = None,
    n_blocks: int = 3000,
    scale: float | None = None,
    seed: Seed = 0,
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by matching the characteristic function of blocks of draws [1]_.

    Parameters
    ----------
    data, trend, by_chain, mean, progressbar, **selectors
        As in `bcmde`. ``trend`` and ``mean`` are for ARMA and ARFIMA only.
    model : ARMA, ARFIMA, PoissonAR, or a model of your own
        Your own needs ``bounds``, a dict of each parameter's (low, high); ``start(draws)``, a
        dict of first guesses; and ``simulate_blocks(params, shape, rng)``, which gives
        ``shape[0]`` independent stationary blocks and takes the same random numbers for any
        ``params``. With ``mean(params)`` and ``acovf(params, max_lag)`` it also gets control
        variates and an implied TAVC. A parameter with no bound is searched within seven
        times ``scale`` of its start, or seven times the model's attribute ``step``.
    estimator : {"oracle", "simulation", "control_variates"}, optional
        By default the oracle if the model is Gaussian, else control variates if it can.
    weight : {"gaussian", "laplace", "cauchy"}, optional
        By default Gaussian for a Gaussian model, and else Laplace.
    block_length : int, optional
        The paper's p: 3; or 6 for a mixed model such as ARMA(1, 1), and more for many parameters.
    n_blocks : int
        The paper's H, the number of simulated blocks. Their noise is part of ``se``.
    scale : float, optional
        The draws are divided by this before the weight is applied; their sd by default.
    seed : int or Generator
        For the common random numbers.

    Returns
    -------
    ModelFit
        As for `bcmde`. Standard errors are sandwich estimates, from the default TAVC.

    References
    ----------
    .. [1] Davis, do Rego Sousa and Klüppelberg, Indirect inference for time series using the
       empirical characteristic function and control variates, arXiv:1904.08276.

    Examples
    --------
    >>> truth = {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
    >>> fit = mt.ecf(mt.PoissonAR().simulate(truth, (4, 2000), seed=0), mt.PoissonAR())
    >>> all(abs(fit.params[name] - value) < 3 * fit.se[name] for name, value in truth.items())
    True
    """
    settings = _ecf_settings(model, estimator, weight, block_length, n_blocks, seed)
    draws = select_draws(data, selectors)
    gaussian = isinstance(model, GaussianModel)
    default_trend = isinstance(trend, str) and trend == "constant"
    if not gaussian and (mean is not None or not default_trend):
        raise ValueError(f"{model!r} has a mean of its own, so it takes no trend or mean.")
    if scale is not None:
        check_between("scale", scale)
    check_fits("block_length", settings.block_length, draws.longest)
    if isinstance(model, PoissonAR):
        _check_counts(draws)

    def fit(chains: list[Floats], units: Floats) -> Fits:
        rows = [chain[0] for chain in chains]
        sd = units[0]
        if not gaussian:
            row_scale = float(sd) if scale is None else scale
        elif scale is None:
            row_scale = float(np.sqrt(np.mean(np.concatenate(rows) ** 2)))
        else:
            # A Gaussian model gets residuals in units of the sd, so convert the scale too.
            row_scale = scale / sd
        return fit_ecf(model, rows, settings, row_scale)

    method = Method(
        "ecf",
        fit,
        min_length=max(settings.block_length, 3),
        tile_width=1,
        threaded=gaussian,  # A user's model need not be thread-safe.
        needs_short_memory=True,
    )
    return fit_model(draws, model, method, Trend(trend, mean), by_chain, progressbar)
