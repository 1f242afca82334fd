"""Whether stored draws come from a given PyMC model, and their unconstrained values.

Draws of two different models must never be joined. No single check can tell, so there are three:
what the model declares, the log density of the last draws, and the model's printed form.
"""

import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.scalars import Values, as_labels
from mcmc_tavc.run.earlier import EarlierRun, another_model

if TYPE_CHECKING:
    from pymc import Model


def fingerprint(model: "Model") -> str:
    """Give PyMC's version and a checksum of the printed model, which shows its priors.

    The version is needed because another PyMC may print the same model differently.
    """
    import pymc as pm

    checksum = zlib.crc32(model.str_repr().encode())
    return f"{pm.__version__} {checksum:08x}"


def check_fingerprint(model: "Model", earlier: EarlierRun) -> None:
    """Refuse a model that prints differently, if the same version of PyMC printed both."""
    old_version, _, old_checksum = str(earlier.recorded.get("model", "")).partition(" ")
    new_version, _, new_checksum = fingerprint(model).partition(" ")
    if old_version == new_version and old_checksum != new_checksum:
        raise another_model("its priors or its likelihood differ")


def check_declared(model: "Model", earlier: EarlierRun, draws: Values, start: Values) -> None:
    """Refuse a model whose variables, labels or data differ from those that were stored.

    ``draws`` are the stored draws (chain, draw, ...), and ``start`` is the model's initial point.
    """
    _check_variables(model, earlier, draws, start)
    _check_labels(model, earlier)
    _check_data(model, earlier)


def _check_variables(model: "Model", earlier: EarlierRun, draws: Values, start: Values) -> None:
    missing = [rv.name for rv in model.free_RVs if rv.name not in draws]
    if missing:
        raise another_model(f"it lacks {listing(missing)}, which every chain needs to go on")
    unknown = [name for name in earlier.values if name not in model.named_vars]
    if unknown:
        raise another_model(f"this model has no {listing(unknown)}")
    for rv, value_var in zip(model.free_RVs, model.value_vars, strict=True):
        # A transform can change the shape, so `unconstrained` checks those variables.
        is_transformed = model.rvs_to_transforms.get(rv) is not None
        old_shape = draws[rv.name].shape[2:]
        new_shape = start[value_var.name].shape
        if not is_transformed and old_shape != new_shape:
            raise another_model(f"{rv.name!r} had the shape {old_shape}, and now has {new_shape}")


def _check_labels(model: "Model", earlier: EarlierRun) -> None:
    for dim, labels in model.coords.items():
        if labels is None or dim not in earlier.posterior.coords:
            continue
        old = as_labels(earlier.posterior[dim])
        new = as_labels(labels)
        # Saving a result can change the type of its labels. Then only their number is compared.
        if len(new) != len(old) or (new.dtype == old.dtype and (new != old).any()):
            raise another_model(f"the labels of {dim!r} differ")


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
                raise another_model(f"the values of {name!r} differ")


def check_density(earlier: EarlierRun, log_densities: ArrayLike) -> bool:
    """Refuse a model that gives the chains' last draws other ``log_densities`` than were stored.

    Returns False if none were stored, so that nothing could be compared.
    """
    stored = earlier.stats.get("lp", earlier.stats.get("logp"))
    if stored is None or stored.ndim != 2:
        return False
    is_single_precision = np.asarray(log_densities).dtype == np.float32
    tolerance = 1e-4 if is_single_precision else 1e-7
    if not np.allclose(stored.isel(draw=-1), log_densities, rtol=tolerance, atol=1e-4):
        raise another_model("the log density of its last draws is not this model's")
    return True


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
            raise another_model(f"{name!r} had the shape {old_shape}, not {new_shape}")
    return {name: values[name].astype(start[name].dtype) for name in start}


def _apply_transforms(model: "Model", draws: Values) -> dict[str, Any]:
    """Give the unconstrained values (chain, draw, ...) of the variables that have a transform."""
    import pytensor
    from pytensor.graph.replace import graph_replace

    free_rvs = model.free_RVs
    transformed_rvs = [rv for rv in free_rvs if model.rvs_to_transforms.get(rv) is not None]
    if not transformed_rvs:
        return {}

    # A variable's bounds can depend on other variables, so the function takes a whole draw.
    inputs = {rv: rv.type() for rv in free_rvs}
    outputs = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in transformed_rvs]
    transform = pytensor.function(
        list(inputs.values()),
        graph_replace(outputs, inputs, strict=False),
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
        raise another_model(f"its shapes differ ({first_line})") from None

    values = {}
    for position, rv in enumerate(transformed_rvs):
        stacked = np.array([draw[position] for draw in transformed_draws])
        values[model.rvs_to_values[rv].name] = stacked.reshape(chains_and_draws + stacked.shape[1:])
    return values
