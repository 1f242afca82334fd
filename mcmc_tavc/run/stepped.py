"""The adapter for samplers that can be asked for a given number of further draws."""

import math
from collections.abc import Generator, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.sampler_stats import NAMES
from mcmc_tavc.data.selection import as_list
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.monitor.settings import check_needs_no_draws
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.attempts import run_attempts
from mcmc_tavc.run.containers import (
    SamplingResult,
    check_result_can_hold,
    groups_of_blocks,
    uses_trees,
)
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.interrupts import made_without_interruption
from mcmc_tavc.run.orders import Together
from mcmc_tavc.run.plan import Plan, Position
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, concatenated
from mcmc_tavc.run.storage import NotStored, StoredByController
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.streaming.thinning import ArraysByName


@dataclass(frozen=True)
class TuningBlock:
    """``count`` further tuning draws out of ``tune``, with any statistics (chain, draw)."""

    count: int
    tune: int
    stats: ArraysByName


class SteppedSampler(Protocol):
    """A sampler that advances all its chains together."""

    name: str

    def example(self) -> Values:
        """Give an array (draw, ...) for each variable, with no draws, before any sampling."""

    def draw(self, count: int) -> Generator[DrawBlock | TuningBlock, None, None]:
        """Take ``count`` further draws, after any tuning, and yield them as (chain, draw, ...).

        It may also yield the progress of that tuning, for the display.
        """

    def last_state(self) -> Mapping[str, Any]:
        """Give the arrays (chain, ...) that resuming needs besides the posterior.

        While the sampler tunes, a checkpoint saves these too, for the next job's `HeadStart`.
        """


