"""One chain's streaming state, and the read-out that pools several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import compiling, thread_map, worth_compiling
from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import FLOAT64_ROUNDING, rounding_of, screen
from mcmc_tavc.core.stacks import batches
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming.protocol import PooledChains, StreamingEstimator
from mcmc_tavc.streaming.registry import STREAMING_ESTIMATORS

# Kernels convert draws of another type to float64 this many values at a time.
CONVERTED_AT_ONCE = 1 << 16
# The NumPy code copies the draws, so it takes this many values at a time.
COPIED_AT_ONCE = 1 << 18
# Both take at least this many draws at a time, however many scalars there are.
FEWEST_DRAWS_AT_ONCE = 64
# Kernels add values so quickly that threads pay only for this many times the usual size.
KERNEL_SPEED_UP = 4
# A live run of fewer scalars never compiles, however long it is.
COMPILED_LIVE_SCALARS = 300


@dataclass(eq=False)
class ChainState:
    """One chain's running sums, for several scalars.

    Attributes
    ----------
    estimator
        The name of the streaming estimator, which decides the layout of ``sums``.
    sums
        The running sums of the draws less ``origin``.
    origin
        The first draw. Without subtracting it, a large mean would cancel every digit of the
        variance.
    count
        The number of draws, as an array of one element. The estimator advances it together with
        the sums, so that Ctrl-C cannot come between the two.
    c, p
        The blocks of the block estimators start at floor(c k**p).
    held_back
        The number of all-NaN draws at the end that `hold_back` has not added.
    rounding
        The relative spread that is mere rounding, as in `screen`. `extend` raises it when draws
        come in a coarser type than float64.
    """

    estimator: str
    sums: Floats
    origin: Floats
    count: Counter
    c: float = 1.0
    p: float = 1.5
    held_back: int = 0
    rounding: Floats | float = FLOAT64_ROUNDING

    @classmethod
    def empty(cls, scalars: int, estimator: str) -> "ChainState":
        """Start a chain."""
        return cls.several(1, scalars, estimator, None)[0]

    @classmethod
    def several(
        cls, chains: int, scalars: int, estimator: str, longest: int | None
    ) -> list["ChainState"]:
        """Start chains of at most ``longest`` draws, or of any length if that is None.

        All sums share one allocation, which malloc can reuse for the next tile.
        """
        shape = STREAMING_ESTIMATORS[estimator].shape(scalars, longest)
        all_sums = np.zeros((chains, *shape))
        return [cls(estimator, sums, np.zeros(scalars), np.zeros(1, np.int64)) for sums in all_sums]

    @classmethod
    def side_by_side(cls, states: Sequence["ChainState"]) -> "ChainState":
        """Join chains of one length as if they were one chain of many scalars."""
        first = states[0]
        sums = np.concatenate([state.sums for state in states], axis=-2)
        origin = np.concatenate([state.origin for state in states])
        return cls(first.estimator, sums, origin, first.count.copy(), first.c, first.p)

    def hand_back(self, states: Sequence["ChainState"]) -> None:
        """Copy the sums of chains that lie side by side in this state into their own states."""
        scalars = len(states[0].origin)
        for index, state in enumerate(states):
            own = slice(index * scalars, (index + 1) * scalars)
            # One statement without a call, so that Ctrl-C cannot come between its parts.
            state.sums[:], state.origin[:], state.count[:] = (
                self.sums[..., own, :],
                self.origin[own],
                self.count,
            )

    def extend(self, draws: NDArray[Any]) -> None:
        """Add draws (draw, scalar) of any real type."""
        is_float64 = draws.dtype == np.float64
        if not is_float64:
            self.rounding = np.maximum(self.rounding, rounding_of(draws.dtype))

        scalars = max(draws.shape[1], 1)
        if worth_compiling(draws.size):
            accumulate = self.method.accumulate_compiled
            at_once = len(draws) if is_float64 else CONVERTED_AT_ONCE // scalars
        else:
            accumulate = self.method.accumulate
            at_once = COPIED_AT_ONCE // scalars
        at_once = max(at_once, FEWEST_DRAWS_AT_ONCE)

        for start in range(0, len(draws), at_once):
            block = np.asarray(draws[start : start + at_once], np.float64)
            if self.n == 0:
                self.origin[:] = block[0]
            accumulate(self.sums, self.origin, self.count, block, self.c, self.p)

    def hold_back(self, draws: NDArray[Any], length: int) -> NDArray[Any]:
        """Give the first ``length`` draws to add, and only count the all-NaN ones after them.

        Those may be the padding of an interrupted run. If more draws follow, they were a gap
        instead, and every scalar's result must be NaN.
        """
        if length and self.held_back:
            # One NaN draw spoils the sums as all of them would. The others are only counted.
            self.extend(np.full((1, len(self.origin)), np.nan))
            self.count += self.held_back - 1
            self.held_back = 0
        self.held_back += len(draws) - length
        return draws[:length]

    @property
    def method(self) -> StreamingEstimator:
        """The estimator that lays the sums out, adds to them and reads them."""
        return STREAMING_ESTIMATORS[self.estimator]

    @property
    def n(self) -> int:
        """Number of draws."""
        return self.count.item()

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
    """Read the estimate out of one or more chains of the same scalars.

    The variance is (within + between) / (n - 1). Here "within" sums the squared deviations from
    each chain's own mean, and "between" sums n_chain (chain mean - common mean)².
    """
    states = [state for state in states if state.n] or states[:1]
    first = states[0]
    counts = np.array([state.n for state in states])
    n = int(counts.sum())
    # These three are (chain, scalar).
    origins = np.array([state.origin for state in states])
    totals = np.array([state.total for state in states])
    squares = np.array([state.squares for state in states])

    # Each chain's sums are about its own origin. To compare chains, we use the first one's.
    offsets = origins - first.origin
    own_means = totals / counts[:, None]
    chain_means = offsets + own_means
    common_mean = (counts[:, None] * chain_means).sum(axis=0) / n
    within = (squares - totals * own_means).sum(axis=0)
    between = (counts[:, None] * (chain_means - common_mean) ** 2).sum(axis=0)
    variance = (within + between) / (n - 1)
    mean = first.origin + common_mean

    finite = np.isfinite(totals).all(axis=0)
    moved = np.concatenate([offsets, squares, totals]).any(axis=0)
    faults = screen(counts.max(), finite, moved, variance, mean, first.rounding)

    if known_mean is None:
        common_means = common_mean - offsets
    else:
        common_means = known_mean - origins
        own_means = common_means
    sums = [state.sums for state in states]
    chains = PooledChains(sums, counts, own_means, common_means, between)
    tavc, log_variance, coarse_excess = first.method.read_out(chains)
    return Estimate.gated(
        n, mean, variance, tavc, log_variance, faults, coarse_excess, first.method.errs_safely
    )


def stream(chains: Sequence[NDArray[Any]], estimator: str) -> list[ChainState]:
    """Feed whole chains (draw, scalar) through fresh states."""
    longest = max(len(chain) for chain in chains)
    size = sum(chain.size for chain in chains)
    is_compiled = worth_compiling(size)
    are_alike = len({chain.dtype for chain in chains}) == 1
    groups = list(batches(chains, COPIED_AT_ONCE))
    with compiling(is_compiled):
        if are_alike and not is_compiled and len(groups) < len(chains):
            by_group = [_stream_side_by_side(chains[group], estimator, longest) for group in groups]
            return [state for states in by_group for state in states]
        states = ChainState.several(len(chains), chains[0].shape[1], estimator, longest)
        work = size // KERNEL_SPEED_UP if is_compiled else size
        thread_map(lambda index: states[index].extend(chains[index]), range(len(chains)), work)
    return states


def _stream_side_by_side(
    chains: Sequence[NDArray[Any]], estimator: str, longest: int
) -> list[ChainState]:
    """Feed chains of one shape through a fresh state, as if they were one chain of many scalars.

    NumPy has a fixed cost for each call, which this pays only once.
    """
    shape = (len(chains), chains[0].shape[1])
    (wide,) = ChainState.several(1, shape[0] * shape[1], estimator, longest)
    wide.extend(np.hstack(chains))
    *outer, _, fields = wide.sums.shape
    sums = np.moveaxis(wide.sums.reshape(*outer, *shape, fields), -3, 0).copy()
    counts = np.full((len(chains), 1), wide.n, np.int64)
    return [
        ChainState(estimator, *parts, rounding=wide.rounding)
        for parts in zip(sums, wide.origin.reshape(shape), counts, strict=True)
    ]


def compiles_live(scalars: int) -> bool:
    """Tell whether a live run of this many scalars uses kernels, which `prepare` compiles."""
    return scalars >= COMPILED_LIVE_SCALARS


def prepare(estimator: str, scalars: int, chains: int) -> None:
    """Compile the kernels that a live run of this size needs. A small run needs none.

    Each chain is fed by itself, so the number of ``chains`` makes no difference.
    """
    if compiles_live(scalars):
        with compiling(True):
            # A single draw and a block may run different kernels.
            for rows in (1, 64):
                state = ChainState.empty(64, estimator)
                state.extend(np.zeros((rows, 64)))
            pool([state])
