"""Autocorrelation of each chain, with Bartlett's bands and the Ljung-Box test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.layout import CI_BOUNDS, NO_AXES, Axes
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series import autocov
from mcmc_tavc.series.ar import YuleWalker
from mcmc_tavc.series.bartlett import ar1_variance, bartlett_variance
from mcmc_tavc.series.recursions import partial_autocorrelations
from mcmc_tavc.stats.estimators import check_fits

TRUSTED_LENGTH = 50
BAND_MODELS = ("general", "iid", "ma", "ar1")
# The fitted ACF that the general bands rest on is followed this far at most.
MODEL_LAGS = 2000


def resolve_lag(draws: Draws, what: str, lag: int | None, default: int) -> int:
    """Give the last lag to use, and note if the chains are too short to trust it."""
    lengths = [len(c) for v in draws.variables for c in v.chains if len(c) >= MIN_DRAWS]
    if lag is None:
        lag = min(default, max(min(lengths, default=0) // 4, 1))
    check_fits(what, check_count(what, lag), max(lengths, default=0))
    note_short(draws)
    if lengths and lag > min(lengths) / 4:
        draws.notes.append(
            f"Lags beyond n/4 = {min(lengths) // 4} are unreliable, and {what} is {lag}."
        )
    return lag


def note_short(draws: Draws) -> None:
    """Note chains that are long enough to compute with, but not to trust."""
    short = Report()
    for variable in draws.variables:
        if any(MIN_DRAWS <= len(chain) < TRUSTED_LENGTH for chain in variable.chains):
            short.remark(
                variable.layout.name,
                f"under {TRUSTED_LENGTH} draws a chain, so autocorrelations are unreliable",
            )
    draws.notes += short.sentences()


def _by_lag(
    data: Any,
    max_lag: int | None,
    selectors: Selectors,
    compute: Callable[[Tile, Floats], Floats],
    after: Axes = NO_AXES,
) -> Any:
    """Apply ``compute`` to each chain's tile and ACF. It gives (..., scalar, lag)."""
    draws = select_draws(data, selectors)
    last = resolve_lag(draws, "max_lag", max_lag, 100)

    def of_chain(chains: Chains) -> Columns:
        tile = Tile(chains)
        gamma = autocov.autocovariance([tile.standard], last)
        values = np.swapaxes(compute(tile, gamma / gamma[:, :1]), -1, -2).copy()
        values[..., tile.n :, :] = np.nan
        return {"value": np.moveaxis(values, -2, 0), "faults": tile.faults}

    results, report = evaluate(draws, Statistic(of_chain, by_chain=True))
    report.warn()
    lags: Axes = {"lag": np.arange(last + 1)}
    return draws.wrap([columns["value"] for columns in results], True, lags, after)


def acf(data: Any, max_lag: int | None = None, **selectors: Unpack[Selectors]) -> Any:
    """Give each chain's sample autocorrelations, by FFT.

    They are biased towards zero on short or slow chains; see `bcmde`.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    max_lag : int, optional
        100 by default, or a quarter of the chain length if that is less. Lags beyond a
        quarter, and chains under 50 draws, get a warning.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)
        Lags 0..max_lag take the place of the draws.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(2, 100_001))
    >>> abs(mt.acf(noise[:, 1:] + noise[:, :-1], max_lag=2).round(1))
    array([[1. , 0.5, 0. ],
           [1. , 0.5, 0. ]])
    """
    return _by_lag(data, max_lag, selectors, lambda tile, rho: rho)


def acovf(data: Any, max_lag: int | None = None, **selectors: Unpack[Selectors]) -> Any:
    """Give each chain's sample autocovariances, with the divisor n.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)

    Examples
    --------
    >>> mt.acovf(np.tile([2.0, -2.0], 50), max_lag=2)
    array([ 4.  , -3.96,  3.92])
    """

    def compute(tile: Tile, rho: Floats) -> Floats:
        gamma0 = tile.variance * (1 - 1 / max(tile.n, 1))
        return np.where((tile.faults == Fault.CONSTANT)[:, None], 0.0, rho * gamma0[:, None])

    return _by_lag(data, max_lag, selectors, compute)


def pacf(data: Any, max_lag: int | None = None, **selectors: Unpack[Selectors]) -> Any:
    """Give each chain's partial autocorrelations, by the Durbin-Levinson recursion.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`.

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=100_001)
    >>> mt.pacf(noise[1:] + noise[:-1], max_lag=2).round(1)
    array([ 1. ,  0.5, -0.3])
    """
    return _by_lag(data, max_lag, selectors, lambda tile, rho: partial_autocorrelations(rho))


def _check_model(model: str, q: int | None) -> None:
    check_choice("model", model, BAND_MODELS)
    if q is not None:
        check_count("q", q)
        if model != "ma":
            raise ValueError(f"q is the order of model='ma'; model={model!r} has none.")


