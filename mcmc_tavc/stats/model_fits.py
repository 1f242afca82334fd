"""The five estimators of time-series models."""

from functools import cache
from typing import Any, Unpack

import numpy as np

from mcmc_tavc.core.checks import check_between, check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.base import Fits
from mcmc_tavc.models.block_models import check_block_model
from mcmc_tavc.models.characteristic import WEIGHTS
from mcmc_tavc.models.distance import chosen_lags, chosen_weights, fit_distance
from mcmc_tavc.models.ecf import ECF_ESTIMATORS, ECFSettings, fit_ecf
from mcmc_tavc.models.expectation import pooled_expectation
from mcmc_tavc.models.likelihood import fit_exact, fit_whittle
from mcmc_tavc.models.poisson import PoissonAR
from mcmc_tavc.stats.estimators import check_fits
from mcmc_tavc.stats.fitting import Method, ModelFit, Trend, fit_model

# The exact likelihood of a long-memory model takes quadratic time.
LONGEST_EXACT_ARFIMA = 20_000


def check_gaussian(model: Any, estimator: str) -> None:
    """Refuse a model that only `ecf` can fit."""
    if not isinstance(model, GaussianModel):
        raise TypeError(
            f"{estimator} fits mt.ARMA(p, q) or mt.ARFIMA(p, q), not {model!r}. "
            "mt.ecf fits PoissonAR and models of your own."
        )


def distance_method(
    name: str, draws: Draws, model: Any, trend: Trend, lags: Any, weights: Any
) -> Method:
    """Set up ``bcmde`` or ``mde``."""
    check_gaussian(model, name)
    if np.ndim(lags) == 0 and lags is not None:
        check_fits("lags", check_count("lags", lags), draws.longest)
    matched = chosen_lags(model, lags)
    check_fits("lags", max(matched), draws.longest)
    matrix = chosen_weights(weights, len(matched))

    @cache
    def expectation(lengths: tuple[int, ...]) -> Floats:
        return pooled_expectation([trend.basis(n) for n in lengths], [0, *matched])

    def fit(residuals: list[Floats], units: Floats) -> Fits:
        lengths = tuple(chain.shape[1] for chain in residuals)
        return fit_distance(
            model, residuals, matched, matrix, expectation(lengths) if name == "bcmde" else None
        )

    return Method(name, fit, max(max(matched) + 1, 3), needs_short_memory=True)


def whittle_method(model: Any) -> Method:
    """Set up ``whittle``."""
    check_gaussian(model, "whittle")
    return Method("whittle", lambda residuals, units: fit_whittle(model, residuals), widest=64)


