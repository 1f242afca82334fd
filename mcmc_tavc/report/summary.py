"""The summary table of stored draws."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from mcmc_tavc.core.checks import check_choice, unknown
from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Names, Selectors, as_list
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.estimators.convergence import Concern, reason
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.estimators.intervals import Interval
from mcmc_tavc.estimators.weighting import report_weights, weighting_of, widest_tile
from mcmc_tavc.problems.chain_defects import report_defects
from mcmc_tavc.report.summary_columns import TileSummary
from mcmc_tavc.report.summary_table import SummaryTable

Kind = Literal["all", "stats", "diagnostics", "all_median", "stats_median", "diagnostics_median"]

_ERRORS = ("mcse_mean", "mcse_sd", "ess_bulk", "ess_tail", "r_hat", "tavc", "ess_mean")
_ERRORS_OF_ESS = ("ess_bulk_se", "ess_tail_se", "ess_mean_se")
_OF_MEDIAN = ("ess_median", "ess_tail", "r_hat", "mcse_median", "reliable", "reason")
# "{0}" and "{1}" stand for the names of the interval's bounds.
KINDS = {
    "all": (
        *("mean", "sd", *_ERRORS, *_ERRORS_OF_ESS, "reliable"),
        *("median", "{0}", "{1}", "mcse_median", "mcse_{0}", "mcse_{1}", "reason"),
    ),
    "stats": ("mean", "sd", "median", "{0}", "{1}"),
    "diagnostics": (*_ERRORS, *_ERRORS_OF_ESS, "reliable", "reason"),
    "all_median": ("median", "mad", "{0}", "{1}", *_OF_MEDIAN),
    "stats_median": ("median", "mad", "{0}", "{1}"),
    "diagnostics_median": _OF_MEDIAN,
}
START_DIFFERS = (
    "the first draws plainly differ from the rest, so burn-in seems to be left in; "
    "mt.burn_in, or --burn-in auto, finds how many to drop"
)


def _evaluate(
    draws: Draws, compute: TileSummary, circular: list[Hashable]
) -> tuple[list[Columns], Report]:
    """Compute the columns of every variable, those of angles in a pass of their own."""
    widest = widest_tile(compute.weighting)
    if not circular:
        return evaluate(draws, Statistic(compute, widest=widest))
    if isinstance(compute.weighting, Importance):
        raise ValueError("Circular variables cannot be summarised with importance weights.")
    found, report = {}, Report(draws.notes)
    for angles in (False, True):
        if chosen := [v for v in draws.variables if (v.layout.name in circular) == angles]:
            statistic = Statistic(replace(compute, circular=angles), widest=widest)
            results, _ = evaluate(replace(draws, variables=chosen), statistic)
            for variable, columns in zip(chosen, results, strict=True):
                found[variable.layout.name] = columns
                report.add(variable.layout, columns["faults"])
    return [found[variable.layout.name] for variable in draws.variables], report


def _table(draws: Draws, results: list[Columns], interval: Interval) -> pd.DataFrame:
    figures = {
        name: np.concatenate([columns[name] for columns in results], axis=-1)
        for name in results[0]
        if name not in ("faults", "defects", "start_differs")
    }
    for prefix in ("", "mcse_"):
        names = [prefix + name for name in interval.names]
        figures.update(zip(names, figures.pop(prefix + "bounds"), strict=True))
    # A block of a Dask array that proves to end in NaN has lost its concerns.
    concerns = np.nan_to_num(figures.pop("concerns"), nan=Concern.NON_FINITE).astype(np.int64)
    layouts = [variable.layout for variable in draws.variables]
    doubtful = np.repeat(
        [v.axes_in_doubt for v in draws.variables], [each.size for each in layouts]
    )
    concerns[doubtful] |= Concern.AXES
    return pd.DataFrame(
        {**figures, "reliable": concerns == 0, "reason": list(map(reason, concerns.tolist()))},
        index=[label for layout in layouts for label in layout.labels()],
    )


def summarise(
    draws: Draws,
    estimator: Estimator | None = None,
    interval: Interval | None = None,
    kind: str = "all",
    circular: list[Hashable] | None = None,
) -> tuple[SummaryTable, Report]:
    """Summarise draws that are already selected. The caller gives the report's warning."""
    estimator, interval = estimator or Estimator(), interval or Interval()
    weighting = weighting_of(draws.weights, estimator) if draws.weights else None
    compute = TileSummary(estimator, interval, weighting, with_mad="mad" in KINDS[kind])
    results, report = _evaluate(draws, compute, circular or [])
    report_weights(report, weighting)
    report_defects(report, draws.variables, results)
    for variable, columns in zip(draws.variables, results, strict=True):
        report.remark(variable.layout, START_DIFFERS, columns["start_differs"])
    names = [name.format(*interval.names) for name in KINDS[kind]]
    return SummaryTable.of(_table(draws, results, interval), names), report


