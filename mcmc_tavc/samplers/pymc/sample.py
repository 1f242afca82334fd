"""``pm.sample`` that stops when its draws are enough."""

import inspect
from typing import Any, Literal

from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.rule_keywords import RULE_FIELDS, chosen_rule
from mcmc_tavc.samplers.libraries import require
from mcmc_tavc.samplers.pymc.bambi import fit_watched
from mcmc_tavc.samplers.pymc.choice import is_bambi_model
from mcmc_tavc.samplers.pymc.precompiled import is_compiled_model, sample_compiled
from mcmc_tavc.samplers.pymc.run import PyMCRun

# ``pm.sample`` takes these too, although its signature does not name them.
NUTS_KEYWORDS = ("nuts", "target_accept", "max_treedepth", "early_max_treedepth", "step_scale")


def sample(
    draws: int | None = None,
    *,
    stop: StopRule | None = None,
    tune: int | Literal["auto"] | None = None,
    reparam: bool | None = None,
    chains: int | None = None,
    cores: int | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: SamplingResult | None = None,
    warm_start: SamplingResult | None = None,
    keep: int | None = None,
    checkpoint: FolderPath | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    **pm_sample_arguments: Any,
) -> SamplingResult:
    """Sample a PyMC or Bambi model until a rule is met, with a live display.

    It uses the sampler that ``pm.sample`` would have: nutpie, or PyMC's own. Ctrl-C returns
    what has been drawn. A model is compiled only once, also if its ``pm.Data`` change. A fault
    in the monitor gives a warning, and sampling goes on. Any error after the first draw carries
    the draws as its attribute ``idata``.

    Parameters
    ----------
    draws : int, optional
        The most new draws that a chain may take: 50,000 by default, or 1,000 without ``stop``.
        This cap is lowered to what fits in memory.
    stop : StopRule, optional
        When to stop. Its fields can be given as keywords instead, such as ``ess=400``. Without a
        rule, the run is only watched.
    tune : int or "auto", optional
        The tuning draws of each chain; by default the sampler's own number. "auto" chooses that
        number, the metric and ``target_accept`` from the run itself, and tunes again if they
        prove poor. It keeps any of these settings that you give. Step methods other than NUTS tune
        for as long as NUTS does.
    reparam : bool, optional
        Whether each hierarchical effect is sampled in the form that suits its data: centred,
        non-centred or in between. The posterior and the variables returned stay the same. By
        default this is done if ``tune`` is "auto". True also does it with a given number of tuning
        draws, and then chooses the metric too. A resumed run goes on as it began.
    chains : int, optional
        4 by default, or ``max(2, cores)`` if ``cores`` is given.
    cores : int, optional
        ``chains`` by default. With one core and no ``checkpoint``, the first chain picks the
        length for all.
        In a worker of Dask, joblib or a Pool, PyMC's own samplers always have one core.
        Under a rule, nutpie always gets a thread for each chain.
    monitor_vars : str or list of str, optional
        The variables that the rule judges, or with ``~`` ignores. By default all that are
        stored, Deterministics included.
    estimator : {"multiscale", "prewhitened", "wu"}
        See `RecursiveTAVC`.
    progressbar : bool
        Show the live display, on standard error or in the notebook.
    resume : InferenceData or DataTree, optional
        A result of this function or of ``pm.sample``, whose chains are to go on. Its rule is
        the default ``stop``. PyMC's own samplers take the new draws. They tune for at most a
        tenth as long as the earlier run did, and only if it has not stored their state.
    warm_start : InferenceData or DataTree, optional
        An earlier fit of this model, usually to other data. The chains start at different draws
        of it, with its tuning and its parameterisation, and tune only briefly. None of its draws
        is returned. If that does not fit the new posterior, the run tunes afresh.
    keep : int, optional
        Thin each chain evenly to at most this many draws, so that memory stays constant. A
        longer chain keeps more than half of this number. The ``tavc`` group's mean, sd and MCSE
        still use every draw. It needs PyMC's own samplers.
    checkpoint : path, optional
        A folder in which the run is saved as it goes. If the folder holds draws, the same call
        goes on from them, and they count towards ``draws``. A finished run returns at once.
    checkpoint_every : float
        The seconds between two saves. A killed run loses at most the draws of this time.
    **pm_sample_arguments
        The fields of `StopRule`, in place of ``stop``: ``ess``, ``mcse``, ``rel_half_width``,
        ``rhat``, ``min_draws``, ``max_time``, ``ess_of``, ``max_divergent`` and ``give_up``.
        All others are passed to ``pm.sample``; or, if ``model`` is a Bambi model, to its ``fit``.
        ``model`` may also be one that nutpie has compiled. They then go to ``nutpie.sample``.

    Returns
    -------
    InferenceData or DataTree
        With chains of equal length, and a group ``tavc`` that holds the last summary, the
        history and the attribute ``target_met``.

    Warns
    -----
    TAVCWarning
        If the run ends short of its target, or has a serious problem.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     mu = pm.Normal("mu")
    ...     idata = mt.sample(ess=400, chains=2, random_seed=1, quiet=True)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    is_compiled = is_compiled_model(pm_sample_arguments.get("model"))
    library = require("nutpie", "nutpie") if is_compiled else require("pymc", "mcmc-tavc[pymc]")
    is_model = isinstance(draws, getattr(library, "Model", ())) or is_compiled_model(draws)
    if is_model or is_bambi_model(draws):
        raise TypeError("The first argument is draws. Write mt.sample(model=model).")
    if isinstance(draws, StopRule):
        raise TypeError("The first argument is draws. Write mt.sample(stop=rule).")
    passed_on = [*inspect.signature(library.sample).parameters, *NUTS_KEYWORDS, "random_seed"]
    stop = chosen_rule(sample, stop, pm_sample_arguments, passed_on)
    run = PyMCRun(
        draws,
        stop,
        monitor_vars,
        estimator,
        progressbar,
        keep,
        resume,
        checkpoint,
        checkpoint_every,
        reparam=reparam,
        warm_start=warm_start,
    )
    arguments = {
        name: value for name, value in pm_sample_arguments.items() if name not in RULE_FIELDS
    }
    arguments |= {"chains": chains, "cores": cores}
    if tune is not None:
        arguments["tune"] = tune
    if is_compiled:
        return sample_compiled(run, arguments["model"], arguments)
    if is_bambi_model(arguments.get("model")):
        return fit_watched(run, arguments.pop("model"), arguments)
    return run.result_of(lambda: run.sample(arguments))
