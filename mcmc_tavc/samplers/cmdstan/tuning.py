"""``tune="auto"`` for CmdStan.

A running program cannot be given another metric. So each window of tuning is a short process for
each chain, which starts at the last one's draw. The draws that count come from one more process,
which adapts nothing.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.metric import estimate_inverse_mass
from mcmc_tavc.run.tuning import Attempt, Metric, Tunable, Tuner, Window, cannot_tune
from mcmc_tavc.samplers.cmdstan.chains import STAN_STATS, CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import SamplerOptions
from mcmc_tavc.samplers.cmdstan.launcher import ALL_DIGITS, POLL_SECONDS, ChainStart, Launcher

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
        self._tunings = [ChainStart(list(own), options.step_size) for own in launcher.inputs]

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
            if self._launcher.launches == 1:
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
        self._launcher.launch(self._chains, self._tunings, self._options, self._launcher.outputs)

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
        outputs = self._launcher.scratch_files("window.csv")
        diagnostics = self._launcher.scratch_files("diagnostics.csv")
        self._launcher.launch(self._chains, self._tunings, options, outputs, diagnostics)
        # The diagnostic file is complete only when its process has ended.
        while self._chains.least_draws < 1 or not self._chains.ended:
            time.sleep(POLL_SECONDS)
            self._chains.poll(1)
            redraw()

        last_draws = self._chains.read(dict.fromkeys(range(len(outputs)), slice(0, 1)))
        draws = [block.select(0) for block in last_draws.values()]
        self._launcher.move_starts(self._tunings, draws)
        for tuning, draw in zip(self._tunings, draws, strict=True):
            tuning.step_size = float(draw.stats["step_size"])
        return diagnostics
