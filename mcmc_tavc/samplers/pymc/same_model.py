"""Whether stored draws come from a given PyMC model.

Draws of two different models must never be joined. Our own runs store a fingerprint of the graph,
and a point with its log density. Other results have only what they declare, and their ``lp``.
"""

import itertools
import math
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.checks import is_numeric
from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.containers import is_transformed
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.fingerprint import Fingerprint, check_fingerprint, part_of, stored_fingerprint
from mcmc_tavc.samplers.pymc.points import density_record, last_points, recorded_points

if TYPE_CHECKING:
    from pymc import Model


# A model that is written in another way must give the same Deterministics for this many draws.
DRAWS_COMPARED = 400
# Beyond this unconstrained value, a draw is so near its bound that rounding changes its density.
NEAR_BOUND = 20


def fingerprint(model: "Model") -> Fingerprint:
    """Describe each variable by its operations, and by the constants and data that they use."""
    import pymc as pm
    from pytensor.graph import ancestors

    named = [*model.basic_RVs, *model.deterministics, *model.potentials]
    parts = {}
    for variable in named:
        roots = list(variable.owner.inputs) if variable.owner else []
        if variable in model.observed_RVs:
            roots.append(model.rvs_to_values[variable])
        graph = [variable, *ancestors(roots, blockers=named)]
        leaves = [each for each in graph if each.owner is None and hasattr(each.type, "dtype")]
        values = [getattr(each, "data", None) for each in leaves]
        values += [each.get_value(borrow=True) for each in leaves if hasattr(each, "get_value")]
        arrays = [
            each for each in values if isinstance(each, np.ndarray) and is_numeric(each.dtype)
        ]
        operations = [
            getattr(each.owner.op, "scalar_op", each.owner.op) for each in graph if each.owner
        ]
        names = [type(op).__name__ for op in operations] + [str(each.name) for each in graph]
        form = f"{pm.__version__} {zlib.crc32(' '.join(names).encode()):08x}"
        parts[variable.name] = part_of(arrays, form)
    return parts


def printed_form(model: "Model") -> str:
    """Give PyMC's version and a checksum of the printed model, which shows its priors.

    The version is needed because another PyMC may print the same model differently.
    """
    import pymc as pm

    checksum = zlib.crc32(model.str_repr().encode())
    return f"{pm.__version__} {checksum:08x}"


def _check_printed_form(model: "Model", earlier: EarlierRun) -> None:
    """Refuse a model that prints differently, if the same version of PyMC printed both."""
    old_version, _, old_checksum = str(earlier.recorded.get("model", "")).partition(" ")
    new_version, _, new_checksum = printed_form(model).partition(" ")
    if old_version == new_version and old_checksum != new_checksum:
        raise AnotherModel("its priors or its likelihood differ")


def check_same_model(
    model: "Model", sampled: "Model", earlier: EarlierRun, draws: Values, own: Fingerprint
) -> None:
    """Refuse a model, or data, that the earlier run has not sampled.

    ``sampled`` is the ``model`` as the sampler gets it, and ``own`` is the model's fingerprint.
    ``draws`` are the earlier run's draws (chain, draw, ...) of the variables of both.
    """
    start = sampled.initial_point()
    _check_variables(sampled, earlier, draws, start)
    earlier.take_labels(model.coords)
    _check_data(model, earlier)
    if not _check_density(sampled, earlier, draws, start):
        _check_printed_form(model, earlier)
    unknown = check_fingerprint(stored_fingerprint(earlier), own)
    _check_deterministics(model, draws, [name for name in unknown if name in draws])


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


def log_density_function(model: "Model") -> Callable[[Mapping[str, Any]], float]:
    """Give the log density of a point. It is slow to call, but needs no compiler."""
    from pytensor.compile import get_mode

    # Without these rewrites, a logistic function would be rounded to 1, and its logarithm lost.
    mode = get_mode("FAST_COMPILE").including("canonicalize", "stabilize")
    with model:
        function = model.compile_fn(
            model.logp(), inputs=model.value_vars, on_unused_input="ignore", mode=mode
        )
    types = {variable.name: variable.dtype for variable in model.value_vars}

    def log_density(point: Mapping[str, Any]) -> float:
        with np.errstate(all="ignore"):
            return float(function({name: np.asarray(point[name], types[name]) for name in types}))

    return log_density


