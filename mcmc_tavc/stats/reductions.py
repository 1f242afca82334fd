"""Running `tavc`, `mcse`, `ess` and `mean_ci` on any input.

These functions apply the draws' weights, and check for copied and stuck chains.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Result
from mcmc_tavc.data.layout import NO_AXES, Axes
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.reduce import reduce_draws
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.importance import Importance
from mcmc_tavc.estimators.repeats import Repeats
from mcmc_tavc.estimators.weighting import report_weights, weighting_of, widest_tile
from mcmc_tavc.problems.quick_look import check_chains


class _ChainByChain(Statistic):
    """A statistic by chain whose function gets all chains at once, to pair them with weights."""

    def __call__(self, chains: Chains) -> Columns:
        with np.errstate(all="ignore"):
            return self.of_chains(chains)


def _report_problems(draws: Draws, weighting: Repeats | Importance | None, report: Report) -> None:
    report_weights(report, weighting)
    check_chains(draws, report)


def reduce_mean(
    data: Data,
    selectors: Selectors,
    estimator: Estimator,
    read: Callable[[Estimate], Floats],
    by_chain: bool = False,
    after: Axes = NO_AXES,
) -> Result:
    """Estimate the mean of each scalar, and give the figure that ``read`` takes from that.

    ``after`` names the figure's own axes, which come last in the result.
    """

    def to_columns(estimate: Estimate) -> Columns:
        return {"value": read(estimate), "faults": estimate.faults}

    draws = select_draws(data, selectors, keep_lazy=True, weighted=True)
    weights = draws.weights
    if weights is None:
        weighting = None
        streams_with = estimator.name if estimator.streams else None
        statistic = Statistic(
            lambda chains: to_columns(estimator(chains)), by_chain, streams_with, to_columns
        )
    elif by_chain:
        weighting = weighting_of(weights, estimator)
        chain_weightings = [
            weighting_of(replace(weights, chains=[chain]), estimator) for chain in weights.chains
        ]

        def compute(chains: Chains) -> Columns:
            results = [
                to_columns(chain_weighting.estimate([chain], estimator))
                for chain_weighting, chain in zip(chain_weightings, chains, strict=True)
            ]
            return joined(results, np.stack, 0)

        statistic = _ChainByChain(compute, True, widest=min(map(widest_tile, chain_weightings)))
    else:
        pooled = weighting_of(weights, estimator)
        weighting = pooled
        statistic = Statistic(
            lambda chains: to_columns(pooled.estimate(chains, estimator)),
            widest=widest_tile(pooled),
        )
    report_problems = partial(_report_problems, draws, weighting)
    result: Result = reduce_draws(draws, statistic, after, report_problems)
    return result


def reduce_tiles(
    data: Data, selectors: Selectors, estimator: Estimator, compute: Callable[[Tile, int], Columns]
) -> Result:
    """Give a figure that running sums cannot give, such as one of ranks or quantiles.

    ``compute`` gets each tile, and the number of the run's draws that each of its draws stands
    for. That is 1 unless the repeat counts are huge; see `Repeats`.
    """
    draws = select_draws(data, selectors, keep_lazy=True, weighted=True)
    repeats = weighting_of(draws.weights, estimator) if draws.weights else None
    if isinstance(repeats, Importance):
        raise ValueError(
            "With importance weights, only method='mean' is available here. mt.summary gives "
            "the bulk and tail ESS, and the MCSE of the sd and of quantiles."
        )

    def of_chains(chains: Chains) -> Columns:
        if repeats is None:
            return compute(Tile(chains), 1)
        return compute(Tile(repeats.expand(chains)), repeats.stride)

    statistic = Statistic(of_chains, widest=widest_tile(repeats))
    result: Result = reduce_draws(
        draws, statistic, NO_AXES, partial(_report_problems, draws, repeats)
    )
    return result
