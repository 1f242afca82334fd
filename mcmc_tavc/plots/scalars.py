"""Single scalars picked out of the draws, the worst first when there are too many."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.estimators.estimator import Estimator


@dataclass(frozen=True)
class Scalar:
    """One element of a variable. Its ``chains`` are (draw, 1), or empty if they were not kept."""

    layout: Layout
    index: int
    chains: Chains
    fault: Fault = Fault.NONE
    chain_names: tuple[Any, ...] = ()

    @property
    def label(self) -> str:
        """ArviZ's row label."""
        return self.layout.label(self.index)

    @property
    def data(self) -> dict[str, Any]:
        """The draws as an input of the public functions."""
        return {self.label: [chain[:, 0] for chain in self.chains]}


def lowest_ess(ess: Floats, limit: int | None, report: Report) -> NDArray[np.intp]:
    """Give all positions in order, or those of the lowest ESS if there are more than ``limit``."""
    if not len(ess):
        raise ValueError("The selection holds no scalar.")
    if limit is None or len(ess) <= limit:
        return np.arange(len(ess))
    report.note(
        f"Showing the {limit} of {len(ess):,} scalars with the lowest ESS. Choose others with "
        "var_names and coords, or raise rcParams['plot.max_subplots']."
    )
    return np.argsort(ess, kind="stable")[:limit]


def _ess(chains: Chains) -> Columns:
    estimate = Estimator()(chains)
    return {"ess": estimate.ess, "faults": estimate.faults}


def pick_scalars(draws: Draws, limit: int | None) -> list[Scalar]:
    """Pick at most ``limit`` scalars, and warn of what is left out or degenerate."""
    results, report = evaluate(draws, Statistic(_ess))
    places = [
        (variable, columns, index)
        for variable, columns in zip(draws.variables, results, strict=True)
        for index in range(variable.layout.size)
    ]
    ess = np.concatenate([columns["ess"] for columns in results])
    picked = []
    for position in lowest_ess(ess, limit, report):
        variable, columns, index = places[position]
        chains = variable.columns(index, index + 1)
        fault = Fault(columns["faults"][index])
        picked.append(Scalar(variable.layout, index, chains, fault, variable.chain_names))
    report.warn()
    return picked
