"""NumPyro, run in compiled chunks until a rule is met."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack

from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP, EarlierRun, another_model
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.stepped import run_stepped, storable
from mcmc_tavc.run.tuning import AUTO, checked_tune, kept_attempt
from mcmc_tavc.samplers.jax.chains import (
    JaxChains,
    PyTree,
    check_same_density,
    find_stats,
    integer_seed,
    named_arrays,
    restored_states,
    stacked,
)
from mcmc_tavc.samplers.jax.numpyro_tuning import TunedChains, TunedKernel, TunedState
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
        kernel = self._kernel
        state = kernel.sample(state, self._args, self._kwargs)
        constrain = kernel.postprocess_fn(self._args, self._kwargs)
        values = constrain(getattr(state, kernel.sample_field))
        stats = {"diverging": False, **find_stats(state, NUMPYRO_STATS)}
        return state, named_arrays(values), stats

    def last_states(self, template: PyTree, earlier: EarlierRun) -> PyTree:
        """Give the states in which a result of `sample_numpyro` ended."""
        import jax

        restored = restored_states(template, earlier)
        states = restored.nuts if isinstance(restored, TunedState) else restored
        if hasattr(states, "potential_energy"):
            first_position = jax.tree.map(lambda leaf: jax.numpy.asarray(leaf[0]), states.z)
            fresh = self.initial_states([first_position])
            check_same_density(states.potential_energy[:1], fresh.potential_energy)
        return restored

    def last_positions(self, earlier: EarlierRun) -> list[PyTree]:
        """Give each chain's last draw, unconstrained, for a result that has no stored states."""
        from numpyro.infer.util import unconstrain_fn

        model = getattr(self._kernel, "model", None)
        if model is None:
            raise another_model(f"it has no group {STATE_GROUP}, and the kernel has no model")
        sampled_names = list(self.initial_states([None]).z)
        missing = {storable(name) for name in sampled_names} - set(earlier.values)
        if missing:
            raise another_model(f"it lacks {min(missing)!r}")
        positions = []
        for chain in range(earlier.chains):
            last_draw = {name: earlier.values[storable(name)][chain, -1] for name in sampled_names}
            positions.append(unconstrain_fn(model, self._args, self._kwargs, last_draw))
        return positions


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
    settings = sampling_settings(
        "mt.sample_numpyro(kernel, *model_args, ",
        stop=chosen_rule(sample_numpyro, stop, rule_fields),
        draws=draws,
        chains=chains,
        monitor_vars=monitor_vars,
        estimator=estimator,
        progressbar=progressbar,
        keep=keep,
        resume=resume,
    )
    if isinstance(kernel, infer.MCMC):
        raise TypeError("Pass the kernel, such as NUTS(model), not the MCMC object around it.")
    mcmc_kernel = kernel if isinstance(kernel, infer.mcmc.MCMCKernel) else infer.NUTS(kernel)
    if mcmc_kernel.is_ensemble_kernel:
        raise ValueError("An ensemble kernel cannot be watched: its walkers are not chains.")
    tune = checked_tune(tune)
    earlier = settings.earlier
    positions = [init_params] * settings.chains
    keyword_arguments = dict(model_kwargs or {})

    # A resumed run goes on with the kernel that it had.
    is_auto = tune == AUTO if earlier is None else kept_attempt(earlier.recorded) is not None
    if is_auto:
        tuned = TunedKernel(mcmc_kernel)
        bound = _BoundKernel(tuned.kernel, model_args, keyword_arguments)
        states = tuned.prepared(bound.initial_states(positions, integer_seed(random_seed), tune=1))
        if earlier is not None:
            states = bound.last_states(states, earlier)
        sampler = TunedChains(tuned, states, bound.step, is_tuned=earlier is not None)
        return run_stepped(sampler, settings, dims, coords)

    tune = DEFAULT_TUNE if tune == AUTO else tune
    bound = _BoundKernel(mcmc_kernel, model_args, keyword_arguments)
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
    chains_to_step = JaxChains("numpyro", states, bound.step, tune)
    could_tune = isinstance(mcmc_kernel, infer.NUTS)
    return run_stepped(chains_to_step, settings, dims, coords, could_tune=could_tune)
