"""The streaming estimators, by name."""

import numpy as np

from mcmc_tavc.core.compiled import thread_map, worth_compiling
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming import blocks, level_kernels, levels, multiscale, read_out_kernels, steps
from mcmc_tavc.streaming.protocol import PooledChains, StreamingEstimator

# The matrix products of this many scalars stay in the cache, and on one thread of BLAS.
READ_AT_ONCE = 640
# Reading a scalar out costs about as much as adding this many draws to it.
READ_OUT_COST = 300


def _lags_kept(sums: Floats) -> int:
    """Count the lags whose products are summed.

    Sums with all levels may be saved, so they keep every lag of the file format. Sums with fewer
    levels serve one read-out only, and keep the lags that it uses.
    """
    return levels.LAGS if len(sums) == levels.LEVELS else steps.ORDER


class _Multiscale:
    """The default estimator, as a `StreamingEstimator`."""

    dims: tuple[str, ...] = ("level", "scalar", "sum")
    errs_safely = True

    def shape(self, scalars: int, longest: int | None) -> tuple[int, ...]:
        depth = levels.LEVELS if longest is None else steps.depth(longest)
        return depth, scalars, levels.RECORD

    def accumulate(
        self, sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
    ) -> None:
        levels.accumulate(sums, origin, count, draws, _lags_kept(sums))

    def accumulate_compiled(
        self, sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
    ) -> None:
        level_kernels.accumulate(sums, origin, count, draws, _lags_kept(sums))

    def total(self, sums: Floats) -> Floats:
        return sums[0, :, levels.TOTAL]

    def squares(self, sums: Floats) -> Floats:
        return sums[0, :, levels.LAG_PRODUCTS]

    def read_out(self, chains: PooledChains) -> Floats:
        sums = chains.sums
        counts = chains.counts
        centres = chains.common_means

        @np.errstate(all="ignore")
        def read_part(start: int) -> Floats:
            part = slice(start, start + READ_AT_ONCE)
            between = chains.between[part]
            # A read-out alone is never worth compiling, so it runs kernels only inside `compiling`.
            if not worth_compiling(0):
                pooled = multiscale.pooled_steps(sums, counts, centres, part)
                return np.array(multiscale.read_out(pooled, between, len(sums)))
            batches = steps.count_batches(counts)
            products = level_kernels.centred_products(
                sums, part, counts, centres, len(batches), steps.ORDER
            )
            return read_out_kernels.read_out(products, batches, between, len(sums))

        scalars = len(chains.between)
        starts = range(0, max(scalars, 1), READ_AT_ONCE)
        return np.concatenate(thread_map(read_part, starts, READ_OUT_COST * scalars), axis=1)


class _Blocks:
    """The estimators of `blocks`, as a `StreamingEstimator`."""

    dims: tuple[str, ...] = ("scalar", "sum")
    errs_safely = False

    def __init__(self, prewhiten: bool) -> None:
        self._prewhiten = prewhiten

    def shape(self, scalars: int, longest: int | None) -> tuple[int, ...]:
        return scalars, blocks.RECORD

    def accumulate(
        self, sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
    ) -> None:
        blocks.accumulate(sums, origin, count, draws, c, p)

    def accumulate_compiled(
        self, sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
    ) -> None:
        blocks.accumulate_compiled(sums, origin, count, draws, c, p)

    def total(self, sums: Floats) -> Floats:
        return sums[:, blocks.TOTAL]

    def squares(self, sums: Floats) -> Floats:
        return sums[:, blocks.SQUARES]

    def read_out(self, chains: PooledChains) -> Floats:
        """Average the chains' own estimates, weighted by their lengths."""
        tavc, log_variance, coarse_excess = np.zeros((3, len(chains.between)))
        for sums, n, mean in zip(chains.sums, chains.counts, chains.own_means, strict=True):
            if n == 0:
                continue
            share = n / chains.counts.sum()
            own_tavc, own_log_variance = blocks.read_out(sums, int(n), mean, self._prewhiten)
            tavc += share * own_tavc
            log_variance += share**2 * own_log_variance
        return np.array([tavc, log_variance, coarse_excess])


STREAMING_ESTIMATORS: dict[str, StreamingEstimator] = {
    "multiscale": _Multiscale(),
    "prewhitened": _Blocks(prewhiten=True),
    "wu": _Blocks(prewhiten=False),
}