def _band(tile: Tile, rho: Floats, model: str, q: int | None) -> tuple[Floats, Floats]:
    """Give the band's centre and standard error (scalar, lag)."""
    last, lags = rho.shape[1] - 1, np.arange(rho.shape[1])
    if model == "iid":
        model, q = "ma", 0
    if model == "general":
        # The sample ACF's own noise would widen the bands, so an AR fit stands in for it.
        fitted = YuleWalker.fit([tile.standard]).autocorrelation(min(tile.n, MODEL_LAGS))
        centre, w = rho, bartlett_variance(fitted, last)
    elif model == "ar1":
        phi = rho[:, min(1, last)]
        centre, w = phi[:, None] ** lags, ar1_variance(phi, last)
    elif q is None:
        centre, w = rho * (lags == 0), (2 * np.cumsum(rho**2, axis=1) - 2 * rho**2 - 1) * (lags > 0)
    else:
        check_fits("q", q, tile.n)
        gamma = autocov.autocovariance([tile.standard], q)
        centre, w = rho * (lags <= q), bartlett_variance(gamma / gamma[:, :1], last)
    return centre, tile.masked(np.sqrt(w / tile.n).T).T


def acf_se(
    data: Any,
    max_lag: int | None = None,
    model: str = "general",
    q: int | None = None,
    **selectors: Unpack[Selectors],
) -> Any:
    """Give standard errors of `acf` from Bartlett's formula, which holds for linear processes.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`.
    model : {"general", "iid", "ma", "ar1"}
        What the chain is taken to be. ``general`` uses the ACF of an AR model chosen by AIC.
    q : int, optional
        The order of ``ma``. Without it, lag h is judged under MA(h - 1).

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ...)

    Examples
    --------
    >>> mt.acf_se(np.random.default_rng(0).normal(size=400), max_lag=2, model="iid")
    array([0.  , 0.05, 0.05])
    """
    _check_model(model, q)
    return _by_lag(data, max_lag, selectors, lambda tile, rho: _band(tile, rho, model, q)[1])


def acf_bands(
    data: Any,
    max_lag: int | None = None,
    model: str = "general",
    q: int | None = None,
    ci_prob: float = 0.95,
    **selectors: Unpack[Selectors],
) -> Any:
    """Give pointwise bands for `acf` from Bartlett's formula.

    The ``general`` band lies around the sample ACF, and should hold the true one. The others
    lie around the fitted model's ACF, and should hold the sample ACF if the model is right.

    Parameters
    ----------
    data, max_lag, model, q, **selectors
        As in `acf_se`.
    ci_prob : float

    Returns
    -------
    Dataset, DataArray or ndarray (chain, lag, ..., ci_bound)

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=400)
    >>> mt.acf_bands(draws, max_lag=1, model="iid")[1].round(3)
    array([-0.098,  0.098])
    """
    _check_model(model, q)
    z = normal_quantile(ci_prob)

    def compute(tile: Tile, rho: Floats) -> Floats:
        centre, se = _band(tile, rho, model, q)
        return np.array([centre - z * se, centre + z * se])

    return _by_lag(data, max_lag, selectors, compute, CI_BOUNDS)


@dataclass(frozen=True)
class LjungBox:
    """The statistic Q and its p-value for each chain, and the degrees of freedom."""

    statistic: Any
    pvalue: Any
    df: int


def ljung_box(
    data: Any, lags: int | None = None, fitted: int = 0, **selectors: Unpack[Selectors]
) -> LjungBox:
    """Test each chain for autocorrelation up to a lag.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    lags : int, optional
        20 by default, or a quarter of the chain length if that is less.
    fitted : int
        The number of ARMA parameters, if the data are the residuals of a fit.

    Returns
    -------
    LjungBox
        ``statistic`` and ``pvalue``, each (chain, ...), and ``df = lags - fitted``.

    Examples
    --------
    >>> walk = np.random.default_rng(0).normal(size=500).cumsum()
    >>> bool(mt.ljung_box(walk).pvalue < 0.001), bool(mt.ljung_box(np.diff(walk)).pvalue < 0.001)
    (True, False)
    """
    draws = select_draws(data, selectors)
    last = resolve_lag(draws, "lags", lags, 20)
    if last <= check_count("fitted", fitted):
        raise ValueError(f"lags={last} must exceed the {fitted} fitted parameters.")

    def of_chain(chains: Chains) -> Columns:
        tile = Tile(chains)
        statistic, pvalue = autocov.ljung_box([tile.standard], last, fitted)
        found = np.where(last < tile.n, [statistic, pvalue], np.nan)
        return {"statistic": found[0], "pvalue": found[1], "faults": tile.faults}

    results, report = evaluate(draws, Statistic(of_chain, by_chain=True))
    report.warn()
    statistic, pvalue = (draws.wrap([r[k] for r in results], True) for k in ("statistic", "pvalue"))
    return LjungBox(statistic, pvalue, last - fitted)
