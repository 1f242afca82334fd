"""The points of a PyMC model in the unconstrained space, in which the samplers move."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.plan import Point

if TYPE_CHECKING:
    from pymc import Model


def density_record(points: Sequence[Point], log_densities: ArrayLike) -> dict[str, NDArray[Any]]:
    """Give the arrays in which the group ``sampler_state`` holds a point of each chain."""
    flat_points = [np.concatenate([np.ravel(own[name]) for name in sorted(own)]) for own in points]
    return {"point": np.array(flat_points, float), "log_density": np.array(log_densities, float)}


def recorded_points(earlier: EarlierRun, example: Point) -> list[dict[str, Any]]:
    """Undo `density_record`, given another point of the model. A run may have stored none."""
    points = []
    for flat in earlier.sampler_state.get("point", ()):
        if flat.size != sum(np.size(values) for values in example.values()):
            raise AnotherModel("its variables have other shapes")
        likes = {name: np.asarray(example[name]) for name in sorted(example)}
        parts = np.split(flat.values, np.cumsum([like.size for like in likes.values()])[:-1])
        point = {
            name: part.reshape(like.shape).astype(like.dtype)
            for (name, like), part in zip(likes.items(), parts, strict=True)
        }
        points.append({name: point[name] for name in example})
    return points


def free_variables(model: "Model", point: Point, hidden: Mapping[str, str]) -> dict[str, int]:
    """Count each free variable's continuous scalars. ``hidden`` gives some of them other names."""
    discrete = set(model.discrete_value_vars)
    return {
        hidden.get(rv.name, rv.name): 0 if value in discrete else int(np.size(point[value.name]))
        for rv, value in zip(model.free_RVs, model.value_vars, strict=True)
    }


def last_points(model: "Model", draws: Values) -> list[dict[str, Any]]:
    """Give each chain's last draw, unconstrained."""
    last_draws = {name: values[:, -1:] for name, values in draws.items()}
    points = unconstrained(model, last_draws, model.initial_point())
    chains = len(next(iter(points.values())))
    return [point_at(points, chain, 0) for chain in range(chains)]


def point_at(points: Values, chain: int, draw: int) -> dict[str, Any]:
    """Copy one of these points (chain, draw, ...), in the form that PyMC's step methods take."""
    return {name: np.array(values[chain, draw]) for name, values in points.items()}


def unconstrained(model: "Model", draws: Values, start: Mapping[str, Any]) -> dict[str, Any]:
    """Transform draws (chain, draw, ...) to the space that the sampler moves in.

    The result has the names and types of the initial point ``start``, such as ``sigma_log__``.
    """
    values = {model.rvs_to_values[rv].name: draws[rv.name] for rv in model.free_RVs}
    with np.errstate(all="ignore"):  # A draw that was rounded to its bound becomes infinite.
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
