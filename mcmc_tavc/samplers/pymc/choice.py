"""Which sampler a call of ``pm.sample`` gets, and whether that can be watched."""

import logging
from collections.abc import Iterator
from typing import Any

from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.samplers.libraries import internal, require

AFTERWARDS = "Use pm.sample, and mt.summary afterwards."


def step_methods(step: Any) -> Iterator[Any]:
    """Give the single methods of a step, a compound step or a list of them."""
    if isinstance(step, list | tuple) or hasattr(step, "methods"):
        for part in getattr(step, "methods", step):
            yield from step_methods(part)
    elif step is not None:
        yield step


def refuse_unwatchable(settings: RunSettings, arguments: dict[str, Any]) -> None:
    """Raise before sampling whatever would otherwise fail during it."""
    if (sampler := arguments.get("nuts_sampler")) not in (None, "pymc", "nutpie"):
        raise ValueError(
            f"nuts_sampler={sampler!r} cannot be watched; 'pymc' and 'nutpie' can. {AFTERWARDS}"
        )
    population = internal("pymc", "pymc.step_methods.arraystep:PopulationArrayStepShared")
    for step in step_methods(arguments.get("step")):
        if isinstance(step, population):
            raise ValueError(
                f"{type(step).__name__} never calls back, so it cannot be watched; "
                f"DEMetropolisZ can. {AFTERWARDS}"
            )
    if not arguments.get("return_inferencedata", True):
        raise ValueError("mt.sample always returns InferenceData; drop return_inferencedata.")
    if arguments.get("trace") is not None and (
        settings.state.stop or settings.keep or settings.earlier
    ):
        raise ValueError(
            "A custom trace can be watched, but stopping would lose its draws. Drop trace=, "
            "or else stop=, keep= and resume=."
        )


def choose_sampler(settings: RunSettings, model: Any, arguments: dict[str, Any]) -> str:
    """Give "pymc" or "nutpie", and say so where that is not what ``pm.sample`` would use."""
    asked = arguments.get("nuts_sampler") or _default_sampler(model, arguments)
    if asked != "nutpie":
        return "pymc"
    if settings.keep is None and settings.earlier is None:
        require("nutpie", "mcmc-tavc[nutpie]")
        return "nutpie"
    if not arguments.get("quiet"):
        cause = "go on from stored draws" if settings.earlier else "thin its draws as they come"
        logging.getLogger("pymc").warning("nutpie cannot %s, so PyMC's own NUTS is used.", cause)
    return "pymc"


def _default_sampler(model: Any, arguments: dict[str, Any]) -> str:
    """Make PyMC's choice, which a callback of ours would otherwise change."""

    def own(name: str) -> Any:
        return internal("pymc", f"pymc.sampling.mcmc:{name}")

    if not (getattr(own(""), "NUTPIE_INSTALLED", False) and own("_nutpie_meets_min_version")()):
        return "pymc"
    if (
        any(arguments.get(name) is not None for name in ("step", "trace", "callback"))
        or arguments.get("init", "auto") != "auto"
        or not isinstance(arguments.get("initvals"), dict | None)
    ):
        return "pymc"
    options = own("resolve_backend_compile_kwargs")(
        arguments.get("backend"), arguments.get("compile_kwargs")
    )
    linker = own("get_mode")(options.get("mode")).linker
    if not isinstance(linker, own("NumbaLinker") | own("JAXLinker")):
        return "pymc"
    _, steps = own("assign_step_methods")(model, None, methods=own("STEP_METHODS"))
    return "nutpie" if len(steps) == 1 and issubclass(next(iter(steps)), own("NUTS")) else "pymc"
