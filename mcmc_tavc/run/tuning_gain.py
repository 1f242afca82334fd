"""Telling the user of a run without ``tune="auto"`` that it would have cost far less with it."""

import numpy as np

from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.problems.correlated import NOTABLE_GAIN
from mcmc_tavc.run.tuning import FIRST_TUNE, MAX_DENSE_DIMENSION
from mcmc_tavc.series.correlation import BEST_GRADIENTS_PER_ESS, find_correlation

# A tuning draw of "auto" costs about this many times the gradients of a later draw.
TUNING_DRAW_COST = 2.0
# With a perfect metric, a draw still takes about this many gradients.
LEAST_STEPS = BEST_GRADIENTS_PER_ESS


def gain_of_auto(state: MonitorState, kept: KeptDraws, gradients: int) -> float:
    """Estimate the factor by which "auto" would have lowered these ``gradients`` of a whole run.

    It would take as many draws, after its own short tuning. Each draw would be cheaper by the
    gain of a dense metric.
    """
    assert state.scalars is not None
    steps = state.sampler_stats().steps_per_draw
    iterations = state.total_draws + len(state.chains) * FIRST_TUNE * TUNING_DRAW_COST
    if not steps > 0 or gradients < NOTABLE_GAIN * iterations * min(steps, LEAST_STEPS):
        return 1.0

    metric_gain = 1.0
    ess = np.fmin.reduce(state.estimates().columns()["ess_mean"], initial=np.inf)
    if state.scalars.size <= MAX_DENSE_DIMENSION and np.isfinite(ess):
        sizes = [layout.size for layout in state.scalars.layouts]
        variables = np.repeat(np.arange(len(sizes)), sizes)
        chains = kept.columns(np.arange(state.scalars.size))
        metric_gain = find_correlation(chains, variables, ess, steps * state.total_draws).gain
    cheaper_steps = max(steps / metric_gain, min(steps, LEAST_STEPS))
    return float(gradients / (iterations * cheaper_steps))


def advice_on_auto(gain: float) -> list[str]:
    """Give the line for the display, or no line if the gain is small."""
    if gain < NOTABLE_GAIN:
        return []
    return [f'With tune="auto", this run would have been about {gain:,.0f} times as cheap.']
