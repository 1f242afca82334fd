"""Rows that each stand for several equal draws, as Metropolis samplers write them."""

from dataclasses import replace

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import rounding_of, screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.estimators.estimator import Estimator

# Rows are expanded to all their draws if the total is within either of these limits.
EXACT_DRAWS = 2**21
EXACT_PER_ROW = 16
# Otherwise evenly spaced draws are taken, as many as the larger of these limits allows.
SPACED_DRAWS = 2**16
SPACED_PER_ROW = 16


class Repeats:
    """The repeat counts of each chain's rows, and the estimates that use them.

    Attributes
    ----------
    total : int
        The number of draws that the rows stand for.
    stride : int
        `expand` gives every ``stride``-th draw. It is 1 unless the counts are huge. An average
        row then spans many strides, so the skipped draws would add almost no information.
    size : int
        The number of draws that `expand` gives.
    """

    def __init__(self, counts: list[Floats]) -> None:
        self._counts = counts
        # For each row, the number of draws up to and including that row.
        self._row_ends = [np.cumsum(chain_counts.astype(np.int64)) for chain_counts in counts]
        lengths = [int(chain_counts.sum()) for chain_counts in counts]
        row_count = sum(len(chain_counts) for chain_counts in counts)
        self.total = sum(lengths)
        if self.total <= max(EXACT_DRAWS, EXACT_PER_ROW * row_count):
            self.stride = 1
        else:
            max_draws = max(SPACED_DRAWS, SPACED_PER_ROW * row_count)
            self.stride = (self.total + max_draws - 1) // max_draws

        # For each chain, the row that holds the middle draw of each stride.
        self._rows = []
        for row_ends, length in zip(self._row_ends, lengths, strict=True):
            middles = np.arange(length // self.stride) * self.stride + self.stride // 2
            self._rows.append(row_ends.searchsorted(middles, "right"))
        self.size = sum(len(rows) for rows in self._rows)

    def check(self, estimator: Estimator) -> None:
        """Refuse a window or an order if draws are skipped, since both count single draws."""
        if self.stride > 1 and (estimator.window is not None or estimator.order is not None):
            raise ValueError(
                f"The repeat counts add up to {self.total:,} draws, which is too many for a "
                "window or an order. Leave out window= and order=."
            )

    def expand(self, chains: Chains) -> Chains:
        """Turn chains (row, scalar) into chains (draw, scalar)."""
        return [chain[rows] for chain, rows in zip(chains, self._rows, strict=True)]

    def estimate(self, chains: Chains, estimator: Estimator) -> Estimate:
        """Estimate the mean of chains (row, scalar).

        With a stride above 1, the mean and the variance still use all draws. The TAVC is the
        stride times the TAVC of the means of batches of ``stride`` draws.
        """
        self.check(estimator)
        if self.stride == 1:
            return estimator(self.expand(chains))
        counts = np.concatenate(self._counts)
        rows = np.concatenate(chains, dtype=np.float64)
        # Measure from the most repeated row, so that a large mean costs no digits.
        origin = rows[counts.argmax()].copy()
        rows = np.where(counts[:, None] > 0, rows - origin, 0)
        mean = counts @ rows / self.total
        variance = (counts / (self.total - 1)) @ (rows - mean) ** 2

        chain_starts = np.cumsum([len(chain) for chain in chains[:-1]], dtype=int)
        rows_by_chain = np.split(rows, chain_starts)
        of_batches = estimator(
            [self._batch_means(chain, values) for chain, values in enumerate(rows_by_chain)]
        )
        estimate = Estimate.gated(
            n=self.total,
            mean=origin + mean,
            variance=variance,
            tavc=of_batches.tavc * self.stride,
            log_variance=of_batches.log_variance,
            faults=screen(
                self.total,
                np.isfinite(mean),
                rows.any(axis=0),
                variance,
                origin + mean,
                rounding_of(chains[0].dtype),
            ),
        )
        faults = np.where(estimate.faults > 0, estimate.faults, of_batches.faults)
        return replace(estimate, faults=faults)

    def _batch_means(self, chain: int, rows: Floats) -> Floats:
        """Give the exact means (batch, scalar) of one chain's batches of ``stride`` draws."""
        batches = len(self._rows[chain])
        if batches == 0:
            return rows[:0]
        row_ends = self._row_ends[chain]
        edges = np.arange(batches + 1) * self.stride
        # An edge between batches usually falls inside a row. Take the sum up to the end of that
        # row, and subtract the row's draws that lie beyond the edge.
        edge_rows = np.minimum(row_ends.searchsorted(edges), len(row_ends) - 1)
        sums_to_row_ends = np.cumsum(self._counts[chain][:, None] * rows, axis=0)
        beyond_edge = row_ends[edge_rows] - edges
        sums_to_edges = sums_to_row_ends[edge_rows] - beyond_edge[:, None] * rows[edge_rows]
        return np.diff(sums_to_edges, axis=0) / self.stride
