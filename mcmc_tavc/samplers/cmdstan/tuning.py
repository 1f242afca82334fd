"""``tune="auto"`` for CmdStan.

A running program cannot be given another metric. So each window of tuning is a short process for
each chain, which starts at the last one's draw. The draws that count come from one more process,
which adapts nothing.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.metric import estimate_inverse_mass
from mcmc_tavc.run.tuning import Attempt, Metric, Tunable, Tuner, Window, cannot_tune
from mcmc_tavc.samplers.cmdstan.chains import STAN_STATS, CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import LARGEST_COUNT, SamplerOptions, as_file

POLL_SECONDS = 0.005
# Stan checks the constraints of a start, such as a simplex's sum, so windows write every digit.
ALL_DIGITS = 18
METRICS: dict[str, Metric] = {"diag_e": "diagonal", "dense_e": "dense", "unit_e": "given"}


class _DefaultNumber(float):
    """A default that can be told from the same number given by a user."""


class _DefaultText(str):
    """A default that can be told from the same text given by a user."""


DEFAULT_ADAPT_DELTA: float = _DefaultNumber(0.8)
DEFAULT_METRIC: Any = _DefaultText("diag_e")


def _plain_arguments(attempt: Attempt) -> str:
    metric = {"dense": "dense_e", "given": "unit_e"}.get(attempt.metric, "diag_e")
    return f'metric="{metric}", adapt_delta={attempt.target_accept:g}'


def tunable_cmdstan(metric: str, adapt_delta: float) -> Tunable:
    """Describe CmdStan to the policy, given these two arguments of `sample_cmdstan`."""
    return Tunable(
        takes_metric=True,
        plain_arguments=_plain_arguments,
        metric=None if metric is DEFAULT_METRIC else METRICS[metric],
        target_accept=None if adapt_delta is DEFAULT_ADAPT_DELTA else adapt_delta,
    )


@dataclass(frozen=True)
class Launcher:
    """What every process of a run shares. ``inputs`` and ``outputs`` have one entry a chain."""

    program: Path
    environment: Mapping[str, str]
    inputs: Sequence[Sequence[str]]
    scratch: Path
    outputs: Sequence[Path]


@dataclass
class _ChainTuning:
    """What one chain's next process starts with. ``inputs`` give its data and its start."""

    inputs: list[str]
    step_size: float
    inverse_mass: Floats | None = None


def _read_diagnostics(path: Path) -> tuple[Floats, Floats]:
    """Give the unconstrained positions and the gradients in a diagnostic file, (draw, scalar)."""
    lines = [line for line in path.read_text().splitlines() if line and not line.startswith("#")]
    if ":" in lines[0]:
        raise cannot_tune("a Stan model that has a tuple among its parameters")
    rows = np.loadtxt(lines[1:], delimiter=",", ndmin=2)
    positions, _momenta, gradients = np.split(rows[:, len(STAN_STATS) :], 3, axis=1)
    return positions, gradients


