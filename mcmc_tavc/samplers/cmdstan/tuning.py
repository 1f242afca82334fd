"""``tune="auto"`` for CmdStan.

A running program cannot be given another metric. So each window of tuning is a short process for
each chain, which starts at the last one's draw. The draws that count come from one more process,
which adapts nothing.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.plan import Metric, Plan, Point, Tunable, TunedState
from mcmc_tavc.run.windows import Window, WindowedTuning
from mcmc_tavc.samplers.cmdstan.chains import STAN_STATS, CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import SamplerOptions
from mcmc_tavc.samplers.cmdstan.launcher import ALL_DIGITS, POLL_SECONDS, Launcher

METRICS: dict[str, Metric] = {"diag_e": "diagonal", "dense_e": "dense", "unit_e": "given"}


class _DefaultNumber(float):
    """A default that can be told from the same number given by a user."""


class _DefaultText(str):
    """A default that can be told from the same text given by a user."""


DEFAULT_ADAPT_DELTA: float = _DefaultNumber(0.8)
DEFAULT_METRIC: Any = _DefaultText("diag_e")


def _plain_arguments(plan: Plan) -> str:
    metric = {"dense": "dense_e", "given": "unit_e"}.get(plan.metric, "diag_e")
    return f'metric="{metric}", adapt_delta={plan.target_accept:g}'


def tunable_cmdstan(metric: str, adapt_delta: float) -> Tunable:
    """Describe CmdStan to the policy, given these two arguments of `sample_cmdstan`."""
    return Tunable(
        takes_metric=True,
        plain_arguments=_plain_arguments,
        metric=None if metric is DEFAULT_METRIC else METRICS[metric],
        target_accept=None if adapt_delta is DEFAULT_ADAPT_DELTA else adapt_delta,
    )


def _table_lines(diagnostic_file: Path) -> list[str]:
    lines = diagnostic_file.read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def free_variables(diagnostic_file: Path) -> dict[str, int] | None:
    """Count each parameter's unconstrained scalars. The header does not show those of a tuple."""
    header = _table_lines(diagnostic_file)[0]
    columns = header.split(",")[len(STAN_STATS) :]
    # The positions are followed by as many momenta and as many gradients.
    names = [column.partition(".")[0] for column in columns[: len(columns) // 3]]
    return None if ":" in header else dict(Counter(names))


def _read_diagnostics(path: Path) -> tuple[Floats, Floats]:
    """Give the unconstrained positions and the gradients in a diagnostic file, (draw, scalar)."""
    rows = np.loadtxt(_table_lines(path)[1:], delimiter=",", ndmin=2)
    positions, _momenta, gradients = np.split(rows[:, len(STAN_STATS) :], 3, axis=1)
    return positions, gradients


def tuned_in_windows(
    plan: Plan,
    start: TunedState,
    chains: CmdStanChains,
    options: SamplerOptions,
    launcher: Launcher,
    redraw: Callable[[], None],
) -> TunedState:
    """Run each window of a plan as processes of ``chains``, and give the state after the last."""
    tuning = WindowedTuning(plan)
    points = start.points
    settings = [dict(own) for own in start.settings or [{}] * len(points)]
    if plan.inverse_mass is not None:
        settings = [
            {"inverse_mass": plan.inverse_mass, "step_size": plan.step_size} for _ in points
        ]
    while (window := tuning.window) is not None:
        outputs = launcher.scratch_files("window.csv")
        diagnostics = launcher.scratch_files("diagnostics.csv")
        state = TunedState(points, settings)
        launcher.launch(chains, state, _options_of(window, plan, options), outputs, diagnostics)
        # The diagnostic file is complete only when its process has ended.
        while chains.least_draws < 1 or not chains.ended:
            time.sleep(POLL_SECONDS)
            chains.poll(1)
            redraw()

        blocks = chains.read(dict.fromkeys(range(len(outputs)), slice(0, 1)))
        last_draws = [block.select(0) for block in blocks.values()]
        points = [cast(Point, draw.values) for draw in last_draws]
        positions, gradients = np.stack(list(map(_read_diagnostics, diagnostics)), axis=1)
        metrics = tuning.add(positions, gradients) or ()
        for own, draw, inverse_mass in zip(settings, last_draws, metrics, strict=True):
            own["step_size"] = draw.stats["step_size"]
            if inverse_mass is not None:
                own |= {"inverse_mass": inverse_mass, "step_size": 1.0}
    return TunedState(points, settings)


def _options_of(window: Window, plan: Plan, options: SamplerOptions) -> SamplerOptions:
    """End the window with a draw after warm-up, which tells the tuned step size."""
    depth = options.max_treedepth
    return replace(
        options,
        tune=window.length - 1,
        draws=1,
        adapt_delta=plan.target_accept or options.adapt_delta,
        max_treedepth=min(window.max_depth or depth, depth),
        sig_figs=ALL_DIGITS,
        save_warmup=True,
    )
