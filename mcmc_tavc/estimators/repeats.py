"""Rows that each stand for several equal draws, as Metropolis samplers write them."""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.estimators.estimator import Estimator

# Rows are repeated in full, a few scalars at a time, up to this many draws or this many a row.
EXACT_DRAWS, EXACT_PER_ROW = 1 << 21, 16
# Beyond that, evenly spaced draws stand for the rest: this many, or this many a row.
SPACED_DRAWS, SPACED_PER_ROW = 1 << 16, 16


class Repeats:
    """Each chain's counts, and the rows that give every ``stride``-th of the repeated draws.

    The stride is 1 unless the counts are huge. A row then lasts many strides on average, so
    the draws in between would add next to nothing.
    """

    def __init__(self, counts: list[Floats]) -> None:
        self._counts = counts
        self._ends = [np.cumsum(own.astype(np.int64)) for own in counts]
        lengths = [int(own.sum()) for own in counts]
        rows, self.total = sum(map(len, counts)), sum(lengths)
        exact = self.total <= max(EXACT_DRAWS, EXACT_PER_ROW * rows)
        self.stride = 1 if exact else -(-self.total // max(SPACED_DRAWS, SPACED_PER_ROW * rows))
        self._rows = [
            ends.searchsorted(
                np.arange(length // self.stride) * self.stride + self.stride // 2, "right"
            )
            for ends, length in zip(self._ends, lengths, strict=True)
        ]
        self.size = sum(map(len, self._rows))

    def check(self, estimator: Estimator) -> None:
        """Refuse settings that count single draws, where those are not all looked at."""
        if self.stride > 1 and (estimator.window is not None or estimator.order is not None):
            raise ValueError(
                f"The repeat counts add up to {self.total:,} draws, too many for a window or "
                "an order. Leave it out."
            )

    def expand(self, chains: Chains) -> Chains:
        """Give the repeated draws of chains (row, scalar)."""
        return [chain[rows] for chain, rows in zip(chains, self._rows, strict=True)]

    def estimate(self, chains: Chains, estimator: Estimator) -> Estimate:
        """Estimate for the mean. With a stride, the TAVC is that of exact means of batches."""
        self.check(estimator)
        if self.stride == 1:
            return estimator(self.expand(chains))
        counts = np.concatenate(self._counts)
        rows = np.concatenate(chains, dtype=np.float64)
        origin = rows[counts.argmax()].copy()
        rows = np.where(counts[:, None] > 0, rows - origin, 0)
        mean = counts @ rows / self.total
        variance = (counts / (self.total - 1)) @ (rows - mean) ** 2
        parts = np.split(rows, np.cumsum([len(chain) for chain in chains[:-1]], dtype=int))
        found = estimator([self._batch_means(chain, part) for chain, part in enumerate(parts)])
        faults = screen(self.total, np.isfinite(mean), rows.any(axis=0), variance)
        gated = Estimate.gated(
            self.total,
            origin + mean,
            variance,
            found.tavc * self.stride,
            found.log_variance,
            faults,
        )
        return replace(gated, faults=np.where(gated.faults > 0, gated.faults, found.faults))

    def _batch_means(self, chain: int, rows: Floats) -> Floats:
        if not len(self._rows[chain]):
            return rows[:0]
        ends = self._ends[chain]
        edges = np.arange(len(self._rows[chain]) + 1) * self.stride
        inside = np.minimum(ends.searchsorted(edges), len(ends) - 1)
        sums = np.cumsum(self._counts[chain][:, None] * rows, axis=0)
        return (
            np.diff(sums[inside] - (ends[inside] - edges)[:, None] * rows[inside], axis=0)
            / self.stride
        )
