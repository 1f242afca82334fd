"""A run of nutpie. It has no callback with draws, but it counts them and can be inspected."""

import contextlib
import inspect
import json
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.data.sampler_stats import JUDGED_STATS
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.containers import SamplingResult, groups_of, is_transformed, new_result
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.display import REDRAW_SECONDS
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.samplers.libraries import internal, standing_in

# nutpie reports its counts at this interval.
COUNT_EVERY_MS = 10
# Without a check that is due, we look at the clock and the display at this interval.
WAKE_SECONDS = REDRAW_SECONDS / 5
DEFAULT_TUNE = 400
BYTES_PER_VALUE = 8
# A group is copied if less than this share of it is returned, so that the rest can be freed.
COPY_BELOW_SHARE = 0.8
# A progress template that gives the counts as JSON. The last 0 only follows the last comma.
COUNTS_TEMPLATE = (
    "[{% for chain in chains %}[{{ chain.finished_draws }}, {{ chain.divergences }}],{% endfor %}0]"
)


class Counts(NamedTuple):
    """What nutpie reports about a chain. Its ``iterations`` include tuning."""

    iterations: int
    divergences: int


class NutpieDraws:
    """The `DrawSource` of a run. It has draws only during an inspection, and otherwise counts."""

    def __init__(self, chains: int) -> None:
        self.tune = 0
        self.shapes: Mapping[str, tuple[int, ...]] = {}
        self.counts = [Counts(0, 0)] * chains
        self._blocks: list[DrawBlock] | None = None

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come, or had come when its draws were loaded."""
        counts = self.counts
        if self._blocks is not None:
            flags = [block.stats["diverging"] for block in self._blocks]
            counts = [Counts(self.tune + len(own), int(own.sum())) for own in flags]
        return [
            ChainProgress(
                chain,
                draws=max(iterations - self.tune, 0),
                tuning=0 < iterations <= self.tune,
                tuned=min(iterations, self.tune),
                divergences=divergences,
            )
            for chain, (iterations, divergences) in enumerate(counts)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        assert self._blocks is not None
        return {chain: self._blocks[chain].select(draws) for chain, draws in rows.items()}

    def load_inspection(self, inspection: Any) -> None:
        """Load the draws from nutpie's Arrow tables, without the copy that its conversion makes."""
        blocks = []
        for draws, stats in zip(*inspection.get_arrow_trace(), strict=True):
            values = {name: self._column(draws, name, shape) for name, shape in self.shapes.items()}
            names = [name for name in JUDGED_STATS if name in stats.column_names]
            blocks.append(DrawBlock(values, {name: self._column(stats, name) for name in names}))
        self._blocks = blocks

    def _column(self, table: Any, name: str, shape: tuple[int, ...] = ()) -> NDArray[Any]:
        """Give a column of an Arrow table as an array (draw, ...), without tuning."""
        import pyarrow

        column = pyarrow.array(table.column(name))
        if hasattr(column, "flatten"):  # Each row holds a list.
            column = column.flatten()
        values = column.to_numpy(zero_copy_only=False).reshape(table.num_rows, *shape)
        return values[self.tune :]

    def load_result(self, result: SamplingResult) -> None:
        """Load the draws from nutpie's result."""
        groups = groups_of(result)
        posterior = groups.get("posterior", xr.Dataset())
        stats = groups.get("sample_stats", xr.Dataset())
        stat_names = [name for name in JUDGED_STATS if name in stats]

        blocks = []
        for chain, step_sizes in enumerate(stats["step_size"].values if stats else []):
            # nutpie pads short chains with NaN, and a real step size is never NaN.
            length = np.isfinite(step_sizes).sum()
            values = {name: posterior[name].values[chain, :length] for name in self.shapes}
            own_stats = {name: stats[name].values[chain, :length] for name in stat_names}
            blocks.append(DrawBlock(values, own_stats))
        no_draws = DrawBlock({}, {"diverging": np.zeros(0, bool)})
        missing_chains = len(self.counts) - len(blocks)
        self._blocks = blocks + [no_draws] * missing_chains

    def release(self) -> None:
        """Free the draws that were loaded."""
        self._blocks = None


class _CountingModel:
    """A compiled model that reports its counts on nutpie 0.16.8, which has no progress callback.

    That version's only hook fills in a text template, so our template writes JSON.
    """

    def __init__(self, model: Any, cores: int, report: Callable[[list[Counts]], None]) -> None:
        def parse(text: str) -> None:
            report([Counts(*chain) for chain in json.loads(text)[:-1]])

        template_callback = internal("nutpie", "nutpie._lib:ProgressType.template_callback")
        self._model = model
        self._progress = template_callback(COUNT_EVERY_MS, COUNTS_TEMPLATE, cores, parse)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def _make_sampler(self, settings: Any, mean: Any, cores: int, _: Any, store: Any) -> Any:
        return self._model._make_sampler(settings, mean, cores, self._progress, store)  # noqa: SLF001