def bcmde(
    data: Any,
    model: Any,
    trend: Any = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    lags: Any = None,
    weights: Any = "identity",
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
    trend : {"constant", "linear"} or array_like (draw, r)
        What is removed from each chain by least squares. Regressors get an intercept.
    by_chain : bool
        Fit each chain on its own. By default they share the parameters.
    mean : float, optional
        A known mean, used in place of ``trend``.
    progressbar : bool
        Show progress once the work has taken two seconds.
    lags : int or list of int, optional
        The lags to match, or the last of them. By default as many as there are parameters
        beside sigma, and three times that for ARFIMA with an ARMA part.
    weights : {"identity", "optimal"} or array_like (lag, lag)
        ``optimal`` refits with the inverse of Bartlett's matrix at a first fit.

    Returns
    -------
    ModelFit
        With ``params``, ``se``, ``tavc``, ``mcse``, ``converged``, ``at_bound`` and
        ``summary()``. For d >= 1/4 there is no standard error: it is NaN, with a warning.

    References
    ----------
    .. [1] arXiv:1809.07415.

    Examples
    --------
    >>> draws = mt.ARMA(1, 0).simulate({"phi1": 0.8}, (2000, 25), seed=0)
    >>> [round(float(fit(draws, mt.ARMA(1, 0)).params["phi1"]), 1) for fit in (mt.mde, mt.bcmde)]
    [0.7, 0.8]
    """
    draws, mean_model = select_draws(data, selectors), Trend(trend, mean)
    method = distance_method("bcmde", draws, model, mean_model, lags, weights)
    return fit_model(draws, model, method, mean_model, by_chain, progressbar)


def mde(
    data: Any,
    model: Any,
    trend: Any = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    lags: Any = None,
    weights: Any = "identity",
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by matching sample autocorrelations to its own, with their bias.

    Parameters
    ----------
    data, model, trend, by_chain, mean, progressbar, lags, weights, **selectors
        As in `bcmde`.

    Returns
    -------
    ModelFit

    Examples
    --------
    >>> draws = mt.ARMA(0, 1).simulate({"theta1": 0.4}, (4, 5000), seed=0)
    >>> round(float(mt.mde(draws, mt.ARMA(0, 1), lags=5, weights="optimal").params["theta1"]), 1)
    0.4
    """
    draws, mean_model = select_draws(data, selectors), Trend(trend, mean)
    method = distance_method("mde", draws, model, mean_model, lags, weights)
    return fit_model(draws, model, method, mean_model, by_chain, progressbar)


def whittle(
    data: Any,
    model: Any,
    trend: Any = "constant",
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

    Examples
    --------
    >>> draws = mt.ARFIMA(0, 0).simulate({"d": 0.3}, (4, 1000), seed=0)
    >>> fit = mt.whittle(draws, mt.ARFIMA(0, 0))
    >>> round(float(fit.params["d"]), 1), round(float(fit.se["d"]), 2)
    (0.3, 0.01)
    """
    method, draws = whittle_method(model), select_draws(data, selectors)
    return fit_model(draws, model, method, Trend(trend, mean), by_chain, progressbar)


def mle(
    data: Any,
    model: Any,
    trend: Any = "constant",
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
    widest = 1 if model.fractional and draws.longest > 500 else 32
    method = Method("mle", lambda residuals, units: fit_exact(model, residuals), widest=widest)
    return fit_model(draws, model, method, Trend(trend, mean), by_chain, progressbar)


def _ecf_settings(
    model: Any,
    estimator: str | None,
    weight: str | None,
    length: int | None,
    blocks: int,
    seed: Any,
) -> ECFSettings:
    gaussian = isinstance(model, GaussianModel)
    if not gaussian:
        check_block_model(model)
    has_moments = gaussian or (hasattr(model, "mean") and hasattr(model, "acovf"))
    if estimator is None:
        estimator = "oracle" if gaussian else "control_variates" if has_moments else "simulation"
    check_choice("estimator", estimator, ECF_ESTIMATORS)
    if estimator == "oracle" and not gaussian:
        raise ValueError(
            "The oracle needs a Gaussian model; use 'simulation' or 'control_variates'."
        )
    if estimator == "control_variates" and not has_moments:
        raise ValueError("Control variates need the model's mean and acovf; use 'simulation'.")
    weight = weight or ("gaussian" if gaussian else "laplace")
    check_choice("weight", weight, WEIGHTS)
    least = len(model.param_names) if gaussian else 1 + isinstance(model, PoissonAR)
    usual = 3 * (least - 1) if gaussian and model.fractional else max(3, least)
    length = usual if length is None else check_count("block_length", length, 1)
    if length < least:
        raise ValueError(f"Too few lags: {model} needs a block_length of {least}, not {length}.")
    shape = check_count("n_blocks", blocks, 10), length
    return ECFSettings(estimator, weight, shape, int(np.random.default_rng(seed).integers(2**63)))


def _check_counts(draws: Draws) -> None:
    for variable in draws.variables:
        for chain in variable.chains:
            values = chain[np.isfinite(chain)].astype(np.float64)
            if (bad := (values < 0) | (values != np.floor(values))).any():
                raise ValueError(
                    f"PoissonAR needs counts, which are non-negative integers, but "
                    f"{variable.layout.name!r} holds {values[bad][0]:g}."
                )


def ecf(
    data: Any,
    model: Any,
    trend: Any = "constant",
    *,
    by_chain: bool = False,
    mean: float | None = None,
    progressbar: bool = True,
    estimator: str | None = None,
    weight: str | None = None,
    block_length: int | None = None,
    n_blocks: int = 3000,
    scale: float | None = None,
    seed: Any = 0,
    **selectors: Unpack[Selectors],
) -> ModelFit:
    """Fit a model by matching the characteristic function of blocks of draws [1]_.

    Parameters
    ----------
    data, trend, by_chain, mean, progressbar, **selectors
        As in `bcmde`. ``trend`` and ``mean`` are for ARMA and ARFIMA only.
    model : ARMA, ARFIMA, PoissonAR, or a model of your own
        That needs ``bounds``, a dict of each parameter's (low, high); ``start(draws)``, a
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
        The paper's p: 3, or more if the model has many parameters.
    n_blocks : int
        The paper's H, the number of simulated blocks. Their noise is part of ``se``.
    scale : float, optional
        The unit in which the weight sees the draws; their standard deviation by default.
    seed : int or Generator
        For the common random numbers.

    Returns
    -------
    ModelFit
        As for `bcmde`. Standard errors are sandwich estimates, from the default TAVC.

    References
    ----------
    .. [1] Davis, do Rego Sousa and Klüppelberg, arXiv:1904.08276.

    Examples
    --------
    >>> truth = {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
    >>> fit = mt.ecf(mt.PoissonAR().simulate(truth, (4, 2000), seed=0), mt.PoissonAR())
    >>> all(abs(fit.params[name] - value) < 3 * fit.se[name] for name, value in truth.items())
    True
    """
    settings = _ecf_settings(model, estimator, weight, block_length, n_blocks, seed)
    gaussian, draws = isinstance(model, GaussianModel), select_draws(data, selectors)
    if not gaussian and (mean is not None or not isinstance(trend, str) or trend != "constant"):
        raise ValueError(f"{model!r} has a mean of its own, so it takes no trend or mean.")
    if scale is not None:
        check_between("scale", scale)
    check_fits("block_length", settings.shape[1], draws.longest)
    if isinstance(model, PoissonAR):
        _check_counts(draws)

    def fit(chains: list[Floats], units: Floats) -> Fits:
        rows = [chain[0] for chain in chains]
        own_sd = float(np.sqrt(np.mean(np.concatenate(rows) ** 2)) if gaussian else units[0])
        given = scale and (scale / units[0] if gaussian else scale)
        return fit_ecf(model, rows, settings, given or own_sd)

    # A user's model need not be thread-safe.
    method = Method("ecf", fit, max(settings.shape[1], 3), 1, gaussian, needs_short_memory=True)
    return fit_model(draws, model, method, Trend(trend, mean), by_chain, progressbar)
