"""Going on from the draws of a CmdStan run, with the metric and step size that it had tuned."""

import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace

import numpy as np

from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.samplers.cmdstan.chains import CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import SamplerOptions
from mcmc_tavc.samplers.cmdstan.launcher import ALL_DIGITS, POLL_SECONDS, ChainStart, Launcher

# Stan checks the constraints of a start to 1e-8, so its draws must have been written this exactly.
LEAST_DIGITS = 9
# With this step size, a draw stays where it started.
TINY_STEP = 1e-12
# A start is rounded to the digits of its file, which changes its log density a little.
DENSITY_TOLERANCE = 1e-3


def check_names_can_restart(names: Iterable[Hashable]) -> None:
    """Refuse variables that cannot be given back to CmdStan as initial values."""
    for name in map(str, names):
        # Only the parts of tuples and of complex numbers have such names.
        if not name.isidentifier():
            raise ValueError(
                "resume= and checkpoint= cannot restart a Stan model that has tuples or complex "
                f"numbers, such as {name!r}."
            )


class CmdStanRestart:
    """Starts each chain at its last draw. A result that has no state is tuned again from there."""

    def __init__(
        self,
        earlier: EarlierRun,
        chains: CmdStanChains,
        options: SamplerOptions,
        launcher: Launcher,
    ) -> None:
        self._earlier = earlier
        self._chains = chains
        self._launcher = launcher
        self._options = replace(options, seed=earlier.seed(options.seed))
        self._starts = [ChainStart(list(own), options.step_size) for own in launcher.inputs]
        launcher.move_starts(
            self._starts, [earlier.block(chain).select(-1) for chain in range(earlier.chains)]
        )

        state = earlier.sampler_state
        if "step_size" in state and state.sizes["chain"] == earlier.chains:
            self._options = replace(self._options, tune=0, save_warmup=False)
            for chain, start in enumerate(self._starts):
                if "inverse_mass" in state:
                    start.inverse_mass = state["inverse_mass"].values[chain]
                start.step_size = float(state["step_size"][chain])

    def check_same_model(self, redraw: Callable[[], None]) -> None:
        """Refuse a model or data that give the last draws another log density than they had."""
        earlier = self._earlier
        if "lp" not in earlier.stats or not earlier.stats_follow_posterior:
            return
        options = replace(
            self._options, tune=0, draws=1, max_treedepth=1, sig_figs=ALL_DIGITS, save_warmup=False
        )
        probe = CmdStanChains(options)
        starts = [ChainStart(start.inputs, TINY_STEP) for start in self._starts]
        try:
            self._launcher.launch(probe, starts, options, self._launcher.scratch_files("lp.csv"))
            while probe.least_draws < 1:
                time.sleep(POLL_SECONDS)
                probe.poll(1)
                redraw()
        except RuntimeError as error:
            raise AnotherModel(f"CmdStan cannot start at its last draws ({error})") from None
        finally:
            probe.end()
        draws = probe.read(dict.fromkeys(range(earlier.chains), slice(0, 1)))
        densities = [draw.stats["lp"][0] for draw in draws.values()]
        stored = earlier.stats["lp"].isel(draw=-1).values
        if not np.allclose(stored, densities, rtol=1e-7, atol=DENSITY_TOLERANCE):
            raise AnotherModel("the log density of its last draws is not this model's")

    def start(self) -> None:
        """Start the processes that draw."""
        self._chains.begin_tuning(self._options.tune)
        self._launcher.launch(self._chains, self._starts, self._options, self._launcher.outputs)
