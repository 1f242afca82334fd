"""Stopping the ``pm.sample`` of libraries that are built on PyMC."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import warn
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.samplers.libraries import require, standing_in
from mcmc_tavc.samplers.pymc.bambi import fit_watched
from mcmc_tavc.samplers.pymc.run import PyMCRun

NOT_MCMC = ("vi", "laplace")


def stop_when(
    rule: StopRule, max_draws: int | None = None, *, monitor_vars: Names = None
) -> AbstractContextManager[None]:
    """Make every ``pm.sample`` in a ``with`` block run until a rule is met, as `sample` does.

    That reaches the calls that a library such as Bambi makes, on this thread only. Their own
    ``draws`` is ignored. A name that ``from pymc import sample`` bound earlier is not reached.

    Parameters
    ----------
    rule : StopRule
        When to stop.
    max_draws : int, optional
        The cap on each chain's draws; 50,000 by default.
    monitor_vars : str or list of str, optional
        As in `sample`.

    Warns
    -----
    TAVCWarning
        If the block made no such call.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model(), mt.stop_when(mt.StopRule(ess=400)):
    ...     mu = pm.Normal("mu")
    ...     idata = pm.sample(chains=2, random_seed=1, quiet=True)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    pm = require("pymc", "mcmc-tavc[pymc]")
    if not isinstance(rule, StopRule):
        raise TypeError(f"stop_when needs a rule such as mt.StopRule(ess=1000), not {rule!r}.")
    if max_draws is not None:
        check_count("max_draws", max_draws, 1)
    return _watching(pm, lambda shown: PyMCRun(max_draws, rule, monitor_vars, progressbar=shown))


@contextmanager
def _watching(pm: Any, new_run: Callable[[bool], PyMCRun]) -> Iterator[None]:
    calls = 0

    def run_for(arguments: dict[str, Any]) -> PyMCRun:
        nonlocal calls
        calls += 1
        return new_run(bool(arguments.get("progressbar", True)))

    def sample(_: Any, draws: Any = None, **arguments: Any) -> Any:
        run = run_for(arguments)
        return run.finish(run.sample(arguments))

    def fit(original: Callable[..., Any], model: Any, *args: Any, **arguments: Any) -> Any:
        arguments |= zip(list(inspect.signature(original).parameters)[1:], args, strict=False)
        if arguments.get("inference_method") in NOT_MCMC:
            return original(model, **arguments)
        return fit_watched(run_for(arguments), model, arguments)

    with ExitStack() as stack:
        for module in (pm, pm.sampling, pm.sampling.mcmc):
            stack.enter_context(standing_in(module, "sample", sample))
        if bambi := sys.modules.get("bambi"):
            stack.enter_context(standing_in(bambi.Model, "fit", fit))
        yield
    if not calls:
        warn("Nothing in the stop_when block called pm.sample, so nothing was stopped.")
