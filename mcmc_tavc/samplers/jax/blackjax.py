"""BlackJAX, run until a rule is met."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, FolderPath, open_checkpoint
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP, AnotherModel
from mcmc_tavc.run.fingerprint import check_same_density
from mcmc_tavc.run.plan import AUTO, cannot_tune
from mcmc_tavc.run.rule_keywords import RuleFields, chosen_rule
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.stepped import run_stepped
from mcmc_tavc.samplers.jax.chains import (
    JaxChains,
    PyTree,
    find_stats,
    free_variables,
    integer_seed,
    named_arrays,
    restored_states,
    stacked,
)
from mcmc_tavc.samplers.libraries import require

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm, State

# ArviZ's name for each of BlackJAX's statistics.
BLACKJAX_STATS = {
    "is_divergent": "diverging",
    "logdensity": "lp",
    "energy": "energy",
    "acceptance_rate": "acceptance_rate",
    "num_integration_steps": "n_steps",
    "num_trajectory_expansions": "tree_depth",
}


def _with_chain_axis(states: PyTree) -> tuple[PyTree, int]:
    """Give the states as one, whose arrays have the shape (chain, ...), and count the chains."""
    import jax

    # A state is a named tuple, so `isinstance` could not tell it from a tuple of states.
    if type(states) in (list, tuple) and states:
        states = stacked(states)
    first_axes = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(states)}
    has_chain_axis = len(first_axes) == 1 and first_axes != {()}
    if not hasattr(states, "position") or not has_chain_axis:
        raise ValueError(
            "states must hold a state for each chain. Pass a list of states, or one state whose "
            "arrays all have the chain as their first axis, as from "
            "jax.vmap(algorithm.init)(positions)."
        )
    (chains,) = first_axes.pop()
    return jax.tree.map(jax.numpy.asarray, states), chains


def _restored(
    algorithm: "SamplingAlgorithm", template: PyTree, stored: Mapping[Any, Any]
) -> PyTree:
    """Give the keys, states and parameters that a run has stored, shaped like ``template``."""
    import jax

    if not stored:
        raise AnotherModel(
            f"it has no group {STATE_GROUP}, which every result of sample_blackjax has"
        )
    keys, states, parameters = restored_states(template, stored)
    if hasattr(states, "logdensity"):
        needs_key = "rng_key" in inspect.signature(algorithm.init).parameters
        options = {"rng_key": keys[0]} if needs_key else {}
        fresh = jax.vmap(lambda position: algorithm.init(position, **options))(states.position)
        check_same_density(states.logdensity, fresh.logdensity)
    return keys, states, parameters


def _check_algorithm(algorithm: Any) -> None:
    if not callable(getattr(algorithm, "step", None)):
        raise TypeError(f"Expected an algorithm such as blackjax.nuts(...), not {algorithm!r}.")
    if "minibatch" in inspect.signature(algorithm.step).parameters:
        raise ValueError(
            "A stochastic-gradient algorithm cannot be watched, since each of its steps needs a "
            "minibatch. Run your own loop, and give its draws to mt.Monitor."
        )


def _checked_parameters(algorithm: Any, parameters: Mapping[str, Any], chains: int) -> PyTree:
    """Give each chain's parameters as arrays (chain, ...)."""
    import jax

    if not callable(algorithm):
        raise TypeError(
            "With parameters=, the first argument must be a function that makes the algorithm "
            "from those parameters, such as functools.partial(blackjax.nuts, logdensity)."
        )
    for name, values in parameters.items():
        if any(np.shape(leaf)[:1] != (chains,) for leaf in jax.tree.leaves(values)):
            raise ValueError(f"parameters[{name!r}] must have a row for each of {chains} chains.")
    return jax.tree.map(jax.numpy.asarray, dict(parameters))


