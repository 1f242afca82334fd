"""Going on from stored draws with PyMC's own samplers, and almost no tuning.

Each chain starts at its last draw, with the state that its step methods had. A result of nutpie
or of plain ``pm.sample`` holds no such state, so that is inferred from its draws and statistics.
"""

import inspect
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.plan import TunedState, kept_plan
from mcmc_tavc.samplers.internals import PROPOSAL_HISTORY
from mcmc_tavc.samplers.pymc.choice import step_methods
from mcmc_tavc.samplers.pymc.nutpie_draws import TUNING_DRAWS_PREFIX
from mcmc_tavc.samplers.pymc.points import last_points, recorded_points, unconstrained
from mcmc_tavc.samplers.pymc.retune import (
    PlannedNUTS,
    ResumedNUTS,
    flatten,
    inferred_scales,
    inherited_nuts_options,
)
from mcmc_tavc.samplers.pymc.same_model import NEAR_BOUND
from mcmc_tavc.samplers.pymc.step_state import ENERGY_OFFSET, state_name, tuned_parts
from mcmc_tavc.samplers.pymc.tuning import assigned_steps, compile_options, nuts_options

if TYPE_CHECKING:
    from pymc import Model

# The scales of the posterior are estimated from about this many draws, of all chains together.
DRAWS_FOR_SCALES = 1000
# The tuning that the earlier run is taken to have had, if nothing tells.
DEFAULT_TUNE = 1000
# A resumed run tunes for at most the earlier run's tuning draws divided by this.
TUNE_DIVISOR = 10
NUTS_OPTIONS = ("target_accept", "max_treedepth", "early_max_treedepth", "Emax")


def starts_after(model: "Model", earlier: EarlierRun, draws: Values) -> list[dict[str, Any]]:
    """Give each chain's last draw, unconstrained.

    A draw that was rounded to its bound has no such point. The chain then starts at the point that
    the run has stored, or else near that bound.
    """
    starts = last_points(model, draws)
    recorded = recorded_points(earlier, starts[0])
    for chain, start in enumerate(starts):
        if all(np.isfinite(values).all() for values in start.values()):
            continue
        is_recorded = len(recorded) == len(starts)
        near_bound = {name: np.array(own) for name, own in _without_bounds(start).items()}  # type: ignore[arg-type]
        starts[chain] = recorded[chain] if is_recorded else near_bound
    return starts


def plan_restart(
    earlier: EarlierRun, draws: Values, starts: list[dict[str, Any]], arguments: dict[str, Any]
) -> TunedState:
    """Change the arguments so that ``pm.sample`` goes on, and give what each chain starts with.

    Parameters
    ----------
    earlier : EarlierRun
        The run to resume.
    draws : dict of ndarray (chain, draw, ...)
        Its draws of the PyMC model's variables. For Bambi these differ from the stored ones.
    starts : list of dict
        The `starts_after` these draws.
    arguments : dict
        The user's arguments for ``pm.sample``, with ``model``.
    """
    import pymc as pm

    model = arguments["model"]
    budget = _tuning_budget(earlier, arguments.get("tune"))
    seed = earlier.seed(arguments.get("random_seed"))
    compile_kwargs = _settle_compile_options(arguments)
    given_nuts_options = _pop_nuts_options(arguments) | {"compile_kwargs": compile_kwargs}
    steps = _plan_steps(model, arguments, starts[0], compile_kwargs)

    arrays = _stored_state(earlier)
    recent_draws = _with_tuning_draws(draws, arrays)
    points = unconstrained(model, _evenly_spaced(recent_draws, DRAWS_FOR_SCALES), starts[0])
    points = _without_bounds(points)
    arrays = inferred_scales(steps, earlier, points) | arrays

    tune = 0
    for index, step in enumerate(steps):
        if isinstance(step, PlannedNUTS | pm.NUTS) and not _has_state(step, arrays):
            options = inherited_nuts_options(step, earlier) | given_nuts_options | {"rng": seed}
            nuts = ResumedNUTS(model, step.vars, earlier, points, compile_kwargs)
            plan = kept_plan(earlier.recorded)
            if plan is None or plan.metric == "given":
                steps[index], nuts_tune = nuts.build_step(options, budget)
            else:
                steps[index], nuts_tune = nuts.build_step_after(plan, options)
            tune = max(tune, nuts_tune)
        elif isinstance(step, PlannedNUTS):
            options = given_nuts_options | {"model": model, "initial_point": starts[0]}
            steps[index] = pm.NUTS(step.vars, **options)
        elif not _has_state(step, arrays):
            tune = budget
        if isinstance(step, pm.DEMetropolisZ):
            PROPOSAL_HISTORY.check()
            arrays[state_name(step, "history")] = _histories(model, step, draws, earlier.length)
    if "logp" in earlier.stats and "energy" in earlier.stats:
        # These are nutpie's names. The kinetic energy has a mean of 1/2 for each scalar.
        dimension = sum(np.size(values) for values in starts[0].values())
        energy_above_potential = (earlier.stats["energy"] + earlier.stats["logp"]).mean("draw")
        arrays[ENERGY_OFFSET] = energy_above_potential.values - dimension / 2

    states = [{name: own[chain] for name, own in arrays.items()} for chain in range(earlier.chains)]
    arguments |= {
        "step": steps if len(steps) > 1 else steps[0],
        "tune": tune,
        "random_seed": seed,
        "discard_tuned_samples": True,
        # PyMC's checks would see only the new draws.
        "compute_convergence_checks": False,
    }
    return TunedState(starts, states)


