"""``tune="auto"`` for PyMC's own NUTS, and what the user's arguments of ``pm.sample`` have set."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mcmc_tavc.run.tuning import Attempt, Metric, Tunable, cannot_tune
from mcmc_tavc.samplers.libraries import internal, internal_attribute


def nuts_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options of NUTS among the arguments. PyMC accepts them in three places."""
    options = {**(arguments.get("nuts_sampler_kwargs") or {}), **(arguments.get("nuts") or {})}
    if arguments.get("target_accept") is not None:
        options["target_accept"] = arguments["target_accept"]
    return options


def uses_only_nuts(model: Any, arguments: Mapping[str, Any]) -> bool:
    """Tell whether ``pm.sample`` will set up one NUTS step for the whole model by itself."""
    if arguments.get("step") is not None:
        return False

    def from_pymc(name: str) -> Any:
        return internal("pymc", f"pymc.sampling.mcmc:{name}")

    methods = internal("pymc", "pymc.step_methods:STEP_METHODS")
    _, steps = from_pymc("assign_step_methods")(model, None, methods=methods)
    return len(steps) == 1 and issubclass(next(iter(steps)), from_pymc("NUTS"))


def _plain_arguments(attempt: Attempt, init: str) -> str:
    """Leave out the length unless PyMC adapts the metric, since its own way needs more draws."""
    target_accept = f"target_accept={attempt.target_accept:g}"
    if attempt.metric == "given":
        return f'tune={attempt.tune}, init="{init}", {target_accept}'
    if attempt.metric == "dense":
        return f'init="jitter+adapt_full", {target_accept}'
    return target_accept


def tunable_nuts(model: Any, arguments: Mapping[str, Any]) -> Tunable:
    """Describe PyMC's NUTS to the policy, or refuse a call that will not use it alone."""
    if arguments.get("step") is not None:
        raise cannot_tune("a step= that is already set up", "Drop step=, or give tune a number.")
    if not uses_only_nuts(model, arguments):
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
    make_functions = internal("pymc", "pymc.initial_point:make_initial_point_fns_per_chain")
    functions = make_functions(
        model=arguments["model"], overrides=arguments.get("initvals"), chains=arguments["chains"]
    )
    return dict(functions[chain](chain))


def set_up_attempt(step: Any, attempt: Attempt) -> None:
    """Give a compiled NUTS step the settings of an attempt."""
    # This file imports PyMC, which is optional.
    from mcmc_tavc.samplers.pymc.potential import WindowedPotential, use_potential

    step.target_accept = attempt.target_accept
    internal_attribute("pymc", step.step_adapt, "_target")
    step.step_adapt._target = attempt.target_accept  # noqa: SLF001
    if attempt.metric != "given":
        use_potential(step, WindowedPotential(step, attempt))
    step.reset_tuning()
