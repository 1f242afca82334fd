"""Whether stored draws come from a given PyMC model, and their unconstrained values.

Draws of two different models must never be joined. No single check can tell, so there are three:
what the model declares, the log density of some draws, and the model's printed form.
"""

import itertools
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.scalars import Values, as_labels
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun

if TYPE_CHECKING:
    from pymc import Model


def fingerprint(model: "Model") -> str:
    """Give PyMC's version and a checksum of the printed model, which shows its priors.

    The version is needed because another PyMC may print the same model differently.
    """
    import pymc as pm

    checksum = zlib.crc32(model.str_repr().encode())
    return f"{pm.__version__} {checksum:08x}"


def _check_fingerprint(model: "Model", earlier: EarlierRun) -> None:
    """Refuse a model that prints differently, if the same version of PyMC printed both."""
    old_version, _, old_checksum = str(earlier.recorded.get("model", "")).partition(" ")
    new_version, _, new_checksum = fingerprint(model).partition(" ")
    if old_version == new_version and old_checksum != new_checksum:
        raise AnotherModel("its priors or its likelihood differ")


def check_same_model(model: "Model", earlier: EarlierRun, draws: Values) -> None:
    """Refuse a model, or data, that the earlier run has not sampled.

    ``draws`` are that run's draws (chain, draw, ...) of the model's variables.
    """
    start = model.initial_point()
    _check_variables(model, earlier, draws, start)
    _check_labels(model, earlier)
    _check_data(model, earlier)
    last_two = unconstrained(model, {name: own[:, -2:] for name, own in draws.items()}, start)
    if not _check_density(model, earlier, last_two):
        _check_fingerprint(model, earlier)


def _check_variables(model: "Model", earlier: EarlierRun, draws: Values, start: Values) -> None:
    missing = [rv.name for rv in model.free_RVs if rv.name not in draws]
    if missing:
        raise AnotherModel(
            f"it lacks {listing(missing)}, which every chain needs in order to resume"
        )
    unknown = [name for name in earlier.values if name not in model.named_vars]
    if unknown:
        raise AnotherModel(f"this model has no {listing(unknown)}")
    for rv, value_var in zip(model.free_RVs, model.value_vars, strict=True):
        # A transform can change the shape, so `unconstrained` checks those variables.
        is_transformed = model.rvs_to_transforms.get(rv) is not None
        old_shape = draws[rv.name].shape[2:]
        new_shape = start[value_var.name].shape
        if not is_transformed and old_shape != new_shape:
            raise AnotherModel(f"{rv.name!r} had the shape {old_shape}, and now has {new_shape}")


def _check_labels(model: "Model", earlier: EarlierRun) -> None:
    for dim, labels in model.coords.items():
        if labels is None or dim not in earlier.posterior.coords:
            continue
        old = as_labels(earlier.posterior[dim])
        new = as_labels(labels)
        # Saving a result can change the type of its labels. Then only their number is compared.
        if len(new) != len(old) or (new.dtype == old.dtype and (new != old).any()):
            raise AnotherModel(f"the labels of {dim!r} differ")


def _check_data(model: "Model", earlier: EarlierRun) -> None:
    from pymc.backends.arviz import find_constants, find_observations

    data_by_group = {
        "observed_data": find_observations(model),
        "constant_data": find_constants(model),
    }
    for group, data in data_by_group.items():
        for name, stored in earlier.groups.get(group, {}).items():
            if name not in data:
                continue
            old = np.ravel(stored.values)
            new = np.ravel(data[name])
            if len(old) != len(new) or not np.allclose(old, new, equal_nan=True):
                raise AnotherModel(f"the values of {name!r} differ")


def _log_density_function(model: "Model") -> Callable[[Mapping[str, Any]], float]:
    """Give the log density of a point. It is slow to call, but needs no compiler."""
    function = model.compile_fn(
        model.logp(), inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )

    def log_density(point: Mapping[str, Any]) -> float:
        with np.errstate(all="ignore"):
            return float(function({name: np.asarray(value) for name, value in point.items()}))

    return log_density


