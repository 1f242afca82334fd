"""The groups of a resumed or a rewritten PyMC run that follow from its model and its draws."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.containers import (
    draws_dataset,
    groups_of,
    is_transformed,
    new_result,
    without_variables,
)
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.samplers.pymc.points import unconstrained

if TYPE_CHECKING:
    from pymc import Model

DATA_GROUPS = ("observed_data", "constant_data")
LOG_DENSITY_GROUPS = ("log_likelihood", "log_prior")


def groups_that_checkpoint_lacks(
    earlier: EarlierRun, draws: Values, model: "Model", idata_options: Mapping[str, Any]
) -> dict[str, xr.Dataset]:
    """Give the model's data, and the log densities that ``idata_kwargs`` asks for.

    ``draws`` are the checkpoint's draws (chain, draw, ...) of the model's variables.
    """
    import pymc as pm

    free_draws = {rv.name: draws[rv.name] for rv in model.free_RVs}
    # PyMC converts a model's data only together with some draws.
    one_draw = {name: values[0, :1] for name, values in free_draws.items()}
    converted = groups_of(pm.to_inference_data(prior=one_draw, model=model))
    groups = {name: converted[name] for name in DATA_GROUPS if name in converted}

    chains = {
        chain: {name: values[chain] for name, values in free_draws.items()}
        for chain in range(earlier.chains)
    }
    for name in LOG_DENSITY_GROUPS:
        asked = idata_options.get(name)
        if asked:
            posterior = draws_dataset(
                chains, model.named_vars_to_dims, model.coords, earlier.stride
            )
            groups[name] = _log_densities(name, posterior, model, None if asked is True else asked)
    return groups


def _log_densities(group: str, posterior: xr.Dataset, model: "Model", names: Any) -> xr.Dataset:
    import pymc as pm

    compute = getattr(pm.stats, f"compute_{group}")
    draws = new_result({"posterior": posterior})
    options = {"extend_inferencedata": False, "model": model, "progressbar": False}
    return compute(draws, var_names=names, **options)


def as_of_model(
    groups: Mapping[str, xr.Dataset], model: "Model", users_part: Callable[[Any], Values]
) -> dict[str, xr.Dataset]:
    """Turn the groups of a rewritten model into those that the user's ``model`` would have given.

    ``users_part`` picks the user's constrained variables from a group.
    """
    groups = dict(groups)
    transformed = [each.name for each in model.value_vars if is_transformed(each.name)]
    for name, group in list(groups.items()):
        if not name.endswith("posterior"):
            continue
        draws = groups[name.replace("unconstrained_", "")]
        wanted = list(users_part(group))
        if any(map(is_transformed, group)):
            missing = [own for own in transformed if own not in group]
            if missing and all(rv.name in draws for rv in model.free_RVs):
                values = {key: variable.values for key, variable in draws.items()}
                points = unconstrained(model, values, model.initial_point())
                group = group.assign({own: with_own_dims(own, points[own]) for own in missing})
            wanted = [*(own for own in transformed if own in group), *wanted]
        group = without_variables(group, [str(own) for own in group if own not in wanted])
        groups[name] = group[wanted] if wanted else group
    if "log_prior" in groups:
        groups["log_prior"] = _log_densities("log_prior", groups["posterior"], model, None)
    return groups


def with_own_dims(name: str, draws: NDArray[Any]) -> xr.DataArray:
    """Label the axes of draws (chain, draw, ...) as ArviZ does if a model gives them no names."""
    coords = {f"{name}_dim_{axis}": np.arange(size) for axis, size in enumerate(draws.shape[2:])}
    return xr.DataArray(draws, coords, ("chain", "draw", *coords))


def completed(result: Any, earlier: EarlierRun, model: "Model") -> Any:
    """Give new draws the other groups of the earlier result, such as ``log_likelihood``."""
    groups = groups_of(result)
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
        points = unconstrained(model, draws, model.initial_point())
        variables = {name: (old_group[name].dims, points[name]) for name in names}
        groups[group_name] = groups.get(group_name, posterior[[]]).assign(variables)


def _add_derived_groups(
    groups: dict[str, xr.Dataset], posterior: xr.Dataset, earlier: EarlierRun, model: "Model"
) -> None:
    """Add the log likelihood, log prior and predictions, if the earlier result has them."""
    import pymc as pm

    for name in LOG_DENSITY_GROUPS:
        if name in earlier.groups and name not in groups:
            groups[name] = _log_densities(name, posterior, model, list(earlier.groups[name]))
    if "posterior_predictive" in earlier.groups:
        predicted = pm.sample_posterior_predictive(
            new_result({"posterior": posterior}),
            var_names=list(earlier.groups["posterior_predictive"]),
            random_seed=earlier.seed(0),
            model=model,
            progressbar=False,
        )
        groups["posterior_predictive"] = groups_of(predicted)["posterior_predictive"]