class CmdStanTuning:
    """Runs the windows of each attempt as processes of ``chains``, and then starts its draws."""

    def __init__(
        self, tuner: Tuner, chains: CmdStanChains, options: SamplerOptions, launcher: Launcher
    ) -> None:
        self.tuner = tuner
        self._chains = chains
        self._options = options
        self._launcher = launcher
        self._tunings = [_ChainTuning(list(own), options.step_size) for own in launcher.inputs]
        self._launches = 0

    def start_attempt(self, redraw: Callable[[], None]) -> None:
        """Tune, and start the processes that draw. Each chain goes on from its last tuning draw."""
        tuner = self.tuner
        self._chains.begin_tuning(tuner.attempt.tune)
        positions: list[list[Floats]] = [[] for _ in self._tunings]
        gradients: list[list[Floats]] = [[] for _ in self._tunings]
        for window in tuner.attempt.windows():
            for chain, path in enumerate(self._run_window(window, redraw)):
                new_positions, new_gradients = _read_diagnostics(path)
                positions[chain].extend(new_positions)
                gradients[chain].extend(new_gradients)
            if self._launches == 1:
                tuner.begin(len(positions[0][0]))
            if window.draws_for_metric and tuner.attempt.metric != "given":
                recent = slice(-window.draws_for_metric, None)
                for tuning, own, own_gradients in zip(
                    self._tunings, positions, gradients, strict=True
                ):
                    estimate = estimate_inverse_mass(
                        np.array(own[recent]), np.array(own_gradients[recent]), tuner.attempt.dense
                    )
                    if estimate is not None:
                        tuning.inverse_mass = estimate
                        tuning.step_size = 1.0
        metrics = [own.inverse_mass for own in self._tunings if own.inverse_mass is not None]
        tuner.learned_dense = any(metric.ndim == 2 for metric in metrics)

        for output in self._launcher.outputs:
            output.unlink(missing_ok=True)  # A discarded attempt has written it.
        self._launch(self._options, self._launcher.outputs)

    def _run_window(self, window: Window, redraw: Callable[[], None]) -> list[Path]:
        """Run one window of every chain, and give their diagnostic files.

        The window's last iteration is a draw after warm-up, which tells the tuned step size.
        """
        depth = self._options.max_treedepth
        options = replace(
            self._options,
            tune=window.length - 1,
            draws=1,
            adapt_delta=self.tuner.attempt.target_accept,
            max_treedepth=min(window.max_depth or depth, depth),
            sig_figs=ALL_DIGITS,
            save_warmup=True,
        )
        outputs = self._scratch_files("window.csv")
        diagnostics = self._scratch_files("diagnostics.csv")
        self._launch(options, outputs, diagnostics)
        # The diagnostic file is complete only when its process has ended.
        while self._chains.least_draws < 1 or not self._chains.ended:
            time.sleep(POLL_SECONDS)
            self._chains.poll(1)
            redraw()

        last_draws = self._chains.read(dict.fromkeys(range(len(outputs)), slice(0, 1)))
        for chain, path in enumerate(self._scratch_files("start.json")):
            draw = last_draws[chain].select(0)
            start = {name: values for name, values in draw.values.items() if np.size(values)}
            tuning = self._tunings[chain]
            data = [argument for argument in tuning.inputs if not argument.startswith("init=")]
            tuning.inputs = [*data, f"init={as_file('inits', start, path)}"]
            tuning.step_size = float(draw.stats["step_size"])
        return diagnostics

    def _scratch_files(self, name: str) -> list[Path]:
        folder = self._launcher.scratch
        return [folder / f"{self._launches}-{chain}-{name}" for chain in range(len(self._tunings))]

    def _launch(
        self,
        options: SamplerOptions,
        outputs: Sequence[Path],
        diagnostics: Sequence[Path] | None = None,
    ) -> None:
        """Start a process for each chain, with its own metric and step size, and a new seed."""
        launcher = self._launcher
        seed = int(np.random.default_rng([options.seed, self._launches]).integers(LARGEST_COUNT))
        metric_files = self._scratch_files("metric.json")
        self._launches += 1
        self._chains.prepare(options, in_window=diagnostics is not None)
        for chain, tuning in enumerate(self._tunings):
            own = replace(options, seed=seed, step_size=tuning.step_size)
            metric_file = None
            if tuning.inverse_mass is not None:
                own = replace(own, metric="dense_e" if tuning.inverse_mass.ndim == 2 else "diag_e")
                contents = {"inv_metric": tuning.inverse_mass}
                metric_file = as_file("metric", contents, metric_files[chain])
            diagnostic_file = diagnostics[chain] if diagnostics else None
            arguments = own.arguments(chain, outputs[chain], metric_file, diagnostic_file)
            command = [str(launcher.program), *tuning.inputs, *arguments]
            self._chains.start(command, launcher.environment, outputs[chain])