def density_record(model: "Model", points: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Give a point of each chain and its log density, for a sampler that stores no ``lp``.

    Give nothing if the density is random, as with a Simulator or a Minibatch.
    """
    log_density = _log_density_function(model)
    densities = [log_density(point) for point in points]
    if log_density(points[0]) != densities[0]:
        return {}
    flat_points = [
        np.concatenate([np.ravel(point[variable.name]) for variable in _in_order_of_name(model)])
        for point in points
    ]
    return {"point": np.array(flat_points, float), "log_density": np.array(densities)}


def _in_order_of_name(model: "Model") -> list[Any]:
    return sorted(model.value_vars, key=lambda variable: variable.name)


def _unflatten(model: "Model", flat: NDArray[Any], example: Mapping[str, Any]) -> dict[str, Any]:
    """Undo what `density_record` does to a point. ``example`` is another point of the model."""
    if len(flat) != sum(np.size(values) for values in example.values()):
        raise AnotherModel("its variables have other shapes")
    point = {}
    for variable in _in_order_of_name(model):
        like = np.asarray(example[variable.name])
        own, flat = np.split(flat, [like.size])
        point[variable.name] = own.reshape(like.shape).astype(like.dtype)
    return point


def _check_density(model: "Model", earlier: EarlierRun, last_two: Values) -> bool:
    """Refuse a model that gives stored points other log densities than were stored with them.

    ``last_two`` are the last two draws of each chain. Returns False if nothing can be compared.
    """
    last_points = [point_at(last_two, chain, -1) for chain in range(earlier.chains)]
    record = earlier.sampler_state
    stored = earlier.stats.get("lp", earlier.stats.get("logp"))
    if "point" in record and "log_density" in record:
        points = [_unflatten(model, flat, last_points[0]) for flat in record["point"].values]
        expected = record["log_density"].values
    elif stored is not None and stored.ndim == 2 and not _is_from_compound_step(model, earlier):
        points = last_points
        if "path_length" in earlier.stats and "accepted" in earlier.stats:
            # HamiltonianMC stores the density of its proposal, also when it rejects that proposal.
            stored = stored.where(earlier.stats["accepted"])
        # A user may have selected draws or chains of the posterior alone.
        stored = stored.reindex(chain=earlier.posterior["chain"], draw=earlier.posterior["draw"])
        expected = stored.isel(draw=-1).values
    else:
        return False
    known = ~np.isnan(expected)
    points, expected = list(itertools.compress(points, known)), expected[known]
    if not expected.any():
        return False

    log_density = _log_density_function(model)
    is_single_precision = any(own.dtype == np.float32 for own in last_two.values())
    tolerance = 1e-4 if is_single_precision else 1e-7
    if not np.allclose(expected, [log_density(each) for each in points], tolerance, atol=1e-4):
        raise AnotherModel("the log density of its draws is not this model's")
    return True


def _is_from_compound_step(model: "Model", earlier: EarlierRun) -> bool:
    """Tell whether other step methods ran beside NUTS. PyMC then leaves ``lp`` unfilled."""
    has_other_stats = "scaling" in earlier.stats or "nstep_out" in earlier.stats
    return has_other_stats or bool(model.discrete_value_vars)


def point_at(points: Values, chain: int, draw: int) -> dict[str, Any]:
    """Copy one of these points (chain, draw, ...), in the form that PyMC's step methods take."""
    return {name: np.array(values[chain, draw]) for name, values in points.items()}


def unconstrained(model: "Model", draws: Values, start: Mapping[str, Any]) -> dict[str, Any]:
    """Transform draws (chain, draw, ...) to the space that the sampler moves in.

    The result has the names and types of the initial point ``start``, such as ``sigma_log__``.
    """
    values = {model.rvs_to_values[rv].name: draws[rv.name] for rv in model.free_RVs}
    values |= _apply_transforms(model, draws)
    for name, value in values.items():
        old_shape = value.shape[2:]
        new_shape = start[name].shape
        if old_shape != new_shape:
            raise AnotherModel(f"{name!r} had the shape {old_shape}, not {new_shape}")
    return {name: values[name].astype(start[name].dtype) for name in start}


def _apply_transforms(model: "Model", draws: Values) -> dict[str, Any]:
    """Give the unconstrained values (chain, draw, ...) of the variables that have a transform."""
    import pytensor
    from pytensor.graph.replace import clone_replace

    free_rvs = model.free_RVs
    transformed_rvs = [rv for rv in free_rvs if model.rvs_to_transforms.get(rv) is not None]
    if not transformed_rvs:
        return {}

    # A variable's bounds can depend on other variables, so the function takes a whole draw.
    inputs = {rv: rv.type() for rv in free_rvs}
    outputs = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in transformed_rvs]
    transform = pytensor.function(
        list(inputs.values()),
        clone_replace(outputs, inputs),
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )

    chains_and_draws = draws[free_rvs[0].name].shape[:2]
    transformed_draws = []
    try:
        for index in np.ndindex(chains_and_draws):
            draw = [np.asarray(draws[rv.name][index], rv.dtype) for rv in free_rvs]
            transformed_draws.append(transform(*draw))
    except (TypeError, ValueError) as error:
        first_line = str(error).splitlines()[0]
        raise AnotherModel(f"its shapes differ ({first_line})") from None

    values = {}
    for position, rv in enumerate(transformed_rvs):
        stacked = np.array([draw[position] for draw in transformed_draws])
        values[model.rvs_to_values[rv].name] = stacked.reshape(chains_and_draws + stacked.shape[1:])
    return values
