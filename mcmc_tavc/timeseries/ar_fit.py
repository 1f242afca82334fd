"""Autoregressive fits of stored draws."""

from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Result
from mcmc_tavc.data.layout import Axes
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.table import as_table
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import check_fits
from mcmc_tavc.series.ar import CRITERIA, YuleWalker, default_max_order
from mcmc_tavc.timeseries.lags import note_short
from mcmc_tavc.timeseries.printed_fit import printed_fit, with_error

# The printed table has room for this many coefficients.
LAGS_PRINTED = 3


@dataclass(frozen=True)
class ARFit:
    """Yule-Walker fits, each attribute labelled like the input. It prints as a small table.

    Attributes
    ----------
    order : Dataset, DataArray or ndarray
        The number of coefficients; 0 where nothing could be fitted.
    coef : Dataset, DataArray or ndarray (lag, ...)
        Coefficients at lags 1 to the highest order; 0 beyond a scalar's own order.
    se : Dataset, DataArray or ndarray (lag, ...)
        Their standard errors; NaN beyond a scalar's own order.
    roots : Dataset, DataArray or ndarray (root, ...)
        Roots of z^p - phi_1 z^(p-1) - ... - phi_p, largest first. Near 1 means slow mixing.
    sigma2 : Dataset, DataArray or ndarray
        The innovation variance.
    tavc : Dataset, DataArray or ndarray
        sigma2 / (1 - sum of phi)^2.
    residuals : Dataset, DataArray or ndarray (chain, draw, ...)
        One-step errors. The first ``order`` are scaled to the variance of the rest.
    """

    order: Result
    coef: Result
    se: Result
    roots: Result
    sigma2: Result
    tavc: Result
    residuals: Result
    # A fit that the first release pickled has no table.
    _table: pd.DataFrame | None = field(default=None, compare=False)

    def summary(self) -> pd.DataFrame:
        """Give a row per scalar: order, coefficients, the largest root's size, sigma2 and TAVC."""
        if self._table is None:
            raise ValueError("This fit was saved without its table; read its attributes instead.")
        return self._table.copy()

    def __repr__(self) -> str:
        if self._table is None:
            return f"ARFit(order={self.order!r}, tavc={self.tavc!r})"
        title = "Yule-Walker fit of AR models"
        if self._table["order"].max() > LAGS_PRINTED:
            title += f" (the first {LAGS_PRINTED} coefficients)"
        return printed_fit(title, self._table, _cells)


def _cells(row: pd.Series) -> dict[str, str]:
    """Write one row of the printed table."""
    order = int(row["order"])
    cells = {"order": str(order)}
    for lag in range(1, LAGS_PRINTED + 1):
        name = f"phi{lag}"
        cells[name] = with_error(row[name], row[f"{name}_se"]) if lag <= order else ""
    for name in ("max_root", "sigma2", "tavc"):
        cells[name] = f"{row[name]:.3g}"
    return cells


def _table_columns(columns: Columns, highest_order: int) -> Columns:
    """Give the columns of `ARFit.summary`, with one for each coefficient."""
    table = {"order": columns["order"]}
    for index in range(highest_order):
        table[f"phi{index + 1}"] = columns["coef"][..., index, :]
        table[f"phi{index + 1}_se"] = columns["se"][..., index, :]
    largest = np.nan_to_num(abs(columns["roots"])).max(axis=-2, initial=0)
    table["max_root"] = np.where(columns["faults"] == Fault.NONE, largest, np.nan)
    return {**table, "sigma2": columns["sigma2"], "tavc": columns["tavc"]}


