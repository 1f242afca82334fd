"""NumPyro, run in compiled chunks until a rule is met."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import STATE_GROUP, EarlierRun, another_model
from mcmc_tavc.run.settings import sampling_settings
from mcmc_tavc.run.stepped import run_stepped, storable
from mcmc_tavc.samplers.jax.chains import JaxChains, check_density, named, restored, statistics
from mcmc_tavc.samplers.libraries import require

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "accept_prob": "acceptance_rate",
    "num_steps": "n_steps",
    "step_size": "step_size",
}


class _Kernel:
    """A kernel with its model's arguments. ``MCMC.run`` would compile anew for every chunk."""

    def __init__(self, kernel: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self._kernel, self._arguments = kernel, (args, kwargs)

    def start(self, seed: int, tune: int, positions: list[Any]) -> Any:
        """Give the states (chain, ...) of chains that start at these positions."""
        import jax

        keys = jax.random.split(jax.random.PRNGKey(seed), len(positions))
        states = [
            self._kernel.init(key, tune, position, *self._arguments)
            for key, position in zip(keys, positions, strict=True)
        ]
        return jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *states)

    def step(self, state: Any) -> tuple[Any, Any, Any]:
        """Advance one chain."""
        kernel = self._kernel
        state = kernel.sample(state, *self._arguments)
        values = kernel.postprocess_fn(*self._arguments)(getattr(state, kernel.sample_field))
        return state, named(values), {"diverging": False, **statistics(state, STATISTICS)}

    def restore(self, template: Any, earlier: EarlierRun) -> Any:
        """Give the states in which a result of ours ended."""
        import jax

        states = restored(template, earlier)
        if hasattr(states, "potential_energy"):
            first = jax.tree.map(lambda leaf: jax.numpy.asarray(leaf[0]), states.z)
            check_density(states.potential_energy[:1], self.start(0, 0, [first]).potential_energy)
        return states

    def last_positions(self, earlier: EarlierRun) -> list[Any]:
        """Give each chain's last draw without its constraints, for a result that has no states."""
        from numpyro.infer.util import unconstrain_fn

        if (model := getattr(self._kernel, "model", None)) is None:
            raise another_model(f"it has no group {STATE_GROUP}, and the kernel has no model")
        free = self.start(0, 0, [None]).z
        if missing := set(map(storable, free)) - set(earlier.values):
            raise another_model(f"it lacks {min(missing)!r}")
        lasts = [
            {k: earlier.values[storable(k)][chain, -1] for k in free}
            for chain in range(earlier.chains)
        ]
        return [unconstrain_fn(model, *self._arguments, last) for last in lasts]


def sample_numpyro(
    kernel: Any,
    *model_args: Any,
    stop: StopRule | None = None,
    draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    random_seed: int | None = None,
    model_kwargs: Mapping[str, Any] | None = None,
    init_params: Any = None,
    dims: Dims | None = None,
    coords: Values | None = None,
    monitor_vars: Names = None,
    estimator: str = "multiscale",
    progressbar: bool = True,
    resume: Any = None,
    keep: int | None = None,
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
    tune : int
        Warm-up draws, which are left out.
    random_seed : int, optional
        Makes the run repeat.
    init_params : optional
        The starting point of every chain, as for ``kernel.init``.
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
    >>> import numpyro
    >>> def model():
    ...     numpyro.sample("mu", numpyro.distributions.Normal())
    >>> idata = mt.sample_numpyro(model, stop=mt.StopRule(ess=400), progressbar=False)
    >>> idata.tavc.attrs["target_met"]
    1
    """
    infer = require("numpyro", "numpyro").infer
    settings = sampling_settings(
        "mt.sample_numpyro(kernel, *model_args, ",
        stop=stop,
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
    if not isinstance(kernel, infer.mcmc.MCMCKernel):
        kernel = infer.NUTS(kernel)
    if kernel.is_ensemble_kernel:
        raise ValueError("An ensemble kernel cannot be watched: its walkers are not chains.")
    bound, earlier = _Kernel(kernel, model_args, dict(model_kwargs or {})), settings.earlier
    tune, positions = check_count("tune", tune), [init_params] * settings.chains
    if earlier is None:
        states = bound.start(
            int(np.random.default_rng(random_seed).integers(2**31)), tune, positions
        )
    elif STATE_GROUP in earlier.groups:
        states, tune = bound.restore(bound.start(0, 0, positions), earlier), 0
    else:
        tune //= 10
        states = bound.start(earlier.seed(random_seed), tune, bound.last_positions(earlier))
    return run_stepped(JaxChains("numpyro", states, bound.step, tune), settings, dims, coords)
