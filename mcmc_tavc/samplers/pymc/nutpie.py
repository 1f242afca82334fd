"""A run of nutpie, which calls nothing with its draws, but counts them and can be inspected."""

import contextlib
import inspect
import json
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.run.containers import groups_of, is_transformed, new_result
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.display import REDRAW_SECONDS
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.samplers.libraries import internal, standing_in

COUNT_EVERY_MS = 10
DEFAULT_TUNE = 400
COUNTS_AS_JSON = (
    "[{% for chain in chains %}[{{ chain.finished_draws }}, {{ chain.divergences }}],{% endfor %}0]"
)


class NutpieDraws:
    """The `DrawSource` of a run. Between inspections it knows only nutpie's counts."""

    def __init__(self, chains: int) -> None:
        self.tune = 0
        self.shapes: Mapping[str, tuple[int, ...]] = {}
        # Each chain's draws, tuning included, and its divergences.
        self.counts: list[Any] = [(0, 0)] * chains
        self._blocks: list[DrawBlock] | None = None

    def progress(self) -> Sequence[ChainProgress]:
        """Say how far each chain has come, or had when the draws were taken."""
        counts = self.counts
        if self._blocks is not None:
            flags = [block.stats["diverging"] for block in self._blocks]
            counts = [(self.tune + len(own), int(own.sum())) for own in flags]
        return [
            ChainProgress(chain, max(n - self.tune, 0), 0 < n <= self.tune, min(n, self.tune), bad)
            for chain, (n, bad) in enumerate(counts)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give these draws of these chains."""
        assert self._blocks is not None
        return {
            chain: DrawBlock(
                {name: x[own] for name, x in self._blocks[chain].values.items()},
                {name: x[own] for name, x in self._blocks[chain].stats.items()},
            )
            for chain, own in rows.items()
        }

    def take(self, results: Any) -> None:
        """Look into nutpie's Arrow tables, without the copy that its own conversion makes."""
        import pyarrow

        def column(table: Any, name: str, shape: tuple[int, ...] = ()) -> Any:
            values = pyarrow.array(table.column(name))
            values = values.flatten() if hasattr(values, "flatten") else values
            return values.to_numpy(zero_copy_only=False).reshape(table.num_rows, *shape)[
                self.tune :
            ]

        self._blocks = [
            DrawBlock(
                {name: column(draws, name, shape) for name, shape in self.shapes.items()},
                {"diverging": column(stats, "diverging")},
            )
            for draws, stats in zip(*results.get_arrow_trace(), strict=True)
        ]

    def take_result(self, trace: Any) -> None:
        """Look into a finished trace. nutpie pads short chains with NaN, which no step size is."""
        groups, self._blocks = groups_of(trace), []
        posterior, stats = (
            groups.get(name, xr.Dataset()) for name in ("posterior", "sample_stats")
        )
        for chain, steps in enumerate(stats["step_size"].values if stats else []):
            rows = chain, slice(np.isfinite(steps).sum())
            values = {name: posterior[name].values[rows] for name in self.shapes}
            self._blocks.append(DrawBlock(values, {"diverging": stats["diverging"].values[rows]}))
        none = DrawBlock({}, {"diverging": np.zeros(0, bool)})
        self._blocks += [none] * (len(self.counts) - len(self._blocks))

    def release(self) -> None:
        """Free the draws that were taken."""
        self._blocks = None


class _Counted:
    """A compiled model for nutpie 0.16.8, whose only progress hook fills in a text template."""

    def __init__(self, model: Any, cores: int, report: Callable[[list[Any]], None]) -> None:
        make = internal("nutpie", "nutpie._lib:ProgressType.template_callback")
        self._model = model
        self._progress = make(
            COUNT_EVERY_MS, COUNTS_AS_JSON, cores, lambda text: report(json.loads(text)[:-1])
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def _make_sampler(self, settings: Any, mean: Any, cores: int, _: Any, store: Any) -> Any:
        return self._model._make_sampler(settings, mean, cores, self._progress, store)  # noqa: SLF001


class NutpieRun:
    """One call of ``pm.sample``, standing in for ``nutpie.sample`` meanwhile.

    That leaves the meaning of every argument, and the groups of the result, to PyMC. nutpie
    draws on while it is inspected, and each inspection costs more than the last, so it is paused.
    """

    def __init__(
        self, controller: Controller, draws: NutpieDraws, lay_out: Callable[[dict[str, Any]], None]
    ) -> None:
        self._controller, self._draws, self._lay_out = controller, draws, lay_out
        self._check_due, self._cores, self._finished = threading.Event(), 1, False

    def run(self, sample: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Call ``pm.sample``."""
        internal("nutpie", "nutpie._lib:PySampler.inspect")
        internal("nutpie", "nutpie.compile_pymc:CompiledPyMCModel._make_sampler")
        self._cores = arguments["cores"]
        with standing_in(internal("nutpie", "nutpie"), "sample", self._sample):
            return sample(self._controller.cap, **arguments)

    def _sample(self, sample: Callable[..., Any], model: Any, **options: Any) -> Any:
        if options.get("zarr_store") is not None:
            raise ValueError("Stopping would lose draws of a zarr_store, so it cannot be watched.")
        controller, draws = self._controller, self._draws
        draws.tune = DEFAULT_TUNE if options.get("tune") is None else options["tune"]
        draws.shapes = {k: tuple(v) for k, v in model.shapes.items() if not is_transformed(k)}
        self._lay_out({name: np.empty((0, *shape)) for name, shape in draws.shapes.items()})
        scalars = sum(map(math.prod, model.shapes.values()))
        controller.fit_in_memory(8 * scalars * controller.settings.chains, draws.tune)

        options.update(draws=controller.cap, tune=draws.tune, cores=self._cores)
        options.update(blocking=False, progress_bar=False, progress_rate=COUNT_EVERY_MS)
        if "progress_callback" in inspect.signature(sample).parameters:
            options["progress_callback"] = lambda chains: self._count(
                [(chain.finished_draws, chain.divergences) for chain in chains]
            )
        else:
            model = _Counted(model, self._cores, self._count)
        sampler = sample(model, **options)
        trace = None
        try:
            trace = self._follow(sampler)
        except KeyboardInterrupt:
            pass
        except BaseException:
            sampler.cancel()
            raise
        draws.take_result(trace := sampler.abort() if trace is None else trace)
        if controller.stop_length is None and self._finished:
            controller.update()
        return self._trimmed(trace)

    def _count(self, counts: list[Any]) -> None:
        """Take the counts, on a thread of nutpie's."""
        self._draws.counts = counts
        if min(n for n, _ in counts) >= self._draws.tune + self._controller.due:
            self._check_due.set()

    def _follow(self, sampler: Any) -> Any:
        """Check until the run is to stop. If nutpie reaches the cap first, give its trace."""
        controller = self._controller
        controller.start()
        while controller.stop_length is None:
            self._check_due.wait(REDRAW_SECONDS / 5)
            self._check_due.clear()
            with contextlib.suppress(TimeoutError):
                trace, self._finished = sampler.wait(timeout=0.001), True
                return trace
            if controller.check_due:
                self._check(sampler)
            controller.redraw()
        return None

    def _check(self, sampler: Any) -> None:
        sampler.pause()
        with self._controller.guarded():
            self._draws.take(sampler._sampler.inspect())  # noqa: SLF001
            self._controller.update()
        self._draws.release()
        if self._controller.stop_length is None:
            sampler.resume()

    def _trimmed(self, trace: Any) -> Any:
        if not any(chain.draws for chain in self._draws.progress()):
            raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")
        lengths, groups = self._controller.conclude(), groups_of(trace)
        for name, group in groups.items():
            kept: dict[str, Any] = {
                "draw": slice(None if "warmup" in name else max(lengths.values()))
            }
            if len(lengths) < group.sizes.get("chain", 0):
                kept["chain"] = list(lengths)
            cut = group.isel(kept, missing_dims="ignore")
            # A view would hold on to the draws that are cut off.
            groups[name] = cut.copy() if cut.nbytes < 0.8 * group.nbytes else cut
        return new_result(groups, trace.attrs)
