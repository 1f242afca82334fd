"""Whether a CmdStan model can go on from stored draws."""

import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.plan import Point, TunedState
from mcmc_tavc.samplers.cmdstan.chains import CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import SamplerOptions
from mcmc_tavc.samplers.cmdstan.launcher import ALL_DIGITS, POLL_SECONDS, Launcher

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


def check_same_model(
    earlier: EarlierRun,
    points: Sequence[Point | None],
    options: SamplerOptions,
    launcher: Launcher,
    redraw: Callable[[], None],
) -> None:
    """Refuse a model or data that give the last ``points`` another log density than they had."""
    if "lp" not in earlier.stats or not earlier.stats_follow_posterior:
        return
    options = replace(
        options,
        tune=0,
        draws=1,
        max_treedepth=1,
        step_size=TINY_STEP,
        sig_figs=ALL_DIGITS,
        save_warmup=False,
    )
    probe = CmdStanChains(options)
    try:
        launcher.launch(probe, TunedState(points), options, launcher.scratch_files("lp.csv"))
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
