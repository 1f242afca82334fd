"""Whether stored draws come from a given PyMC model, and their unconstrained values."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.scalars import Values, as_labels
from mcmc_tavc.run.earlier import EarlierRun, another_model


def fingerprint(model: Any) -> str:
    """Digest the model's printed form, which changes with its priors, and may with PyMC."""
    import pymc as pm

    return f"{pm.__version__} {zlib.crc32(model.str_repr().encode()):08x}"


def check_declared(model: Any, earlier: EarlierRun, draws: Values, start: Values) -> None:
    """Refuse a model whose variables, labels or data differ from those that were stored."""
    from pymc.backends.arviz import find_constants, find_observations

    if missing := [rv.name for rv in model.free_RVs if rv.name not in draws]:
        raise another_model(f"it lacks {listing(missing)}, which every chain needs to go on")
    if extra := [name for name in earlier.values if name not in model.named_vars]:
        raise another_model(f"this model has no {listing(extra)}")
    for rv, value in zip(model.free_RVs, model.value_vars, strict=True):
        then, now = draws[rv.name].shape[2:], start[value.name].shape
        if then != now and model.rvs_to_transforms.get(rv) is None:
            raise another_model(f"{rv.name!r} had the shape {then}, and now has {now}")
    for dim, labels in model.coords.items():
        if labels is not None and dim in earlier.posterior.coords:
            now, then = as_labels(labels), as_labels(earlier.posterior[dim])
            if len(now) != len(then) or (now.dtype == then.dtype and (now != then).any()):
                raise another_model(f"the labels of {dim!r} differ")
    for group, data in {
        "observed_data": find_observations(model),
        "constant_data": find_constants(model),
    }.items():
        for name, then in earlier.groups.get(group, {}).items():
            if name in data and not _same(then.values, data[name]):
                raise another_model(f"the values of {name!r} differ")


def _same(then: Any, now: Any) -> bool:
    then, now = np.ravel(then), np.ravel(now)
    return len(then) == len(now) and bool(np.allclose(then, now, equal_nan=True))


def unconstrained(model: Any, draws: Values, start: Mapping[str, Any]) -> dict[str, Any]:
    """Give the sampler's own values (chain, draw, ...) of the variables in ``start``."""
    import pytensor
    from pytensor.graph.replace import graph_replace

    free = model.free_RVs
    values = {model.rvs_to_values[rv].name: draws[rv.name] for rv in free}
    if bounded := [rv for rv in free if model.rvs_to_transforms.get(rv) is not None]:
        given = {rv: rv.type() for rv in free}
        forward = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in bounded]
        function = pytensor.function(
            list(given.values()),
            graph_replace(forward, given, strict=False),
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )
        shape = draws[free[0].name].shape[:2]
        try:
            found = [
                function(*(np.asarray(draws[rv.name][at], rv.dtype) for rv in free))
                for at in np.ndindex(shape)
            ]
        except (TypeError, ValueError) as error:
            raise another_model(f"its shapes differ ({str(error).splitlines()[0]})") from None
        for rv, own in zip(bounded, zip(*found, strict=True), strict=True):
            values[model.rvs_to_values[rv].name] = np.reshape(own, shape + np.shape(own[0]))
    for name, own in values.items():
        if own.shape[2:] != start[name].shape:
            raise another_model(f"{name!r} had the shape {own.shape[2:]}, not {start[name].shape}")
    return {name: values[name].astype(start[name].dtype) for name in start}


def check_density(earlier: EarlierRun, now: Any) -> bool:
    """Compare the log density of each chain's last draw, and tell whether one was stored."""
    stored = earlier.stats.get("lp", earlier.stats.get("logp"))
    if stored is None or stored.ndim != 2:
        return False
    tolerance = 1e-4 if np.asarray(now).dtype == np.float32 else 1e-7
    if not np.allclose(stored.isel(draw=-1), now, rtol=tolerance, atol=1e-4):
        raise another_model("the log density of its last draws is not this model's")
    return True


def check_fingerprint(model: Any, earlier: EarlierRun) -> None:
    """Compare the models as printed, if the same PyMC printed both."""
    then, now = str(earlier.recorded.get("model", "")), fingerprint(model)
    if then != now and then.split()[:1] == now.split()[:1]:
        raise another_model("its priors or its likelihood differ")
