"""What `bcmde`, `mde`, `whittle`, `mle` and `ecf` share: running a fit, and its result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcmc_tavc.core.digits import format_error
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.kinds import Result
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.progress import Progress
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.models.arfima import ARFIMA, GaussianModel
from mcmc_tavc.models.base import Fits, Flags, variance_of_mean
from mcmc_tavc.models.block_models import Model
from mcmc_tavc.models.distance import LONG_MEMORY_LIMIT
from mcmc_tavc.timeseries.printed_fit import printed_fit, with_error
from mcmc_tavc.timeseries.trend import Trend

# Residuals this much smaller than the draws are rounding error.
NO_RESIDUAL = 1e-12
# A model whose MCSE differs from the usual one by more than this factor gets a warning.
MCSE_FACTOR = 2.0
MCSE_TOO_SMALL = (
    "the model's MCSE is under half of the MCSE from mt.mcse. Either the model misses slow "
    "movement, or the chains disagree. Report the MCSE from mt.mcse"
)
MCSE_TOO_LARGE = (
    "the model's MCSE is over twice the MCSE from mt.mcse. Either the model does not suit the "
    "draws, or they have long memory (see mt.long_memory)"
)


@dataclass(frozen=True)
class ModelFit:
    """A model fitted to each scalar. Every value is labelled like the input.

    It prints as a small table, and `summary` gives all of it with every digit. The table notes
    a fit that is ``on a bound``, an ``unfinished`` search, and a ``poor fit``, whose MCSE is not
    within a factor of two of the usual one.

    Attributes
    ----------
    params : dict
        The estimate of each parameter, by name.
    se : dict
        Their standard errors: NaN on a bound, and where theory gives none.
    tavc : Dataset, DataArray or ndarray
        The TAVC that the fitted model implies; infinite if d > 0.
    mcse : Dataset, DataArray or ndarray
        The standard error of the mean of these draws under the fitted model.
    converged : Dataset, DataArray or ndarray
        Whether the search converged.
    at_bound : Dataset, DataArray or ndarray
        Whether it ended on a parameter's bound.
    """

    model: Model
    estimator: str
    params: dict[str, Result]
    se: dict[str, Result]
    tavc: Result
    mcse: Result
    converged: Result
    at_bound: Result
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Give a row per scalar, with ``mcse_usual``, the MCSE that assumes no model."""
        return self._table.copy()

    def _cells(self, row: pd.Series) -> dict[str, str]:
        """Write one row of the printed table."""
        cells = {name: with_error(row[name], row[f"{name}_se"]) for name in self.params}
        # A fit that the first release pickled has no mcse_usual.
        usual = row.get("mcse_usual", np.nan)
        was_fitted = row[list(self.params)].notna().all()
        if row["at_bound"]:
            note = "on a bound"
        elif was_fitted and not row["converged"]:
            note = "unfinished"
        elif any(_mcse_mismatch(row["mcse"], usual)):
            note = "poor fit"
        else:
            note = ""
        cells["mcse"] = format_error(row["mcse"])
        cells["mcse_usual"] = format_error(usual)
        cells["note"] = note
        return cells

    def __repr__(self) -> str:
        return printed_fit(f"{self.estimator} fit of {self.model!r}", self._table, self._cells)


def _mcse_mismatch(of_model: Floats, usual: Floats) -> tuple[Flags, Flags]:
    """Tell where a model's MCSE is far below the usual one, and where far above."""
    return of_model * MCSE_FACTOR < usual, of_model > MCSE_FACTOR * usual


@dataclass(frozen=True)
class Method:
    """One way to fit a model.

    Attributes
    ----------
    name : str
        The name of the public function.
    fit : callable
        It takes chains (scalar, draw) and the sd of each scalar. For a Gaussian model the
        chains are residuals divided by that sd. For any other they are the raw draws.
    min_length : int
        Shorter chains are left out.
    tile_width : int
        The most scalars to fit in one call.
    threaded : bool
        Whether several tiles may be fitted at once.
    needs_short_memory : bool
        Whether its standard errors hold only for d < 1/4.
    """

    name: str
    fit: Callable[[list[Floats], Floats], Fits]
    min_length: int = 3
    tile_width: int = 256
    threaded: bool = True
    needs_short_memory: bool = False


def parameter_names(model: Model) -> list[str]:
    """List a model's parameters."""
    return model.param_names if isinstance(model, GaussianModel) else list(model.bounds)


def _implied_tavc_and_mcse(
    model: Model, params: Floats, lengths: list[int]
) -> tuple[Floats, Floats]:
    """Give the TAVC and the MCSE that each row of parameters implies, where the model can tell."""
    if isinstance(model, GaussianModel):
        shapes = params[:, :-1]
        sigma = params[:, -1]
        # These two are for sigma = 1. The TAVC is the spectrum at frequency 0.
        unit_tavc = model.shape_spectrum(shapes, np.zeros(1))[:, 0]
        unit_variance = variance_of_mean(model.shape_acovf(shapes, max(lengths) - 1), lengths)
        return sigma**2 * unit_tavc, sigma * np.sqrt(unit_variance)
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


