"""What the five model estimators share: the gate, the trend, and the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mcmc_tavc.core.checks import as_numbers
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.progress import Progress
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.models.arfima import ARFIMA, GaussianModel
from mcmc_tavc.models.base import Fits, variance_of_mean
from mcmc_tavc.models.distance import LONG_MEMORY_LIMIT
from mcmc_tavc.models.expectation import trend_basis

# Residuals this much smaller than the draws are rounding error.
NO_RESIDUAL = 1e-12


@dataclass(frozen=True)
class ModelFit:
    """A model fitted to each scalar. Every value is labelled like the input.

    Attributes
    ----------
    params, se : dict
        The estimate and the standard error of each parameter, by name. A standard error is
        NaN on a bound, and where theory gives none.
    tavc
        The TAVC that the fitted model implies; infinite if d > 0.
    mcse
        The standard error of the mean of these draws under the fitted model.
    converged, at_bound
        Whether the search converged, and whether it ended on a parameter's bound.
    """

    model: Any
    estimator: str
    params: dict[str, Any]
    se: dict[str, Any]
    tavc: Any
    mcse: Any
    converged: Any
    at_bound: Any
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Give everything as a table, with a row per scalar."""
        return self._table.copy()

    def __repr__(self) -> str:
        return f"{self.estimator} fit of {self.model!r}\n{self.summary()}"


class Trend:
    """The model of the mean: a trend to remove from each chain, or a known value."""

    def __init__(self, trend: Any, mean: Any) -> None:
        self.mean = None
        if mean is not None:
            value = as_numbers(mean, "mean")
            if value.ndim or not np.isfinite(value):
                raise ValueError(f"mean must be one finite number, not {mean!r}.")
            if not (isinstance(trend, str) and trend == "constant"):
                raise ValueError("Give a known mean or a trend, not both.")
            self.mean = float(value)
        elif trend is None or isinstance(trend, str):
            trend_basis(str(trend), MIN_DRAWS)
        self.basis = cache(lambda n: trend_basis(trend if mean is None else None, n))

    def residuals(self, tile: Tile, shortest: int) -> list[Floats]:
        """Give the residuals (scalar, draw), in units of the sd, of chains that are long enough."""
        rows = tile.standard
        if self.mean is not None:
            rows = rows + np.nan_to_num(tile.masked((tile.mean - self.mean) / tile.sd))[:, None]
        chains = [chain for chain in tile.split(rows) if chain.shape[1] >= shortest]
        return [c - c @ (basis := self.basis(c.shape[1])) @ basis.T for c in chains]


@dataclass(frozen=True)
class Method:
    """An estimator. ``fit`` takes chains (scalar, draw) and the unit of each scalar.

    The chains are residuals in that unit for a Gaussian model, and raw draws for any other.
    """

    name: str
    fit: Callable[[list[Floats], Floats], Fits]
    shortest: int = 3
    widest: int = 256
    threaded: bool = True
    needs_short_memory: bool = False


def parameter_names(model: Any) -> list[str]:
    """List a model's parameters."""
    return model.param_names if isinstance(model, GaussianModel) else list(model.bounds)


def _implied(model: Any, params: Floats, lengths: list[int]) -> tuple[Any, Any]:
    """Give the TAVC and the MCSE that each row of parameters implies, where the model can tell."""
    if isinstance(model, GaussianModel):
        shapes, sigma = params[:, :-1], params[:, -1]
        variance = variance_of_mean(model.shape_acovf(shapes, max(lengths) - 1), lengths)
        return sigma**2 * model.shape_spectrum(shapes, np.zeros(1))[:, 0], sigma * np.sqrt(variance)
    tavc, mcse = np.full((2, len(params)), np.nan)
    for index, row in enumerate(params):
        named = dict(zip(model.bounds, row.tolist(), strict=True))
        if hasattr(model, "acovf"):
            gamma = np.asarray(model.acovf(named, max(lengths) - 1))
            tavc[index] = 2 * gamma.sum() - gamma[0]
            mcse[index] = np.sqrt(variance_of_mean(gamma, lengths))
        if hasattr(model, "tavc"):
            tavc[index] = model.tavc(named)
    return tavc, mcse


