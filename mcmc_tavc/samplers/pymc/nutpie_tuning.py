"""nutpie's options for its metric, and ``tune="auto"`` in terms of them.

nutpie adapts its metric by itself, and fixes its schedule at the start. So each attempt is a new
call on the same compiled model.
"""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.problems.cures import nutpie_keyword
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.plan import Metric, Plan, Tunable, cannot_tune
from mcmc_tavc.samplers.internals import MCLMC_SETTINGS, NUTPIE_JAX_STARTS, NUTPIE_SETTINGS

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
    if plan.is_warm:
        # Dual averaging swings widely at first, and so ends a brief tuning with too small a step.
        options.setdefault("step_size_adapt_method", "adam")
    if plan.forms and plan.tune is not None:
        options["store_gradient"] = True
    if plan.max_depth is not None:
        options["maxdepth"] = min(plan.max_depth, given.get("maxdepth", plan.max_depth))
    if plan.number:
        options["seed"] = plan.seed(int(given["seed"]))
    return options


def _plain_arguments(plan: Plan) -> str:
    arguments = f"tune={plan.tune}, target_accept={plan.target_accept:g}"
    options = str(_metric_options(plan)).replace("'", '"')
    keyword = nutpie_keyword()
    return f"{arguments}, {keyword}={options}" if plan.metric == "dense" else arguments


def metric_asked_for(options: Mapping[str, Any]) -> Metric | None:
    """Give the metric that these options of nutpie ask for, or None if they name none."""
    adaptation = _adaptation(options)
    return None if adaptation is None else METRICS.get(adaptation, "given")


def tunable_nutpie(options: Mapping[str, Any], restarts_chains: bool = True) -> Tunable:
    """Describe nutpie to the policy, given the user's options for it."""
    if options.get("sampler", "nuts") != "nuts" or _adaptation(options) == "flow":
        raise cannot_tune("nutpie's MCLMC or its normalising flow")
    return Tunable(
        False,
        _plain_arguments,
        metric_asked_for(options),
        options.get("target_accept"),
        dense_name="low-rank",
        restarts_chains=restarts_chains,
    )


def free_shapes(compiled: Any) -> dict[str, tuple[int, ...]]:
    """Give the unconstrained variables of a model from PyMC. They come first among its draws."""
    shapes: dict[str, tuple[int, ...]] = {}
    is_from_pymc = "unconstrained_parameter" in (compiled.coords or {})
    for name, shape in compiled.shapes.items() if is_from_pymc else ():
        if sum(map(math.prod, shapes.values())) < compiled.n_dim:
            shapes[name] = tuple(shape)
    return shapes


def initial_point_field(model: Any) -> str:
    """Name the field of a compiled model that holds its function from a seed to a start."""
    if hasattr(model, "initial_point_func"):
        return "initial_point_func"
    NUTPIE_JAX_STARTS.check()
    return NUTPIE_JAX_STARTS.name


def starting_at(model: Any, positions: Sequence[Floats | None], seeds: list[int]) -> Any:
    """Give the compiled model with a start of its own for each chain. None is a random one.

    nutpie tells its function for starts only a seed, on the chain's thread. So ``seeds`` must
    be those of `seeds_of_starts`. A start that nutpie rejects is drawn afresh.
    """
    field = initial_point_field(model)
    draw_start = getattr(model, field)
    starts = dict(zip(seeds, positions, strict=True))

    def start(seed: int) -> Floats:
        position = starts.get(seed)
        return np.array(draw_start(seed) if position is None else position, np.float64)

    return dataclasses.replace(model, **{field: start})


def seeds_of_starts(sample: Any, options: Mapping[str, Any]) -> list[int]:
    """Find the seed with which nutpie asks for each chain's start, by a run of two short steps.

    The seeds do not depend on the model. So this takes a normal one, where no start is rejected.
    On one thread, the chains start in their order.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    seeds = []

    def record(seed: int) -> Floats:
        seeds.append(seed)
        return np.ones(1)

    def make_density() -> Callable[[Floats], tuple[float, Floats]]:
        return lambda x: (float(-x @ x / 2), -x)

    def make_variables(*_seeds: int) -> Callable[[Floats], dict[str, Floats]]:
        return lambda x: {"x": np.array(x)}

    layout = ([np.dtype(float)], [(1,)], ["x"])
    model = from_pyfunc(1, make_density, make_variables, *layout, make_initial_point_fn=record)
    same = {name: options[name] for name in ("seed", "chains")} | {"cores": 1}
    sample(model, tune=1, draws=1, maxdepth=1, progress_bar=False, return_raw_trace=True, **same)
    return seeds