def _usual_mcse(tile: Tile, trend: Trend, min_length: int) -> Floats:
    """Give the default estimator's MCSE of the draws, or of their residuals from a trend."""
    if trend.is_constant or tile.faults.all() or max(tile.lengths) < min_length:
        return Estimator().of_rows(tile, tile.values).mcse
    residuals = [chain.T for chain in trend.residuals(tile, min_length)]
    return tile.sd * Estimator()(residuals).mcse


def fit_tile(tile: Tile, model: Model, method: Method, trend: Trend) -> Columns:
    """Fit the scalars of a tile that have no fault."""
    names = parameter_names(model)
    gaussian = isinstance(model, GaussianModel)

    faults = tile.faults.copy()
    if max(tile.lengths) < method.min_length:
        faults[faults == Fault.NONE] = Fault.TOO_FEW
    if not faults.all():
        chains = trend.residuals(tile, method.min_length)
        largest_residual = np.max([abs(chain).max(axis=1) for chain in chains], axis=0)
        faults[(faults == Fault.NONE) & (largest_residual < NO_RESIDUAL)] = Fault.NOT_POSITIVE
        if not gaussian:
            raw_chains = tile.split(tile.values)
            chains = [chain for chain in raw_chains if chain.shape[1] >= method.min_length]

    # Scalars with a fault keep these values.
    params = np.full((tile.width, len(names)), np.nan)
    se = params.copy()
    tavc = np.where(faults == Fault.CONSTANT, 0.0, np.nan)
    mcse = tavc.copy()
    converged = np.zeros(tile.width, bool)
    at_bound = np.zeros(tile.width, bool)

    usable = faults == Fault.NONE
    if usable.any():
        fits = method.fit([chain[usable] for chain in chains], tile.sd[usable])
        params[usable] = fits.params
        se[usable] = np.where(fits.at_bound[:, None], np.nan, fits.se)
        converged[usable] = fits.converged
        at_bound[usable] = fits.at_bound
        if gaussian:
            # The residuals were in units of the sd.
            sigma = names.index("sigma")
            params[:, sigma] *= tile.sd
            se[:, sigma] *= tile.sd
        tavc[usable], mcse[usable] = _implied_tavc_and_mcse(model, params[usable], tile.lengths)
    if method.needs_short_memory and isinstance(model, ARFIMA):
        d = params[:, names.index("d")]
        se[d >= LONG_MEMORY_LIMIT] = np.nan

    parameter_columns: Columns = {}
    for index, name in enumerate(names):
        parameter_columns[name] = params[:, index]
        parameter_columns[f"{name}_se"] = se[:, index]
    other_columns: Columns = {
        "tavc": tavc,
        "mcse": mcse,
        "converged": converged,
        "at_bound": at_bound,
        "mcse_usual": _usual_mcse(tile, trend, method.min_length),
        "faults": faults,
    }
    clashes = parameter_columns.keys() & other_columns.keys()
    if clashes:
        raise ValueError(f"A model's parameter cannot be named {min(clashes)!r}.")
    return parameter_columns | other_columns


def fit_columns(
    draws: Draws,
    method: Method,
    of_tile: Callable[[Tile], Columns],
    by_chain: bool,
    progressbar: bool,
) -> tuple[list[Columns], Report]:
    """Run a fit on every tile, showing progress. The caller gives the report's warning."""
    total = 0
    for variable in draws.variables:
        fits_per_scalar = len(variable.chains) if by_chain else 1
        total += variable.layout.size * fits_per_scalar
    progress = Progress(method.name, total, progressbar)

    def compute(chains: Chains) -> Columns:
        columns = of_tile(Tile(chains))
        progress.advance(chains[0].shape[1])
        return columns

    statistic = Statistic(compute, by_chain, widest=method.tile_width, threaded=method.threaded)
    results, report = evaluate(draws, statistic)
    for variable, columns in zip(draws.variables, results, strict=True):
        unfinished = ~columns["converged"] & (columns["faults"] == Fault.NONE)
        report.remark(variable.layout, "the fit did not converge", unfinished)
    return results, report


def fit_model(
    draws: Draws, model: Model, method: Method, trend: Trend, by_chain: bool, progressbar: bool
) -> ModelFit:
    """Fit every scalar, and label the result."""
    results, report = fit_columns(
        draws, method, lambda tile: fit_tile(tile, model, method, trend), by_chain, progressbar
    )
    for variable, columns in zip(draws.variables, results, strict=True):
        if method.needs_short_memory and isinstance(model, ARFIMA):
            problem = "d >= 1/4, where this estimator has no standard error (whittle has one)"
            report.remark(variable.layout, problem, columns["d"] >= LONG_MEMORY_LIMIT)
        too_small, too_large = _mcse_mismatch(columns["mcse"], columns["mcse_usual"])
        report.remark(variable.layout, MCSE_TOO_SMALL, too_small)
        report.remark(variable.layout, MCSE_TOO_LARGE, too_large)
    report.warn()

    def labelled(key: str) -> Result:
        return draws.wrap([columns[key] for columns in results], by_chain)

    names = parameter_names(model)
    return ModelFit(
        model=model,
        estimator=method.name,
        params={name: labelled(name) for name in names},
        se={name: labelled(f"{name}_se") for name in names},
        tavc=labelled("tavc"),
        mcse=labelled("mcse"),
        converged=labelled("converged"),
        at_bound=labelled("at_bound"),
        _table=as_table(draws, results, by_chain),
    )
