"""Run a statistic over every selected scalar, in memory or on Dask."""

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.engine.eager import evaluate_now
from mcmc_tavc.engine.statistic import Columns, Statistic


def evaluate(draws: Draws, statistic: Statistic) -> tuple[list[Columns], Report]:
    """Compute a statistic of every variable. The caller gives the report's warning."""
    if draws.lazy:
        from mcmc_tavc.engine.lazy import evaluate_later

        results, report = evaluate_later(draws, statistic).compute()
        return results, report
    results = evaluate_now(draws.variables, statistic, may_switch=True)
    report = Report(draws.notes)
    for variable, columns in zip(draws.variables, results, strict=True):
        report.add(variable.layout, columns["faults"])
    return results, report
