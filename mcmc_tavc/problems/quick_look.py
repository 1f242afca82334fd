"""A quick look for copied and stuck chains, for calls such as `mcse` that sort no draws."""

import numpy as np

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Chains, Draws, Variable
from mcmc_tavc.engine.eager import evaluate_now
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.problems import identical_chains, stuck_chain
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.series.copies import count_copied_draws

# The quick look takes this many scalars, and the rest only if one of these is at fault.
SAMPLED_SCALARS = 8
# Of long chains it takes fewer scalars, down to one, to stay within this many values.
SAMPLED_VALUES = 400_000


def _started(chains: Chains) -> Chains:
    return [chain for chain in chains if len(chain)] or chains[:1]


def _figures(chains: Chains) -> Columns:
    return identical_chains.figures(_started(chains)) | stuck_chain.figures(_started(chains))


@np.errstate(all="ignore")
def _has_a_fault(chains: Chains) -> bool:
    started = _started(chains)
    copied_draws = count_copied_draws(started, identical_chains.shortest_copy)
    stuck_draws = stuck_chain.figures(started)["stuck_draws"]
    return bool(np.count_nonzero(copied_draws) or np.count_nonzero(stuck_draws))


def _sample_of_scalars(variables: list[Variable]) -> list[Chains]:
    """Take a few scalars of a few variables. Those whose chains are equally long are joined."""
    variables = [variable for variable in variables if variable.layout.size]
    if not variables:
        return []
    draws = max(sum(map(len, variable.chains)) for variable in variables)
    count = min(max(SAMPLED_VALUES // max(draws, 1), 1), SAMPLED_SCALARS)
    chosen = variables[:: -(-len(variables) // count)]
    count_each = count // len(chosen)

    by_lengths: dict[tuple[int, ...], list[Chains]] = {}
    for variable in chosen:
        size = variable.layout.size
        step = -(-size // count_each)
        chains = variable.columns(0, size, step)
        by_lengths.setdefault(tuple(map(len, chains)), []).append(chains)
    return [
        [np.hstack(parts) if len(parts) > 1 else parts[0] for parts in zip(*scalars, strict=True)]
        for scalars in by_lengths.values()
    ]


def check_chains(draws: Draws, report: Report) -> None:
    """Add copied and stuck chains to the report of a call."""
    if not any(map(_has_a_fault, _sample_of_scalars(draws.variables))):
        return
    figures = joined(evaluate_now(draws.variables, Statistic(_figures)))
    run = StoredRun.of(draws, figures)
    for finding in (identical_chains.find(run), stuck_chain.find(run)):
        if finding is not None:
            run.add_to_warning(finding, report)
