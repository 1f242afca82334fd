"""BlackJAX, run until a rule is met."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP, EarlierRun, another_model
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.stepped import run_stepped
from mcmc_tavc.samplers.jax.chains import JaxChains, check_density, named, restored, statistics
from mcmc_tavc.samplers.libraries import require

STATISTICS = {
    "is_divergent": "diverging",
    "logdensity": "lp",
    "energy": "energy",
    "acceptance_rate": "acceptance_rate",
    "num_integration_steps": "n_steps",
    "num_trajectory_expansions": "tree_depth",
}


def _stacked(states: Any) -> tuple[Any, int]:
    """Give the states with a leading chain axis, and its length."""
    import jax

    if type(states) in (list, tuple) and states:
        states = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *states)
    lengths = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(states)}
    if not hasattr(states, "position") or len(lengths) != 1 or lengths == {()}:
        raise ValueError(
            "states must hold a state for each chain: a list of them, or one whose arrays all "
            "start with the chain, as from jax.vmap(algorithm.init)(positions)."
        )
    return jax.tree.map(jax.numpy.asarray, states), lengths.pop()[0]


def _resumed(algorithm: Any, start: tuple[Any, Any], earlier: EarlierRun) -> tuple[Any, Any]:
    import jax

    if STATE_GROUP not in earlier.groups:
        raise another_model(f"it has no group {STATE_GROUP}, as sample_blackjax's results do")
    keys, states = restored(start, earlier)
    if hasattr(states, "logdensity"):
        wanted = inspect.signature(algorithm.init).parameters
        key = {"rng_key": keys[0]} if "rng_key" in wanted else {}
        now = jax.vmap(lambda position: algorithm.init(position, **key))(states.position)
        check_density(states.logdensity, now.logdensity)
    return keys, states


def sample_blackjax(
    algorithm: Any,
    states: Any,
    *,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 0,
    random_seed: int | None = None,
    transform: Callable[[Any], Any] | None = None,
    dims: Dims | None = None,
    coords: Values | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: Any = None,
    keep: int | None = None,
) -> SamplingResult:
    """Run a BlackJAX algorithm until a rule is met, with its chains vectorised.

    Parameters
    ----------
    algorithm : blackjax.base.SamplingAlgorithm
        With its step size and other parameters already adapted.
    states : state or list of states
        One for each chain, as from ``jax.vmap(algorithm.init)(positions)``. With ``resume``
        only their structure is used.
    stop, draws, monitor_vars, estimator, progressbar, resume, keep
        As in `sample`.
    tune : int
        Burn-in steps, which are left out. They adapt nothing.
    random_seed : int, optional
        Makes the run repeat.
    transform : callable, optional
        Maps one position to the variables to store, such as their constrained values.
    dims : dict, optional
        The names of each variable's dimensions.
    coords : dict, optional
        The labels along each dimension.

    Returns
    -------
    InferenceData or DataTree
        With the groups ``posterior``, ``sample_stats``, ``sampler_state`` and ``tavc``.

    Examples
    --------
    >>> import blackjax, jax
    >>> mala = blackjax.mala(lambda x: -0.5 * x["mu"] ** 2, step_size=0.8)
    >>> states = jax.vmap(mala.init)({"mu": np.linspace(-1, 1, 4)})
    >>> idata = mt.sample_blackjax(mala, states, stop=mt.StopRule(ess=400), progressbar=False)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    jax = require("jax", "blackjax")
    if not callable(getattr(algorithm, "step", None)):
        raise TypeError(f"Expected an algorithm such as blackjax.nuts(...), not {algorithm!r}.")
    states, chains = _stacked(states)
    settings = sampling_settings(
        "mt.sample_blackjax(algorithm, states, ",
        stop=stop,
        draws=draws,
        chains=chains,
        monitor_vars=monitor_vars,
        estimator=estimator,
        progressbar=progressbar,
        keep=keep,
        resume=resume,
    )

    def step(keyed: tuple[Any, Any]) -> tuple[Any, Any, Any]:
        key, state = keyed
        key, used = jax.random.split(key)
        state, info = algorithm.step(used, state)
        values = named(transform(state.position) if transform else state.position)
        return (key, state), values, statistics((state, info), STATISTICS)

    seed = int(np.random.default_rng(random_seed).integers(2**31))
    start, tune = (
        (jax.random.split(jax.random.key(seed), chains), states),
        check_count("tune", tune),
    )
    if settings.earlier is not None:
        start, tune = _resumed(algorithm, start, settings.earlier), 0
    return run_stepped(JaxChains("blackjax", start, step, tune), settings, dims, coords)
