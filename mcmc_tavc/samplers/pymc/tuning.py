"""``tune="auto"`` for PyMC's own NUTS, and what the user's arguments of ``pm.sample`` have set."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.run.plan import Plan, Point, Tunable, cannot_tune
from mcmc_tavc.samplers.internals import ASSIGN_STEP_METHODS, DENSITY_AND_GRADIENT, RESOLVE_BACKEND

# These options of NUTS shape its search for the step size.
SEARCH_OPTIONS = ("gamma", "k", "t0")


def nuts_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options of NUTS among the arguments. PyMC accepts them in three places."""
    import pymc as pm
    from pymc.step_methods import STEP_METHODS

    # PyMC gives NUTS every keyword that is neither its own nor the name of a step method.
    known = {*inspect.signature(pm.sample).parameters, *(method.name for method in STEP_METHODS)}
    options = {**(arguments.get("nuts_sampler_kwargs") or {}), **(arguments.get("nuts") or {})}
    unknown = {name: own for name, own in arguments.items() if name not in known}
    return options | {name: own for name, own in unknown.items() if own is not None}


def compile_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options of the compiler. PyMC 6 also takes them as ``backend``."""
    options = dict(arguments.get("compile_kwargs") or {})
    if arguments.get("backend") is None:
        return options
    return dict(RESOLVE_BACKEND.get()(arguments["backend"], options))


def assigned_steps(arguments: Mapping[str, Any]) -> tuple[list[Any], dict[Any, list[Any]]]:
    """Give the user's steps, and the variables for each step method that PyMC would add."""
    from pymc.step_methods import STEP_METHODS

    assign = ASSIGN_STEP_METHODS.get()
    given, added = assign(arguments["model"], arguments.get("step"), methods=STEP_METHODS)
    return list(given), dict(added)


def uses_only_nuts(arguments: Mapping[str, Any]) -> bool:
    """Tell whether ``pm.sample`` will set up one NUTS step for the whole model by itself."""
    import pymc as pm

    given, added = assigned_steps(arguments)
    return not given and len(added) == 1 and issubclass(next(iter(added)), pm.NUTS)


def _plain_arguments(plan: Plan, init: str) -> str:
    """Leave out the length unless PyMC adapts the metric, since its own way needs more draws."""
    target_accept = f"target_accept={plan.target_accept:g}"
    if plan.metric == "given":
        return f'tune={plan.tune}, init="{init}", {target_accept}'
    if plan.metric == "dense":
        return f'init="jitter+adapt_full", {target_accept}'
    return target_accept


def tunable_nuts(arguments: Mapping[str, Any]) -> Tunable | None:
    """Describe PyMC's NUTS to the policy, or give None if the call will not use it."""
    import pymc as pm

    given, added = assigned_steps(arguments)
    if any(isinstance(step, pm.NUTS | pm.HamiltonianMC) for step in given):
        raise cannot_tune("a step= that is already set up", "Drop step=, or give tune a number.")
    if pm.NUTS not in added:
        return None
    if arguments.get("trace") is not None:
        raise cannot_tune("a run with a custom trace, which would keep the discarded attempts")
    others = [*(type(step) for step in given), *(kind for kind in added if kind is not pm.NUTS)]
    init = "auto" if others else arguments.get("init", "auto")
    return Tunable(
        True,
        partial(_plain_arguments, init=init),
        None if init == "auto" else "given",
        nuts_options(arguments).get("target_accept"),
        restarts_chains=True,
        other_steps=list(dict.fromkeys(kind.__name__ for kind in others)),
    )


def start_without_jitter(arguments: Mapping[str, Any], chain: int) -> dict[str, Any]:
    """Give a chain's unconstrained initial point, with any ``initvals`` of ``pm.sample``."""
    from pymc.initial_point import make_initial_point_fns_per_chain

    functions = make_initial_point_fns_per_chain(
        model=arguments["model"], overrides=arguments.get("initvals"), chains=arguments["chains"]
    )
    return dict(functions[chain](chain))


class CompiledNUTS:
    """The steps that ``pm.sample`` would make of these arguments. They serve every attempt.

    Attributes
    ----------
    starts : list of dict
        The start that PyMC has chosen for each chain.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        import pymc as pm

        of_sample = set(inspect.signature(pm.sample).parameters) - {"nuts_sampler_kwargs"}
        self._arguments = {name: own for name, own in arguments.items() if name in of_sample}
        options = nuts_options(arguments)
        self._search = {name: options[name] for name in SEARCH_OPTIONS if name in options}
        options["compile_kwargs"] = compile_options(arguments)
        self._other_steps, added = assigned_steps(arguments)

        if self._other_steps or len(added) > 1:
            chains = range(arguments["chains"])
            self.starts = [start_without_jitter(arguments, chain) for chain in chains]
            common = {"model": arguments["model"], "initial_point": self.starts[0]}
            self._step = pm.NUTS(added.pop(pm.NUTS), **common, **options)
            common["compile_kwargs"] = options["compile_kwargs"]
            for method, variables in added.items():
                own_options = arguments.get(method.name, {})
                self._other_steps.append(method(vars=variables, **common, **own_options))
        else:
            of_init = inspect.signature(pm.init_nuts).parameters
            options = {
                name: own for name, own in self._arguments.items() if name in of_init
            } | options
            generator = np.random.default_rng(arguments.get("random_seed"))
            options["random_seed"] = generator.integers(2**30, size=arguments["chains"]).tolist()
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
        use_step_size(step, plan.step_size or self._first_step_size, **self._search)
        if plan.metric != "given":
            use_potential(step, WindowedPotential(step, plan))
        step.reset_tuning()
        seed = plan.seed(self._arguments.get("random_seed"))
        steps = [step, *self._other_steps]
        return self._arguments | {"step": steps, "tune": plan.tune, "random_seed": seed}

    def density_and_gradient(self, point: Point) -> tuple[float, Point]:
        """Give the log density and its gradient, by the sampler's own function."""
        from pymc.blocking import DictToArrayBijection, RaveledVars

        flat = DictToArrayBijection.map({each.name: point[each.name] for each in self._step.vars})
        with np.errstate(all="ignore"):
            density, gradient = DENSITY_AND_GRADIENT.get(self._step)(flat, extra_vars=point)
        return density, dict(DictToArrayBijection.rmap(RaveledVars(gradient, flat.point_map_info)))

    def start_near(self, chain: int, point: Point) -> Point:
        """Give this point, unless new data have ruled it out. Then give PyMC's own start."""
        return point if np.isfinite(self.density_and_gradient(point)[0]) else self.starts[chain]
