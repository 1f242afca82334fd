"""NumPyro, run in compiled chunks until a rule is met."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Literal, Unpack

from mcmc_tavc.data.selection import Names
from mcmc_tavc.forms.check import warning_of_failure
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP
from mcmc_tavc.run.plan import AUTO, checked_tune, kept_plan, wants_repair
from mcmc_tavc.run.repair import check_same_effects, stored_forms
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.stepped import run_stepped
from mcmc_tavc.run.tuning import Tuner, tuner_for
from mcmc_tavc.samplers.internals import NUMPYRO_SETTINGS
from mcmc_tavc.samplers.jax.chains import (
    JaxChains,
    PyTree,
    integer_seed,
)
from mcmc_tavc.samplers.jax.numpyro_kernel import BoundKernel
from mcmc_tavc.samplers.jax.numpyro_tuning import TunedChains, TunedKernel
from mcmc_tavc.samplers.libraries import require

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel

    from mcmc_tavc.samplers.jax.numpyro_hierarchy import RewrittenModel

DEFAULT_TUNE = 1000


def _rewritten(
    kernel: "MCMCKernel", args: tuple[object, ...], kwargs: dict[str, object]
) -> tuple["RewrittenModel | None", dict[str, str]]:
    """Rewrite the hierarchies of a kernel's model, and say why any site is left alone."""
    # This file imports NumPyro, which is optional.
    from mcmc_tavc.samplers.jax.numpyro_hierarchy import RewrittenModel, Search

    model = getattr(kernel, "model", None)
    if model is not None:
        with warning_of_failure():
            search = Search(partial(model, *args, **kwargs))
            rewritten = RewrittenModel(model, args, kwargs, search) if search.uses else None
            return rewritten, search.left_alone
    return None, {}


def _has_own_start(kernel: "MCMCKernel") -> bool:
    from numpyro.infer import init_to_uniform

    return NUMPYRO_SETTINGS["init_strategy"].get(kernel) is not init_to_uniform


def _chains(
    kernel: "MCMCKernel",
    args: tuple[object, ...],
    kwargs: dict[str, object],
    settings: RunSettings,
    tune: int | Literal["auto"],
    reparam: bool | None,
    random_seed: int | None,
    init_params: PyTree | None,
) -> tuple[JaxChains, Tuner | None]:
    """Set up the chains of a new or a resumed run, and any tuner."""
    import jax

    bind = partial(BoundKernel, args=args, kwargs=kwargs)
    earlier = settings.earlier
    positions = [init_params] * settings.chains

    # A resumed run goes on with the kernel and the forms that it had.
    is_auto = tune == AUTO if earlier is None else kept_plan(earlier.recorded) is not None
    repair = wants_repair(reparam, tune) if earlier is None else bool(stored_forms(earlier))
    hierarchy, left_alone = _rewritten(kernel, args, kwargs) if repair else (None, {})
    if is_auto or hierarchy is not None:
        seed = integer_seed(random_seed)
        tuned = TunedKernel(kernel, hierarchy and hierarchy.model)
        forms = {} if hierarchy is None else hierarchy.non_centred
        if hierarchy is not None and (init_params is not None or _has_own_start(kernel)):
            own = bind(TunedKernel(kernel).kernel).initial_states(positions, seed, tune=1).z
            positions = [
                hierarchy.non_centred_point(jax.tree.map(itemgetter(chain), own))
                for chain in range(settings.chains)
            ]
        bound = bind(tuned.kernel)
        states = tuned.prepared(bound.initial_states(positions, seed, tune=1), forms)
        settings.state.free = bound.free_variables(states.nuts)
        tuner = None
        if earlier is None:
            tuner = tuner_for(tune, lambda: tuned.tunable, hierarchy, left_alone)
        else:
            check_same_effects(stored_forms(earlier), forms)
            states = bound.last_states(states, earlier)
        return TunedChains(tuned, states, bound, tuner), tuner

    tune = DEFAULT_TUNE if tune == AUTO else tune
    bound = bind(kernel)
    if earlier is None:
        states = bound.initial_states(positions, integer_seed(random_seed), tune)
    elif STATE_GROUP in earlier.groups:
        states = bound.last_states(bound.initial_states(positions), earlier)
        tune = 0
    else:
        # The result has no step size or metric, so tune briefly from its last draws.
        tune //= 10
        seed = earlier.seed(random_seed)
        states = bound.initial_states(bound.last_positions(earlier), seed, tune)
    settings.state.free = bound.free_variables(states)
    chains = JaxChains("numpyro", states, bound.step, tune)
    chains.describe = bound.density_record
    return chains, None


