"""How `mcse` and its kin run on any input: with its weights, and a look at its chains."""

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
from mcmc_tavc.problems.chain_defects import check_chains


class _ChainByChain(Statistic):
    """A statistic that stacks its own results for each chain, since each has its weights."""

    def __call__(self, chains: Chains) -> Columns:
        with np.errstate(all="ignore"):
            return self.of_chains(chains)


def _remarks(draws: Draws, weighting: Repeats | Importance | None, report: Report) -> None:
    report_weights(report, weighting)
    check_chains(draws, report)


def of_mean(
    data: Data,
    selectors: Selectors,
    estimator: Estimator,
    read: Callable[[Estimate], Floats],
    by_chain: bool = False,
    after: Axes = NO_AXES,
) -> Result:
    """Give a figure that is ``read`` from the estimate for the mean."""

    def of_estimate(estimate: Estimate) -> Columns:
        return {"value": read(estimate), "faults": estimate.faults}

    draws = select_draws(data, selectors, keep_lazy=True, weighted=True)
    if (weights := draws.weights) is None:
        weighting, streams_with = None, estimator.name if estimator.streams else None
        statistic = Statistic(
            lambda chains: of_estimate(estimator(chains)), by_chain, streams_with, of_estimate
        )
    elif by_chain:
        weighting = weighting_of(weights, estimator)
        own = [weighting_of(replace(weights, chains=[each]), estimator) for each in weights.chains]

        def compute(chains: Chains) -> Columns:
            found = [w.estimate([chain], estimator) for w, chain in zip(own, chains, strict=True)]
            return joined(list(map(of_estimate, found)), np.stack, 0)

        statistic = _ChainByChain(compute, True, widest=min(map(widest_tile, own)))
    else:
        weighting = pooled = weighting_of(weights, estimator)
        statistic = Statistic(
            lambda chains: of_estimate(pooled.estimate(chains, estimator)),
            widest=widest_tile(pooled),
        )
    result: Result = reduce_draws(draws, statistic, after, partial(_remarks, draws, weighting))
    return result


def of_tiles(
    data: Data, selectors: Selectors, estimator: Estimator, compute: Callable[[Tile, int], Columns]
) -> Result:
    """Give a figure that needs the draws. ``compute`` also gets the stride of `Repeats`."""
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
    result: Result = reduce_draws(draws, statistic, NO_AXES, partial(_remarks, draws, repeats))
    return result