def _fit_tile(chains: Chains, model: Any, method: Method, trend: Trend) -> Columns:
    tile, names = Tile(chains), parameter_names(model)
    faults, gaussian = tile.faults.copy(), isinstance(model, GaussianModel)
    params, se = np.full((2, tile.width, len(names)), np.nan)
    tavc, mcse = np.tile(np.where(faults == Fault.CONSTANT, 0.0, np.nan), (2, 1))
    converged, at_bound = np.zeros((2, tile.width), bool)
    if max(tile.lengths) < method.shortest:
        faults[faults == 0] = Fault.TOO_FEW
    if not faults.all():
        series = trend.residuals(tile, method.shortest)
        left = np.max([abs(chain).max(axis=1) for chain in series], axis=0)
        faults[(faults == 0) & (left < NO_RESIDUAL)] = Fault.NOT_POSITIVE
        if not gaussian:
            series = [c for c in tile.split(tile.values) if c.shape[1] >= method.shortest]
    if (good := faults == 0).any():
        fits = method.fit([chain[good] for chain in series], tile.sd[good])
        params[good], se[good] = fits.params, np.where(fits.at_bound[:, None], np.nan, fits.se)
        converged[good], at_bound[good] = fits.converged, fits.at_bound
        if gaussian:
            params[:, -1] *= tile.sd
            se[:, -1] *= tile.sd
        tavc[good], mcse[good] = _implied(model, params[good], tile.lengths)
    if method.needs_short_memory and isinstance(model, ARFIMA):
        se[params[:, -2] >= LONG_MEMORY_LIMIT] = np.nan
    columns: Columns = {}
    for index, name in enumerate(names):
        columns[name], columns[f"{name}_se"] = params[:, index], se[:, index]
    found = {"tavc": tavc, "mcse": mcse, "converged": converged, "at_bound": at_bound}
    if clash := set(columns) & {*found, "faults"}:
        raise ValueError(f"A model's parameter cannot be named {min(clash)!r}.")
    return {**columns, **found, "faults": faults}


def fit_columns(
    draws: Draws, model: Any, method: Method, trend: Trend, by_chain: bool, progressbar: bool
) -> tuple[list[Columns], Report]:
    """Fit every scalar. The caller gives the report's warning."""
    total = sum(v.layout.size * (len(v.chains) if by_chain else 1) for v in draws.variables)
    progress = Progress(method.name, total, progressbar)

    def compute(chains: Chains) -> Columns:
        columns = _fit_tile(chains, model, method, trend)
        progress.advance(chains[0].shape[1])
        return columns

    statistic = Statistic(compute, by_chain, widest=method.widest, threaded=method.threaded)
    results, report = evaluate(draws, statistic)
    for variable, columns in zip(draws.variables, results, strict=True):
        if (~columns["converged"] & (columns["faults"] == 0)).any():
            report.remark(variable.layout.name, "the fit did not converge")
        long_memory = isinstance(model, ARFIMA) and (columns["d"] >= LONG_MEMORY_LIMIT).any()
        if method.needs_short_memory and long_memory:
            problem = "d >= 1/4, where this estimator has no standard error (whittle has one)"
            report.remark(variable.layout.name, problem)
    return results, report


def fit_model(
    draws: Draws, model: Any, method: Method, trend: Trend, by_chain: bool, progressbar: bool
) -> ModelFit:
    """Fit every scalar, and label the result."""
    results, report = fit_columns(draws, model, method, trend, by_chain, progressbar)
    report.warn()

    def labelled(key: str) -> Any:
        return draws.wrap([columns[key] for columns in results], by_chain)

    names = parameter_names(model)
    return ModelFit(
        model,
        method.name,
        {name: labelled(name) for name in names},
        {name: labelled(f"{name}_se") for name in names},
        **{key: labelled(key) for key in ("tavc", "mcse", "converged", "at_bound")},
        _table=as_table(draws, results, by_chain),
    )