def measured_record(model: "Model", points: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Give the `density_record` of these points, for a sampler that stores no ``lp``.

    Give nothing if the density is random, as with a Simulator or a Minibatch.
    """
    log_density = log_density_function(model)
    densities = [log_density(point) for point in points]
    return density_record(points, densities) if log_density(points[0]) == densities[0] else {}


def _check_density(model: "Model", earlier: EarlierRun, draws: Values, start: Values) -> bool:
    """Refuse a model that gives stored points other log densities than were stored with them.

    Returns False if nothing can be compared.
    """
    points = recorded_points(earlier, start)  # type: ignore[arg-type]
    if points:
        expected = earlier.sampler_state["log_density"].values.copy()
    else:
        points = last_points(model, draws)
        expected = _last_log_densities(model, earlier)
    transformed = [name for name in start if is_transformed(name)]
    for chain, point in enumerate(points):
        if not all((abs(point[str(name)]) < NEAR_BOUND).all() for name in transformed):
            expected[chain] = np.nan
    known = ~np.isnan(expected)
    points, expected = list(itertools.compress(points, known)), expected[known]
    if not expected.any():
        return False

    log_density = log_density_function(model)
    is_single_precision = any(own.dtype == np.float32 for own in start.values())
    tolerance = 1e-4 if is_single_precision else 1e-7
    if not np.allclose(expected, [log_density(each) for each in points], tolerance, atol=1e-4):
        raise AnotherModel("the log density of its draws is not this model's")
    return True


def _last_log_densities(model: "Model", earlier: EarlierRun) -> NDArray[Any]:
    """Give the log density of each chain's last draw, or NaN if the statistics do not tell it."""
    stored = earlier.stats.get("lp", earlier.stats.get("logp"))
    if stored is None or stored.ndim != 2 or _is_from_compound_step(model, earlier):
        return np.full(earlier.chains, np.nan)
    if "path_length" in earlier.stats and "accepted" in earlier.stats:
        # HamiltonianMC stores the density of its proposal, also when it rejects that proposal.
        stored = stored.where(earlier.stats["accepted"])
    if earlier.posterior.attrs.get("inference_library") in ("numpyro", "blackjax"):
        # Some versions of PyMC store their potential energy, which rises with the energy.
        is_potential = np.corrcoef(np.ravel(stored), np.ravel(earlier.stats["energy"]))[0, 1] > 0
        stored = -stored if is_potential else stored
    # A user may have selected draws or chains of the posterior alone.
    stored = stored.reindex(chain=earlier.posterior["chain"], draw=earlier.posterior["draw"])
    return np.array(stored.isel(draw=-1), float)


def _check_deterministics(model: "Model", draws: Values, names: Collection[str]) -> None:
    """Compute these variables again from some draws, if they are Deterministics, and compare."""
    import pytensor
    from pymc.pytensorf import rvs_in_graph
    from pytensor.graph.replace import clone_replace

    inputs = {rv: rv.type(name=rv.name) for rv in model.free_RVs}
    chosen = [each for each in model.deterministics if each.name in names]
    outputs = dict(zip(chosen, clone_replace(chosen, inputs), strict=True)) if chosen else {}
    outputs = {old.name: new for old, new in outputs.items() if not rvs_in_graph([new])}
    if not outputs or not all(rv.name in draws for rv in inputs):
        return
    function = pytensor.function(
        list(inputs.values()), list(outputs.values()), mode="FAST_COMPILE", on_unused_input="ignore"
    )
    places = list(np.ndindex(draws[next(iter(outputs))].shape[:2]))
    for place in places[:: math.ceil(len(places) / DRAWS_COMPARED)]:
        with np.errstate(all="ignore"):
            results = function(*(np.asarray(draws[rv.name][place], rv.dtype) for rv in inputs))
        for name, now in zip(outputs, results, strict=True):
            then = draws[name][place]
            is_same = np.shape(then) == np.shape(now) and np.all(
                np.isclose(then, now, rtol=1e-4, atol=1e-5 * np.std(draws[name][place[0], :50]))
                | ~np.isfinite(now)
            )
            if not is_same:
                raise AnotherModel(f"the Deterministic {name!r} had other values")


def _is_from_compound_step(model: "Model", earlier: EarlierRun) -> bool:
    """Tell whether other step methods ran beside NUTS. PyMC then leaves ``lp`` unfilled."""
    has_other_stats = "scaling" in earlier.stats or "nstep_out" in earlier.stats
    return has_other_stats or bool(model.discrete_value_vars)
