"""Going on from stored draws with PyMC's own samplers, and almost no tuning.

Each chain starts at its last draw. What tuning had found is read from the draws and their
statistics, so a result of plain ``pm.sample`` serves as well as one of ours.
"""

import math
from typing import TYPE_CHECKING, Any

import xarray as xr

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.containers import groups_of, is_transformed, new_result
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.tuning import kept_attempt
from mcmc_tavc.samplers.libraries import internal
from mcmc_tavc.samplers.pymc import same_model
from mcmc_tavc.samplers.pymc.choice import step_methods
from mcmc_tavc.samplers.pymc.retune import (
    PlannedNUTS,
    ResumedNUTS,
    inherited_nuts_options,
    restore_scalings,
)

if TYPE_CHECKING:
    from pymc import Model

# The scales of the posterior are estimated from about this many draws, of all chains together.
DRAWS_FOR_SCALES = 1000
# The tuning that the earlier run is taken to have had, if nothing tells.
DEFAULT_TUNE = 1000
# A resumed run tunes for at most the earlier run's tuning draws divided by this.
TUNE_DIVISOR = 10
NUTS_OPTIONS = ("target_accept", "max_treedepth", "early_max_treedepth", "Emax")
# nutpie's name for each of PyMC's statistics.
NUTPIE_NAMES = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
}


def resuming_arguments(
    earlier: EarlierRun, draws: Values, arguments: dict[str, Any], choose_names: bool
) -> dict[str, Any]:
    """Refuse another model, and give the arguments with which ``pm.sample`` goes on.

    Parameters
    ----------
    earlier : EarlierRun
        The result to resume.
    draws : dict of ndarray (chain, draw, ...)
        Its draws of the PyMC model's variables. For Bambi these differ from the stored ones.
    arguments : dict
        The user's arguments for ``pm.sample``, with ``model``.
    choose_names : bool
        Whether to set ``var_names``, so that the same variables are stored as before.
    """
    import pymc as pm

    arguments = dict(arguments)
    model = arguments["model"]
    start = model.initial_point()
    same_model.check_declared(model, earlier, draws, start)

    points = same_model.unconstrained(model, _thin_for_scales(draws, earlier), start)
    budget = _tuning_budget(earlier, arguments.get("tune"))
    seed = earlier.seed(arguments.get("random_seed"))
    steps = _plan_steps(model, arguments, start)
    given_nuts_options = _pop_nuts_options(arguments)

    tune = restore_scalings(steps, earlier, points, budget)
    density_was_checked = False
    for index, step in enumerate(steps):
        if not isinstance(step, PlannedNUTS | pm.NUTS):
            continue
        nuts = ResumedNUTS(model, step.vars, earlier, points)
        # In a compound step, other variables have moved since NUTS stored its log density.
        if len(steps) == 1:
            density_was_checked = same_model.check_density(earlier, nuts.last_log_densities())
        options = {**inherited_nuts_options(step, earlier), **given_nuts_options, "rng": seed}
        attempt = kept_attempt(earlier.recorded)
        if attempt is None or attempt.metric == "given":
            steps[index], nuts_tune = nuts.build_step(options, budget)
        else:
            steps[index], nuts_tune = nuts.build_step_after(attempt, options)
        tune = max(tune, nuts_tune)
    if not density_was_checked:
        same_model.check_fingerprint(model, earlier)

    if choose_names:
        stored_names = list(earlier.values)
        all_were_stored = set(stored_names) == {rv.name for rv in model.unobserved_RVs}
        arguments["var_names"] = None if all_were_stored else stored_names
    last_draws = [
        {rv.name: draws[rv.name][chain, -1].astype(rv.dtype) for rv in model.free_RVs}
        for chain in range(earlier.chains)
    ]
    return arguments | {
        "step": steps if len(steps) > 1 else steps[0],
        "initvals": last_draws,
        "tune": tune,
        "random_seed": seed,
        "discard_tuned_samples": True,
        # PyMC's checks would see only the new draws.
        "compute_convergence_checks": False,
    }


def _thin_for_scales(draws: Values, earlier: EarlierRun) -> dict[str, Any]:
    """Give evenly spaced draws that end with each chain's last one."""
    length = earlier.posterior.sizes["draw"]
    stride = math.ceil(earlier.chains * length / DRAWS_FOR_SCALES)
    first = (length - 1) % stride
    return {name: values[:, first::stride] for name, values in draws.items()}


