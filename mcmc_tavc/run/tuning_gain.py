"""Telling the user of a run without ``tune="auto"`` that it would have cost far less with it."""

import numpy as np

from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.problems.correlated import NOTABLE_GAIN
from mcmc_tavc.run.remedies import FIRST_TUNE, MAX_DENSE_DIMENSION
from mcmc_tavc.series.correlation import BEST_GRADIENTS_PER_ESS, find_correlation

# A tuning draw of "auto" costs about this many times the gradients of a later draw.
TUNING_DRAW_COST = 2.0
# With a perfect metric, a draw still takes about this many gradients.
LEAST_STEPS = BEST_GRADIENTS_PER_ESS
# R-hat and the tails seldom let a run stop before each chain has this many draws.
SHORTEST_USUAL_RUN = 250


def gain_of_auto(state: MonitorState, kept: KeptDraws, gradients: int) -> float:
    """Estimate the factor by which "auto" would have lowered these ``gradients`` of a whole run.

    The gain of a dense metric makes both its short tuning and its draws cheaper. The draws cannot
    cost less than those of the shortest usual run.
    """
    assert state.scalars is not None
    steps = state.sampler_stats().steps_per_draw
    chains = len(state.chains)
    tuning_iterations = chains * FIRST_TUNE * TUNING_DRAW_COST
    least_steps = min(steps, LEAST_STEPS)
    if not steps > 0 or gradients < NOTABLE_GAIN * tuning_iterations * least_steps:
        return 1.0

    of_draws = steps * state.total_draws
    metric_gain = 1.0
    ess = np.fmin.reduce(state.estimates().columns()["ess_mean"], initial=np.inf)
    if state.scalars.size <= MAX_DENSE_DIMENSION and np.isfinite(ess):
        sizes = [layout.size for layout in state.scalars.layouts]
        variables = np.repeat(np.arange(len(sizes)), sizes)
        draws = kept.columns(np.arange(state.scalars.size))
        metric_gain = find_correlation(draws, variables, ess, of_draws).gain

    # Without a target for precision, the run would be as long as this one.
    has_target = state.stop is not None and state.stop.has_precision_target
    least_draws = min(chains * SHORTEST_USUAL_RUN, state.total_draws)
    least_of_draws = least_steps * (least_draws if has_target else state.total_draws)
    cheaper_tuning = tuning_iterations * max(steps / metric_gain, least_steps)
    cheaper_draws = max(of_draws / metric_gain, least_of_draws)
    return float(gradients / (cheaper_tuning + cheaper_draws))


def advice_on_auto(gain: float) -> list[str]:
    """Give the line for the display, or no line if the gain is small."""
    if gain < NOTABLE_GAIN:
        return []
    return [f'With tune="auto", this run would have needed about 1/{gain:,.0f} of its gradients.']
