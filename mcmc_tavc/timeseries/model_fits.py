"""The estimators of ARMA and ARFIMA models that need no simulation."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.estimators.estimator import check_fits
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits
from mcmc_tavc.models.distance import chosen_lags, chosen_weights, default_lags, fit_distance
from mcmc_tavc.models.expectation import TrendLike, pooled_expectation
from mcmc_tavc.models.likelihood import fit_exact, fit_whittle
from mcmc_tavc.timeseries.fitting import Method, ModelFit, fit_model
from mcmc_tavc.timeseries.trend import Trend

Lags: TypeAlias = int | Sequence[int] | None

# The exact likelihood of a long-memory model takes quadratic time.
LONGEST_EXACT_ARFIMA = 20_000


def check_gaussian(model: object, estimator: str) -> None:
    """Refuse a model that only `ecf` can fit."""
    if not isinstance(model, GaussianModel):
        raise TypeError(
            f"{estimator} fits mt.ARMA(p, q) or mt.ARFIMA(p, q), not {model!r}. "
            "mt.ecf fits PoissonAR and models of your own."
        )


def distance_method(
    name: str, draws: Draws, model: GaussianModel, trend: Trend, lags: Any, weights: Any
) -> Method:
    """Set up ``bcmde`` or ``mde``."""
    check_gaussian(model, name)
    if lags is None and np.ndim(weights):
        lags = len(weights)  # A matrix of weights has a row for each lag.
    elif lags is None:
        lags = default_lags(model, draws.longest)
        # With equal weights, the noise of the later lags would outweigh the first lags.
        if model.mixed and weights == "identity":
            weights = "optimal"
    if np.ndim(lags) == 0:
        check_fits("lags", check_count("lags", lags), draws.longest)
    matched_lags = chosen_lags(model, lags)
    check_fits("lags", max(matched_lags), draws.longest)
    weight_matrix = chosen_weights(weights, len(matched_lags))

    @cache
    def expectation(lengths: tuple[int, ...]) -> Floats:
        return pooled_expectation([trend.basis(n) for n in lengths], [0, *matched_lags])

    def fit(residuals: list[Floats], units: Floats) -> Fits:
        lengths = tuple(chain.shape[1] for chain in residuals)
        bias_correction = expectation(lengths) if name == "bcmde" else None
        return fit_distance(model, residuals, matched_lags, weight_matrix, bias_correction)

    min_length = max(max(matched_lags) + 1, 3)
    return Method(name, fit, min_length, needs_short_memory=True)


def whittle_method(model: GaussianModel) -> Method:
    """Set up ``whittle``."""
    check_gaussian(model, "whittle")
    return Method("whittle", lambda residuals, units: fit_whittle(model, residuals), tile_width=64)


def bcmde(
    data: Data,
    model: GaussianModel,
    trend: TrendLike = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    lags: Lags = None,
    weights: str | ArrayLike = "identity",
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by the bias-corrected minimum distance estimator [1]_.

    Removing a mean or trend biases sample autocorrelations towards zero. This estimator
    matches them to their expected values under the model, and so undoes most of that.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    model : ARMA or ARFIMA
        The model to fit. ``mt.ARMA(1, 1)`` suits most NUTS output.
    trend : {"constant", "linear"} or array_like (draw, r)
        What is removed from each chain by least squares. Regressors get an intercept.
    by_chain : bool
        Fit each chain on its own. By default they share the parameters.
    mean : float, optional
        A known mean, used in place of ``trend``.
    progressbar : bool
        Show progress once the work has taken two seconds.
    lags : int or list of int, optional
        The lags to match, or the last of them. A pure AR, MA or fractional model has by
        default one lag for each parameter beside sigma, as in the paper. A mixed one, such as
        ARMA(1, 1), has 10, or three a parameter if that is more, within a quarter of the chain.
    weights : {"identity", "optimal"} or array_like (lag, lag)
        ``optimal`` refits with the inverse of Bartlett's matrix at a first fit. A mixed model
        gets that too if ``lags`` is left to its default.

    Returns
    -------
    ModelFit
        With ``params``, ``se``, ``tavc``, ``mcse``, ``converged``, ``at_bound`` and
        ``summary()``. For d >= 1/4 there is no standard error: it is NaN, with a warning.

    Warns
    -----
    TAVCWarning
        Where the model's MCSE is under half, or over twice, that of `mcse`.

    References
    ----------
    .. [1] Bias corrected minimum distance estimator for short and long memory processes,
       arXiv:1809.07415.

    Examples
    --------
    >>> draws = mt.ARMA(1, 0).simulate({"phi1": 0.8}, (2000, 25), seed=0)
    >>> fits = [fit(draws, mt.ARMA(1, 0), chain_axis=0) for fit in (mt.mde, mt.bcmde)]
    >>> [round(float(fit.params["phi1"]), 1) for fit in fits]
    [0.7, 0.8]
    """
    draws = select_draws(data, selectors)
    mean_model = Trend(trend, mean)
    method = distance_method("bcmde", draws, model, mean_model, lags, weights)
    return fit_model(draws, model, method, mean_model, by_chain, progressbar)


