"""The table that a watch ends with."""

import pandas as pd

from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.monitor import examination
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.problems import search
from mcmc_tavc.report.reasons import reasons
from mcmc_tavc.report.summary import summarise


def summary_table(judge: Judge, kept: KeptDraws, selector: str) -> pd.DataFrame:
    """Give a monitor's summary, with the ``reason`` that `summary` gives for each row."""
    state = judge.state
    assert state.scalars is not None
    stored = examination.stored_run(state, kept, {}, selector)
    summarised = summarise(stored.draws, stored.stats, Estimator(state.estimator))
    findings = search.serious_findings(summarised.run)
    if kept.stride > 1 and not search.explains_the_rest(findings):
        # The running sums have seen the draws that were thinned out too.
        in_sums = search.findings_in_sums(examination.streamed_run(state, selector))
        findings = examination.combined([f for f in in_sums if f.problem.serious], findings)

    table = pd.DataFrame(judge.columns(), index=state.scalars.labels())
    table["reason"] = reasons(summarised.run.figures, findings)
    table["reliable"] = table["reason"] == ""
    return table
