"""The draws of a running nutpie, which can be inspected, and of its result."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.checks import is_numeric
from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.containers import SamplingResult, groups_of
from mcmc_tavc.run.plan import Position
from mcmc_tavc.run.repair import POSITIONS_KEPT
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.samplers.pymc.points import density_record
from mcmc_tavc.streaming.sampler_sums import SamplerSums

GRADIENTS = "gradient"
# A restart estimates the metric from the saved draws. While they are fewer than this, a checkpoint
# also holds up to this many of the last tuning draws, under the variables' names with this prefix.
DRAWS_FOR_METRIC = 100
TUNING_DRAWS_PREFIX = "tuning_draws_of_"


class Counts(NamedTuple):
    """What nutpie reports about a chain. Its ``iterations`` include tuning."""

    iterations: int
    divergences: int
    step_size: float | None = None
    latest_steps: int | None = None


class NutpieDraws:
    """The `DrawSource` of a run. It has draws only during an inspection, and otherwise counts."""

    def __init__(self, chains: int) -> None:
        self.shapes: Mapping[str, tuple[int, ...]] = {}
        # The unconstrained variables in nutpie's order. There are none unless the model is PyMC's.
        self.free_shapes: Mapping[str, tuple[int, ...]] = {}
        # Whether nutpie stores the gradient of each draw.
        self.has_gradients = False
        # The variables whose last tuning draws are needed. They are part of `last_state`.
        self.tuned_names: list[str] = []
        self._chains = chains
        self.start(tune=0)

    def start(self, tune: int) -> None:
        """Forget everything, before nutpie starts with this many tuning draws."""
        self.tune = tune
        self.counts = [Counts(0, 0)] * self._chains
        # The leapfrog steps of each chain's tuning draws, as far as they were last loaded.
        self.tuning_steps: list[NDArray[Any]] = []
        self._tuning_energies: list[Floats] = []
        # nutpie's tables of each chain's draws and statistics, while an inspection is loaded.
        self._tables: list[tuple[Any, Any]] = []
        self._density_record: dict[str, NDArray[Any]] = {}
        self._blocks: list[DrawBlock] | None = None
        self._last_tuning_draws: dict[str, NDArray[Any]] = {}
        self._draws_read = 0

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come, or had come when its draws were loaded."""
        counts = self.counts
        if self._blocks is not None:
            flags = [block.stats["diverging"] for block in self._blocks]
            counts = [
                latest._replace(
                    iterations=self.tune + len(own)
                    if len(own)
                    else min(latest.iterations, self.tune),
                    divergences=int(own.sum()),
                )
                for latest, own in zip(counts, flags, strict=True)
            ]
        gradients = {chain: int(steps.sum()) for chain, steps in enumerate(self.tuning_steps)}
        return [
            ChainProgress(
                chain,
                draws=max(iterations - self.tune, 0),
                tuning=0 < iterations <= self.tune,
                tuned=min(iterations, self.tune),
                divergences=divergences,
                tune=self.tune,
                step_size=step_size if iterations else None,
                steps_per_draw=latest_steps if iterations else None,
                tuning_gradients=gradients.get(chain),
            )
            for chain, (iterations, divergences, step_size, latest_steps) in enumerate(counts)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        assert self._blocks is not None
        self._draws_read = max(self._draws_read, *(draws.stop for draws in rows.values()))
        last_draws = {draws.stop for draws in rows.values()}
        is_newest = last_draws == {self._draws_read} and len(rows) == self._chains
        if self._tables and self.free_shapes and is_newest:
            last = self.tune + self._draws_read
            points = [own[-1].point for own in self.positions(last, count=1)]
            densities = [block.stats["logp"][self._draws_read - 1] for block in self._blocks]
            self._density_record = density_record(points, densities)
        return {chain: self._blocks[chain].select(draws) for chain, draws in rows.items()}

    def last_state(self) -> dict[str, NDArray[Any]]:
        """Give a position of each chain, and the last tuning draws while they are needed.

        nutpie does not show its own state.
        """
        tuning_draws = self._last_tuning_draws if self._draws_read < DRAWS_FOR_METRIC else {}
        named = {TUNING_DRAWS_PREFIX + name: own for name, own in tuning_draws.items()}
        return self._density_record | named

    def _keep_last_tuning_draws(self, chains_of: Callable[[str], Sequence[NDArray[Any]]]) -> None:
        """Copy them once. ``chains_of`` gives each chain's iterations of a variable."""
        last = slice(max(self.tune - DRAWS_FOR_METRIC, self.tune // 2), self.tune)
        for name in self.tuned_names:
            if name not in self._last_tuning_draws:
                chains = chains_of(name)
                if min(map(len, chains)) >= self.tune:
                    self._last_tuning_draws[name] = np.stack([chain[last] for chain in chains])

    def load_inspection(self, inspection: Any) -> None:
        """Load the draws from nutpie's Arrow tables, without the copy that its conversion makes."""
        blocks = []
        draw_tables, stats_tables = inspection.get_arrow_trace()
        for draws, stats in zip(draw_tables, stats_tables, strict=True):
            values = {name: self._column(draws, name, shape) for name, shape in self.shapes.items()}
            names = _scalar_statistics(stats)
            blocks.append(DrawBlock(values, {name: self._column(stats, name) for name in names}))
        self._set_blocks(blocks)
        self._tables = list(zip(draw_tables, stats_tables, strict=True))
        self._keep_last_tuning_draws(
            lambda name: [_whole_column(draws, name, self.shapes[name]) for draws in draw_tables]
        )
        self.tuning_steps, self._tuning_energies = (
            [_whole_column(stats, name)[: self.tune].copy() for stats in stats_tables]
            for name in ("n_steps", "energy")
        )

    def _set_blocks(self, blocks: list[DrawBlock]) -> None:
        """Take each chain's draws. nutpie leaves out the chains that have not started."""
        no_draws = DrawBlock({}, {"diverging": np.zeros(0, bool)})
        self._blocks = blocks + [no_draws] * (self._chains - len(blocks))

    def _column(self, table: Any, name: str, shape: tuple[int, ...] = ()) -> NDArray[Any]:
        return _whole_column(table, name, shape)[self.tune :]

    def positions(self, iterations: int, count: int = POSITIONS_KEPT) -> list[list[Position]]:
        """Copy each chain's last positions up to this length, out of the loaded inspection."""
        last = slice(max(iterations - count, 0), iterations)
        sizes = [math.prod(shape) for shape in self.free_shapes.values()]
        chains: list[list[Position]] = [[] for _ in range(self._chains)]
        for own, (draws, stats) in zip(chains, self._tables if sizes else (), strict=False):
            shapes = self.free_shapes.items()
            values = {
                name: _whole_column(draws, name, shape)[last].copy() for name, shape in shapes
            }
            gradients = {}
            if self.has_gradients:
                flat = _whole_column(stats, GRADIENTS, (sum(sizes),))[last].copy()
                parts = np.split(flat, np.cumsum(sizes)[:-1], axis=1)
                gradients = {
                    name: part.reshape(values[name].shape)
                    for name, part in zip(values, parts, strict=True)
                }
            for row in range(len(range(draws.num_rows)[last])):
                point, gradient = (
                    {name: array[row, ...] for name, array in arrays.items()}
                    for arrays in (values, gradients)
                )
                own.append(Position(point, gradient))
        return chains

    def tuning_sums(self, iterations: slice) -> list[SamplerSums]:
        """Sum each loaded chain's leapfrog steps and energies over these tuning draws."""
        chains = []
        for steps, energies in zip(self.tuning_steps, self._tuning_energies, strict=True):
            sums = SamplerSums()
            sums.extend({"steps": steps[iterations].astype(float), "energy": energies[iterations]})
            chains.append(sums)
        return chains

    def load_result(self, result: SamplingResult) -> None:
        """Load the draws from nutpie's result."""
        groups = groups_of(result)
        posterior = groups.get("posterior", xr.Dataset())
        stats = groups.get("sample_stats", xr.Dataset())
        stat_names = [
            name for name, own in stats.items() if own.ndim == 2 and is_numeric(own.dtype)
        ]

        blocks = []
        for chain, step_sizes in enumerate(stats["step_size"].values if stats else []):
            # nutpie pads short chains with NaN, and a real step size is never NaN.
            length = np.isfinite(step_sizes).sum()
            values = {name: posterior[name].values[chain, :length] for name in self.shapes}
            own_stats = {name: stats[name].values[chain, :length] for name in stat_names}
            blocks.append(DrawBlock(values, own_stats))
        self._set_blocks(blocks)
        self._tables = []

    def release(self) -> None:
        """Free the draws that were loaded."""
        self._blocks = None
        self._tables = []


def layout_fields(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    """Give the fields of a compiled PyMC model that lay these variables end to end in a draw."""
    ends = [0, *accumulate(map(math.prod, shapes.values()))]
    slices = [slice(*pair) for pair in pairwise(ends)]
    return {"n_expanded": ends[-1], "shape_info": (list(shapes), slices, list(shapes.values()))}


def _scalar_statistics(table: Any) -> list[str]:
    """Name the columns of nutpie's statistics that have one number for each draw."""
    import pyarrow
    from pyarrow.types import is_boolean, is_floating, is_integer

    return [
        field.name
        for field in pyarrow.schema(table.schema)
        if (is_integer(field.type) or is_floating(field.type) or is_boolean(field.type))
        and field.name not in ("chain", "draw")
    ]


def _whole_column(table: Any, name: str, shape: tuple[int, ...] = ()) -> NDArray[Any]:
    """Give a column of an Arrow table as an array (iteration, ...)."""
    import pyarrow

    column = pyarrow.array(table.column(name))
    if hasattr(column, "flatten"):  # Each row holds a list.
        column = column.flatten()
    return column.to_numpy(zero_copy_only=False).reshape(table.num_rows, *shape)
