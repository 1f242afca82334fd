"""Going on from stored draws with PyMC's own samplers, and almost no tuning.

Each chain starts at its last draw. What tuning had found is read from the draws and their
statistics, so a result of plain ``pm.sample`` serves as well as one of ours.
"""

from typing import Any

import xarray as xr

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.containers import groups_of, is_transformed, new_result
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.samplers.libraries import internal
from mcmc_tavc.samplers.pymc import same_model
from mcmc_tavc.samplers.pymc.choice import step_methods
from mcmc_tavc.samplers.pymc.retune import ResumedNUTS, nuts_limits, restore_scalings

# The scales of the posterior are taken from at most this many draws.
DRAWS_FOR_SCALES = 1000
DEFAULT_TUNE = 1000
NUTS_OPTIONS = ("target_accept", "max_treedepth", "early_max_treedepth", "Emax")
# nutpie's name for each of PyMC's statistics.
NUTPIE_NAMES = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
}


def _spread(draws: Values, earlier: EarlierRun) -> dict[str, Any]:
    """Give evenly spaced draws that end with the last."""
    gap = -(-earlier.chains * earlier.posterior.sizes["draw"] // DRAWS_FOR_SCALES)
    return {name: values[:, ::-gap][:, ::-1] for name, values in draws.items()}


def _step_methods(model: Any, arguments: dict[str, Any], start: Values) -> list[Any]:
    """Give the steps that PyMC would make; for a NUTS that it would add, just its variables."""
    import pymc as pm

    assign = internal("pymc", "pymc.sampling.mcmc:assign_step_methods")
    given, chosen = assign(model, arguments.get("step"), methods=pm.STEP_METHODS)
    steps = list(step_methods(given))
    for kind, variables in chosen.items():
        if kind is pm.NUTS:
            steps.append(variables)
        else:
            options = {"model": model, "initial_point": start, **arguments.pop(kind.name, {})}
            steps += step_methods(kind(variables, **options))
    return steps


def _nuts_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take the options of NUTS out of the arguments, wherever they were given."""
    options = {**(arguments.pop("nuts_sampler_kwargs", None) or {}), **arguments.pop("nuts", {})}
    options |= {name: arguments.pop(name) for name in NUTS_OPTIONS if name in arguments}
    known = {name: value for name, value in options.items() if name in NUTS_OPTIONS}
    return known | (arguments.get("compile_kwargs") or {})


def resuming_arguments(
    earlier: EarlierRun, draws: Values, arguments: dict[str, Any], choose_names: bool
) -> dict[str, Any]:
    """Refuse another model, and give the arguments with which ``pm.sample`` goes on."""
    import pymc as pm

    arguments, model = dict(arguments), arguments["model"]
    start = model.initial_point()
    same_model.check_declared(model, earlier, draws, start)
    points = same_model.unconstrained(model, _spread(draws, earlier), start)
    tuned = earlier.posterior.attrs.get("tuning_steps", earlier.stats.attrs.get("tuning_steps"))
    budget = int(tuned or arguments.get("tune") or DEFAULT_TUNE) // 10
    seed = earlier.seed(arguments.get("random_seed"))

    steps, nuts = _step_methods(model, arguments, start), _nuts_options(arguments)
    tune, same_density = restore_scalings(steps, earlier, points, budget), False
    for index, step in enumerate(steps):
        if isinstance(step, list | pm.NUTS):
            resumed = ResumedNUTS(model, getattr(step, "vars", step), earlier, points)
            # In a compound step, other variables have moved since NUTS noted its density.
            if len(steps) == 1:
                same_density = same_model.check_density(earlier, resumed.last_densities())
            options = {**nuts_limits(step, earlier), **nuts, "rng": seed}
            steps[index], own_tune = resumed.step(options, budget)
            tune = max(tune, own_tune)
    if not same_density:
        same_model.check_fingerprint(model, earlier)

    if choose_names:
        stored = list(earlier.values)
        everything = {rv.name for rv in model.unobserved_RVs} == set(stored)
        arguments["var_names"] = None if everything else stored
    lasts = [
        {rv.name: draws[rv.name][chain, -1].astype(rv.dtype) for rv in model.free_RVs}
        for chain in range(earlier.chains)
    ]
    return arguments | {
        "step": steps if len(steps) > 1 else steps[0],
        "initvals": lasts,
        "tune": tune,
        "random_seed": seed,
        "discard_tuned_samples": True,
        "compute_convergence_checks": False,  # They would speak of the new draws alone.
    }


def completed(result: Any, earlier: EarlierRun, model: Any, recompute: bool) -> Any:
    """Give new draws the old ones' names of statistics, and with ``recompute`` their groups."""
    import pymc as pm

    groups = groups_of(result)
    renamed = {ours: old for ours, old in NUTPIE_NAMES.items() if old in earlier.stats}
    stats = groups["sample_stats"]
    groups["sample_stats"] = stats.rename({k: v for k, v in renamed.items() if k in stats})
    if not recompute:
        return new_result(groups)

    posterior, quiet = groups["posterior"], {"model": model, "progressbar": False}
    for name in ("posterior", "unconstrained_posterior"):
        old = earlier.groups.get(name, xr.Dataset())
        if wanted := [str(each) for each in old if is_transformed(each)]:
            draws = {each: values.values for each, values in posterior.items()}
            points = same_model.unconstrained(model, draws, model.initial_point())
            more = {each: (old[each].dims, points[each]) for each in wanted}
            groups[name] = groups.get(name, posterior[[]]).assign(more)
    alone = new_result({"posterior": posterior})
    for name, compute in (
        ("log_likelihood", pm.compute_log_likelihood),
        ("log_prior", pm.stats.compute_log_prior),
    ):
        if name in earlier.groups and name not in groups:
            names = list(earlier.groups[name])
            groups[name] = compute(alone, var_names=names, extend_inferencedata=False, **quiet)
    if (name := "posterior_predictive") in earlier.groups:
        seed, names = earlier.seed(0), list(earlier.groups[name])
        predicted = pm.sample_posterior_predictive(
            alone, var_names=names, random_seed=seed, **quiet
        )
        groups[name] = groups_of(predicted)[name]
    return new_result(groups)
