"""NumPyro, run in compiled chunks until a rule is met."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP, AnotherModel, EarlierRun
from mcmc_tavc.run.plan import AUTO, checked_tune, kept_plan
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import RunSettings, sampling_settings
from mcmc_tavc.run.stepped import run_stepped, storable
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.samplers.internals import NUMPYRO_SETTINGS
from mcmc_tavc.samplers.jax.chains import (
    JaxChains,
    PyTree,
    check_same_density,
    find_stats,
    free_variables,
    integer_seed,
    named_arrays,
    restored_states,
    stacked,
)
from mcmc_tavc.samplers.jax.numpyro_same_model import check_plain_result, traced
from mcmc_tavc.samplers.jax.numpyro_tuning import (
    SearchState,
    TunedChains,
    TunedKernel,
    max_depth_of,
)
from mcmc_tavc.samplers.libraries import require

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel

# ArviZ's name for each of NumPyro's statistics.
NUMPYRO_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "accept_prob": "acceptance_rate",
    "num_steps": "n_steps",
    "step_size": "step_size",
}
DEFAULT_TUNE = 1000
LOG_DENSITY = "log_density"


def _has_exact_energy(states: PyTree) -> bool:
    """Tell whether a new state at the same position would have the same potential energy.

    That holds for the kernels that use gradients. SA, for one, starts somewhere else.
    """
    return hasattr(states, "potential_energy") and hasattr(states, "z_grad")


class _BoundKernel:
    """A kernel with its model's arguments.

    We step the kernel ourselves, since ``MCMC.run`` would compile again for every chunk.
    """

    def __init__(
        self, kernel: "MCMCKernel", args: tuple[object, ...], kwargs: dict[str, object]
    ) -> None:
        self._kernel = kernel
        self._args = args
        self._kwargs = kwargs

    def initial_states(self, positions: list[PyTree], seed: int = 0, tune: int = 0) -> PyTree:
        """Give the states (chain, ...) of chains that start here. None lets the kernel choose."""
        import jax

        keys = jax.random.split(jax.random.PRNGKey(seed), len(positions))
        states = [
            self._kernel.init(key, tune, position, self._args, self._kwargs)
            for key, position in zip(keys, positions, strict=True)
        ]
        return stacked(states)

    def step(self, state: PyTree) -> tuple[PyTree, dict[str, Any], dict[str, Any]]:
        """Advance one chain, and give its next state with the variables and statistics."""
        import jax
        from numpyro.infer import NUTS

        kernel = self._kernel
        state = kernel.sample(state, self._args, self._kwargs)
        constrain = kernel.postprocess_fn(self._args, self._kwargs)
        values = constrain(getattr(state, kernel.sample_field))
        stats = {"diverging": False, **find_stats(state, NUMPYRO_STATS)}
        if isinstance(kernel, NUTS):
            # A tree of depth d takes from 2^(d - 1) to 2^d - 1 steps.
            depth = 32 - jax.lax.clz(state.num_steps.astype("int32"))
            stats["tree_depth"] = depth
            stats["reached_max_treedepth"] = state.num_steps >= 2 ** max_depth_of(kernel) - 1
        return state, named_arrays(values), stats

    def free_variables(self, states: PyTree) -> dict[str, int]:
        """Count the continuous scalars of each variable that the kernel moves."""
        import jax

        positions = getattr(states, self._kernel.sample_field)
        return free_variables(jax.vmap(named_arrays)(positions))

    def last_states(self, template: PyTree, earlier: EarlierRun) -> PyTree:
        """Give the states in which a result of `sample_numpyro` ended."""
        import jax

        restored = restored_states(template, earlier)
        states = restored.nuts if isinstance(restored, SearchState) else restored
        if _has_exact_energy(states):
            first_position = jax.tree.map(lambda leaf: jax.numpy.asarray(leaf[0]), states.z)
            fresh = self.initial_states([first_position])
            check_same_density(states.potential_energy[:1], fresh.potential_energy)
        elif LOG_DENSITY in earlier.sampler_state:
            recomputed = self.density_record(states).get(LOG_DENSITY, np.nan)
            check_same_density(earlier.sampler_state[LOG_DENSITY], recomputed)
        return restored

    def density_record(self, states: PyTree) -> dict[str, Any]:
        """Give each chain's log density, if its state cannot tell this model from another."""
        import jax

        kernel = self._kernel
        if _has_exact_energy(states):
            return {}
        model = getattr(kernel, "model", None)
        potential = getattr(kernel, NUMPYRO_SETTINGS["potential_fn"].name, None)
        constrain = kernel.postprocess_fn(self._args, self._kwargs)
        positions = getattr(states, kernel.sample_field)
        densities = []
        for chain in range(len(jax.tree.leaves(positions)[0])):
            position = jax.tree.map(itemgetter(chain), positions)
            if model is not None:
                densities.append(traced(model, self._args, self._kwargs, constrain(position))[0])
            elif potential is not None:
                densities.append(-float(potential(position)))
        return {LOG_DENSITY: np.array(densities)} if densities else {}

    def last_positions(self, earlier: EarlierRun) -> list[PyTree]:
        """Give each chain's last draw, unconstrained, for a result that has no stored states."""
        from numpyro.infer.util import unconstrain_fn

        model = getattr(self._kernel, "model", None)
        if model is None:
            raise AnotherModel(f"it has no group {STATE_GROUP}, and the kernel has no model")
        sampled_names = list(self.initial_states([None]).z)
        missing = {storable(name) for name in sampled_names} - set(earlier.values)
        if missing:
            raise AnotherModel(f"it lacks {min(missing)!r}")
        last_draws = [
            {name: earlier.values[storable(name)][chain, -1] for name in sampled_names}
            for chain in range(earlier.chains)
        ]
        positions = [unconstrain_fn(model, self._args, self._kwargs, draw) for draw in last_draws]

        _, observed_sites = traced(model, self._args, self._kwargs, last_draws[0])
        fresh = self.initial_states(positions[:1])
        energy = fresh.potential_energy[0] if _has_exact_energy(fresh) else None
        check_plain_result(earlier, observed_sites, energy)
        return positions


def _chains(
    kernel: "MCMCKernel",
    bind: Callable[["MCMCKernel"], _BoundKernel],
    settings: RunSettings,
    tune: int | Literal["auto"],
    random_seed: int | None,
    init_params: PyTree | None,
) -> tuple[JaxChains, Tuner | None]:
    """Set up the chains of a new or a resumed run, and any tuner."""
    earlier = settings.earlier
    positions = [init_params] * settings.chains

    # A resumed run goes on with the kernel that it had.
    is_auto = tune == AUTO if earlier is None else kept_plan(earlier.recorded) is not None
    if is_auto:
        tuned = TunedKernel(kernel)
        bound = bind(tuned.kernel)
        states = tuned.prepared(bound.initial_states(positions, integer_seed(random_seed), tune=1))
        if earlier is not None:
            states = bound.last_states(states, earlier)
        settings.state.free = bound.free_variables(states.nuts)
        tuner = Tuner(tuned.tunable) if earlier is None else None
        return TunedChains(tuned, states, bound.step, tuner), tuner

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
    checkpoint, checkpoint_every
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
        bind = partial(_BoundKernel, args=model_args, kwargs=dict(model_kwargs or {}))
        sampler, tuner = _chains(mcmc_kernel, bind, settings, tune, random_seed, init_params)
        could_tune = isinstance(mcmc_kernel, infer.NUTS)
        return run_stepped(sampler, settings, dims, coords, could_tune=could_tune, tuner=tuner)
