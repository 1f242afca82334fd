"""Reading draws out of PyMC's traces while they are being filled.

A run that is stopped early would lose chains: PyMC keeps the subset of chains that maximises their
number times their shortest length. So all traces are cut to one length first.
"""

from bisect import bisect_left
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.checks import is_numeric
from mcmc_tavc.data.sampler_stats import JUDGED_STATS
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import is_transformed
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.samplers.internals import TRACE_STATS
from mcmc_tavc.samplers.pymc.points import density_record
from mcmc_tavc.samplers.pymc.same_model import measured_record
from mcmc_tavc.samplers.pymc.step_state import StatsWithState, StepState, stacked_states

# The controller is updated when a chain reaches its limit, and also after this many draws.
UPDATE_EVERY = 64
# A checkpoint is offered the tuning after this many draws.
SAVE_TUNING_EVERY = 5
# In the display's moving average of gradients per draw, the latest draw has this weight.
LATEST_DRAW_WEIGHT = 0.2

# PyMC gives these statistics other names when it makes its result, and leaves out the flags.
ARVIZ_NAMES: dict[Hashable, str] = {
    "model_logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "depth": "tree_depth",
    "tree_size": "n_steps",
}
TUNING_FLAGS = ("tune", "in_warmup")

Arrays = dict[Hashable, NDArray[Any]]


def is_in_memory(trace: Any) -> bool:
    """Tell an ordinary trace, which holds NumPy arrays, from other backends such as Zarr."""
    return hasattr(trace, "samples")


def stats_arrays(trace: Any) -> list[Arrays]:
    """Give the private arrays in which an ordinary trace holds each step method's statistics."""
    return TRACE_STATS.get(trace) or []


def _numeric_stats(by_step_method: Sequence[Arrays], rows: slice) -> Arrays:
    """Copy some rows of the statistics that are single numbers, under ArviZ's names.

    Each has the shape (draw,), or (draw, step method) if several step methods record it.
    """
    recorded: dict[Hashable, list[NDArray[Any]]] = {}
    for arrays in by_step_method:
        for name, array in arrays.items():
            if array.ndim == 1 and is_numeric(array.dtype) and name not in TUNING_FLAGS:
                recorded.setdefault(ARVIZ_NAMES.get(name, name), []).append(array[rows])
    return {
        name: parts[0].copy() if len(parts) == 1 else np.stack(parts, axis=1)
        for name, parts in recorded.items()
    }


