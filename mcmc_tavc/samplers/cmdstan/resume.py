"""Whether a CmdStan model can go on from stored draws, and with which metric."""

import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.fingerprint import Fingerprint, is_same_part, part_of, stored_fingerprint
from mcmc_tavc.run.plan import Point, TunedState
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.samplers.cmdstan.chains import CmdStanChains
from mcmc_tavc.samplers.cmdstan.command import SamplerOptions
from mcmc_tavc.samplers.cmdstan.launcher import ALL_DIGITS, COMPLEX_PARTS, POLL_SECONDS, Launcher

# Stan checks the constraints of a start to 1e-8, so its draws must have been written this exactly.
LEAST_DIGITS = 9
# With this step size, a draw stays where it started.
TINY_STEP = 1e-12
# A start is rounded to the digits of its file, which changes its log density a little.
DENSITY_TOLERANCE = 1e-3
# CmdStan writes its metric with this many digits. They hold a dense one only up to this condition.
METRIC_DIGITS = 6
LARGEST_CONDITION = 1e4


def check_names_can_restart(names: Iterable[Hashable]) -> None:
    """Refuse variables that cannot be given back to CmdStan as initial values."""
    for name in map(str, names):
        if not name.isidentifier() and not name.endswith(COMPLEX_PARTS):
            raise ValueError(
                "resume= and checkpoint= cannot restart a Stan model with a tuple, such as "
                f"{name!r}."
            )


def _standing_still(options: SamplerOptions) -> SamplerOptions:
    """Give the options for one draw that stays at its start, and is written with every digit."""
    one_draw = replace(options, tune=0, draws=1, save_warmup=False, sig_figs=ALL_DIGITS)
    return replace(one_draw, max_treedepth=1, step_size=TINY_STEP, metric="diag_e")


def _one_draw(
    options: SamplerOptions, launch: Callable[[CmdStanChains], None], redraw: Callable[[], None]
) -> list[DrawBlock]:
    """Give the only draw of each process that ``launch`` starts."""
    probe = CmdStanChains(options)
    try:
        launch(probe)
        while probe.least_draws < 1:
            time.sleep(POLL_SECONDS)
            probe.poll(1)
            redraw()
    finally:
        probe.end()
    return list(probe.read(dict.fromkeys(range(len(probe.progress())), slice(0, 1))).values())


def fingerprint(
    options: SamplerOptions, launcher: Launcher, redraw: Callable[[], None]
) -> Fingerprint:
    """Describe a model and its data by all that it computes at the start of a fixed seed."""
    options = replace(_standing_still(options), seed=0)
    output = launcher.scratch / "fingerprint.csv"
    try:
        (draw,) = _one_draw(
            options, lambda probe: launcher.launch_plainly(probe, options, [output]), redraw
        )
    except RuntimeError:  # The run itself will say so, if no seed gives it a start.
        return {}
    arrays = {**draw.values, "lp__": draw.stats["lp"]}
    return {str(name): part_of([values], "stan") for name, values in arrays.items()}


def log_densities_at(
    points: Sequence[Point | None],
    options: SamplerOptions,
    launcher: Launcher,
    redraw: Callable[[], None],
) -> Floats:
    """Give the log density of a point for each chain, or refuse points that are no starts."""
    options = _standing_still(options)
    outputs = launcher.scratch_files("lp.csv")
    try:
        draws = _one_draw(
            options,
            lambda probe: launcher.launch(probe, TunedState(points), options, outputs),
            redraw,
        )
    except RuntimeError as error:
        raise AnotherModel(f"CmdStan cannot start at its last draws ({error})") from None
    return np.array([draw.stats["lp"][0] for draw in draws])


def check_same_model(
    earlier: EarlierRun, own: Fingerprint, free: Iterable[str], log_densities: Floats
) -> None:
    """Refuse another model or other data. The ``log_densities`` are those of the last draws now."""
    stored = stored_fingerprint(earlier)
    differing = [
        name for name in own if name in stored and not is_same_part(stored[name], own[name])
    ]
    # Other inits, or another version of Stan, may have given the fixed seed another start.
    is_comparable = bool(stored and own) and not set(differing) & set(free)
    if is_comparable and differing:
        name = "the log density" if differing[0] == "lp__" else repr(differing[0])
        raise AnotherModel(f"{name} has another value at the same parameters")

    # The log density includes the length that a unit_vector had before it was scaled.
    squares = [
        np.atleast_3d(earlier.values[name][:, -2:]) ** 2 for name in free if name in earlier.values
    ]
    has_unit_vector = any(own.size and np.allclose(own.sum(axis=-1), 1) for own in squares)
    has_lp = "lp" in earlier.stats and earlier.stats_follow_posterior
    if has_lp and not (is_comparable and has_unit_vector):
        then = earlier.stats["lp"].isel(draw=-1).values
        if not np.allclose(then, log_densities, rtol=1e-7, atol=DENSITY_TOLERANCE):
            raise AnotherModel("the log density of its last draws is not this model's")


def is_spoilt_by_rounding(inverse_mass: Floats) -> bool:
    """Tell whether a metric has come from CmdStan's comments, and needs more digits than those."""
    if np.ndim(inverse_mass) < 2:
        return False
    rounded = np.char.mod(f"%.{METRIC_DIGITS}g", inverse_mass).astype(float)
    scales = np.sqrt(np.diag(inverse_mass))
    eigenvalues = np.linalg.eigvalsh(inverse_mass / np.outer(scales, scales))
    is_ill_conditioned = eigenvalues[0] * LARGEST_CONDITION < eigenvalues[-1]
    return bool(is_ill_conditioned and np.array_equal(rounded, inverse_mass))