@runtime_checkable
class SelfTuningSampler(Protocol):
    """A stepped sampler that can carry out the plans of a `Tuner`."""

    def start(self, plan: Plan) -> None:
        """Let the next `SteppedSampler.draw` begin with the tuning of this plan."""

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions."""


def run_stepped(
    sampler: SteppedSampler,
    settings: RunSettings,
    dims: Dims | None = None,
    coords: Values | None = None,
    store: bool = True,
    could_tune: bool = False,
    tuner: Tuner | None = None,
) -> SamplingResult:
    """Draw until the controller stops the run. Without ``store``, no draw is kept.

    ``could_tune`` and ``tuner`` are as in `Controller`.
    """
    own_example = sampler.example()
    example = _with_storable_keys(own_example)
    if len(example) < len(own_example):
        raise ValueError(f"The names {listing(own_example)} clash once '/' is replaced by '::'.")
    coords = _with_storable_keys(coords or {})
    dims = {
        storable(name): [storable(dim) for dim in as_list(own_dims)]
        for name, own_dims in (dims or {}).items()
    }
    if store:
        check_result_can_hold(example, dims, coords)
    else:
        check_needs_no_draws(settings.state.stop, "they must be stored")
    _make_names_storable(settings.state)

    if settings.continues_checkpoint and settings.earlier is not None:
        settings.earlier.take_labels(coords)
    settings.state.sampler = sampler.name
    buffer = _Buffer(sampler, settings.chains)
    storage = StoredByController(settings) if store else NotStored()
    controller = Controller(settings, buffer, Together(), storage, tuner)
    controller.could_tune = could_tune
    controller.record.tuning_state = buffer.last_state
    controller.lay_out(example, dims, coords)
    sizes = [math.prod(array.shape[1:]) * array.dtype.itemsize for array in example.values()]
    controller.fit_in_memory(settings.chains * sum(sizes), tune=0)

    def result() -> SamplingResult:
        return controller.finish(groups_of_blocks(controller.returned_blocks(), dims, coords))

    with controller:
        controller.start()
        with controller.attaching_draws_to_errors(result):
            run_attempts(_SteppedRun(sampler, buffer, controller), controller, Plan())
    return made_without_interruption(result)


class _Buffer:
    """The `DrawSource` of a stepped sampler. It holds the draws until they are read."""

    def __init__(self, sampler: SteppedSampler, chains: int) -> None:
        self._sampler = sampler
        self._chains = chains
        self.clear()

    def clear(self) -> None:
        """Go back to before the first tuning draw."""
        self.length = 0
        self._tuned = 0
        self._tune: int | None = None
        self._tuning_gradients = np.zeros(self._chains, np.int64)
        self._latest_stats: ArraysByName = {}
        self._blocks: list[DrawBlock] = []
        self._divergences: NDArray[np.int64] | None = None
        self._progress: Sequence[ChainProgress] = ()

    def add(self, block: DrawBlock | TuningBlock) -> None:
        """Take the next draws (chain, draw, ...), or count those of tuning."""
        self._latest_stats = block.stats
        self._progress = ()
        if isinstance(block, TuningBlock):
            self._tuned += block.count
            self._tune = block.tune
            steps = self._latest_steps()
            if steps is not None:
                self._tuning_gradients += steps.sum(axis=1, dtype=np.int64)
            return
        if "diverging" in block.stats:
            so_far = 0 if self._divergences is None else self._divergences
            self._divergences = so_far + block.stats["diverging"].sum(axis=1)
        count = next(iter(block.values.values())).shape[1]
        # One statement, so that Ctrl-C cannot leave the length at odds with the blocks.
        self._blocks, self.length = [*self._blocks, block], self.length + count

    def progress(self) -> Sequence[ChainProgress]:
        self._progress = self._progress or self._new_progress()
        return self._progress

    def _new_progress(self) -> Sequence[ChainProgress]:
        counts = [None] * self._chains if self._divergences is None else self._divergences.tolist()
        steps = self._latest_steps()
        step_sizes = self._latest_stats.get("step_size")
        return [
            ChainProgress(
                chain,
                self.length,
                tuning=self.length == 0,
                tuned=self._tuned,
                divergences=divergences,
                tune=self._tune,
                step_size=None if step_sizes is None else float(step_sizes[chain, -1]),
                steps_per_draw=None if steps is None else float(steps[chain].mean()),
                tuning_gradients=int(self._tuning_gradients[chain]),
            )
            for chain, divergences in enumerate(counts)
        ]

    def _latest_steps(self) -> NDArray[Any] | None:
        names = [name for name in NAMES["steps"] if name in self._latest_stats]
        return self._latest_stats[names[0]] if names else None

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        # The loop never draws beyond the controller's limit, so ``rows`` covers all that is held.
        held = concatenated(self._blocks, axis=1)
        self._blocks = []
        renamed = DrawBlock(_with_storable_keys(held.values), _with_storable_keys(held.stats))
        return {chain: renamed.select(chain) for chain in rows}

    def last_state(self) -> Mapping[str, NDArray[Any]]:
        return self._sampler.last_state() or {}


@dataclass(frozen=True)
class _SteppedRun:
    """The `Adapter` of a stepped sampler."""

    sampler: SteppedSampler
    buffer: _Buffer
    controller: Controller

    def run(self, plan: Plan) -> None:
        self.buffer.clear()
        if plan.tune is not None and isinstance(self.sampler, SelfTuningSampler):
            self.sampler.start(plan)
        while self.controller.stop_length is None:
            self._draw_to_limit()

    def positions(self) -> Sequence[Sequence[Position]]:
        assert isinstance(self.sampler, SelfTuningSampler)
        return self.sampler.positions()

    def _draw_to_limit(self) -> None:
        """Draw up to the controller's limit and update it, unless time runs out before."""
        controller = self.controller
        with closing(self.sampler.draw(controller.limit - self.buffer.length)) as blocks:
            for block in blocks:
                self.buffer.add(block)
                if isinstance(block, TuningBlock):
                    controller.save_tuning()
                if controller.tick_due:
                    controller.tick()
                    if controller.stop_length is not None:
                        return
        controller.update()


def storable(name: Any) -> Any:
    """Give a name that the result can hold. A DataTree would read a slash as part of a path."""
    if isinstance(name, str) and "/" in name and uses_trees():
        return name.replace("/", "::")
    return name


def _with_storable_keys(values: Values) -> dict[Hashable, Any]:
    return {storable(name): value for name, value in values.items()}


def _make_names_storable(state: MonitorState) -> None:
    """Rename the variables in the monitor's settings as the draws will be renamed."""
    if state.free is not None:
        state.free = {storable(name): size for name, size in state.free.items()}
    if state.var_names:
        state.var_names = [storable(name) for name in state.var_names]
    if state.stop is not None and isinstance(state.stop.mcse, Mapping):
        targets = {storable(name): target for name, target in state.stop.mcse.items()}
        state.stop = replace(state.stop, mcse=targets)