class NutpieRun:
    """One call of ``pm.sample``, during which we stand in for ``nutpie.sample``.

    So PyMC still decides what every argument means, and which groups the result has.
    ``lay_out`` is called with an example of the variables, once their shapes are known.
    """

    def __init__(
        self, controller: Controller, draws: NutpieDraws, lay_out: Callable[[Values], None]
    ) -> None:
        self._controller = controller
        self._draws = draws
        self._lay_out = lay_out
        self._check_due = threading.Event()
        self._cores = 1

    def run(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample`` and give its result."""
        # Fail before sampling if this version of nutpie lacks a function that we use.
        internal("nutpie", "nutpie._lib:PySampler.inspect")
        internal("nutpie", "nutpie.compile_pymc:CompiledPyMCModel._make_sampler")
        self._cores = arguments["cores"]
        with standing_in(internal("nutpie", "nutpie"), "sample", self._sample):
            return sample(self._controller.cap, **arguments)

    def _sample(self, sample: Callable[..., Any], model: Any, **options: Any) -> SamplingResult:
        """Do what PyMC expects of ``nutpie.sample``, but stop when the controller says so."""
        controller = self._controller
        sampler = self._start(sample, model, options)
        result = None
        try:
            result = self._follow(sampler)
        except KeyboardInterrupt:
            pass
        except BaseException:
            sampler.cancel()
            raise

        reached_cap = result is not None
        if result is None:
            result = sampler.abort()
        self._draws.load_result(result)
        if reached_cap:  # nutpie may have passed some checks that were due.
            controller.update()
        if not any(chain.draws for chain in self._draws.progress()):
            raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")
        return _cut_to(controller.conclude(), result)

    def _start(self, sample: Callable[..., Any], model: Any, options: dict[str, Any]) -> Any:
        """Start nutpie in the background, and give its sampler."""
        if options.get("zarr_store") is not None:
            raise ValueError("Stopping would lose draws of a zarr_store, so it cannot be watched.")
        controller = self._controller
        tune = DEFAULT_TUNE if options.get("tune") is None else options["tune"]
        shapes = {
            name: tuple(shape) for name, shape in model.shapes.items() if not is_transformed(name)
        }
        self._draws.tune = tune
        self._draws.shapes = shapes
        self._lay_out({name: np.empty((0, *shape)) for name, shape in shapes.items()})
        scalars = sum(math.prod(shape) for shape in model.shapes.values())
        controller.fit_in_memory(BYTES_PER_VALUE * scalars * controller.settings.chains, tune)

        options.update(draws=controller.cap, tune=tune, cores=self._cores)
        options.update(blocking=False, progress_bar=False, progress_rate=COUNT_EVERY_MS)
        if "progress_callback" in inspect.signature(sample).parameters:
            options["progress_callback"] = self._on_progress
        else:
            model = _CountingModel(model, self._cores, self._on_counts)
        return sample(model, **options)

    def _on_progress(self, chains: Sequence[Any]) -> None:
        self._on_counts([Counts(chain.finished_draws, chain.divergences) for chain in chains])

    def _on_counts(self, counts: list[Counts]) -> None:
        """Store the counts, and wake `_follow` if a check is due. This runs on nutpie's thread."""
        self._draws.counts = counts
        slowest = min(chain.iterations for chain in counts)
        if slowest >= self._draws.tune + self._controller.due:
            self._check_due.set()

    def _follow(self, sampler: Any) -> SamplingResult | None:
        """Check until the run is to stop. If nutpie reaches the cap first, give its result."""
        controller = self._controller
        controller.start()
        while controller.stop_length is None:
            self._check_due.wait(WAKE_SECONDS)
            self._check_due.clear()
            with contextlib.suppress(TimeoutError):
                return sampler.wait(timeout=0.001)
            if controller.check_due:
                self._check(sampler)
            controller.redraw()
        return None

    def _check(self, sampler: Any) -> None:
        """Inspect the draws so far, and update the controller.

        nutpie is paused meanwhile. Otherwise it would draw on while its trace is copied, and
        each inspection would cost more than the last.
        """
        sampler.pause()
        with self._controller.surviving_monitor_faults():
            self._draws.load_inspection(sampler._sampler.inspect())  # noqa: SLF001
            self._controller.update()
        self._draws.release()
        if self._controller.stop_length is None:
            sampler.resume()


def _cut_to(lengths: Mapping[int, int], result: SamplingResult) -> SamplingResult:
    """Keep only these chains of nutpie's result, and only this many draws after tuning."""
    groups = {}
    for name, group in groups_of(result).items():
        selection: dict[str, Any] = {}
        if "warmup" not in name:
            selection["draw"] = slice(max(lengths.values()))
        if len(lengths) < group.sizes.get("chain", 0):
            selection["chain"] = list(lengths)
        view = group.isel(selection, missing_dims="ignore")
        groups[name] = view.copy() if view.nbytes < COPY_BELOW_SHARE * group.nbytes else view
    return new_result(groups, result.attrs)