def _decimals(round_to: object) -> int | None:
    if isinstance(round_to, Integral) and not isinstance(round_to, bool):
        return int(round_to)
    if round_to is None or (isinstance(round_to, str) and round_to.lower() in ("none", "auto")):
        return None
    raise ValueError(f"round_to must be a number of decimals, 'auto' or 'none', not {round_to!r}.")


def summary(
    data: Data,
    kind: Kind = "all",
    ci_prob: float | None = None,
    ci_kind: Literal["eti", "hdi"] | None = None,
    round_to: int | str | None = None,
    *,
    hdi_prob: float | None = None,
    circ_var_names: Names = None,
    estimator: str = "multiscale",
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> pd.DataFrame:
    """Tabulate estimates, credible intervals, their Monte Carlo errors and diagnostics.

    The ESS and R-hat are those of Vehtari et al. (2021), Bayesian Analysis 16, 667.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, DataArray, dict, array or list of arrays
        The draws, as in `mcse`.
    kind : {"all", "stats", "diagnostics", "all_median", "stats_median", "diagnostics_median"}
        Which columns to give, as in ArviZ 1: the estimates, the diagnostics, or both.
    ci_prob : float, optional
        The probability of the credible interval; 0.89 by default.
    ci_kind : {"eti", "hdi"}, optional
        The equal-tailed interval, which is the default, or the shortest one.
    round_to : int or {"auto", "none"}, optional
        Round the table's values to this many decimals. Otherwise they keep all their digits.
    hdi_prob : float, optional
        ArviZ 0.23's way to say ``ci_kind="hdi"`` with this ``ci_prob``.
    circ_var_names : str or list of str, optional
        Variables that are angles in radians. Their results lie from -π to π, so an interval
        that crosses π has its lower bound above its upper one.
    estimator, window, order, **selectors
        As in `mcse`.

    Returns
    -------
    DataFrame
        A row per scalar, labelled as by ArviZ. The interval's bounds are named like
        ``eti89_lb`` and ``eti89_ub``. Each estimate has its error in a column starting with
        ``mcse_``, and each ESS in one ending in ``_se``. ``reliable`` is False if an ESS is
        missing, is under 100 or is not known within a factor of two, if R-hat exceeds 1.01, or
        if a chain is copied or stuck; ``reason`` says which. Printed, the table shows its main
        columns, with the digits that their errors support.

    Warns
    -----
    TAVCWarning
        As `mcse` does, and if the start of the run plainly differs from the rest.

    Examples
    --------
    >>> theta = np.random.default_rng(0).normal(size=(4, 25_000, 2))
    >>> table = mt.summary({"theta": theta + [5, 10]}, ci_prob=0.95)
    >>> table[["mean", "eti95_lb", "eti95_ub", "reliable"]].round(1)
              mean  eti95_lb  eti95_ub  reliable
    theta[0]   5.0       3.0       7.0      True
    theta[1]  10.0       8.0      12.0      True
    """
    check_choice("kind", kind, KINDS)
    chosen, decimals = Estimator(estimator, window, order), _decimals(round_to)
    interval = Interval.checked(ci_prob, ci_kind, hdi_prob)
    circular = [] if circ_var_names is None else as_list(circ_var_names)
    draws = select_draws(data, selectors, keep_lazy=not circular, weighted=True)
    for name in circular:
        if name not in draws.available:
            raise unknown("circular variable", name, draws.available)
    table, report = summarise(draws, chosen, interval, kind, circular)
    report.warn()
    return table if decimals is None else table.round(decimals)
