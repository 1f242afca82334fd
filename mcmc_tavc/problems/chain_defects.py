"""Copied and stuck chains in a call's warning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Chains, Draws, Variable
from mcmc_tavc.engine.eager import evaluate_now
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.series.defects import Defects, find_defects

# A call that must stay fast looks at this many scalars, and at the rest only if one is at fault.
# Of long chains it takes fewer, down to one, to stay within this many values.
SAMPLED, SAMPLED_VALUES = 8, 400_000


def defect_column(defects: Defects, chains: Chains) -> np.ndarray:
    """Pack defects, found among the chains that are not empty, as (field, chain, scalar)."""
    started = np.array([index for index, chain in enumerate(chains) if len(chain)] or [0])
    sources = np.where(defects.copied_from < 0, -1, started[defects.copied_from])
    packed = np.array(list(vars(replace(defects, copied_from=sources)).values()))
    column = np.full((len(packed), len(chains), packed.shape[-1]), -1.0)
    column[:, started] = packed
    return column


def report_defects(report: Report, variables: Sequence[Variable], results: list[Columns]) -> None:
    """Name the scalars and the chains in each variable's column "defects"."""
    for variable, columns in zip(variables, results, strict=True):
        if not (columns["defects"] >= 0).any():
            continue
        defects = Defects(*columns["defects"])
        report.remark(
            variable.layout,
            f"{defects.describe_copies(variable.chain_names)}, so the ESS is too large and the "
            "MCSE too small; drop the copies, and give each chain its own seed",
            defects.copied,
        )
        report.remark(
            variable.layout,
            f"{defects.describe_sticking(variable.chain_names)} while others move, so the draws "
            "may misrepresent the posterior",
            defects.stuck,
        )


def _search(chains: Chains) -> Columns:
    started = [chain for chain in chains if len(chain)] or chains[:1]
    return {"defects": defect_column(find_defects(started), chains)}


def _sample(variables: list[Variable]) -> list[Chains]:
    """Take a few scalars of a few variables, joined where their chains are as long."""
    filled = [variable for variable in variables if variable.layout.size]
    draws = max((sum(map(len, variable.chains)) for variable in filled), default=0)
    count = min(max(SAMPLED_VALUES // max(draws, 1), 1), SAMPLED)
    chosen = filled[:: max(-(-len(filled) // count), 1)]
    alike: dict[tuple[int, ...], list[Chains]] = {}
    for variable in chosen:
        size = variable.layout.size
        for index in range(0, size, -(-size // (count // len(chosen)))):
            columns = variable.columns(index, index + 1)
            alike.setdefault(tuple(map(len, columns)), []).append(columns)
    return [
        [np.hstack(parts) if len(parts) > 1 else parts[0] for parts in zip(*group, strict=True)]
        for group in alike.values()
    ]


def check_chains(draws: Draws, report: Report) -> None:
    """Add copied and stuck chains to the report of a call that does not sort its draws."""
    statistic = Statistic(_search)
    if any((statistic(chains)["defects"] >= 0).any() for chains in _sample(draws.variables)):
        report_defects(report, draws.variables, evaluate_now(draws.variables, statistic))
