"""NumPyro, run in compiled chunks until a rule is met."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from mcmc_tavc.data.background import USUAL_TARGET_ACCEPT
from mcmc_tavc.data.selection import Names
from mcmc_tavc.forms.check import warning_of_failure
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.attempts import run_job
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, Checkpoint, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP, AnotherModel, EarlierRun
from mcmc_tavc.run.fingerprint import check_fingerprint, stored_fingerprint
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.plan import AUTO, DEFAULT_TUNE, checked_tune, kept_plan, wants_repair
from mcmc_tavc.run.repair import check_same_effects, stored_forms
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.stepped import run_stepped
from mcmc_tavc.run.tuning import Tuner, reviewer_for, tuner_for
from mcmc_tavc.samplers.internals import NUMPYRO_SETTINGS
from mcmc_tavc.samplers.jax.chains import (
    JaxChains,
    PyTree,
    integer_seed,
)
from mcmc_tavc.samplers.jax.numpyro_kernel import BoundKernel
from mcmc_tavc.samplers.jax.numpyro_same_model import fingerprint
from mcmc_tavc.samplers.jax.numpyro_tuning import TunedChains, TunedKernel
from mcmc_tavc.samplers.libraries import require

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel

    from mcmc_tavc.samplers.jax.numpyro_hierarchy import RewrittenModel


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


def _settings_of(kernel: "MCMCKernel") -> dict[str, Any]:
    """Give the kernel's target acceptance and metric, where they are not NumPyro's defaults."""
    target_accept, is_dense = (
        getattr(kernel, NUMPYRO_SETTINGS[name].name, None)
        for name in ("target_accept_prob", "dense_mass")
    )
    return {
        "target_accept": None if target_accept == USUAL_TARGET_ACCEPT else target_accept,
        "metric": "dense" if is_dense else None,
    }


@dataclass
class _NumPyroRun:
    """Sets up the chains of a new or a resumed run. The fields are those of `sample_numpyro`."""

    kernel: "MCMCKernel"
    args: tuple[object, ...]
    kwargs: dict[str, object]
    settings: RunSettings
    tune: int | Literal["auto"]
    reparam: bool | None
    random_seed: int | None
    init_params: PyTree | None

    def chains(self) -> tuple[JaxChains, Tuner | None]:
        """Give the chains, and any tuner. This completes the ``settings``."""
        settings = self.settings
        earlier = settings.earlier
        head = settings.head_start or HeadStart()
        self._take_fingerprint()

        # A resumed run goes on with the kernel and the forms that it had.
        is_tuned = self.tune == AUTO or head.is_warm or bool(head.attempts)
        repair = wants_repair(self.reparam, self.tune, head.forms)
        if earlier is not None:
            is_tuned = kept_plan(earlier.recorded) is not None
            repair = bool(stored_forms(earlier.sampler_state))
        hierarchy = None
        left_alone: dict[str, str] = {}
        if repair:
            hierarchy, left_alone = _rewritten(self.kernel, self.args, self.kwargs)
            settings.background.rewritten = dict(hierarchy.variables) if hierarchy else {}
        if is_tuned or hierarchy is not None:
            return self._tuned_chains(hierarchy, left_alone)
        return self._plain_chains(), None

    def _bound(self, kernel: "MCMCKernel") -> BoundKernel:
        return BoundKernel(kernel, self.args, self.kwargs)

    def _take_fingerprint(self) -> None:
        settings = self.settings
        model = getattr(self.kernel, "model", None)
        # A model that cannot be run in this way is still told by the log density of its state.
        with suppress(Exception):
            settings.fingerprint.update(fingerprint(model, self.args, self.kwargs) if model else {})
        if settings.earlier is not None:
            check_fingerprint(stored_fingerprint(settings.earlier), settings.fingerprint)

    def _describe(self, kernel: "MCMCKernel", states: PyTree, kwargs: Callable[[], Any]) -> None:
        """Tell the run what advice needs to know of the model, which this ``kernel`` samples."""
        from mcmc_tavc.samplers.jax.numpyro_description import NumPyroDensity, priors_of

        self.settings.state.free = self._bound(kernel).free_variables(states)
        background = self.settings.background
        background.library = "numpyro"
        model = getattr(kernel, "model", None)
        if model is not None and hasattr(states, "z_grad"):
            own_model = partial(self.kernel.model, *self.args, **self.kwargs)  # type: ignore[attr-defined]
            background.describe = partial(priors_of, own_model)
            background.density = NumPyroDensity(model, self.args, kwargs, list(states.z))

    def _with_saved_tuning(self, restore: Callable[[Mapping[str, Any]], PyTree]) -> PyTree | None:
        """Give the states that a job has saved while it tuned, if they are this model's."""
        head = self.settings.head_start
        if head is None or not head.arrays:
            return None
        try:
            return restore(head.arrays)
        except AnotherModel as error:
            self.settings = replace(self.settings, head_start=head.refused(error.cause))
            return None

    def _plain_chains(self) -> JaxChains:
        earlier = self.settings.earlier
        positions = [self.init_params] * self.settings.chains
        tune = DEFAULT_TUNE if self.tune == AUTO else self.tune
        bound = self._bound(self.kernel)
        if earlier is None:
            states = bound.initial_states(positions, integer_seed(self.random_seed), tune)
            saved = self._with_saved_tuning(partial(bound.last_states, states))
            if saved is not None and self.settings.head_start is not None:
                states, tune = saved, max(tune - self.settings.head_start.tuned, 0)
        elif STATE_GROUP in earlier.groups:
            states = bound.last_states(bound.initial_states(positions), earlier.sampler_state)
            tune = 0
        else:
            # The result has no step size or metric, so tune briefly from its last draws.
            tune //= 10
            seed = earlier.seed(self.random_seed)
            states = bound.initial_states(bound.last_positions(earlier), seed, tune)
        self._describe(self.kernel, states, lambda: self.kwargs)
        chains = JaxChains("numpyro", states, bound.step, tune)
        chains.describe = bound.further_state
        return chains

    def _tuned_chains(
        self, hierarchy: "RewrittenModel | None", left_alone: Mapping[str, str]
    ) -> tuple[JaxChains, Tuner | None]:
        import jax

        seed = integer_seed(self.random_seed)
        tuned = TunedKernel(self.kernel, hierarchy and hierarchy.model)
        forms = {} if hierarchy is None else hierarchy.non_centred
        as_written = self._bound(TunedKernel(self.kernel).kernel)
        positions = [self.init_params] * self.settings.chains
        if hierarchy is not None and (self.init_params is not None or _has_own_start(self.kernel)):
            own = as_written.initial_states(positions, seed, tune=1).z
            positions = [
                hierarchy.non_centred_point(jax.tree.map(itemgetter(chain), own))
                for chain in range(len(positions))
            ]
        bound = self._bound(tuned.kernel)
        states = tuned.prepared(bound.initial_states(positions, seed, tune=1), forms)
        example = jax.tree.map(itemgetter(0), states.nuts.z)

        def restore(stored: Mapping[Any, Any]) -> PyTree:
            is_dense = np.ndim(stored.get("inverse_mass", ())) == 3
            nuts = tuned.with_matrices(states.nuts) if is_dense else states.nuts
            return bound.last_states(states._replace(nuts=nuts), stored)

        def points_of(fit: EarlierRun, forms: Forms) -> list[PyTree]:
            if hierarchy is None or forms:
                return bound.positions_of(fit, example, forms)
            sites = as_written.initial_states([None]).z
            points = as_written.positions_of(fit, sites, {})
            if any(np.shape(points[0][name]) != own.shape[1:] for name, own in sites.items()):
                raise AnotherModel("its variables have other shapes")
            return list(map(hierarchy.non_centred_point, points))

        def present_kwargs() -> dict[str, object]:
            return bound.kwargs_with(jax.tree.map(itemgetter(0), chains.states.forms))

        self._describe(tuned.kernel, states.nuts, present_kwargs)
        earlier, head = self.settings.earlier, self.settings.head_start
        if earlier is not None:
            check_same_effects(stored_forms(earlier.sampler_state), forms)
            chains = TunedChains(tuned, restore(earlier.sampler_state), bound, None)
            return chains, reviewer_for(self.settings, lambda: tuned.tunable)

        if head is not None and head.fit is not None:
            self.settings = replace(
                self.settings, head_start=head.located(example, forms, points_of)
            )
        states = self._with_saved_tuning(restore) or states
        head = self.settings.head_start
        tuner = tuner_for(self.tune, lambda: tuned.tunable, hierarchy, left_alone, head)
        tuner = tuner or Tuner(tuned.tunable, head=head)
        chains = TunedChains(tuned, states, bound, tuner)
        return chains, tuner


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
    warm_start: SamplingResult | None = None,
    keep: int | None = None,
    checkpoint: FolderPath | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    **rule_fields: Unpack[RuleFields],
) -> SamplingResult:
    """Run a NumPyro kernel until a rule is met, with its chains vectorised.

    A model is compiled only once for all arrays of the same shapes among its arguments.

    Parameters
    ----------
    kernel : MCMCKernel or callable
        A kernel such as ``NUTS(model)``, or a model, which is then run with NUTS.
    *model_args, model_kwargs
        The model's arguments.
    stop, draws, chains, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    reparam, warm_start, checkpoint, checkpoint_every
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

    def sample(opened: Checkpoint | None) -> SamplingResult:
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
            warm_start=warm_start,
            arguments=_settings_of(mcmc_kernel)
            | {"tune": tune, "reparam": reparam, "random_seed": random_seed},
        )
        kwargs = dict(model_kwargs or {})
        run = _NumPyroRun(
            mcmc_kernel, model_args, kwargs, settings, tune, reparam, random_seed, init_params
        )
        sampler, tuner = run.chains()
        could_tune = isinstance(mcmc_kernel, infer.NUTS)
        return run_stepped(sampler, run.settings, dims, coords, could_tune=could_tune, tuner=tuner)

    with open_checkpoint(checkpoint, checkpoint_every) as opened:
        return run_job(partial(sample, opened))
