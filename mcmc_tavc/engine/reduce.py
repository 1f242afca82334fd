"""A statistic's one value for each scalar, in the caller's kind of container."""

from collections.abc import Callable
from typing import Any

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.draws import Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.layout import NO_AXES, Axes
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Statistic


def reduce(data: Data, selectors: Selectors, statistic: Statistic, after: Axes = NO_AXES) -> Any:
    """Give the statistic's column "value", with the extra axes ``after``. Dask input stays lazy."""
    return reduce_draws(select_draws(data, selectors, keep_lazy=True), statistic, after)


def reduce_draws(
    draws: Draws,
    statistic: Statistic,
    after: Axes = NO_AXES,
    add_remarks: Callable[[Report], None] | None = None,
) -> Any:
    """Do as `reduce` for selected draws. ``add_remarks`` is called only for draws in memory."""
    if draws.lazy:
        from mcmc_tavc.engine.lazy import lazy_values

        extra_sizes = tuple(len(labels) for labels in after.values())
        values = lazy_values(draws, statistic, extra_sizes)
    else:
        results, report = evaluate(draws, statistic)
        if add_remarks:
            add_remarks(report)
        report.warn()
        values = [columns["value"] for columns in results]
    return draws.wrap(values, statistic.by_chain, after=after)
