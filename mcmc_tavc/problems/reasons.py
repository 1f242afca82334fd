"""Why a row of a summary is not reliable, with causes before their symptoms."""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.estimate import RELIABLE_ESS, RELIABLE_RHAT
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.problems import angle, constants, too_few_draws
from mcmc_tavc.problems.finding import Finding, Mask
from mcmc_tavc.problems.run import StoredRun


def _reasons_of_precision(figures: Columns) -> dict[str, Mask]:
    least_ess = np.fmin.reduce([figures[f"ess_{kind}"] for kind in ("mean", "bulk", "tail")])
    low_ess = least_ess < RELIABLE_ESS
    return {
        f"R-hat above {RELIABLE_RHAT}": figures["r_hat"] > RELIABLE_RHAT,
        f"ESS under {RELIABLE_ESS}": low_ess,
        "ESS not known within a factor of two": (figures["uncertain_ess"] == 1) & ~low_ess,
    }


def reasons(run: StoredRun, findings: Sequence[Finding]) -> list[str]:
    """Give each scalar's reasons, joined by semicolons. A reliable scalar gets an empty string."""
    figures = run.figures
    fault = figures["fault"]
    is_constant = fault == Fault.CONSTANT
    marked_by_reason: dict[str, Mask] = {
        too_few_draws.TOO_SHORT.brief: fault == Fault.TOO_FEW,
        "constant": is_constant,
    }
    for finding in findings:
        if finding.problem.serious or finding.problem == angle.WRAPS:
            marked_by_reason[finding.problem.brief] = finding.affected(len(fault)) & ~is_constant

    if run.draws.from_nested_sampling:
        marked_by_reason["nested sampling is not a Markov chain"] = ~is_constant
    else:
        marked_by_reason |= _reasons_of_precision(figures)
    unexplained = ~np.any(list(marked_by_reason.values()), axis=0)
    marked_by_reason["no estimate of an ESS"] = unexplained & (figures["enough_draws"] != 1)

    texts = np.full(len(fault), "", object)
    for reason, marked in marked_by_reason.items():
        if marked.any():
            texts[marked & (texts != "")] += "; "
            texts[marked] += reason
    texts[constants.by_construction(run, figures)] = ""
    return list(texts)
