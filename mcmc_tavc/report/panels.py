"""The three plots that the page of a diagnosis shows for a scalar."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.report.svg import Axis, Chart
from mcmc_tavc.series.windows import batch_means

CHAINS_DRAWN = 8
TRACE_STRETCHES = 150
BINS = 24
# The histogram leaves out this share on each side, so that a heavy tail does not squash it.
TRIMMED = 0.005
FEWEST_BATCHES = 4
# Axes are computed in floats, so larger values are drawn at this size.
LARGEST = 1e150


def _outline(chain: Floats) -> np.ndarray:
    """Choose the draws that keep a long trace's look: the least and greatest of each stretch."""
    if len(chain) <= 2 * TRACE_STRETCHES:
        return np.arange(len(chain))
    stretches = np.array_split(np.arange(len(chain)), TRACE_STRETCHES)
    return np.unique([own[[chain[own].argmin(), chain[own].argmax()]] for own in stretches])


@dataclass(frozen=True)
class Portrait:
    """A scalar's draws by chain, with the titles of its findings and the draws that diverged."""

    label: str
    problems: list[str]
    chains: dict[Any, Floats]
    mcse: float
    diverging: dict[Any, Floats]

    @property
    def drawn(self) -> dict[Any, Floats]:
        """The chains that are drawn: of many, those with the most unusual medians or spreads."""
        if len(self.chains) <= CHAINS_DRAWN:
            return self.chains
        quartiles = np.array([np.quantile(c, [0.25, 0.5, 0.75]) for c in self.chains.values()])
        oddness = abs(quartiles - np.median(quartiles, axis=0)).sum(axis=1)
        chosen = np.argsort(-np.nan_to_num(oddness, nan=np.inf))[:CHAINS_DRAWN]
        return dict(item for place, item in enumerate(self.chains.items()) if place in chosen)

    @property
    def divergent_draws(self) -> Floats:
        """The positions at which some chain diverged."""
        return np.concatenate([[], *(np.flatnonzero(own > 0) for own in self.diverging.values())])

    def panels(self) -> dict[str, Chart]:
        """Give the plots that can be drawn, by their titles."""
        pooled = np.concatenate([[], *self.chains.values()])
        finite = np.clip(pooled[np.isfinite(pooled)], -LARGEST, LARGEST)
        if not len(finite):
            return {}
        panels = {"Trace": self._trace(finite), "Histogram of each chain": self._histogram(finite)}
        if self.mcse > 0:
            panels["MCSE from batch means"] = self._batch_errors(pooled)
        return panels

    def _trace(self, finite: Floats) -> Chart:
        longest = max(map(len, self.chains.values()))
        chart = Chart(
            Axis.linear(0, longest, "draw"), Axis.linear(finite.min(), finite.max(), "value")
        )
        for colour, chain in enumerate(self.drawn.values()):
            shown = _outline(chain)
            chart.line(shown, chain[shown], f"trace c{colour}")
        chart.rug(self.divergent_draws, "divergent")
        return chart

    def _histogram(self, finite: Floats) -> Chart:
        low, high = np.quantile(finite, [TRIMMED, 1 - TRIMMED])
        x = Axis.linear(low, high, "value")
        edges = np.linspace(x.low, x.high, BINS + 1)
        shares = [
            100 * np.histogram(c[np.isfinite(c)], edges)[0] / len(c) for c in self.drawn.values()
        ]
        chart = Chart(x, Axis.linear(0, max(1.05 * np.max(shares), 1), "% of draws"))
        for colour, own in enumerate(shares):
            chart.line(np.repeat(edges, 2), np.r_[0, np.repeat(own, 2), 0], f"c{colour}")
        return chart

    def _batch_errors(self, pooled: Floats) -> Chart:
        centred = [chain[None] - pooled.mean() for chain in self.chains.values()]
        largest = min(max(map(len, self.chains.values())), len(pooled) // FEWEST_BATCHES)
        powers = np.arange(largest.bit_length(), dtype=np.float64)
        tavc = np.array([batch_means(centred, int(2**power))[0][0] for power in powers])
        errors = np.sqrt(tavc / len(pooled))
        ticks = {power: f"{2**power:.0f}" for power in powers[:: -(-len(powers) // 5)]}
        chart = Chart(
            Axis(0, powers[-1], "draws in a batch", ticks),
            Axis.linear(0, 1.1 * max(errors.max(), self.mcse), "MCSE"),
        )
        chart.line(powers, errors, "batches")
        chart.line(powers[[0, -1]], np.full(2, self.mcse), "reported")
        return chart
