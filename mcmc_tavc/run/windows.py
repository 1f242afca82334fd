"""The windows of tuning, for a sampler whose metric we can set."""

from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.metric import corrected_inverse_mass, estimate_inverse_mass
from mcmc_tavc.run.plan import EARLY_TREE_DEPTH, Plan

# The first windows of tuning have these lengths, and each later one is longer by this factor.
FIRST_WINDOWS = (5, 10, 10, 15)
WINDOW_GROWTH = 1.5
# The last window adapts only the step size. It has this share of the tuning.
STEP_SIZE_SHARE = 0.3
# The windows between the first ones and the last have this tree depth.
LATER_TREE_DEPTH = 8
# A metric that is taken over is corrected after each of these windows.
WARM_WINDOWS = (8, 16)


@dataclass(frozen=True)
class Window:
    """A stretch of tuning with one metric, during which the step size adapts afresh.

    After it, the metric is estimated from the last ``draws_for_metric`` tuning draws, unless that
    is 0. ``max_depth`` lowers the maximum tree depth, unless it is None.
    """

    length: int
    max_depth: int | None
    draws_for_metric: int


def windows_of(plan: Plan) -> list[Window]:
    """Divide a plan's tuning into windows."""
    tune = plan.tune or 0
    if plan.inverse_mass is not None and tune > 2 * sum(WARM_WINDOWS):
        corrections = [Window(length, EARLY_TREE_DEPTH, length) for length in WARM_WINDOWS]
        return [*corrections, Window(tune - sum(WARM_WINDOWS), None, 0)]
    last_length = round(STEP_SIZE_SHARE * tune)
    for_metric = tune - last_length
    windows: list[Window] = []
    done = 0
    while done < for_metric:
        is_early = len(windows) < len(FIRST_WINDOWS)
        if is_early:
            length = FIRST_WINDOWS[len(windows)]
        else:
            length = round(WINDOW_GROWTH * windows[-1].length)
        if done + 2 * length > for_metric:
            length = for_metric - done
        done += length
        # The earlier draws were made on the way to the posterior.
        draws_for_metric = max(length, done // 2)
        depth = EARLY_TREE_DEPTH if is_early else LATER_TREE_DEPTH
        windows.append(Window(length, plan.max_depth or depth, draws_for_metric))
    return [*windows, Window(last_length, plan.max_depth, 0)] if last_length else windows


class WindowedTuning:
    """The way of some chains through the windows. An adapter draws, and this does the rest.

    PyMC shows us one draw of one chain at a time, and the others a whole window of all chains.
    """

    def __init__(self, plan: Plan) -> None:
        self._metric = plan.metric
        self._old_metric = plan.inverse_mass
        self._windows = windows_of(plan)
        self._positions: list[Floats] = []
        self._gradients: list[Floats] = []
        self._draws_in_window = 0

    @property
    def window(self) -> Window | None:
        """The present window, or None once the tuning has ended."""
        return self._windows[0] if self._windows else None

    def add(self, positions: Floats, gradients: Floats) -> list[Floats | None] | None:
        """Take the next tuning draws (chain, draw, scalar).

        If they end the window, give each chain's new inverse mass matrix, or None if it keeps its
        old one. Within a window, give None.
        """
        window = self._windows[0]
        self._positions.append(positions)
        self._gradients.append(gradients)
        self._draws_in_window += positions.shape[1]
        if self._draws_in_window < window.length:
            return None

        del self._windows[0]
        self._draws_in_window = 0
        if not window.draws_for_metric or self._metric == "given":
            return [None] * len(positions)
        recent = slice(-window.draws_for_metric, None)
        chains = zip(
            np.concatenate(self._positions, axis=1)[:, recent],
            np.concatenate(self._gradients, axis=1)[:, recent],
            strict=True,
        )
        if self._old_metric is not None:
            return [corrected_inverse_mass(self._old_metric, *chain) for chain in chains]
        return [estimate_inverse_mass(*chain, self._metric) for chain in chains]
