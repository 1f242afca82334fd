"""Starting a CmdStan process for each chain, from a given point, metric and step size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.samplers.cmdstan.chains import CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import LARGEST_COUNT, SamplerOptions, as_file

# The end of a short process is awaited at this interval.
POLL_SECONDS = 0.005
# Stan checks the constraints of a start, such as a simplex's sum, so windows write every digit.
ALL_DIGITS = 18


@dataclass
class ChainStart:
    """What one chain's next process starts with. ``inputs`` give its data and its start."""

    inputs: list[str]
    step_size: float
    inverse_mass: Floats | None = None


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

    def move_starts(self, starts: Sequence[ChainStart], draws: Sequence[DrawBlock]) -> None:
        """Let each chain start at a single draw."""
        for start, draw, path in zip(starts, draws, self.scratch_files("start.json"), strict=True):
            values = {name: own for name, own in draw.values.items() if np.size(own)}
            data = [argument for argument in start.inputs if not argument.startswith("init=")]
            start.inputs = [*data, f"init={as_file('inits', values, path)}"]

    def launch_plainly(
        self, chains: CmdStanChains, options: SamplerOptions, outputs: Sequence[Path]
    ) -> None:
        """Start a process for each output, with the user's own start and seed."""
        for chain, output in enumerate(outputs):
            command = [str(self.program), *self.inputs[chain], *options.arguments(chain, output)]
            chains.start(command, self.environment, output)

    def launch(
        self,
        chains: CmdStanChains,
        starts: Sequence[ChainStart],
        options: SamplerOptions,
        outputs: Sequence[Path],
        diagnostics: Sequence[Path] | None = None,
    ) -> None:
        """Start a process for each chain, with its own metric and step size, and a new seed."""
        seed = int(np.random.default_rng([options.seed, self.launches]).integers(LARGEST_COUNT))
        metric_files = self.scratch_files("metric.json")
        self.launches += 1
        chains.prepare(options, in_window=diagnostics is not None)
        for chain, start in enumerate(starts):
            own = replace(options, seed=seed, step_size=start.step_size)
            metric_file = None
            if start.inverse_mass is not None:
                own = replace(own, metric="dense_e" if start.inverse_mass.ndim == 2 else "diag_e")
                contents = {"inv_metric": start.inverse_mass}
                metric_file = as_file("metric", contents, metric_files[chain])
            diagnostic_file = diagnostics[chain] if diagnostics else None
            arguments = own.arguments(chain, outputs[chain], metric_file, diagnostic_file)
            command = [str(self.program), *start.inputs, *arguments]
            chains.start(command, self.environment, outputs[chain], start.inverse_mass)
