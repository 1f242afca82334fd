"""``tune="auto"`` for PyMC's own NUTS, and what the user's arguments of ``pm.sample`` have set."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.run.plan import Metric, Plan, Point, Tunable, cannot_tune
from mcmc_tavc.samplers.internals import ASSIGN_STEP_METHODS, DENSITY_AND_GRADIENT, RESOLVE_BACKEND

# These options of NUTS shape its search for the step size.
SEARCH_OPTIONS = ("gamma", "k", "t0")


def nuts_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options of NUTS among the arguments. PyMC accepts them in three places."""
    options = {**(arguments.get("nuts_sampler_kwargs") or {}), **(arguments.get("nuts") or {})}
    if arguments.get("target_accept") is not None:
        options["target_accept"] = arguments["target_accept"]
    return options


def compile_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options of the compiler. PyMC 6 also takes them as ``backend``."""
    options = dict(arguments.get("compile_kwargs") or {})
    if arguments.get("backend") is None:
        return options
    return dict(RESOLVE_BACKEND.get()(arguments["backend"], options))


def uses_only_nuts(model: Any, arguments: Mapping[str, Any]) -> bool:
    """Tell whether ``pm.sample`` will set up one NUTS step for the whole model by itself."""
    import pymc as pm
    from pymc.step_methods import STEP_METHODS

    if arguments.get("step") is not None:
        return False
    _, steps = ASSIGN_STEP_METHODS.get()(model, None, methods=STEP_METHODS)
    return len(steps) == 1 and issubclass(next(iter(steps)), pm.NUTS)


def _plain_arguments(plan: Plan, init: str) -> str:
    """Leave out the length unless PyMC adapts the metric, since its own way needs more draws."""
    target_accept = f"target_accept={plan.target_accept:g}"
    if plan.metric == "given":
        return f'tune={plan.tune}, init="{init}", {target_accept}'
    if plan.metric == "dense":
        return f'init="jitter+adapt_full", {target_accept}'
    return target_accept


def tunable_nuts(arguments: Mapping[str, Any]) -> Tunable:
    """Describe PyMC's NUTS to the policy, or refuse a call that will not use it alone."""
    if arguments.get("step") is not None:
        raise cannot_tune("a step= that is already set up", "Drop step=, or give tune a number.")
    if not uses_only_nuts(arguments["model"], arguments):
        raise cannot_tune("a model with discrete variables, or with others that have no gradient")
    if arguments.get("trace") is not None:
        raise cannot_tune("a run with a custom trace, which would keep the discarded attempts")
    init = arguments.get("init", "auto")
    metric: Metric | None = None if init == "auto" else "given"
    target_accept = nuts_options(arguments).get("target_accept")
    plain_arguments = partial(_plain_arguments, init=init)
    return Tunable(True, plain_arguments, metric, target_accept, restarts_chains=True)


def start_without_jitter(arguments: Mapping[str, Any], chain: int) -> dict[str, Any]:
    """Give a chain's unconstrained initial point, with any ``initvals`` of ``pm.sample``."""
    from pymc.initial_point import make_initial_point_fns_per_chain

    functions = make_initial_point_fns_per_chain(
        model=arguments["model"], overrides=arguments.get("initvals"), chains=arguments["chains"]
    )
    return dict(functions[chain](chain))


class CompiledNUTS:
    """The NUTS step that ``pm.sample`` would make of these arguments. It serves every attempt.

    Attributes
    ----------
    starts : list of dict
        The start that PyMC has chosen for each chain.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        import pymc as pm

        of_sample = set(inspect.signature(pm.sample).parameters) - {"nuts_sampler_kwargs"}
        self._arguments = {name: own for name, own in arguments.items() if name in of_sample}
        # PyMC gives NUTS every keyword that it does not know itself.
        not_for_nuts = {*of_sample, "nuts", "nuts_sampler_kwargs"}
        options = {name: own for name, own in arguments.items() if name not in not_for_nuts}
        options |= nuts_options(arguments)
        self._search = {name: options[name] for name in SEARCH_OPTIONS if name in options}

        of_init = inspect.signature(pm.init_nuts).parameters
        options |= {name: own for name, own in self._arguments.items() if name in of_init}
        generator = np.random.default_rng(arguments.get("random_seed"))
        options["random_seed"] = generator.integers(2**30, size=arguments["chains"]).tolist()
        options["compile_kwargs"] = compile_options(arguments)
        self.starts, self._step = pm.init_nuts(**options)
        self._depths = (self._step.early_max_treedepth, self._step.max_treedepth)
        self._first_step_size = self._step.step_size

    def arguments_for(self, plan: Plan) -> dict[str, Any]:
        """Set the step up for a plan, and give the arguments of ``pm.sample``."""
        # This file imports PyMC, which is optional.
        from mcmc_tavc.samplers.pymc.potential import (
            WindowedPotential,
            use_potential,
            use_step_size,
        )

        step = self._step
        step.early_max_treedepth, step.max_treedepth = (
            min(depth, plan.max_depth or depth) for depth in self._depths
        )
        step.target_accept = plan.target_accept
        use_step_size(step, self._first_step_size, **self._search)
        if plan.metric != "given":
            use_potential(step, WindowedPotential(step, plan))
        step.reset_tuning()
        seed = plan.seed(self._arguments.get("random_seed"))
        return self._arguments | {"step": step, "tune": plan.tune, "random_seed": seed}

    def gradient(self, point: Point) -> Point:
        """Give the gradient of the log density, by the sampler's own function."""
        from pymc.blocking import DictToArrayBijection, RaveledVars

        flat = DictToArrayBijection.map({each.name: point[each.name] for each in self._step.vars})
        _, gradient = DENSITY_AND_GRADIENT.get(self._step)(flat, extra_vars={})
        return dict(DictToArrayBijection.rmap(RaveledVars(gradient, flat.point_map_info)))