def _tuning_budget(earlier: EarlierRun, given_tune: int | None) -> int:
    """Give the largest number of tuning draws that the resumed run may spend."""
    tune_in_stats = earlier.stats.attrs.get("tuning_steps")
    earlier_tune = earlier.posterior.attrs.get("tuning_steps", tune_in_stats)
    return int(earlier_tune or given_tune or DEFAULT_TUNE) // TUNE_DIVISOR


def _plan_steps(model: "Model", arguments: dict[str, Any], start: Values) -> list[Any]:
    """Give the user's steps and those that PyMC would add, whose options leave ``arguments``.

    NUTS is only planned, because it is slow to compile and will get another mass matrix.
    """
    import pymc as pm
    from pymc.step_methods import STEP_METHODS

    assign_step_methods = internal("pymc", "pymc.sampling.mcmc:assign_step_methods")
    given_steps, variables_by_method = assign_step_methods(
        model, arguments.get("step"), methods=STEP_METHODS
    )
    steps = list(step_methods(given_steps))
    for method, variables in variables_by_method.items():
        if method is pm.NUTS:
            steps.append(PlannedNUTS(variables))
        else:
            options = {"model": model, "initial_point": start, **arguments.pop(method.name, {})}
            steps.extend(step_methods(method(variables, **options)))
    return steps


def _pop_nuts_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take the options of NUTS out of the arguments. PyMC accepts them in three places."""
    given = dict(arguments.pop("nuts_sampler_kwargs", None) or {})
    given.update(arguments.pop("nuts", {}))
    for name in NUTS_OPTIONS:
        if name in arguments:
            given[name] = arguments.pop(name)
    # Options that only nutpie knows are dropped.
    options = {name: value for name, value in given.items() if name in NUTS_OPTIONS}
    return options | (arguments.get("compile_kwargs") or {})


def completed(result: Any, earlier: EarlierRun, model: "Model", recompute: bool) -> Any:
    """Make a result of new draws look like the earlier one, so that the two can be joined.

    The statistics get the earlier names. With ``recompute``, the earlier groups that follow from
    the draws, such as ``log_likelihood``, are computed for the new draws too.
    """
    groups = groups_of(result)
    stats = groups["sample_stats"]
    earlier_names = {
        pymc_name: nutpie_name
        for pymc_name, nutpie_name in NUTPIE_NAMES.items()
        if pymc_name in stats and nutpie_name in earlier.stats
    }
    groups["sample_stats"] = stats.rename(earlier_names)
    if recompute:
        posterior = groups["posterior"]
        _add_transformed_variables(groups, posterior, earlier, model)
        _add_derived_groups(groups, posterior, earlier, model)
    return new_result(groups)


def _add_transformed_variables(
    groups: dict[str, xr.Dataset], posterior: xr.Dataset, earlier: EarlierRun, model: "Model"
) -> None:
    """Add variables such as ``sigma_log__`` to the groups in which the earlier result has them."""
    for group_name in ("posterior", "unconstrained_posterior"):
        old_group = earlier.groups.get(group_name, xr.Dataset())
        names = [str(name) for name in old_group if is_transformed(name)]
        if not names:
            continue
        draws = {name: variable.values for name, variable in posterior.items()}
        points = same_model.unconstrained(model, draws, model.initial_point())
        variables = {name: (old_group[name].dims, points[name]) for name in names}
        groups[group_name] = groups.get(group_name, posterior[[]]).assign(variables)


def _add_derived_groups(
    groups: dict[str, xr.Dataset], posterior: xr.Dataset, earlier: EarlierRun, model: "Model"
) -> None:
    """Add the log likelihood, log prior and predictions, if the earlier result has them."""
    import pymc as pm

    new_draws = new_result({"posterior": posterior})
    log_density_functions = {
        "log_likelihood": pm.stats.compute_log_likelihood,
        "log_prior": pm.stats.compute_log_prior,
    }
    for name, compute in log_density_functions.items():
        if name in earlier.groups and name not in groups:
            groups[name] = compute(
                new_draws,
                var_names=list(earlier.groups[name]),
                extend_inferencedata=False,
                model=model,
                progressbar=False,
            )
    if "posterior_predictive" in earlier.groups:
        predicted = pm.sample_posterior_predictive(
            new_draws,
            var_names=list(earlier.groups["posterior_predictive"]),
            random_seed=earlier.seed(0),
            model=model,
            progressbar=False,
        )
        groups["posterior_predictive"] = groups_of(predicted)["posterior_predictive"]
