"""Starting a CmdStan process for each chain, from a given point, metric and step size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcmc_tavc.run.plan import Point, TunedState
from mcmc_tavc.samplers.cmdstan.chains import CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import LARGEST_COUNT, SamplerOptions, as_file

# The end of a short process is awaited at this interval.
POLL_SECONDS = 0.005
# Stan checks the constraints of a start, such as a simplex's sum, so windows write every digit.
ALL_DIGITS = 18
COMPLEX_PARTS = (".real", ".imag")


def _as_inits(point: Point) -> dict[str, Any]:
    """Join the parts of complex numbers, and leave out empty variables."""
    real, imaginary = COMPLEX_PARTS
    values = {}
    for name, own in point.items():
        if name.endswith(real):
            stem = name.removesuffix(real)
            values[stem] = own + 1j * point[stem + imaginary]
        elif np.size(own) and not name.endswith(imaginary):
            values[name] = own
    return values


@dataclass
class Launcher:
    """What every process of a run shares. ``inputs`` and ``outputs`` have one entry a chain."""

    program: Path
    environment: Mapping[str, str]
    inputs: Sequence[Sequence[str]]
    scratch: Path
    outputs: Sequence[Path]
    launches: int = 0

    def scratch_files(self, name: str) -> list[Path]:
        """Give a path for each chain, which no earlier launch has used."""
        chains = range(len(self.outputs))
        return [self.scratch / f"{self.launches}-{chain}-{name}" for chain in chains]

    def launch_plainly(
        self,
        chains: CmdStanChains,
        options: SamplerOptions,
        outputs: Sequence[Path],
        diagnostic_file: Path | None = None,
    ) -> None:
        """Start a process for each output, with the user's own start and seed."""
        for chain, output in enumerate(outputs):
            arguments = options.arguments(chain, output, diagnostic_file=diagnostic_file)
            chains.start(
                [str(self.program), *self.inputs[chain], *arguments], self.environment, output
            )

    def launch(
        self,
        chains: CmdStanChains,
        state: TunedState,
        options: SamplerOptions,
        outputs: Sequence[Path],
        diagnostics: Sequence[Path] | None = None,
    ) -> None:
        """Start a process for each chain from its state, with a new seed.

        A chain without a point has the user's own start.
        """
        seed = int(np.random.default_rng([options.seed, self.launches]).integers(LARGEST_COUNT))
        start_files = self.scratch_files("start.json")
        metric_files = self.scratch_files("metric.json")
        self.launches += 1
        chains.prepare(options, in_window=diagnostics is not None)
        for chain, point in enumerate(state.points):
            inputs = list(self.inputs[chain])
            if point is not None:
                values = _as_inits(point)
                inputs = [argument for argument in inputs if not argument.startswith("init=")]
                inputs.append(f"init={as_file('inits', values, start_files[chain])}")

            tuned = state.settings[chain] if state.settings else {}
            own = replace(
                options, seed=seed, step_size=float(tuned.get("step_size", options.step_size))
            )
            inverse_mass = tuned.get("inverse_mass")
            metric_file = None
            if inverse_mass is not None:
                own = replace(own, metric="dense_e" if inverse_mass.ndim == 2 else "diag_e")
                metric_file = as_file("metric", {"inv_metric": inverse_mass}, metric_files[chain])
            diagnostic_file = diagnostics[chain] if diagnostics else None
            arguments = own.arguments(chain, outputs[chain], metric_file, diagnostic_file)
            command = [str(self.program), *inputs, *arguments]
            chains.start(command, self.environment, outputs[chain], inverse_mass)
