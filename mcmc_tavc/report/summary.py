"""The summary table of stored draws."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from mcmc_tavc.core.checks import check_choice, unknown
from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Variables
from mcmc_tavc.data.sampler_stats import SamplerStats, sampler_stats
from mcmc_tavc.data.selection import Names, Selectors, as_list
from mcmc_tavc.data.tavc_group import OTHER_DRAWS, RecordedRun
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.estimators.intervals import Interval
from mcmc_tavc.estimators.repeats import Repeats
from mcmc_tavc.estimators.weighting import report_weights, weighting_of, widest_tile
from mcmc_tavc.io.loading import load_draws
from mcmc_tavc.io.readable import Readable
from mcmc_tavc.problems import constants
from mcmc_tavc.problems.evidence import stored_evidence
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.reasons import reasons
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.problems.search import WARNED_OF, serious_findings
from mcmc_tavc.report.summary_columns import TileSummary
from mcmc_tavc.report.summary_table import SummaryTable

Kind = Literal["all", "stats", "diagnostics", "all_median", "stats_median", "diagnostics_median"]

_OF_MEAN = ("mcse_mean", "mcse_sd", "ess_bulk", "ess_tail", "r_hat", "tavc", "ess_mean")
_ERRORS_OF_ESS = ("ess_bulk_se", "ess_tail_se", "ess_mean_se")
_OF_MEDIAN = ("ess_median", "ess_tail", "r_hat", "mcse_median", "reliable", "reason")
# The columns of each kind. "{0}" and "{1}" stand for the names of the interval's bounds.
KINDS = {
    "all": (
        *("mean", "sd", *_OF_MEAN, *_ERRORS_OF_ESS, "reliable"),
        *("median", "{0}", "{1}", "mcse_median", "mcse_{0}", "mcse_{1}", "reason"),
    ),
    "stats": ("mean", "sd", "median", "{0}", "{1}"),
    "diagnostics": (*_OF_MEAN, *_ERRORS_OF_ESS, "reliable", "reason"),
    "all_median": ("median", "mad", "{0}", "{1}", *_OF_MEDIAN),
    "stats_median": ("median", "mad", "{0}", "{1}"),
    "diagnostics_median": _OF_MEDIAN,
}


@dataclass(frozen=True)
class Summarised:
    """Draws with all their figures, and what the call has to warn of so far."""

    run: StoredRun
    interval: Interval
    report: Report

    def table(self, findings: Sequence[Finding], kind: str = "all") -> SummaryTable:
        """Make the table, in which the serious ones of the ``findings`` mark their rows."""
        columns = dict(constants.with_errors_of_events(self.run, self.run.figures))
        for prefix in ("", "mcse_"):
            names = [prefix + name for name in self.interval.names]
            columns.update(zip(names, columns.pop(prefix + "bounds"), strict=True))
        columns["reason"] = reasons(self.run, findings)
        columns["reliable"] = np.array([not reason for reason in columns["reason"]], bool)

        shown = [name.format(*self.interval.names) for name in KINDS[kind]]
        # A table that shows only some columns needs the others to round them.
        every_name = [name.format(*self.interval.names) for name in KINDS["all"]]
        names = list(dict.fromkeys([*every_name, *shown]))
        labels = self.run.labels()
        return SummaryTable.of(pd.DataFrame({name: columns[name] for name in names}, labels), shown)


def _evaluate(
    draws: Draws, compute: TileSummary, circular: Sequence[Hashable]
) -> tuple[list[Columns], Report]:
    """Compute the columns of every variable. Angles get a pass of their own."""
    widest = widest_tile(compute.weighting)
    if not circular:
        return evaluate(draws, Statistic(compute, widest=widest))
    if isinstance(compute.weighting, Importance):
        raise ValueError("Circular variables cannot be summarised with importance weights.")
    by_name = {}
    report = Report(draws.notes)
    for are_angles in (False, True):
        chosen = [each for each in draws.variables if (each.layout.name in circular) == are_angles]
        if chosen:
            statistic = Statistic(replace(compute, circular=are_angles), widest=widest)
            results, _ = evaluate(replace(draws, variables=chosen), statistic)
            for variable, columns in zip(chosen, results, strict=True):
                by_name[variable.layout.name] = columns
                report.add(variable.layout, columns["faults"])
    return [by_name[variable.layout.name] for variable in draws.variables], report


def summarise(
    draws: Draws,
    stats: SamplerStats,
    estimator: Estimator | None = None,
    interval: Interval | None = None,
    with_mad: bool = False,
    circular: Sequence[Hashable] = (),
) -> Summarised:
    """Compute the figures of draws that are already selected."""
    estimator = estimator or Estimator()
    interval = interval or Interval()
    weighting = weighting_of(draws.weights, estimator) if draws.weights else None
    compute = TileSummary(estimator, interval, weighting, with_mad=with_mad)
    results, report = _evaluate(draws, compute, circular)
    report_weights(report, weighting)
    repeats = weighting if isinstance(weighting, Repeats) else None
    return Summarised(StoredRun.of(draws, joined(results), stats, repeats), interval, report)


def _decimals(round_to: object) -> int | None:
    if isinstance(round_to, Integral) and not isinstance(round_to, bool):
        return int(round_to)
    if round_to is None or (isinstance(round_to, str) and round_to.lower() in ("none", "auto")):
        return None
    raise ValueError(f"round_to must be a number of decimals, 'auto' or 'none', not {round_to!r}.")


def summary(
    data: Data | Readable,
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
    sample_stats: Variables | None = None,
    **selectors: Unpack[Selectors],
) -> SummaryTable:
    """Tabulate estimates, credible intervals, their Monte Carlo errors and diagnostics.

    The ESS and R-hat are those of Vehtari et al. (2021), Bayesian Analysis 16, 667.

    Parameters
    ----------
    data : draws, path, DataFrame or a sampler's result
        The draws, as in `mcse`, or anything that `read_draws` takes.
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
    sample_stats : Dataset or dict, optional
        The sampler's statistics, if ``data`` has no such group. They show a funnel or divergences.
    estimator, window, order, **selectors
        As in `mcse`.

    Returns
    -------
    DataFrame
        A row per scalar, labelled as by ArviZ. The interval's bounds are named like
        ``eti89_lb`` and ``eti89_ub``. Each estimate has its error in a column starting with
        ``mcse_``, and each ESS in one ending in ``_se``. ``reliable`` is False if an ESS is
        missing, is under 100 or is not known within a factor of two, if R-hat exceeds 1.01, or
        if `diagnose` would find a serious problem; ``reason`` says which. Printed, the table
        shows its main columns, with the digits that their errors support. Its method
        ``formatted`` gives those as text, for ``to_latex``, ``to_markdown`` and ``to_csv``.

    Warns
    -----
    TAVCWarning
        As `mcse` does, if burn-in is left in, and if the group ``tavc`` describes other draws.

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
    chosen_estimator = Estimator(estimator, window, order)
    decimals = _decimals(round_to)
    interval = Interval.checked(ci_prob, ci_kind, hdi_prob)
    circular = [] if circ_var_names is None else as_list(circ_var_names)
    data, selectors = load_draws(data, selectors)
    draws = select_draws(data, selectors, keep_lazy=not circular, weighted=True)
    for name in circular:
        if name not in draws.available:
            raise unknown("circular variable", name, draws.available)
    stats = sampler_stats(data, sample_stats, selectors)

    with_mad = "mad" in KINDS[kind]
    summarised = summarise(draws, stats, chosen_estimator, interval, with_mad, circular)
    recorded = RecordedRun.of(data, selectors.get("group", "posterior"))
    run = stored_evidence(summarised.run, data, sample_stats, selectors, recorded)
    summarised = replace(summarised, run=run)
    findings = serious_findings(run)
    table = summarised.table(findings, kind)

    report = summarised.report
    constants.excuse(run, run.figures, report)
    for finding in findings:
        # Draws that are all constant have their own sentence in the report already.
        if finding.problem in WARNED_OF and run.varying.any():
            run.add_to_warning(finding, report)
    if recorded is not None and recorded.describes_other_draws(run.shapes):
        report.note(OTHER_DRAWS)
    report.warn()
    return table if decimals is None else table.round(decimals)
