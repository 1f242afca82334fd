"""Stopping the ``pm.sample`` of libraries that are built on PyMC."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, Unpack

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import warn
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath, check_checkpoint_arguments
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.plan import DEFAULT_TUNE, checked_tune, wants_repair
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.samplers.internals import BAMBI_FIT
from mcmc_tavc.samplers.libraries import require, standing_in
from mcmc_tavc.samplers.pymc.bambi import fit_watched
from mcmc_tavc.samplers.pymc.run import PyMCRun

# Values of Bambi's ``inference_method`` that draw no chains, and are left alone.
NOT_MCMC = ("vi", "laplace")


def stop_when(
    rule: StopRule | None = None,
    max_draws: int | None = None,
    *,
    monitor_vars: Names = None,
    tune: int | Literal["auto"] | None = None,
    reparam: bool | None = None,
    resume: SamplingResult | None = None,
    warm_start: SamplingResult | None = None,
    keep: int | None = None,
    checkpoint: FolderPath | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    **rule_fields: Unpack[RuleFields],
) -> AbstractContextManager[None]:
    """Make every ``pm.sample`` in a ``with`` block run until a rule is met, as `sample` does.

    This includes the calls that a library such as Bambi makes, on this thread only. Their own
    ``draws`` is ignored. It does not include a function that was imported earlier with
    ``from pymc import sample``.

    Parameters
    ----------
    rule : StopRule, optional
        When to stop.
    max_draws : int, optional
        The cap on each chain's draws; 50,000 by default.
    monitor_vars : str or list of str, optional
        As in `sample`.
    tune : int or "auto", optional
        As in `sample`. It replaces the calls' own ``tune``.
    reparam : bool, optional
        As in `sample`.
    resume : InferenceData or DataTree, optional
        As in `sample`, for the first call in the block. Its rule is the default ``rule``.
    warm_start : InferenceData or DataTree, optional
        As in `sample`, for every call in the block. Their own ``tune`` is then ignored.
    keep, checkpoint, checkpoint_every
        As in `sample`. The second call in the block is saved in the subfolder ``call-2``, and
        so on.
    **rule_fields
        The fields of `StopRule`, such as ``ess=400``, in place of ``rule``.

    Warns
    -----
    TAVCWarning
        If the block made no such call.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model(), mt.stop_when(ess=400):
    ...     mu = pm.Normal("mu")
    ...     idata = pm.sample(chains=2, random_seed=1, quiet=True)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    pm = require("pymc", "mcmc-tavc[pymc]")
    rule = chosen_rule(stop_when, rule, rule_fields)
    if not isinstance(rule, StopRule) and not (rule is None and resume is not None):
        raise TypeError(
            f"stop_when needs a rule such as mt.StopRule(ess=1000), or ess=1000, not {rule!r}."
        )
    replaced = {} if tune is None else {"tune": checked_tune(tune)}
    if warm_start is not None and tune is None:
        replaced = {"tune": DEFAULT_TUNE}
    wants_repair(reparam, tune)  # This refuses a wrong value at once.
    if max_draws is not None:
        check_count("max_draws", max_draws, 1)
    check_checkpoint_arguments(checkpoint, checkpoint_every)
    first_run = PyMCRun(
        max_draws,
        rule,
        monitor_vars,
        keep=keep,
        reparam=reparam,
        resume=resume,
        warm_start=warm_start,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        call="run the block again, with mt.stop_when({rule}, resume=idata)",
    )
    return _watching(pm, first_run, replaced)


@contextmanager
def _watching(pm: ModuleType, first_run: PyMCRun, replaced: dict[str, Any]) -> Iterator[None]:
    """Stand in for ``pm.sample``, and for Bambi's ``fit`` if Bambi has been imported.

    Each call gets a copy of ``first_run``. The ``replaced`` arguments take the place of its own.
    """
    calls = 0

    def new_run(arguments: dict[str, Any]) -> PyMCRun:
        nonlocal calls
        calls += 1
        run = replace(first_run, progressbar=bool(arguments.get("progressbar", True)))
        if calls > 1:
            run.resume = None
        if calls > 1 and run.checkpoint is not None:
            run.checkpoint = Path(run.checkpoint) / f"call-{calls}"
        return run

    def sample(original: Callable[..., Any], /, draws: object = None, **arguments: Any) -> Any:
        run = new_run(arguments)
        return run.result_of(lambda: run.sample(arguments | replaced))

    def fit(original: Callable[..., Any], model: Any, *positional: Any, **arguments: Any) -> Any:
        names_after_self = list(inspect.signature(original).parameters)[1:]
        arguments.update(zip(names_after_self, positional, strict=False))
        if arguments.get("inference_method") in NOT_MCMC:
            return original(model, **arguments)
        return fit_watched(new_run(arguments), model, arguments | replaced)

    with ExitStack() as stack:
        for module in (pm, pm.sampling, pm.sampling.mcmc):
            stack.enter_context(standing_in(module, "sample", sample))
        if "bambi" in sys.modules:
            stack.enter_context(BAMBI_FIT.replaced_by(fit))
        yield
    if not calls:
        warn("Nothing in the stop_when block called pm.sample, so nothing was stopped.")
