"""One chain's streaming state, and the read-out that pools several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling, thread_map, worth_compiling
from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import screen
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming.protocol import PooledChains, StreamingEstimator
from mcmc_tavc.streaming.registry import STREAMING_ESTIMATORS

# Draws of another type are converted to float64 this many values at a time,
CONVERTED_AT_ONCE = 1 << 16
# and NumPy, which copies them, takes this many.
COPIED_AT_ONCE = 1 << 18
# A live run of fewer scalars never compiles, however long it is.
COMPILED_LIVE_SCALARS = 300


@dataclass(eq=False)
class ChainState:
    """Running sums for a row of scalars.

    The first draw is the ``origin`` of all sums, or a large mean would cancel every digit.
    An estimator advances ``count`` itself, so Ctrl-C cannot come between it and the sums.
    """

    estimator: str
    sums: Floats
    origin: Floats
    count: Counter
    c: float = 1.0
    p: float = 1.5
    held_back: int = 0

    @classmethod
    def empty(cls, scalars: int, estimator: str) -> "ChainState":
        """Start a chain."""
        return cls.several(1, scalars, estimator, None)[0]

    @classmethod
    def several(
        cls, chains: int, scalars: int, estimator: str, longest: int | None
    ) -> list["ChainState"]:
        """Start chains of at most that length, in one allocation that malloc then reuses."""
        sums = np.zeros((chains, *STREAMING_ESTIMATORS[estimator].shape(scalars, longest)))
        return [cls(estimator, own, np.zeros(scalars), np.zeros(1, np.int64)) for own in sums]

    def extend(self, draws: NDArray[Any]) -> None:
        """Add draws (draw, scalar) of any real type."""
        compiled, rows = worth_compiling(draws.size), len(draws)
        if draws.dtype != np.float64 or not compiled:
            rows = (CONVERTED_AT_ONCE if compiled else COPIED_AT_ONCE) // max(1, draws.shape[1])
        rows = max(rows, 64)
        accumulate = self.method.accumulate_compiled if compiled else self.method.accumulate
        for start in range(0, len(draws), rows):
            block = np.asarray(draws[start : start + rows], np.float64)
            if self.n == 0:
                self.origin[:] = block[0]
            accumulate(self.sums, self.origin, self.count, block, self.c, self.p)

    def hold_back(self, draws: NDArray[Any], length: int) -> NDArray[Any]:
        """Give the first ``length`` draws to add, and count the all-NaN ones after them.

        Those may be the padding of an interrupted run. If more draws follow they were a gap,
        and spoil every scalar.
        """
        if length and self.held_back:
            self.extend(np.full((1, len(self.origin)), np.nan))
            self.count += self.held_back - 1
            self.held_back = 0
        self.held_back += len(draws) - length
        return draws[:length]

    @property
    def method(self) -> StreamingEstimator:
        """What lays the sums out, adds to them and reads them."""
        return STREAMING_ESTIMATORS[self.estimator]

    @property
    def n(self) -> int:
        """Number of draws."""
        return int(self.count[0])

    @property
    def total(self) -> Floats:
        """Sum of the draws, less the origin."""
        return self.method.total(self.sums)

    @property
    def squares(self) -> Floats:
        """Sum of squares of the draws, less the origin."""
        return self.method.squares(self.sums)

    @property
    def moved(self) -> NDArray[np.bool_]:
        """Whether any draw differs from the first."""
        return np.logical_or(self.squares, self.total)

    @property
    def nbytes(self) -> int:
        """Size of the state."""
        return self.sums.nbytes + self.origin.nbytes


@np.errstate(all="ignore")
def pool(states: Sequence[ChainState], known_mean: Floats | None = None) -> Estimate:
    """Read the estimate out of one or more chains of the same scalars."""
    states = [state for state in states if state.n] or states[:1]
    counts = np.array([state.n for state in states])
    n = int(counts.sum())
    origins = np.array([state.origin for state in states])
    totals = np.array([state.total for state in states])
    squares = np.array([state.squares for state in states])

    offsets = origins - origins[0]
    own_means = totals / counts[:, None]
    chain_means = offsets + own_means
    mean = (counts[:, None] * chain_means).sum(axis=0) / n
    between = (counts[:, None] * (chain_means - mean) ** 2).sum(axis=0)
    variance = ((squares - totals * own_means).sum(axis=0) + between) / (n - 1)
    moved = offsets.any(axis=0) | squares.any(axis=0) | totals.any(axis=0)
    faults = screen(counts.max(), np.isfinite(totals).all(axis=0), moved, variance)

    common_means = mean - offsets
    if known_mean is not None:
        own_means = common_means = known_mean - origins
    chains = PooledChains(
        [state.sums for state in states], counts, own_means, common_means, between
    )
    tavc, log_variance, excess = states[0].method.read_out(chains)
    found = Estimate.gated(n, origins[0] + mean, variance, tavc, log_variance, faults, excess)
    return replace(found, errs_safely=states[0].method.errs_safely)


def stream(chains: Sequence[NDArray[Any]], estimator: str) -> list[ChainState]:
    """Feed whole chains (draw, scalar) through fresh states."""
    longest = max(len(chain) for chain in chains)
    states = ChainState.several(len(chains), chains[0].shape[1], estimator, longest)
    jobs = list(zip(states, chains, strict=True))
    size = sum(chain.size for chain in chains)
    with compiling(worth_compiling(size)):
        thread_map(lambda job: job[0].extend(job[1]), jobs, size)
    return states


def compiles_live(scalars: int) -> bool:
    """Tell whether a live run of this many scalars uses kernels, which `prepare` compiles."""
    return scalars >= COMPILED_LIVE_SCALARS


def prepare(estimator: str, scalars: int, chains: int) -> None:
    """Compile all that the sums of a live run and their read-out need; for a small one, nothing.

    Each chain is fed by itself, so the number of ``chains`` makes no difference.
    """
    if compiles_live(scalars):
        with compiling(True):
            # A single draw and a block may run different kernels.
            for rows in (1, 64):
                state = ChainState.empty(64, estimator)
                state.extend(np.zeros((rows, 64)))
            pool([state])
