"""``pm.sample`` that stops when its draws are enough."""

from typing import Any

from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.samplers.libraries import require
from mcmc_tavc.samplers.pymc.bambi import fit_watched, is_bambi_model
from mcmc_tavc.samplers.pymc.run import PyMCRun


def sample(
    draws: int | None = None,
    *,
    stop: StopRule | None = None,
    chains: int | None = None,
    cores: int | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: SamplingResult | None = None,
    keep: int | None = None,
    **pm_sample_arguments: Any,
) -> SamplingResult:
    """Sample a PyMC or Bambi model until a rule is met, with a live display.

    It uses the sampler that ``pm.sample`` would have: nutpie, or PyMC's own. Ctrl-C returns
    what has been drawn. A fault in the monitor gives a warning, and sampling goes on.

    Parameters
    ----------
    draws : int, optional
        The most new draws that a chain may take: 50,000 by default, or 1,000 without ``stop``.
        This cap is lowered to what fits in memory.
    stop : StopRule, optional
        When to stop. Without it, the run is only watched.
    chains : int, optional
        4 by default, or ``max(2, cores)`` if ``cores`` is given.
    cores : int, optional
        ``chains`` by default. With one core, the first chain picks the length for all.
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
        the default ``stop``. PyMC's own samplers take the new draws, after tuning for at most a
        tenth as long as the earlier run did.
    keep : int, optional
        Thin each chain evenly to at most this many draws, so that memory stays constant. A
        longer chain keeps more than half of this number. The ``tavc`` group's mean, sd and MCSE
        still use every draw. It needs PyMC's own samplers.
    **pm_sample_arguments
        Passed to ``pm.sample``; or, if ``model`` is a Bambi model, to its ``fit``.

    Returns
    -------
    InferenceData or DataTree
        With chains of equal length, and a group ``tavc`` that holds the last summary, the
        history and the attribute ``target_met``.

    Warns
    -----
    TAVCWarning
        If the run ends short of its target, or if over 1% of its draws diverge.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     mu = pm.Normal("mu")
    ...     idata = mt.sample(stop=mt.StopRule(ess=400), chains=2, random_seed=1, quiet=True)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    require("pymc", "mcmc-tavc[pymc]")
    run = PyMCRun(draws, stop, monitor_vars, estimator, progressbar, keep, resume)
    arguments = {**pm_sample_arguments, "chains": chains, "cores": cores}
    if is_bambi_model(arguments.get("model")):
        return fit_watched(run, arguments.pop("model"), arguments)
    return run.finish(run.sample(arguments))