class TracedChain:
    """One chain's trace, and how far it has been filled.

    An ordinary trace is read in blocks, and a block costs no more than one draw. Other backends
    keep no arrays, so their values are computed for each draw and held here until they are read.

    Attributes
    ----------
    tuned, tuning_gradients : int
        The number of tuning draws, and their cost.
    draws : int
        The number of draws after tuning that can be read.
    calls : int
        The number of times that PyMC has reported a draw, in tuning or after it.
    first_row : int
        The row of the trace that holds the first draw after tuning.
    latest_stats : dict
        The statistics of the latest draw's Hamiltonian step, if there is one.
    step_state, point : dict or None
        The step's state after tuning, and the unconstrained values of a recent draw.
    log_density : float
        What NUTS has recorded as the log density of that point.
    """

    def __init__(self, trace: Any, tune: int | None = None) -> None:
        self.latest_stats: Mapping[str, Any] = {}
        self.step_state: StepState | None = None
        self.point: dict[str, NDArray[Any]] = {}
        self.log_density = np.nan
        self._tune = tune
        self.tuning_gradients = 0
        self._steps_per_draw: float | None = None
        self.trace = trace
        self.names = [name for name in trace.varnames if not is_transformed(name)]
        self.in_memory = is_in_memory(trace)
        self.tuned = 0
        self.draws = 0
        self.calls = 0
        self.first_row = 0
        self.divergent_draws: list[int] = []
        self._held: list[tuple[list[NDArray[Any]], Sequence[Mapping[str, Any]]]] = []

    def count(self, draw: Any) -> None:
        """Count a draw that PyMC has just recorded."""
        self.calls += 1
        steps = 0
        for stats in draw.stats:
            own_steps = stats.get("tree_size", stats.get("n_steps"))
            if own_steps is not None:
                steps += int(own_steps)
                self.latest_stats = stats
        if self.latest_stats:
            average = self._steps_per_draw or steps
            self._steps_per_draw = average + LATEST_DRAW_WEIGHT * (steps - average)
        if draw.tuning:
            self.tuned += 1
            self.tuning_gradients += steps
            return
        if isinstance(draw.stats, StatsWithState):
            self.step_state = draw.stats.state
            self.note_point(draw)
        if not self.in_memory:
            values = [np.array(value) for value in self.trace.fn(**draw.point)]
            self._held.append((values, draw.stats))
        elif self.draws == 0:
            self.first_row = len(self.trace) - 1
        for stats in draw.stats:
            if stats.get("diverging"):
                self.divergent_draws.append(self.draws)
                break
        self.draws += 1

    def note_point(self, draw: Any) -> None:
        """Remember where the chain is."""
        self.point = {name: np.array(value) for name, value in draw.point.items()}
        self.log_density = float(
            next((own.get("model_logp", np.nan) for own in draw.stats), np.nan)
        )

    def example(self) -> dict[str, NDArray[Any]]:
        """Give an array (draw, ...) with no draws for each variable, to show its shape and type."""
        shapes = self.trace.var_shapes
        dtypes = self.trace.var_dtypes
        return {name: np.empty((0, *shapes[name]), dtypes[name]) for name in self.names}

    def labels(self) -> tuple[Dims, Values]:
        """Give the model's dims and coords."""
        return self.trace.model.named_vars_to_dims, self.trace.model.coords

    def block(self, draws: slice) -> DrawBlock:
        """Give the constrained values, Deterministics and statistics of a range of draws."""
        count = draws.stop - draws.start
        if self.in_memory:
            rows = slice(self.first_row + draws.start, self.first_row + draws.stop)
            values = {name: self.trace.samples[name][rows] for name in self.names}
            stats = _numeric_stats(stats_arrays(self.trace), rows)
        else:
            values, stats = self._take_held(count)

        # This flag is given for every step method, and covers all methods of a compound step.
        first = bisect_left(self.divergent_draws, draws.start)
        last = bisect_left(self.divergent_draws, draws.stop)
        divergent = np.array(self.divergent_draws[first:last], int)
        stats["diverging"] = np.zeros(count, bool)
        stats["diverging"][divergent - draws.start] = True
        return DrawBlock(values, stats)

    def _take_held(self, count: int) -> tuple[Arrays, Arrays]:
        """Give the values and statistics of the oldest held draws, and forget them."""
        points = [point for point, _ in self._held[:count]]
        records = [stats for _, stats in self._held[:count]]
        del self._held[:count]

        columns = dict(zip(self.trace.varnames, zip(*points, strict=True), strict=True))
        values: Arrays = {name: np.array(columns[name]) for name in self.names}
        by_step_method: list[Arrays] = []
        for own_records in zip(*records, strict=True):
            names = [name for name in JUDGED_STATS if all(name in each for each in own_records)]
            by_step_method.append(
                {name: np.array([each[name] for each in own_records]) for name in names}
            )
        return values, _numeric_stats(by_step_method, slice(None))

    def progress(self, name: int) -> ChainProgress:
        """Say how far the chain has come."""
        tuning = self.calls > 0 and self.draws == 0
        return ChainProgress(
            name,
            self.draws,
            tuning,
            self.tuned,
            self.count_divergences(),
            self._tune,
            self.latest_stats.get("step_size" if tuning else "step_size_bar"),
            self._steps_per_draw,
            self.tuning_gradients,
        )

    def count_divergences(self) -> int:
        """Count the divergent draws among those that can be read."""
        return bisect_left(self.divergent_draws, self.draws)

    def cut(self, length: int) -> None:
        """Drop the draws beyond this length, for us and for PyMC."""
        self.draws = length
        if self.in_memory:
            self.cut_trace(length)

    def cut_trace(self, length: int) -> None:
        """Make PyMC see this many draws after tuning. With 0, it sees no tuning draws either."""
        self.trace.draw_idx = self.first_row + length if length else 0


class Traces:
    """The `DrawSource` of one call of ``pm.sample``.

    Attributes
    ----------
    has_log_density : bool
        Whether the statistic ``lp`` is the model's log density at each draw.
    """

    def __init__(self, expected_chains: int = 0) -> None:
        self.expected_chains = expected_chains
        self.chains: dict[int, TracedChain] = {}
        self.has_log_density = False
        self._density_record: dict[str, NDArray[Any]] | None = None

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come, including those that have not started."""
        count = max(self.expected_chains, max(self.chains, default=-1) + 1)
        return [
            self.chains[index].progress(index) if index in self.chains else ChainProgress(index, 0)
            for index in range(count)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        return {index: self.chains[index].block(draws) for index, draws in rows.items()}

    def last_state(self) -> dict[str, NDArray[Any]]:
        """Give the state of each chain's step, and what tells this model from any other."""
        chains = [self.chains[index] for index in sorted(self.chains)]
        states = [chain.step_state for chain in chains if chain.step_state is not None]
        if not states or len(states) < len(chains):
            return {}
        points = [chain.point for chain in chains]
        if self.has_log_density:
            self._density_record = density_record(points, [own.log_density for own in chains])
        elif self._density_record is None:
            self._density_record = measured_record(chains[0].trace.model, points)
        return stacked_states(states) | self._density_record

    def on_draw(self, draw: Any, controller: Controller) -> bool:
        """Count a draw, update the controller, and tell whether to interrupt PyMC now."""
        chain = self.chains[draw.chain]
        chain.count(draw)
        if draw.tuning:
            if chain.tuned % SAVE_TUNING_EVERY == 0:
                controller.save_tuning()
        elif chain.draws == controller.limit:
            chain.note_point(draw)
            controller.update()
        elif chain.draws % UPDATE_EVERY == 0:
            controller.update()
        if controller.tick_due:
            controller.tick()

        stop_length = controller.stop_length
        if stop_length is None or chain.draws < stop_length:
            return False
        for other in self.chains.values():
            if other.draws > stop_length:
                other.cut(stop_length)
        return True
