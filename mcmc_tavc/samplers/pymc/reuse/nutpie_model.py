"""A model that nutpie has compiled, with the data, labels and starts of an equal PyMC model."""

import dataclasses
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn

from mcmc_tavc.core.types import Floats
from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.pymc.nutpie_draws import layout_fields
from mcmc_tavc.samplers.pymc.reuse.functions import Remember, compiler_settings

# These arguments of ``nutpie.compile_pymc_model`` change only the starts. PyMC has other names.
START_OPTIONS = {
    "initial_points": "overrides",
    "jitter_rvs": "jitter_rvs",
    "default_initialization_strategy": "default_strategy",
}
INTERNALS = (internals.NUTPIE_EXPANSION, internals.NUTPIE_EXTRACTION, *internals.NUTPIE_LAYOUT)


def _expansion_of_any_size(
    _original: object, _dimension: int, _size: int, expand: Any, user_data: Any, *shared: Any
) -> tuple[Callable[..., int], Any]:
    """Give the function that computes a draw's variables, for Numba, and its signature.

    nutpie's own is the same, except that it fixes the number of results.
    """
    import numba

    from mcmc_tavc.samplers.pymc.nutpie_rows import EXPANSION

    keys, values = shared
    with_data = internals.NUTPIE_EXTRACTION.get()(expand, values, keys, user_data.dtype)

    def write_variables(dimension: int, size: int, position: Any, out: Any, data: Any) -> int:
        try:
            (variables,) = with_data(numba.carray(position, (dimension,)), data)
            numba.carray(out, (size,))[...] = variables
        except Exception:
            return -2  # nutpie takes any negative code for an error.
        return 0

    return write_variables, EXPANSION


def _start_function(model: Any, options: Mapping[str, Any]) -> Callable[[int], dict[str, Any]]:
    """Make the function from a seed to a start, as nutpie does."""
    chosen = {own: options[name] for name, own in START_OPTIONS.items() if name in options}
    is_jittered = chosen.get("default_strategy", "support_point") == "support_point"
    if is_jittered and chosen.get("jitter_rvs") is None:
        chosen["jitter_rvs"] = set(model.free_RVs)
    return make_initial_point_fn(model=model, **chosen)  # type: ignore[no-any-return]


def _shapes(model: Any, point: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """Give the shape of every variable that a draw can have, with the present data."""
    variables = model.unobserved_value_vars
    outputs = [pt.as_tensor(variable.shape) for variable in variables]
    function = pytensor.function(
        model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    with np.errstate(all="ignore"):
        shapes = function(*(point[variable.name] for variable in model.value_vars))
    return {each.name: tuple(shape.tolist()) for each, shape in zip(variables, shapes, strict=True)}


def _labels(model: Any) -> dict[str, pd.Index]:
    return {
        dim: pd.Index(range(int(model.dim_lengths[dim].eval())) if labels is None else labels)
        for dim, labels in model.coords.items()
    }


def compiled_for_nutpie(
    remember: Remember,
    shared: Sequence[Any],
    compile_model: Callable[..., Any],
    model: Any,
    **options: Any,
) -> Any:
    """Do as ``nutpie.compile_pymc_model``. ``shared`` has all shared variables of the model."""
    # nutpie takes new data by their names. For JAX, it compiles the data into the model.
    data = {variable.name: variable for variable in shared}
    takes_data = options.get("backend", "numba") == "numba" and not options.get("freeze_model")
    has_names = None not in data and len(data) == len(shared)
    if not (takes_data and has_names and all(part.is_there for part in INTERNALS)):
        return compile_model(model, **options)

    make_start = _start_function(model, options)
    point = make_start(0)
    shapes = _shapes(model, point)
    free_names = [variable.name for variable in model.value_vars]

    def compile_now() -> Any:
        with internals.NUTPIE_EXPANSION.replaced_by(_expansion_of_any_size):
            return compile_model(model, **options)

    settings = (
        [(name, shapes[name]) for name in free_names],
        dict(model.named_vars_to_dims),
        list(model.coords),
        {name: value for name, value in options.items() if name not in START_OPTIONS},
    )
    compiled = remember(("nutpie", repr(settings), compiler_settings()), compile_now)

    def start(seed: int) -> Floats:
        # nutpie calls this from the thread of each chain.
        with lock:
            point = make_start(seed)
        return np.concatenate([np.ravel(point[name]) for name in free_names], dtype=np.float64)

    lock = threading.Lock()
    stored_shapes = {name: shapes[name] for name in compiled.shapes}
    shapes_field, labels_field = (part.name for part in internals.NUTPIE_LAYOUT)
    fields = {
        "initial_point_func": start,
        **layout_fields(stored_shapes),
        shapes_field: stored_shapes,
        labels_field: {**compiled.coords, **_labels(model)},
    }
    used = [*compiled.logp_func.get_shared(), *compiled.expand_func.get_shared()]
    values = {each.name: data[each.name].get_value(borrow=True) for each in used}
    return dataclasses.replace(compiled, **fields).with_data(**values)