def sample_numpyro(
    kernel: "MCMCKernel | Callable[..., object]",
    *model_args: object,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int | Literal["auto"] = DEFAULT_TUNE,
    reparam: bool | None = None,
    chains: int = 4,
    random_seed: int | None = None,
    model_kwargs: Mapping[str, object] | None = None,
    init_params: PyTree | None = None,
    dims: Dims | None = None,
    coords: Values | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: SamplingResult | None = None,
    keep: int | None = None,
    checkpoint: FolderPath | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    **rule_fields: Unpack[RuleFields],
) -> SamplingResult:
    """Run a NumPyro kernel until a rule is met, with its chains vectorised.

    Parameters
    ----------
    kernel : MCMCKernel or callable
        A kernel such as ``NUTS(model)``, or a model, which is then run with NUTS.
    *model_args, model_kwargs
        The model's arguments.
    stop, draws, chains, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    reparam, checkpoint, checkpoint_every
        As in `sample`.
    tune : int or "auto"
        Warm-up draws, which are left out. "auto" needs NUTS, and is as in `sample`. It keeps
        the kernel's settings that differ from NumPyro's defaults.
    random_seed : int, optional
        Makes the run repeat.
    init_params : optional
        The starting point of every chain, as for ``kernel.init``.
    dims : dict, optional
        The names of each variable's dimensions.
    coords : dict, optional
        The labels along each dimension.
    **rule_fields
        The fields of `StopRule`, such as ``ess=400``, in place of ``stop``.

    Returns
    -------
    InferenceData or DataTree
        With the groups ``posterior``, ``sample_stats``, ``sampler_state`` and ``tavc``.

    Examples
    --------
    >>> import numpyro
    >>> def model():
    ...     numpyro.sample("mu", numpyro.distributions.Normal())
    >>> idata = mt.sample_numpyro(model, ess=400, progressbar=False)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    infer = require("numpyro", "numpyro").infer
    stop = chosen_rule(sample_numpyro, stop, rule_fields)
    if isinstance(kernel, infer.MCMC):
        raise TypeError("Pass the kernel, such as NUTS(model), not the MCMC object around it.")
    mcmc_kernel = kernel if isinstance(kernel, infer.mcmc.MCMCKernel) else infer.NUTS(kernel)
    if mcmc_kernel.is_ensemble_kernel:
        raise ValueError("An ensemble kernel cannot be watched: its walkers are not chains.")
    tune = checked_tune(tune)

    with open_checkpoint(checkpoint, checkpoint_every) as opened:
        settings = sampling_settings(
            "idata = mt.sample_numpyro(kernel, *model_args, resume=idata, stop={rule})",
            stop=stop,
            draws=draws,
            chains=chains,
            monitor_vars=monitor_vars,
            estimator=estimator,
            progressbar=progressbar,
            keep=keep,
            resume=resume,
            checkpoint=opened,
        )
        kwargs = dict(model_kwargs or {})
        sampler, tuner = _chains(
            mcmc_kernel, model_args, kwargs, settings, tune, reparam, random_seed, init_params
        )
        could_tune = isinstance(mcmc_kernel, infer.NUTS)
        return run_stepped(sampler, settings, dims, coords, could_tune=could_tune, tuner=tuner)