def mde(
    data: Data,
    model: GaussianModel,
    trend: TrendLike = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    lags: Lags = None,
    weights: str | ArrayLike = "identity",
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by matching sample autocorrelations to the model's, without bias correction.

    Parameters
    ----------
    data, model, trend, by_chain, mean, progressbar, lags, weights, **selectors
        As in `bcmde`.

    Returns
    -------
    ModelFit
        As for `bcmde`.

    References
    ----------
    .. [1] arXiv:1809.07415, which compares it with `bcmde`.

    Examples
    --------
    >>> draws = mt.ARMA(0, 1).simulate({"theta1": 0.4}, (4, 5000), seed=0)
    >>> round(float(mt.mde(draws, mt.ARMA(0, 1), lags=5, weights="optimal").params["theta1"]), 1)
    0.4
    """
    draws = select_draws(data, selectors)
    mean_model = Trend(trend, mean)
    method = distance_method("mde", draws, model, mean_model, lags, weights)
    return fit_model(draws, model, method, mean_model, by_chain, progressbar)


def whittle(
    data: Data,
    model: GaussianModel,
    trend: TrendLike = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by Whittle's approximate likelihood of the periodogram.

    Parameters
    ----------
    data, model, trend, by_chain, mean, progressbar, **selectors
        As in `bcmde`.

    Returns
    -------
    ModelFit
        As for `bcmde`.

    References
    ----------
    .. [1] Whittle (1953), Estimation and information in stationary time series.

    Examples
    --------
    >>> draws = mt.ARFIMA(0, 0).simulate({"d": 0.1}, (4, 1000), seed=0)
    >>> fit = mt.whittle(draws, mt.ARFIMA(0, 0))
    >>> round(float(fit.params["d"]), 1), round(float(fit.se["d"]), 2)
    (0.1, 0.01)
    """
    method = whittle_method(model)
    draws = select_draws(data, selectors)
    return fit_model(draws, model, method, Trend(trend, mean), by_chain, progressbar)


def mle(
    data: Data,
    model: GaussianModel,
    trend: TrendLike = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by the exact Gaussian likelihood of the residuals.

    Parameters
    ----------
    data, model, trend, by_chain, mean, progressbar, **selectors
        As in `bcmde`. For ARFIMA, chains may have at most 20,000 draws.

    Returns
    -------
    ModelFit
        As for `bcmde`.

    Examples
    --------
    >>> draws = mt.ARMA(1, 1).simulate({"phi1": 0.7, "theta1": 0.3}, (4, 2000), seed=0)
    >>> mt.mle({"mu": draws}, mt.ARMA(1, 1)).summary()[["phi1", "theta1", "sigma"]].round(1)
        phi1  theta1  sigma
    mu   0.7     0.3    1.0
    """
    check_gaussian(model, "mle")
    draws = select_draws(data, selectors)
    if model.fractional and draws.longest > LONGEST_EXACT_ARFIMA:
        raise ValueError(
            f"mle of ARFIMA is limited to {LONGEST_EXACT_ARFIMA:,} draws a chain, and these have "
            f"{draws.longest:,}. At this length mt.whittle is as good."
        )
    # Long ARFIMA fits are slow, so take them one at a time and keep the progress bar moving.
    tile_width = 1 if model.fractional and draws.longest > 500 else 32
    method = Method(
        "mle", lambda residuals, units: fit_exact(model, residuals), tile_width=tile_width
    )
    return fit_model(draws, model, method, Trend(trend, mean), by_chain, progressbar)