def sample_blackjax(
    algorithm: "SamplingAlgorithm | Callable[..., SamplingAlgorithm]",
    states: "State | list[State]",
    *,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 0,
    random_seed: int | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    transform: Callable[[PyTree], PyTree] | None = None,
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
    """Run a BlackJAX algorithm until a rule is met, with its chains vectorised.

    Parameters
    ----------
    algorithm : blackjax.base.SamplingAlgorithm or callable
        With its step size and other parameters already adapted. With ``parameters``, a function
        that makes the algorithm from them, such as ``partial(blackjax.nuts, logdensity)``.
    states : state or list of states
        One for each chain, as from ``jax.vmap(algorithm.init)(positions)``. With ``resume``
        only their structure is used.
    stop, draws, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    checkpoint, checkpoint_every
        As in `sample`.
    tune : int
        Burn-in steps, which are left out. They adapt nothing.
    random_seed : int, optional
        Makes the run repeat.
    parameters : dict, optional
        Each chain's own parameters, as arrays (chain, ...). A vmapped ``window_adaptation`` gives
        them in this form.
    transform : callable, optional
        Maps one position to the variables to store, such as their constrained values.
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
    >>> import blackjax, jax
    >>> mala = blackjax.mala(lambda x: -0.5 * x["mu"] ** 2, step_size=0.8)
    >>> states = jax.vmap(mala.init)({"mu": np.linspace(-1, 1, 4)})
    >>> idata = mt.sample_blackjax(mala, states, ess=400, progressbar=False)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    jax = require("jax", "blackjax")
    if parameters is None:
        _check_algorithm(algorithm)
    states, chains = _with_chain_axis(states)
    stop = chosen_rule(sample_blackjax, stop, rule_fields)
    if tune == AUTO:  # type: ignore[comparison-overlap]
        raise cannot_tune("BlackJAX", "Use blackjax.window_adaptation first.")
    tune = check_count("tune", tune)
    by_chain = {} if parameters is None else _checked_parameters(algorithm, parameters, chains)
    # A count such as max_num_doublings can set the shape of an array, so JAX must not trace it.
    counts = {
        name: int(values[0])
        for name, values in by_chain.items()
        if getattr(values, "ndim", 0) == 1
        and values.dtype.kind in "iu"
        and (values == values[0]).all()
    }

    def algorithm_of(own_parameters: PyTree) -> Any:
        return algorithm if parameters is None else algorithm(**own_parameters | counts)  # type: ignore[operator]

    def step(chain: PyTree) -> tuple[PyTree, dict[str, Any], dict[str, Any]]:
        key, state, own_parameters = chain
        next_key, step_key = jax.random.split(key)
        state, info = algorithm_of(own_parameters).step(step_key, state)
        position = transform(state.position) if transform else state.position
        stats = find_stats((state, info), BLACKJAX_STATS)
        return (next_key, state, own_parameters), named_arrays(position), stats

    first_algorithm = algorithm_of(jax.tree.map(lambda values: values[0], by_chain))
    _check_algorithm(first_algorithm)
    keys = jax.random.split(jax.random.key(integer_seed(random_seed)), chains)
    start = (keys, states, by_chain)

    with open_checkpoint(checkpoint, checkpoint_every) as opened:
        settings = sampling_settings(
            "idata = mt.sample_blackjax(algorithm, states, resume=idata, stop={rule})",
            stop=stop,
            draws=draws,
            chains=chains,
            monitor_vars=monitor_vars,
            estimator=estimator,
            progressbar=progressbar,
            keep=keep,
            resume=resume,
            checkpoint=opened,
            arguments={"tune": tune, "random_seed": random_seed},
        )
        if settings.earlier is not None:
            start = _restored(first_algorithm, start, settings.earlier.sampler_state)
            tune = 0
        elif (head := settings.head_start) is not None and head.arrays:
            try:
                start = _restored(first_algorithm, start, head.arrays)
                tune = max(tune - head.tuned, 0)
            except AnotherModel as error:
                settings = replace(settings, head_start=head.refused(error.cause))
        sampler = JaxChains("blackjax", start, step, tune)
        if transform is None:
            settings.state.free = free_variables(sampler.example())
        return run_stepped(sampler, settings, dims, coords)
