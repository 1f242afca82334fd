"""The three plots that the page of a diagnosis shows for one scalar."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.report.svg import LARGEST_VALUE, MOST_TICKS, Axis, Chart
from mcmc_tavc.series.windows import batch_means

CHAINS_DRAWN = 8
# A long trace is cut into this many stretches, and only their extreme draws are drawn.
TRACE_STRETCHES = 150
BINS = 24
# The histogram leaves out this share on each side, so that a heavy tail does not squash it.
TRIMMED = 0.005
FEWEST_BATCHES = 4


def _draws_to_trace(chain: Floats) -> np.ndarray:
    """Choose the draws that keep a long trace's look: the least and greatest of each stretch."""
    positions = np.arange(len(chain))
    if len(chain) <= 2 * TRACE_STRETCHES:
        return positions
    extremes = [
        stretch[[chain[stretch].argmin(), chain[stretch].argmax()]]
        for stretch in np.array_split(positions, TRACE_STRETCHES)
    ]
    return np.unique(extremes)


@dataclass(frozen=True)
class ScalarPlots:
    """A scalar's draws by chain, with the titles of its findings and the draws that diverged."""

    label: str
    problems: list[str]
    chains: dict[Any, Floats]
    mcse: float
    diverging: dict[Any, Floats]

    @property
    def drawn(self) -> dict[Any, Floats]:
        """The chains that are drawn. Of many, those whose quartiles are the most unusual."""
        if len(self.chains) <= CHAINS_DRAWN:
            return self.chains
        quartiles = np.array([np.quantile(own, [0.25, 0.5, 0.75]) for own in self.chains.values()])
        distances = abs(quartiles - np.median(quartiles, axis=0)).sum(axis=1)
        chosen = np.argsort(-np.nan_to_num(distances, nan=np.inf))[:CHAINS_DRAWN]
        return dict(item for place, item in enumerate(self.chains.items()) if place in chosen)

    @property
    def divergent_draws(self) -> Floats:
        """The positions at which some chain diverged."""
        return np.concatenate([[], *(np.flatnonzero(own > 0) for own in self.diverging.values())])

    def charts(self) -> dict[str, Chart]:
        """Give the plots that can be drawn, by their titles."""
        pooled = np.concatenate([[], *self.chains.values()])
        finite = np.clip(pooled[np.isfinite(pooled)], -LARGEST_VALUE, LARGEST_VALUE)
        if not len(finite):
            return {}
        charts = {"Trace": self._trace(finite), "Histogram of each chain": self._histogram(finite)}
        if self.mcse > 0:
            charts["MCSE from batch means"] = self._mcse_by_batch_size(pooled)
        return charts

    def _trace(self, finite: Floats) -> Chart:
        longest = max(map(len, self.chains.values()))
        y_axis = Axis.linear(finite.min(), finite.max(), "value")
        chart = Chart(Axis.linear(0, longest, "draw"), y_axis)
        for colour, chain in enumerate(self.drawn.values()):
            shown = _draws_to_trace(chain)
            chart.line(shown, chain[shown], f"trace c{colour}")
        chart.rug(self.divergent_draws, "divergent")
        return chart

    def _histogram(self, finite: Floats) -> Chart:
        low, high = np.quantile(finite, [TRIMMED, 1 - TRIMMED])
        x_axis = Axis.linear(low, high, "value")
        edges = np.linspace(x_axis.low, x_axis.high, BINS + 1)
        percentages = [
            100 * np.histogram(chain[np.isfinite(chain)], edges)[0] / len(chain)
            for chain in self.drawn.values()
        ]
        chart = Chart(x_axis, Axis.linear(0, max(1.05 * np.max(percentages), 1), "% of draws"))
        for colour, heights in enumerate(percentages):
            chart.histogram(edges, heights, f"c{colour}")
        return chart

    def _mcse_by_batch_size(self, pooled: Floats) -> Chart:
        centred = [chain[None] - pooled.mean() for chain in self.chains.values()]
        largest_batch = min(max(map(len, self.chains.values())), len(pooled) // FEWEST_BATCHES)
        log2_sizes = np.arange(largest_batch.bit_length(), dtype=np.float64)
        tavc = np.array([batch_means(centred, int(2**power))[0][0] for power in log2_sizes])
        errors = np.sqrt(tavc / len(pooled))

        tick_step = -(-len(log2_sizes) // MOST_TICKS)
        ticks = {power: f"{2**power:.0f}" for power in log2_sizes[::tick_step]}
        chart = Chart(
            Axis(0, log2_sizes[-1], "draws in a batch", ticks),
            Axis.linear(0, 1.1 * max(errors.max(), self.mcse), "MCSE"),
        )
        chart.line(log2_sizes, errors, "batches")
        chart.line(log2_sizes[[0, -1]], np.full(2, self.mcse), "reported")
        return chart