def _without_bounds(points: Values) -> dict[str, Any]:
    """Move the points whose draws were rounded to a bound to just inside it."""
    return {
        str(name): np.nan_to_num(values, posinf=NEAR_BOUND, neginf=-NEAR_BOUND)
        for name, values in points.items()
    }


def _stored_state(earlier: EarlierRun) -> dict[str, Any]:
    """Give the arrays of the sampler's state, unless the user has selected some of its chains."""
    if earlier.sampler_state.sizes.get("chain") != earlier.chains:
        return {}
    return {str(name): array.values for name, array in earlier.sampler_state.items()}


def _has_state(step: Any, arrays: dict[str, Any]) -> bool:
    """Tell whether these arrays hold all that tuning changes in a step method.

    A step method from outside PyMC may tune anything, so we can never tell that we have it all.
    """
    if isinstance(step, PlannedNUTS):
        return state_name(step, "inverse_mass", class_name="NUTS") in arrays
    is_known = type(step).__module__.startswith("pymc.")
    return is_known and all(state_name(step, part) in arrays for part in tuned_parts(step))


def _with_tuning_draws(draws: Values, arrays: dict[str, Any]) -> dict[Any, Any]:
    """Take nutpie's last tuning draws out of its state, and put them before its few others."""
    stored_names = [name for name in arrays if name.startswith(TUNING_DRAWS_PREFIX)]
    tuning = {name.removeprefix(TUNING_DRAWS_PREFIX): arrays.pop(name) for name in stored_names}
    if not tuning:
        return dict(draws)
    return {
        name: np.concatenate([tuning[name], draws[name]], axis=1)
        for name in tuning
        if name in draws
    }


def _evenly_spaced(draws: Values, total: int) -> dict[Any, Any]:
    """Give about ``total`` draws of all chains together, which end with each chain's last one."""
    chains, length = next(iter(draws.values())).shape[:2]
    stride = math.ceil(chains * length / total)
    first = (length - 1) % stride
    return {name: values[:, first::stride] for name, values in draws.items()}


def _histories(model: "Model", step: Any, draws: Values, length: int) -> list[list[Any]]:
    """Give each chain the past draws from which DEMetropolisZ makes its proposals.

    A sample of the draws is repeated up to the chain's whole length. A shorter history would
    soon consist of the latest draws, and the proposals would become too narrow.
    """
    chains = len(next(iter(draws.values())))
    sample = _evenly_spaced(draws, chains * DRAWS_FOR_SCALES)
    histories = []
    for positions in flatten(unconstrained(model, sample, model.initial_point()), step.vars):
        rows = list(positions)
        histories.append([rows[draw * len(rows) // length] for draw in range(length)])
    return histories


def _settle_compile_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Leave in the arguments only the compile options that PyMC's own samplers take; give them."""
    import pytensor

    known = inspect.signature(pytensor.function).parameters
    options = {name: value for name, value in compile_options(arguments).items() if name in known}
    arguments.pop("backend", None)
    arguments["compile_kwargs"] = options
    return options


def _tuning_budget(earlier: EarlierRun, given_tune: int | None) -> int:
    """Give the largest number of tuning draws that the resumed run may spend."""
    tune_in_stats = earlier.stats.attrs.get("tuning_steps")
    earlier_tune = earlier.posterior.attrs.get("tuning_steps", tune_in_stats)
    return int(earlier_tune or given_tune or DEFAULT_TUNE) // TUNE_DIVISOR


def _plan_steps(
    model: "Model", arguments: dict[str, Any], start: Values, compile_kwargs: dict[str, Any]
) -> list[Any]:
    """Give the user's steps and those that PyMC would add, whose options leave ``arguments``.

    NUTS is only planned, because it is slow to compile and may need another mass matrix.
    """
    import pymc as pm

    given_steps, variables_by_method = assigned_steps(arguments)
    steps = list(step_methods(given_steps))
    for method, variables in variables_by_method.items():
        if method is pm.NUTS:
            steps.append(PlannedNUTS(variables))
        else:
            options = {"model": model, "initial_point": start, "compile_kwargs": compile_kwargs}
            options |= arguments.pop(method.name, {})
            steps.extend(step_methods(method(variables, **options)))
    return steps


def _pop_nuts_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take all options of NUTS out of the arguments, and give those that act after tuning."""
    given = nuts_options(arguments)
    for name in {*given, "nuts", "nuts_sampler_kwargs"}:
        arguments.pop(name, None)
    if "maxdepth" in given:
        given["max_treedepth"] = given["maxdepth"]
    return {name: value for name, value in given.items() if name in NUTS_OPTIONS}
