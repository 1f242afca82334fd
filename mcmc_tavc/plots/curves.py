"""The numbers behind the plots of one scalar that has no fault."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.estimate import normal_quantile
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.distance import sample_autocovariance
from mcmc_tavc.models.expectation import pooled_expectation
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
from mcmc_tavc.timeseries.model_fits import bcmde, whittle
from mcmc_tavc.timeseries.trend import Trend

# Beyond this many frequencies, neighbours in the periodogram are averaged.
PERIODOGRAM_POINTS = 300


def _params(fit: ModelFit, scalar: Scalar) -> dict[str, float] | None:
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
    scalar: Scalar, max_lag: int | None, partial: bool, bands: str, ci_prob: float, model: Any
) -> Correlogram:
    """Give the sample ACF or PACF. The band is the mean of the chains' bands."""
    values = (pacf if partial else acf)(scalar.data, max_lag)[scalar.label].values
    last = values.shape[1] - 1
    band = acf_bands(scalar.data, last, "iid" if partial else bands, ci_prob=ci_prob)
    rho = None
    if isinstance(model, str):
        tile = Tile(scalar.chains)
        rho = YuleWalker.fit(tile.split(tile.standard)).autocorrelation(last)
    elif model is not None and (params := _params(whittle(scalar.data, model), scalar)):
        gamma = model.acovf(params, last)
        rho = gamma[None] / gamma[0]
    if rho is not None:
        rho = (partial_autocorrelations(np.ascontiguousarray(rho)) if partial else rho)[0]
    return Correlogram(values, band[scalar.label].mean("chain").values, rho)


@dataclass(frozen=True)
class ARCurves:
    """A pooled AR fit. Spectra are in the units of the TAVC; frequencies in cycles a draw."""

    order: int
    residual_acf: Floats
    half_width: float
    frequencies: Floats
    periodogram: Floats
    spectrum: Floats
    roots: Any


def ar_curves(scalar: Scalar, order: int | None, max_lag: int | None, ci_prob: float) -> ARCurves:
    """Fit an AR model as `fit_ar` does, and give what shows its quality."""
    tile, draws = Tile(scalar.chains), select_draws(scalar.data, {})
    last = resolve_lag(draws, "max_lag", max_lag, 40)
    resolve_lag(draws, "order", order, 0)
    draws.warn()
    rows = tile.split(tile.standard)
    fit = YuleWalker.fit(rows, order)
    gamma = autocovariance([fit.residuals(row) for row in rows], last)[0]
    omega, power = periodogram(np.array([r[0] for r in rows if r.shape[1] == max(tile.lengths)]))
    edges = np.arange(len(omega))
    if len(omega) > PERIODOGRAM_POINTS:
        edges = np.unique(np.geomspace(1, len(omega), PERIODOGRAM_POINTS).astype(int)) - 1
    sizes = np.diff([*edges, len(omega)])
    omega, power = (np.add.reduceat(v, edges) / sizes for v in (omega, power.mean(axis=0)))
    return ARCurves(
        int(fit.order[0]),
        gamma / gamma[0],
        normal_quantile(ci_prob) / np.sqrt(tile.n),
        omega / (2 * np.pi),
        power * tile.variance,
        fit.spectrum(omega)[0] * tile.variance,
        fit.roots()[0, : fit.order[0]],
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
    spread = np.array([[-1], [1]]) * normal_quantile(ci_prob) * np.sqrt(variances)
    return ScaleProfile(
        np.exp2(np.arange(logs.shape[1])), np.exp(logs[0]), np.exp(logs + spread), estimate.tavc[0]
    )


@dataclass(frozen=True)
class BiasCurves:
    """The pooled sample ACF, and the fitted model's own and expected ones."""

    params: dict[str, float]
    sample: Floats
    theoretical: Floats
    expected: Floats


def bias_curves(
    scalar: Scalar, model: GaussianModel, trend: Any, max_lag: int | None, lags: Any, weights: Any
) -> BiasCurves | None:
    """Fit by `bcmde`, and give its three autocorrelations; None if nothing could be fitted."""
    draws = select_draws(scalar.data, {})
    shown = list(range(resolve_lag(draws, "max_lag", max_lag, 40) + 1))
    draws.warn()
    params = _params(bcmde(scalar.data, model, trend, lags=lags, weights=weights), scalar)
    if params is None:
        return None
    mean_model = Trend(trend, None)
    residuals = mean_model.residuals(Tile(scalar.chains), 3)
    sample = sample_autocovariance(residuals, shown)[0]
    gamma = model.acovf(params, draws.longest - 1)
    expected = pooled_expectation([mean_model.basis(r.shape[1]) for r in residuals], shown) @ gamma
    return BiasCurves(params, sample / sample[0], gamma[shown] / gamma[0], expected / expected[0])
