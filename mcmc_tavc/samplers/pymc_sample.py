"""``pm.sample`` that stops when its draws are enough."""

import logging
from importlib import import_module
from typing import Any

from mcmc_tavc.core.checks import check_count, unknown
from mcmc_tavc.data.selection import Names, choose_variables
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.samplers.nutpie import NutpieRun
from mcmc_tavc.samplers.pymc_native import NativeRun
from mcmc_tavc.samplers.result import default_cap, describe, require

AFTERWARDS = "Use pm.sample, and mt.summary afterwards."


def sample(
    draws: int | None = None,
    *,
    stop: StopRule | None = None,
    chains: int | None = None,
    cores: int | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    **pm_sample_arguments: Any,
) -> Any:
    """Sample a PyMC model until a rule is met, with a live display.

    It uses the sampler that ``pm.sample`` would have: nutpie, or PyMC's own. Ctrl-C returns
    what has been drawn. A fault in the monitor gives a warning, and sampling goes on.

    Parameters
    ----------
    draws : int, optional
        The cap on each chain's draws: 50,000 by default, or 1,000 without ``stop``.
    stop : StopRule, optional
        When to stop. Without it, the run is only watched.
    chains : int, optional
        4 by default, or ``max(2, cores)`` if ``cores`` is given.
    cores : int, optional
        ``chains`` by default. With one core, the first chain picks the length for all.
        Anything in between saves little, since early chains run to the cap. Under a rule,
        nutpie always gets a thread for each chain.
    monitor_vars : str or list of str, optional
        The variables that the rule judges, or with ``~`` ignores. By default all that are
        stored, Deterministics included.
    estimator : {"multiscale", "prewhitened", "wu"}
        See `RecursiveTAVC`.
    progressbar : bool
        Show the live display, on standard error or in the notebook.
    **pm_sample_arguments
        Passed to ``pm.sample``.

    Returns
    -------
    InferenceData or DataTree
        With chains of equal length, and a group ``tavc`` that holds the last summary, the
        history and the attribute ``target_met``.

    Warns
    -----
    TAVCWarning
        If the run ends short of its target, with the number of draws still needed.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     mu = pm.Normal("mu")
    ...     idata = mt.sample(stop=mt.StopRule(ess=400), chains=2, random_seed=1, quiet=True)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    pm = require("pymc", "mcmc-tavc[pymc]")
    cap = default_cap(draws, stop)
    if chains is None:
        chains = 4 if cores is None else max(2, check_count("cores", cores, 1))
    check_count("chains", chains, 1)
    cores = chains if cores is None else check_count("cores", cores, 1)
    if isinstance(pm_sample_arguments.get("blas_cores"), int):
        cores = min(cores, pm_sample_arguments["blas_cores"])
    monitor = Monitor(monitor_vars, estimator, stop, chains)
    model = pm.modelcontext(pm_sample_arguments.get("model"))
    _refuse_unwatchable(model, monitor, pm_sample_arguments)

    arguments = {**pm_sample_arguments, "chains": chains, "cores": cores, "progressbar": False}
    arguments["nuts_sampler"] = arguments.get("nuts_sampler") or _default_sampler(model, arguments)
    display = LiveDisplay(stop, cap, bool(progressbar) and not arguments.get("quiet"))
    try:
        if arguments["nuts_sampler"] == "nutpie":
            outcome = NutpieRun(monitor, display, cap).run(arguments)
        else:
            if stop is not None and 1 < cores < chains and not arguments.get("quiet"):
                logging.getLogger("pymc").warning(
                    "With cores=%d and chains=%d, the first chains run to the cap of %d draws. "
                    "cores=chains or cores=1 stops sooner.",
                    cores,
                    chains,
                    cap,
                )
            callback = NativeRun(monitor_vars, estimator, stop, chains, cores)
            outcome = callback.run(display, cap, arguments)
    finally:
        display.close()
    return describe(outcome, arguments["nuts_sampler"])


def _refuse_unwatchable(model: Any, monitor: Monitor, arguments: dict[str, Any]) -> None:
    """Raise before sampling whatever would otherwise fail during it."""
    if (sampler := arguments.get("nuts_sampler")) not in (None, "pymc", "nutpie"):
        raise ValueError(
            f"nuts_sampler={sampler!r} cannot be watched; 'pymc' and 'nutpie' can. {AFTERWARDS}"
        )
    if sampler == "nutpie":
        require("nutpie", "mcmc-tavc[nutpie]")
    population = import_module("pymc.step_methods.arraystep").PopulationArrayStepShared
    steps = [arguments.get("step")]
    while steps:
        step = steps.pop()
        if isinstance(step, population):
            raise ValueError(
                f"{type(step).__name__} never calls back, so it cannot be watched; "
                f"DEMetropolisZ can. {AFTERWARDS}"
            )
        steps += step if isinstance(step, list | tuple) else getattr(step, "methods", [])
    if not arguments.get("return_inferencedata", True):
        raise ValueError("mt.sample always returns InferenceData; drop return_inferencedata.")
    if arguments.get("trace") is not None and monitor.stop is not None:
        raise ValueError("Stopping would lose draws of a custom trace, so drop trace= or stop=.")

    stored = arguments.get("var_names") or [v.name for v in model.unobserved_RVs]
    names = choose_variables(list(stored), {}, monitor._record.var_names)
    targets = monitor.stop and monitor.stop.mcse
    for name in targets if isinstance(targets, dict) else ():
        if name not in names:
            raise unknown("variable in the mcse targets", name, names)


def _default_sampler(model: Any, arguments: dict[str, Any]) -> str:
    """Make PyMC's choice, which a callback of ours would otherwise change."""
    mcmc = import_module("pymc.sampling.mcmc")
    if not (getattr(mcmc, "NUTPIE_INSTALLED", False) and mcmc._nutpie_meets_min_version()):
        return "pymc"
    if (
        any(arguments.get(name) is not None for name in ("step", "trace", "callback"))
        or arguments.get("init", "auto") != "auto"
        or not isinstance(arguments.get("initvals"), dict | None)
    ):
        return "pymc"
    options = mcmc.resolve_backend_compile_kwargs(
        arguments.get("backend"), arguments.get("compile_kwargs")
    )
    if not isinstance(mcmc.get_mode(options.get("mode")).linker, mcmc.NumbaLinker | mcmc.JAXLinker):
        return "pymc"
    _, steps = mcmc.assign_step_methods(model, None, methods=mcmc.STEP_METHODS)
    return "nutpie" if len(steps) == 1 and issubclass(next(iter(steps)), mcmc.NUTS) else "pymc"
