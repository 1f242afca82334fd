"""The chains of a CmdStan run, as a `DrawSource`."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.run.interrupts import uninterrupted
from mcmc_tavc.run.metric import stacked_metrics
from mcmc_tavc.run.plan import Point
from mcmc_tavc.run.source import ChainProgress, DrawBlock, concatenated
from mcmc_tavc.samplers.cmdstan.command import SamplerOptions
from mcmc_tavc.samplers.cmdstan.process import CmdStanProcess

# ArviZ's name and type for each of Stan's statistics.
STAN_STATS = {
    "lp__": ("lp", float),
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", int),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
    "energy__": ("energy", float),
}


class _WarmUpRows:
    """Counts the saved warm-up rows of a growing file, which a `FileFollower` skips."""

    def __init__(self, path: Path, rows: int) -> None:
        self.count = 0
        self.gradients = 0
        self.step_size: float | None = None
        self.steps_per_draw: float | None = None
        self._path = path
        self._rows = rows
        self._offset = 0
        self._names: list[bytes] = []
        self._header = self._last_line = b""

    def poll(self) -> None:
        """Read the rows that have been completed since the last call."""
        if self.count == self._rows or not self._path.exists():
            return
        steps = []
        with self._path.open("rb") as file:
            file.seek(self._offset)
            for line in file:
                if self.count == self._rows or not line.endswith(b"\n"):
                    break
                self._offset += len(line)
                if line.startswith(b"#") or not line.strip():
                    continue
                cells = line.split(b",", len(STAN_STATS))
                if not self._names:
                    self._names, self._header = cells, line
                    continue
                row = dict(zip(self._names, cells, strict=False))
                self.count += 1
                self._last_line = line
                if b"n_leapfrog__" in row:
                    steps.append(int(float(row[b"n_leapfrog__"])))
                    self.step_size = float(row[b"stepsize__"])
        if steps:
            self.gradients += sum(steps)
            self.steps_per_draw = sum(steps) / len(steps)

    def last_point(self, shapes: Mapping[str, tuple[int, ...]]) -> Point:
        """Give the last row as variables of these shapes. Stan writes the first index fastest."""
        values: dict[str, list[float]] = {name: [] for name in shapes}
        cells = zip(self._header.split(b","), self._last_line.split(b","), strict=True)
        for column, cell in cells:
            name = ".".join(
                part for part in column.decode().strip().split(".") if not part.isdigit()
            )
            values.setdefault(name, []).append(float(cell))
        return {name: np.reshape(values[name], shape, order="F") for name, shape in shapes.items()}


def _tuned_inverse_mass(path: Path) -> Floats | None:
    """Read the metric that CmdStan writes as comments after warm-up; None if it has none."""
    with path.open() as file:
        for line in file:
            if line.startswith("#") and "inverse mass matrix" in line:
                comments = takewhile(lambda row: row.startswith("#"), file)
                rows = np.loadtxt((row[1:] for row in comments), delimiter=",", ndmin=2)
                return rows[0] if "Diagonal" in line else rows
            if line.startswith("# No free parameters"):
                break
    return None


class _Chain:
    """A process, its file, and the draws that were read from the file but not yet handed on."""

    def __init__(
        self, process: CmdStanProcess, path: Path, max_treedepth: int, warm_up_rows: int
    ) -> None:
        self.path = path
        self.inverse_mass: Floats | None = None
        self.warm_up = _WarmUpRows(path, warm_up_rows)
        self.latest_stats: dict[str, np.ndarray] = {}
        self.process = process
        self.file = FileFollower(path)
        self.draws = 0
        self.divergences = 0
        self._max_treedepth = max_treedepth
        self._waiting: list[DrawBlock] = []

    def add(self, rows: NewRows) -> None:
        """Take the next rows of the file."""
        stats: dict[str, np.ndarray] = {
            name: rows.sampler[column].astype(dtype)
            for column, (name, dtype) in STAN_STATS.items()
            if column in rows.sampler
        }
        if "tree_depth" in stats:
            stats["reached_max_treedepth"] = stats["tree_depth"] >= self._max_treedepth
        self._waiting.append(DrawBlock(rows.variables, stats))
        self.draws += len(stats["lp"])
        if len(stats["lp"]):
            self.latest_stats = stats

    def take(self, count: int) -> DrawBlock:
        """Give the next ``count`` draws, and forget them."""
        parts = []
        missing = count
        while missing:
            block = self._waiting.pop(0)
            if len(block.stats["lp"]) > missing:
                self._waiting.insert(0, block.select(slice(missing, None)))
                block = block.select(slice(missing))
            parts.append(block)
            missing -= len(block.stats["lp"])
        taken = concatenated(parts)
        # Divergences are counted only now, since draws that still wait may never be returned.
        self.divergences += int(np.sum(taken.stats.get("diverging", 0)))
        return taken


class CmdStanChains:
    """One process for each chain, which is to write ``tune`` and then ``draws`` iterations.

    With ``tune="auto"``, each window of tuning has processes of its own, and so have the draws.

    Attributes
    ----------
    in_window : bool
        Whether the present processes run such a window, so that their draw is not for the run.
    """

    def __init__(self, options: SamplerOptions) -> None:
        self._chains: list[_Chain] = []
        self.begin_tuning(options.tune)
        self.prepare(options)

    def begin_tuning(self, tune: int) -> None:
        """End any processes, and count a tuning of this length from 0."""
        self.end()
        self._chains = []
        self._whole_tune = tune
        self._before: list[ChainProgress] = []

    def prepare(self, options: SamplerOptions, in_window: bool = False) -> None:
        """Make way for processes with these options. The present ones count as tuning."""
        self._before = list(self.progress())
        self.end()
        self._chains = []
        self.in_window = in_window
        self._options = options

    def start(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        output: Path,
        inverse_mass: Floats | None = None,
    ) -> None:
        """Start the next chain, whose command writes to ``output``, and may give it a metric."""
        with uninterrupted():
            process = CmdStanProcess(command, environment)
            options = self._options
            warm_up_rows = options.tune if options.save_warmup else 0
            self._chains.append(_Chain(process, output, options.max_treedepth, warm_up_rows))
            self._chains[-1].inverse_mass = inverse_mass

    def end(self) -> None:
        """End every process."""
        with uninterrupted():
            for chain in self._chains:
                chain.process.end()

    def file_of_ended_process(self) -> FileFollower:
        """Read the header that the only process has written, or say why it has written none."""
        (chain,) = self._chains
        chain.file.poll()
        while not chain.file.caught_up:
            chain.file.poll()
        if not chain.file.started:
            raise RuntimeError(f"Before its first draw, chain 0 {chain.process.describe_end()}")
        return chain.file

    def poll(self, limit: int) -> bool:
        """Read more of the chains that have under ``limit`` draws. Tell whether more is on disk."""
        more_on_disk = False
        for number, chain in enumerate(self._chains):
            if chain.draws >= limit:
                continue
            # Ask this before reading, so that the last rows of an ended process are not missed.
            ended = chain.process.ended
            with uninterrupted():
                rows = chain.file.poll()
                if rows is not None:
                    chain.add(rows)
                chain.warm_up.poll()
            if not chain.file.caught_up:
                more_on_disk = True
            elif ended and chain.draws < self._options.draws:
                when = f"After {chain.draws:,} draws" if chain.draws else "Before its first draw"
                raise RuntimeError(f"{when}, chain {number} {chain.process.describe_end()}")
        return more_on_disk

    @property
    def ended(self) -> bool:
        """Whether every process has ended."""
        return all(chain.process.ended for chain in self._chains)

    @property
    def least_draws(self) -> int:
        """The number of draws that every process has written."""
        return min(chain.draws for chain in self._chains)

    def progress(self) -> list[ChainProgress]:
        """Say how many draws of each chain can be read."""
        return [self._progress_of(number, chain) for number, chain in enumerate(self._chains)]

    def _progress_of(self, number: int, chain: _Chain) -> ChainProgress:
        options = self._options
        before = self._before[number] if self._before else ChainProgress(number, 0)
        warm_up = chain.warm_up
        so_far = max(chain.process.iterations, warm_up.count)
        tuned = options.tune if chain.draws else min(so_far, options.tune)
        gradients = (before.tuning_gradients or 0) + warm_up.gradients
        step_size = warm_up.step_size or before.step_size
        steps_per_draw = warm_up.steps_per_draw or before.steps_per_draw
        if "n_steps" in chain.latest_stats:
            step_size = float(chain.latest_stats["step_size"][-1])
            steps_per_draw = float(chain.latest_stats["n_steps"].mean())
            if self.in_window:
                tuned += 1
                gradients += int(chain.latest_stats["n_steps"].sum())
        draws = 0 if self.in_window else chain.draws
        return ChainProgress(
            number,
            draws,
            tuning=draws == 0,
            tuned=before.tuned + tuned,
            divergences=0 if self.in_window else chain.divergences,
            tune=self._whole_tune,
            step_size=step_size,
            steps_per_draw=steps_per_draw,
            tuning_gradients=gradients if options.save_warmup or not options.tune else None,
        )

    def last_warm_up_points(self, shapes: Mapping[str, tuple[int, ...]]) -> list[Point]:
        """Give each chain's last saved warm-up draw, or nothing unless all have one."""
        if not all(chain.warm_up.count for chain in self._chains):
            return []
        return [chain.warm_up.last_point(shapes) for chain in self._chains]

    def last_state(self) -> dict[str, Floats]:
        """Give each chain's step size and metric, once all have a draw."""
        if not self._chains or not all("step_size" in own.latest_stats for own in self._chains):
            return {}
        metrics = []
        for chain in self._chains:
            if chain.inverse_mass is None:
                chain.inverse_mass = _tuned_inverse_mass(chain.path)
            if chain.inverse_mass is None:
                # Nothing was adapted, so the metric is the unit matrix. An empty array says so.
                chain.inverse_mass = np.empty(0)
            metrics.append(chain.inverse_mass)
        state = {"step_size": np.array([own.latest_stats["step_size"][-1] for own in self._chains])}
        if all(metric.size for metric in metrics):
            state["inverse_mass"] = stacked_metrics(metrics)
        return state

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give the next draws of these chains, and forget them."""
        return {
            number: self._chains[number].take(draws.stop - draws.start)
            for number, draws in rows.items()
        }
