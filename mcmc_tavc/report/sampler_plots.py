"""The plots of a diagnosis that show the posterior's shape: pairs of scalars, and the energy."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.text import printable
from mcmc_tavc.core.types import Floats
from mcmc_tavc.problems.finding import Finding, Mask
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.report.svg import LARGEST_VALUE, Axis, Chart

PAIRS_PLOTTED = 5
# A scatter plot shows at most this many ordinary draws, and as many divergent ones.
POINTS_PLOTTED = 1500
# A positive scalar is drawn by its logarithm if its draws span this factor, as a scale's do.
LOGARITHMIC_SPAN = 30
ENERGY_BINS = 31
# The axis of the energy leaves out this share of the draws.
ENERGY_TRIMMED = 0.002
LABEL_LENGTH = 28


@dataclass(frozen=True)
class PairPlot:
    """Some draws of two scalars, with a mark on those that diverged."""

    labels: tuple[str, str]
    values: tuple[Floats, Floats]
    diverged: Mask

    @property
    def title(self) -> str:
        """The caption of the plot."""
        return f"{self.labels[1]} against {self.labels[0]}"

    def chart(self) -> Chart:
        """Draw the scatter plot."""
        x_axis, x = _axis_and_positions(self.labels[0], self.values[0])
        y_axis, y = _axis_and_positions(self.labels[1], self.values[1])
        chart = Chart(x_axis, y_axis)
        chart.points(x[~self.diverged], y[~self.diverged], "draws")
        chart.points(x[self.diverged], y[self.diverged], "diverged")
        return chart


def _axis_and_positions(label: str, values: Floats) -> tuple[Axis, Floats]:
    title = printable(label)
    if len(title) > LABEL_LENGTH:
        title = f"{title[: LABEL_LENGTH - 1]}…"
    if values.max() > LOGARITHMIC_SPAN * values.min() > 0:
        title = f"log {title}"
        values = np.log(values)
    margin = 0.03 * np.ptp(values)
    return Axis.linear(values.min() - margin, values.max() + margin, title), values


def _evenly_spaced(positions: np.ndarray) -> np.ndarray:
    return positions[:: max(-(-len(positions) // POINTS_PLOTTED), 1)]


def _pair_plot(run: StoredRun, first: int, second: int) -> PairPlot | None:
    chains = list(run.chains(first).values())
    x = np.concatenate(chains)
    y = np.concatenate(list(run.chains(second).values()))
    if len(x) != len(y):
        return None
    flags = run.statistic_beside("diverging", chains)
    diverged = np.zeros(len(x), bool) if flags is None else np.concatenate(flags) > 0
    can_be_drawn = (abs(x) < LARGEST_VALUE) & (abs(y) < LARGEST_VALUE)
    ordinary = _evenly_spaced(np.flatnonzero(can_be_drawn & ~diverged))
    divergent = _evenly_spaced(np.flatnonzero(can_be_drawn & diverged))
    shown = np.concatenate([ordinary, divergent])
    if not len(shown):
        return None
    return PairPlot((run.label(first), run.label(second)), (x[shown], y[shown]), diverged[shown])


@dataclass(frozen=True)
class SamplerPlots:
    """The pairs that the findings point to, and the energies of each chain."""

    pairs: list[PairPlot]
    energies: list[Floats]

    @classmethod
    def of(cls, run: StoredRun, findings: list[Finding]) -> "SamplerPlots":
        """Take the pairs of each finding in turn."""
        in_turn = zip_longest(*(finding.pairs for finding in findings))
        pairs = dict.fromkeys(pair for rank in in_turn for pair in rank if pair is not None)
        plots = [_pair_plot(run, *pair) for pair in list(pairs)[:PAIRS_PLOTTED]]

        energies = [own[abs(own) < LARGEST_VALUE] for own in run.stats.by_chain("energy").values()]
        energies = [own for own in energies if len(own) >= MIN_DRAWS and np.ptp(own)]
        # The changes between thinned draws are not the sampler's own.
        is_thinned = run.stats.draws > sum(map(len, run.stats.by_chain("energy").values()))
        return cls([plot for plot in plots if plot is not None], [] if is_thinned else energies)

    def energy_chart(self) -> Chart:
        """Draw the histograms of the energy about its mean, and of its change in one draw."""
        levels = np.concatenate([energy - energy.mean() for energy in self.energies])
        changes = np.concatenate([np.diff(energy) for energy in self.energies])
        reach = np.quantile(abs(np.concatenate([levels, changes])), 1 - ENERGY_TRIMMED)
        x_axis = Axis.linear(-reach, reach, "energy")
        edges = np.linspace(x_axis.low, x_axis.high, ENERGY_BINS + 1)
        percentages = [100 * np.histogram(each, edges)[0] / len(each) for each in (levels, changes)]
        chart = Chart(x_axis, Axis.linear(0, 1.05 * np.max(percentages), "% of draws"))
        for colour, heights in enumerate(percentages):
            chart.histogram(edges, heights, f"c{colour}")
        return chart
