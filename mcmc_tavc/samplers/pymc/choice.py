"""Which sampler a call of ``pm.sample`` gets, and whether that can be watched."""

import logging
import sys
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from packaging.version import Version

from mcmc_tavc.core.text import listing
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.samplers.pymc.tuning import compile_options, uses_only_nuts

UNWATCHED_ADVICE = "Use pm.sample, and mt.summary afterwards."
# The step methods of these packages keep their trees outside the draws.
TREE_PACKAGES = ("bartrs", "pymc_bart")


def is_bambi_model(model: object) -> bool:
    """Tell whether this is a Bambi model, without importing Bambi."""
    return "bambi" in sys.modules and isinstance(model, sys.modules["bambi"].Model)


def step_methods(step: Any) -> Iterator[Any]:
    """Give the single methods of a step, a compound step or a list of them."""
    if isinstance(step, list | tuple) or hasattr(step, "methods"):
        for part in getattr(step, "methods", step):
            yield from step_methods(part)
    elif step is not None:
        yield step


def is_nuts_alone(methods: list[Any]) -> bool:
    """Tell whether NUTS is the only step method. Only then is ``lp`` the density of each draw."""
    import pymc as pm

    return len(methods) == 1 and isinstance(methods[0], pm.NUTS)


def refuse_unwatchable(settings: RunSettings, arguments: dict[str, Any]) -> None:
    """Refuse, before sampling, the arguments with which a run cannot be watched or stopped."""
    from pymc.step_methods.arraystep import PopulationArrayStepShared

    sampler = arguments.get("nuts_sampler")
    if sampler not in (None, "pymc", "nutpie"):
        raise ValueError(
            f"nuts_sampler={sampler!r} cannot be watched; 'pymc' and 'nutpie' can. A model that is "
            f"written in NumPyro can use mt.sample_numpyro. {UNWATCHED_ADVICE}"
        )
    for step in step_methods(arguments.get("step")):
        if isinstance(step, PopulationArrayStepShared):
            raise ValueError(
                f"{type(step).__name__} never calls a callback, so it cannot be watched; "
                f"DEMetropolisZ can. {UNWATCHED_ADVICE}"
            )
    if not arguments.get("return_inferencedata", True):
        raise ValueError("mt.sample always returns InferenceData; drop return_inferencedata.")
    may_cut_draws = settings.state.stop or settings.keep or settings.earlier or settings.checkpoint
    if arguments.get("trace") is not None and may_cut_draws:
        raise ValueError(
            "A custom trace can be watched, but stopping would lose its draws. Either remove "
            "trace=, or remove stop=, keep=, resume= and checkpoint=."
        )
    stored_names = arguments.get("var_names")
    if settings.checkpoint is not None and stored_names is not None:
        missing = [rv.name for rv in arguments["model"].free_RVs if rv.name not in stored_names]
        if missing:
            raise ValueError(
                "checkpoint= needs every free variable in order to resume the run, but var_names "
                f"leaves out {listing(missing)}."
            )


def _package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _knows_planned_length(step: Any) -> bool:
    """Tell whether a step method has code from outside PyMC that learns the number of draws.

    A step method learns it only through ``setup_chain``, which PyMC 5 lacks. A step that leaves
    that method to PyMC cannot tell an early stop from a shorter run.
    """
    from pymc.step_methods.compound import BlockedStep

    if not hasattr(BlockedStep, "setup_chain"):
        return False
    owners = [kind for kind in type(step).__mro__ if "setup_chain" in vars(kind)]
    return any(_package_of(kind) != "pymc" for kind in owners)


def refuse_to_lose_trees(settings: RunSettings, steps: list[Any]) -> None:
    """Refuse to stop or resume a BART model, where it would then predict without its trees."""
    for step in steps:
        if not any(_package_of(kind) in TREE_PACKAGES for kind in type(step).__mro__):
            continue
        name = type(step).__name__
        if settings.earlier or settings.checkpoint:
            raise ValueError(
                f"{name} keeps its trees outside the draws, so a run that is saved or resumed "
                "would predict wrongly. Drop resume= and checkpoint=."
            )
        if settings.state.stop and _knows_planned_length(step):
            raise ValueError(
                f"{name} stores its trees only at the last planned draw, so a run that is stopped "
                "early would predict wrongly. Take a fixed number of draws: use mt.sample(draws) "
                "with no rule. Or call pm.sample outside stop_when, and then mt.summary."
            )


def early_end_notes(steps: list[Any]) -> list[str]:
    """Give a warning for each kind of step method that may count on reaching the planned length."""
    names = {type(step).__name__ for step in steps if _knows_planned_length(step)}
    return [
        f"{name} has its own setup_chain, and the run ended before the number of draws that "
        "setup_chain was given. Anything that this step method saves at the last planned draw is "
        "missing. If you need that, take a fixed number of draws."
        for name in sorted(names)
    ]


def asked_sampler(arguments: dict[str, Any]) -> str:
    """Give the sampler that ``pm.sample`` would use with these arguments: "pymc" or "nutpie"."""
    return arguments.get("nuts_sampler") or _default_sampler(arguments)


def say_why_not_nutpie(settings: RunSettings, arguments: dict[str, Any]) -> None:
    """Tell the user that PyMC's own NUTS takes the place of nutpie."""
    if not arguments.get("quiet"):
        cause = "resume from stored draws" if settings.earlier else "thin its draws while sampling"
        logging.getLogger("pymc").warning("nutpie cannot %s, so PyMC's own NUTS is used.", cause)


def _default_sampler(arguments: dict[str, Any]) -> str:
    """Choose the sampler as ``pm.sample`` would. Our callback would otherwise change its choice."""
    from pymc.sampling import mcmc
    from pytensor.compile import get_mode
    from pytensor.link.jax.linker import JAXLinker
    from pytensor.link.numba.linker import NumbaLinker

    # PyMC 5 lacks this flag, and never chooses nutpie by itself.
    if not getattr(mcmc, "NUTPIE_INSTALLED", False):
        return "pymc"
    if Version(version("nutpie")).release < getattr(mcmc, "NUTPIE_MIN_VERSION", ()):
        return "pymc"

    needs_pymc = (
        any(arguments.get(name) is not None for name in ("step", "trace", "callback"))
        or arguments.get("init", "auto") != "auto"
        or not isinstance(arguments.get("initvals"), dict | None)
    )
    if needs_pymc:
        return "pymc"

    linker = get_mode(compile_options(arguments).get("mode")).linker
    if not isinstance(linker, NumbaLinker | JAXLinker):
        return "pymc"

    return "nutpie" if uses_only_nuts(arguments) else "pymc"
