"""The loop for samplers that can be asked for a given number of further draws."""

from collections.abc import Generator, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.selection import as_list
from mcmc_tavc.monitor.scalars import Dims, ScalarLayout, Values
from mcmc_tavc.monitor.settings import check_needs_no_draws
from mcmc_tavc.run.containers import SamplingResult, new_result, uses_trees
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.earlier import STATE_GROUP
from mcmc_tavc.run.outcome import carrying
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, Order, Storage
from mcmc_tavc.streaming.thinning import ArraysByName


class SteppedSampler(Protocol):
    """A sampler that advances all its chains together."""

    name: str

    def example(self) -> Values:
        """Give an array (draw, ...) for each variable, with no draws, before any sampling."""

    def draw(self, count: int) -> Generator[DrawBlock, None, None]:
        """Take ``count`` further draws, after any tuning, and yield them as (chain, draw, ...)."""

    def last_state(self) -> Mapping[str, Any]:
        """Give the arrays (chain, ...) that resuming needs besides the posterior."""


def storable(name: Any) -> Any:
    """Give a name that the result can hold. A DataTree takes a slash for a path."""
    return (
        name.replace("/", "::") if isinstance(name, str) and "/" in name and uses_trees() else name
    )


def _renamed(values: Values) -> dict[Hashable, Any]:
    return {storable(name): value for name, value in values.items()}


class _Buffer:
    """Holds a sampler's draws until the controller reads them, for all chains at once."""

    def __init__(self, chains: int) -> None:
        self.length, self._chains = 0, chains
        self._blocks: list[DrawBlock] = []
        self._divergences: Any = None

    def add(self, block: DrawBlock) -> None:
        if "diverging" in block.stats:
            earlier = 0 if self._divergences is None else self._divergences
            self._divergences = earlier + block.stats["diverging"].sum(axis=1)
        count = next(iter(block.values.values())).shape[1]
        self._blocks, self.length = [*self._blocks, block], self.length + count

    def progress(self) -> Sequence[ChainProgress]:
        counts = [None] * self._chains if self._divergences is None else self._divergences.tolist()
        return [ChainProgress(c, self.length, not self.length, 0, n) for c, n in enumerate(counts)]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        # The loop never draws beyond the controller's limit, so it asks for all that waits.
        blocks, self._blocks = self._blocks, []
        values = _renamed(_joined([block.values for block in blocks]))
        stats = _joined([block.stats for block in blocks])
        return {
            chain: DrawBlock(*({k: x[chain] for k, x in part.items()} for part in (values, stats)))
            for chain in rows
        }


def _joined(blocks: Sequence[ArraysByName]) -> ArraysByName:
    return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}


def _with_storable_names(settings: RunSettings) -> None:
    state = settings.state
    state.var_names = state.var_names and [storable(name) for name in state.var_names]
    if state.stop is not None and isinstance(state.stop.mcse, Mapping):
        state.stop = replace(state.stop, mcse={storable(k): v for k, v in state.stop.mcse.items()})


def _dataset(chains: Mapping[int, ArraysByName], dims: Dims, coords: Values) -> xr.Dataset:
    scalars = ScalarLayout.of_blocks(next(iter(chains.values())), None, dims, coords)
    return scalars.draws_dataset(chains)


def run_stepped(
    sampler: SteppedSampler,
    settings: RunSettings,
    dims: Dims | None = None,
    coords: Values | None = None,
    store: bool = True,
) -> SamplingResult:
    """Draw until the controller stops the run. Without ``store``, no draw is kept."""
    given = sampler.example()
    example, coords = _renamed(given), _renamed(coords or {})
    dims = {name: list(map(storable, as_list(own))) for name, own in _renamed(dims or {}).items()}
    if len(example) < len(given):
        raise ValueError(f"The names {listing(given)} clash once '/' is replaced by '::'.")
    if store:  # Whatever the result cannot hold must show now.
        new_result({"posterior": _dataset({0: example}, dims, coords)})
    else:
        check_needs_no_draws(settings.state.stop, "they must be stored")
    _with_storable_names(settings)
    buffer = _Buffer(settings.chains)
    storage = Storage.CONTROLLER if store else Storage.NOBODY
    controller = Controller(settings, buffer, Order.TOGETHER, storage)
    controller.lay_out(example, dims, coords)
    sizes = [np.prod(x.shape[1:], dtype=int) * x.dtype.itemsize for x in example.values()]
    controller.fit_in_memory(settings.chains * int(sum(sizes)), 0)

    def result() -> SamplingResult:
        groups = {}
        if store and (blocks := controller.kept_blocks()):
            groups["posterior"] = _dataset({c: b.values for c, b in blocks.items()}, dims, coords)
            if blocks[0].stats:
                groups["sample_stats"] = _dataset({c: b.stats for c, b in blocks.items()}, {}, {})
            if state := sampler.last_state():
                groups[STATE_GROUP] = xr.Dataset(
                    {
                        name: (("chain", *(f"{name}_dim_{i}" for i in range(x.ndim - 1))), x)
                        for name, x in state.items()
                    }
                )
        return controller.finish(groups, sampler=sampler.name)

    with controller:
        controller.start()
        try:
            while controller.stop_length is None:
                _draw_to_limit(sampler, buffer, controller)
        except Exception as error:
            if not buffer.length:
                raise
            controller.conclude("error")
            raise carrying(error, result()) from error.__cause__
    return result()


def _draw_to_limit(sampler: SteppedSampler, buffer: _Buffer, controller: Controller) -> None:
    with closing(sampler.draw(controller.limit - buffer.length)) as blocks:
        for block in blocks:
            buffer.add(block)
            if controller.tick_due:
                controller.tick()
                if controller.stop_length is not None:
                    return
    controller.update()