def fit_ar(
    data: Data,
    order: int | None = None,
    criterion: str = "aic",
    max_order: int | None = None,
    by_chain: bool = False,
    **selectors: Unpack[Selectors],
) -> ARFit:
    """Fit autoregressions by Yule-Walker.

    The model is x_t = phi_1 x_(t-1) + ... + phi_p x_(t-p) + e_t, for draws x less their mean.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    order : int, optional
        Chosen for each scalar by ``criterion`` unless given.
    criterion : {"aic", "bic"}
        The information criterion that chooses the order. BIC prefers lower ones.
    max_order : int, optional
        The highest order tried: 10 log10(n) by default, and at most n / 4.
    by_chain : bool
        Fit each chain about its own mean. By default chains are pooled about their common one.

    Returns
    -------
    ARFit
        With ``order``, ``coef``, ``se``, ``roots``, ``sigma2``, ``tavc`` and ``residuals``.

    Examples
    --------
    >>> draws = mt.ARMA(2, 0).simulate({"phi1": 1.2, "phi2": -0.6}, (4, 20_000), seed=0)
    >>> fit = mt.fit_ar(draws, criterion="bic")
    >>> int(fit.order), fit.coef.round(1)
    (2, array([ 1.2, -0.6]))
    """
    check_choice("criterion", criterion, CRITERIA)
    draws = select_draws(data, selectors)
    note_short(draws)
    longest = draws.longest
    for what, value in (("order", order), ("max_order", max_order)):
        if value is not None:
            check_fits(what, check_count(what, value), longest)
    if order is not None:
        max_lags = order
    elif max_order is not None:
        max_lags = max_order
    else:
        max_lags = default_max_order(longest)

    def padded(values: NDArray[Any], filler: float) -> NDArray[Any]:
        """Turn (scalar, lag) into (lag, scalar), with the same number of lags for all tiles."""
        missing_lags = max_lags - values.shape[1]
        return np.pad(values.T, [(0, missing_lags), (0, 0)], constant_values=filler)

    def compute(chains: Chains) -> Columns:
        tile = Tile(chains)
        fit = YuleWalker.fit(tile.split(tile.standard), order, criterion, max_order)
        variance = np.where(tile.faults == Fault.CONSTANT, 0, tile.masked(tile.variance))
        rows = np.concatenate([fit.residuals(chain) for chain in tile.split(tile.standard)], axis=1)
        residuals = np.full((len(chains), longest, tile.width), np.nan)
        # The tile leaves out empty chains.
        filled = [index for index, chain in enumerate(chains) if len(chain)]
        for index, chain in zip(filled, tile.as_chains(rows), strict=False):
            residuals[index, : len(chain)] = tile.masked(chain * tile.sd)
        return {
            "order": np.where(tile.faults == 0, fit.order, 0),
            "coef": tile.masked(padded(fit.coef, 0)),
            "se": tile.masked(padded(fit.standard_errors(), np.nan)),
            "roots": tile.masked(padded(fit.roots(), np.nan)),
            "sigma2": np.where(variance == 0, 0, fit.sigma2 * variance),
            "tavc": np.where(variance == 0, 0, fit.tavc * variance),
            "residuals": residuals[0] if by_chain else residuals,
            "faults": tile.faults,
        }

    results, report = evaluate(draws, Statistic(compute, by_chain))
    report.warn()
    orders = [int(columns["order"].max(initial=0)) for columns in results]
    highest_order = max(order or 0, *orders)

    def labelled(key: str) -> Result:
        return draws.wrap([columns[key] for columns in results], by_chain)

    def labelled_along(key: str, dim: str) -> Result:
        axes: Axes = {dim: np.arange(1, highest_order + 1)}
        return draws.wrap(
            [columns[key][..., :highest_order, :] for columns in results], by_chain, axes
        )

    residuals = [columns["residuals"] for columns in results]
    tables = [_table_columns(columns, highest_order) for columns in results]
    return ARFit(
        order=labelled("order"),
        coef=labelled_along("coef", "lag"),
        se=labelled_along("se", "lag"),
        roots=labelled_along("roots", "root"),
        sigma2=labelled("sigma2"),
        tavc=labelled("tavc"),
        residuals=draws.wrap(residuals, True, {"draw": np.arange(longest)}),
        _table=as_table(draws, tables, by_chain),
    )
