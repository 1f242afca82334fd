"""nutpie's options for its metric, and ``tune="auto"`` in terms of them.

nutpie adapts its metric by itself, and fixes its schedule at the start. So each attempt is a new
call on the same compiled model.
"""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.plan import Metric, Plan, Point, Tunable, cannot_tune
from mcmc_tavc.samplers.internals import MCLMC_SETTINGS, NUTPIE_JAX_STARTS, NUTPIE_SETTINGS
from mcmc_tavc.samplers.pymc.tuning import nuts_options

# nutpie 0.16.8 has a flag for each metric. Later versions name it in the option "adaptation".
OLD_FLAGS = {"low_rank_modified_mass_matrix": "low_rank", "transform_adapt": "flow"}
METRICS: dict[str, Metric] = {"diag": "diagonal", "low_rank": "dense"}

# The attribute of the ``tavc`` group in which a run with a checkpoint records the time of tuning.
TUNING_SECONDS = "tuning_seconds"
# PyMC takes about this much longer than nutpie for each gradient. See benchmarks/checkpoints.py.
EXTRA_SECONDS_PER_GRADIENT = 150e-6
# A longer tuning is never repeated, since the job may be killed again before that has paid.
MAX_REPEATED_SECONDS = 60


def tuning_again_is_quicker(earlier: EarlierRun, draws_needed: int) -> bool:
    """Tell whether nutpie, after tuning again, would finish a checkpoint before PyMC's NUTS."""
    seconds = earlier.recorded.get(TUNING_SECONDS)
    if seconds is None or "n_steps" not in earlier.stats:
        return False
    gradients = draws_needed * float(earlier.stats["n_steps"].mean())
    return bool(seconds < min(gradients * EXTRA_SECONDS_PER_GRADIENT, MAX_REPEATED_SECONDS))


def _has_adaptation_option() -> bool:
    import nutpie

    return "adaptation" in inspect.signature(nutpie.sample).parameters


def _adaptation(options: Mapping[str, Any]) -> str | None:
    """Give the metric that these options ask for, by its newer name; None if they name none."""
    for flag, name in OLD_FLAGS.items():
        if options.get(flag):
            return name
    if "low_rank_modified_mass_matrix" in options or "use_grad_based_mass_matrix" in options:
        return options.get("adaptation", "diag")
    return options.get("adaptation")


def default_tune(options: Mapping[str, Any]) -> int:
    """Give the number of tuning draws that nutpie takes by itself with these options."""
    kind = MCLMC_SETTINGS if options.get("sampler") == "mclmc" else NUTPIE_SETTINGS
    flow = "Flow" if _has_adaptation_option() else "Transform"
    maker = {"low_rank": "LowRank", "flow": flow}.get(_adaptation(options) or "", "Diag")
    settings = getattr(kind.get(), maker)(0)
    if hasattr(settings, "as_dict"):
        return int(settings.as_dict()["settings"]["num_tune"])
    return int(settings.num_tune)


def _metric_options(plan: Plan) -> dict[str, Any]:
    if plan.metric != "dense":
        return {}
    if _has_adaptation_option():
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def plan_options(plan: Plan, given: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options of ``nutpie.sample`` for a plan, beside those that were ``given``."""
    options = dict(given)
    if plan.tune is not None:
        options |= {} if _adaptation(given) else _metric_options(plan)
        options |= {"tune": plan.tune, "target_accept": plan.target_accept}
        # The next attempt would start from these positions.
        options["store_unconstrained"] = True
    if plan.forms and plan.tune is not None:
        options["store_gradient"] = True
    if plan.max_depth is not None:
        options["maxdepth"] = min(plan.max_depth, given.get("maxdepth", plan.max_depth))
    if plan.number:
        options["seed"] = plan.seed(int(given["seed"]))
    return options


def _plain_arguments(plan: Plan) -> str:
    import pymc as pm

    arguments = f"tune={plan.tune}, target_accept={plan.target_accept:g}"
    options = str(_metric_options(plan)).replace("'", '"')
    keyword = "nuts_sampler_kwargs" if pm.__version__.startswith("5.") else "nuts"
    return f"{arguments}, {keyword}={options}" if plan.metric == "dense" else arguments


def tunable_nutpie(arguments: Mapping[str, Any]) -> Tunable:
    """Describe nutpie to the policy, given the user's arguments of ``pm.sample``."""
    options = nuts_options(arguments)
    adaptation = _adaptation(options)
    if options.get("sampler", "nuts") != "nuts" or adaptation == "flow":
        raise cannot_tune("nutpie's MCLMC or its normalising flow")
    metric = None if adaptation is None else METRICS.get(adaptation, "given")
    target_accept = options.get("target_accept")
    return Tunable(
        False, _plain_arguments, metric, target_accept, dense_name="low-rank", restarts_chains=True
    )


def as_vector(model: Any, point: Point) -> Floats:
    """Lay out an unconstrained point of a PyMC model as nutpie does."""
    return np.concatenate([np.ravel(point[variable.name]) for variable in model.value_vars])


def as_point(model: Any, shapes: Mapping[str, tuple[int, ...]], vector: Floats) -> Point:
    """Undo `as_vector`, given the shape of each unconstrained variable."""
    names = [variable.name for variable in model.value_vars]
    parts = np.split(vector, np.cumsum([np.prod(shapes[name], dtype=int) for name in names])[:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(names, parts, strict=True)}


def initial_point_field(model: Any) -> str:
    """Name the field of a compiled model that holds its function from a seed to a start."""
    if hasattr(model, "initial_point_func"):
        return "initial_point_func"
    NUTPIE_JAX_STARTS.check()
    return NUTPIE_JAX_STARTS.name


def starting_at(model: Any, positions: Floats, seeds: list[int]) -> Any:
    """Give the compiled model with a start of its own (chain, scalar) for each chain.

    nutpie tells its function for starts only a seed, on the chain's thread. So ``seeds`` must
    be those of `seeds_of_starts`. A start that nutpie rejects is drawn afresh.
    """
    field = initial_point_field(model)
    draw_start = getattr(model, field)
    starts = dict(zip(seeds, positions, strict=True))

    def start(seed: int) -> Floats:
        return np.array(starts[seed], np.float64) if seed in starts else draw_start(seed)

    return dataclasses.replace(model, **{field: start})


def seeds_of_starts(
    sample: Any, model: Any, options: Mapping[str, Any], start: Floats
) -> list[int]:
    """Find the seed with which nutpie asks for each chain's start, by a run of two short steps.

    On one thread, the chains start in their order.
    """
    seeds = []

    def record(seed: int) -> Floats:
        seeds.append(seed)
        return np.array(start, np.float64)

    recording = dataclasses.replace(model, **{initial_point_field(model): record})
    same = {name: options[name] for name in ("seed", "chains")} | {"cores": 1}
    sample(
        recording, tune=1, draws=1, maxdepth=1, progress_bar=False, return_raw_trace=True, **same
    )
    return seeds
