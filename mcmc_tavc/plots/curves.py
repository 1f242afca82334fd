"""The numbers behind the plots of one scalar that has no fault."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.distance import sample_autocovariance
from mcmc_tavc.models.expectation import TrendLike, pooled_expectation
from mcmc_tavc.models.likelihood import periodogram
from mcmc_tavc.plots.scalars import Scalar
from mcmc_tavc.series.ar import YuleWalker
from mcmc_tavc.series.autocov import autocovariance
from mcmc_tavc.series.recursions import partial_autocorrelations
from mcmc_tavc.streaming import multiscale
from mcmc_tavc.streaming.state import pool, stream
from mcmc_tavc.timeseries.acf_bands import acf_bands
from mcmc_tavc.timeseries.autocorrelation import acf, pacf
from mcmc_tavc.timeseries.fitting import ModelFit
from mcmc_tavc.timeseries.lags import resolve_lag
from mcmc_tavc.timeseries.model_fits import Lags, bcmde, whittle
from mcmc_tavc.timeseries.trend import Trend

# Beyond this many frequencies, neighbours in the periodogram are averaged.
PERIODOGRAM_POINTS = 300
DEFAULT_MAX_LAG = 40


def _params(fit: ModelFit, scalar: Scalar) -> dict[str, float] | None:
    """Give a scalar's fitted parameters, or None if any is not finite."""
    row = fit.summary().loc[scalar.label]
    params = {name: float(row[name]) for name in fit.params}
    return params if np.isfinite(list(params.values())).all() else None


@dataclass(frozen=True)
class Correlogram:
    """Each chain's ACF or PACF (chain, lag), one band (lag, 2) for all, and a model's curve."""

    chains: Floats
    band: Floats
    model: Floats | None


def correlogram(
    scalar: Scalar,
    max_lag: int | None,
    partial: bool,
    bands: str,
    ci_prob: float,
    model: GaussianModel | str | None,
) -> Correlogram:
    """Give the sample ACF or PACF. The band is the mean of the chains' bands."""
    function = pacf if partial else acf
    values = function(scalar.data, max_lag)[scalar.label].values
    last = values.shape[1] - 1
    chain_bands = acf_bands(scalar.data, last, "iid" if partial else bands, ci_prob=ci_prob)
    band = chain_bands[scalar.label].mean("chain").values
    rho = None if model is None else _fitted_acf(scalar, model, last)
    if rho is None:
        return Correlogram(values, band, None)
    if partial:
        rho = partial_autocorrelations(np.ascontiguousarray(rho))
    return Correlogram(values, band, rho[0])


def _fitted_acf(scalar: Scalar, model: GaussianModel | str, max_lag: int) -> Floats | None:
    """Give the ACF (1, lag) of a model fitted to the scalar, or None if the fit fails."""
    if isinstance(model, str):  # The only name is "ar".
        tile = Tile(scalar.chains)
        return YuleWalker.fit(tile.split(tile.standard)).autocorrelation(max_lag)
    params = _params(whittle(scalar.data, model), scalar)
    if params is None:
        return None
    gamma = model.acovf(params, max_lag)
    return np.asarray(gamma[None] / gamma[0])


@dataclass(frozen=True)
class ARCurves:
    """A pooled AR fit. Spectra are in the units of the TAVC; frequencies in cycles a draw."""

    order: int
    residual_acf: Floats
    half_width: float
    frequencies: Floats
    periodogram: Floats
    spectrum: Floats
    roots: NDArray[np.complex128]


def ar_curves(scalar: Scalar, order: int | None, max_lag: int | None, ci_prob: float) -> ARCurves:
    """Fit an AR model as `fit_ar` does, and give what shows its quality."""
    tile = Tile(scalar.chains)
    draws = select_draws(scalar.data, {})
    last = resolve_lag(draws, "max_lag", max_lag, DEFAULT_MAX_LAG)
    resolve_lag(draws, "order", order, 0)  # This only checks the order.
    draws.warn()
    rows = tile.split(tile.standard)
    fit = YuleWalker.fit(rows, order)
    gamma = autocovariance([fit.residuals(row) for row in rows], last)[0]

    # Only chains of one length share their frequencies, so use the longest ones.
    longest_chains = [row[0] for row in rows if row.shape[1] == max(tile.lengths)]
    omega, power = periodogram(np.array(longest_chains))
    bin_starts = np.arange(len(omega))
    if len(omega) > PERIODOGRAM_POINTS:
        bin_starts = np.unique(np.geomspace(1, len(omega), PERIODOGRAM_POINTS).astype(int)) - 1
    bin_sizes = np.diff([*bin_starts, len(omega)])
    omega = np.add.reduceat(omega, bin_starts) / bin_sizes
    power = np.add.reduceat(power.mean(axis=0), bin_starts) / bin_sizes
    return ARCurves(
        order=int(fit.order[0]),
        residual_acf=gamma / gamma[0],
        half_width=normal_quantile(ci_prob) / np.sqrt(tile.n),
        frequencies=omega / (2 * np.pi),
        periodogram=power * tile.variance,
        spectrum=fit.spectrum(omega)[0] * tile.variance,
        roots=fit.roots()[0, : fit.order[0]],
    )


@dataclass(frozen=True)
class ScaleProfile:
    """The TAVC from each batch size with its interval (2, level), and the value chosen."""

    batch_sizes: Floats
    tavc: Floats
    interval: Floats
    chosen: float


def scale_profile(scalar: Scalar, ci_prob: float) -> ScaleProfile:
    """Give the levels among which the default estimator chooses."""
    states = stream([chain for chain in scalar.chains if len(chain)], "multiscale")
    estimate = pool(states)
    logs, variances, _ = multiscale.profile(
        [state.sums for state in states],
        np.array([state.n for state in states]),
        np.array([estimate.mean - state.origin for state in states]),
    )
    log_tavc = logs[0]
    half_width = normal_quantile(ci_prob) * np.sqrt(variances).ravel()
    return ScaleProfile(
        batch_sizes=np.exp2(np.arange(len(log_tavc))),
        tavc=np.exp(log_tavc),
        interval=np.exp([log_tavc - half_width, log_tavc + half_width]),
        chosen=estimate.tavc[0],
    )


@dataclass(frozen=True)
class BiasCurves:
    """The pooled sample ACF, and the fitted model's own and expected ones."""

    params: dict[str, float]
    sample: Floats
    theoretical: Floats
    expected: Floats


def bias_curves(
    scalar: Scalar,
    model: GaussianModel,
    trend: TrendLike,
    max_lag: int | None,
    lags: Lags,
    weights: str | ArrayLike,
) -> BiasCurves | None:
    """Fit by `bcmde`, and give its three autocorrelations; None if nothing could be fitted."""
    draws = select_draws(scalar.data, {})
    shown = list(range(resolve_lag(draws, "max_lag", max_lag, DEFAULT_MAX_LAG) + 1))
    draws.warn()
    params = _params(bcmde(scalar.data, model, trend, lags=lags, weights=weights), scalar)
    if params is None:
        return None
    mean_model = Trend(trend, None)
    residuals = mean_model.residuals(Tile(scalar.chains), 3)
    sample = sample_autocovariance(residuals, shown)[0]
    gamma = model.acovf(params, draws.longest - 1)
    bases = [mean_model.basis(chain.shape[1]) for chain in residuals]
    expected = pooled_expectation(bases, shown) @ gamma
    return BiasCurves(
        params=params,
        sample=sample / sample[0],
        theoretical=gamma[shown] / gamma[0],
        expected=expected / expected[0],
    )
