"""A NumPyro kernel with its model's arguments: starting it, stepping it and restoring it."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmc_tavc.forms.form import Forms
from mcmc_tavc.run.earlier import STATE_GROUP, AnotherModel, EarlierRun
from mcmc_tavc.run.fingerprint import check_same_density
from mcmc_tavc.run.stepped import storable
from mcmc_tavc.samplers.internals import NUMPYRO_SETTINGS
from mcmc_tavc.samplers.jax.chains import (
    PyTree,
    find_stats,
    free_variables,
    named_arrays,
    restored_states,
    stacked,
)
from mcmc_tavc.samplers.jax.compiling import jit
from mcmc_tavc.samplers.jax.numpyro_same_model import check_plain_result, traced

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
LOG_DENSITY = "log_density"
# A rewritten model takes its forms as this keyword, so they are not compiled into it.
FORMS = "mcmc_tavc_forms"


def _has_exact_energy(states: PyTree) -> bool:
    """Tell whether a new state at the same position would have the same potential energy.

    That holds for the kernels that use gradients. SA, for one, starts somewhere else.
    """
    return hasattr(states, "potential_energy") and hasattr(states, "z_grad")


def max_depth_of(kernel: "MCMCKernel") -> int:
    """Give the maximum tree depth of a NUTS kernel after its warm-up."""
    depths = NUMPYRO_SETTINGS["max_tree_depth"].get(kernel)
    return int(depths[1] if isinstance(depths, tuple) else depths)


class BoundKernel:
    """A kernel with its model's arguments.

    We step the kernel ourselves, since ``MCMC.run`` would compile again for every chunk.
    """

    def __init__(
        self, kernel: "MCMCKernel", args: tuple[object, ...], kwargs: dict[str, object]
    ) -> None:
        self._kernel = kernel
        self._args = args
        self._kwargs = kwargs
        self._tune = 0

    def initial_states(self, positions: list[PyTree], seed: int = 0, tune: int = 0) -> PyTree:
        """Give the states (chain, ...) of chains that start here. None lets the kernel choose."""
        import jax

        # The kernel tunes for as long as it was last told, so a later call must tell it again.
        self._tune = tune = tune or self._tune
        keys = jax.random.split(jax.random.PRNGKey(seed), len(positions))
        states = [
            self._kernel.init(key, tune, position, self._args, self._kwargs)
            for key, position in zip(keys, positions, strict=True)
        ]
        return stacked(states)

    def kwargs_with(self, forms: Forms | None) -> dict[str, object]:
        """Give the model's keywords, with any forms."""
        return self._kwargs | {FORMS: forms} if forms else self._kwargs

    def moved_to(self, states: PyTree, positions: PyTree, forms: Forms) -> PyTree:
        """Give the states (chain, ...) of NUTS at other positions, and with other forms."""
        energy, gradient = self._energy_and_gradient(positions, forms)
        return states._replace(z=positions, potential_energy=energy, z_grad=gradient)

    @cached_property
    def _energy_and_gradient(self) -> Callable[[PyTree, Forms], Any]:
        import jax
        from numpyro.infer.util import potential_energy

        def energy(position: PyTree, forms: Forms) -> Any:
            model = self._kernel.model  # type: ignore[attr-defined]
            return potential_energy(model, self._args, self.kwargs_with(forms), position)

        return jit(jax.vmap(jax.value_and_grad(energy)))

    def step(
        self, state: PyTree, forms: Forms | None = None
    ) -> tuple[PyTree, dict[str, Any], dict[str, Any]]:
        """Advance one chain, and give its next state with the variables and statistics."""
        import jax
        from numpyro.infer import NUTS

        kernel = self._kernel
        kwargs = self.kwargs_with(forms)
        state = kernel.sample(state, self._args, kwargs)
        constrain = kernel.postprocess_fn(self._args, kwargs)
        values = named_arrays(constrain(getattr(state, kernel.sample_field)))
        stats = {"diverging": False, **find_stats(state, NUMPYRO_STATS)}
        if isinstance(kernel, NUTS):
            # A tree of depth d takes from 2^(d - 1) to 2^d - 1 steps.
            depth = 32 - jax.lax.clz(state.num_steps.astype("int32"))
            stats["tree_depth"] = depth
            stats["lp"] = -state.potential_energy
            stats["reached_max_treedepth"] = state.num_steps >= 2 ** max_depth_of(kernel) - 1
        stats |= {name: values.pop(name) for name in forms or ()}
        return state, values, stats

    def free_variables(self, states: PyTree) -> dict[str, int]:
        """Count the continuous scalars of each variable that the kernel moves."""
        import jax

        positions = getattr(states, self._kernel.sample_field)
        return free_variables(jax.vmap(named_arrays)(positions))

    def last_states(self, template: PyTree, stored: Mapping[Any, Any]) -> PyTree:
        """Give the states that `sample_numpyro` has stored, unless they are another model's."""
        import jax

        restored = restored_states(template, stored)
        states: PyTree = getattr(restored, "nuts", restored)
        if forms := getattr(restored, "forms", None):
            fresh = self.moved_to(states, states.z, forms)
            check_same_density(states.potential_energy, fresh.potential_energy)
        elif _has_exact_energy(states):
            first_position = jax.tree.map(lambda leaf: jax.numpy.asarray(leaf[0]), states.z)
            fresh = self.initial_states([first_position])
            check_same_density(states.potential_energy[:1], fresh.potential_energy)
        elif LOG_DENSITY in stored:
            recomputed = self.further_state(states).get(LOG_DENSITY, np.nan)
            check_same_density(stored[LOG_DENSITY], recomputed)
        return restored

    def further_state(self, states: PyTree) -> dict[str, Any]:
        """Give each chain's log density, if its state cannot tell this model from another.

        For a kernel that uses gradients, give instead what a warm start takes over.
        """
        import jax

        kernel = self._kernel
        states = getattr(states, "nuts", states)
        if _has_exact_energy(states):
            adapted = states.adapt_state
            blocks = jax.tree.leaves(getattr(adapted, "inverse_mass_matrix", ()))
            tuned = {"step_size": adapted.step_size, "inverse_mass": blocks[0]} if blocks else {}
            return jax.tree.map(np.asarray, tuned) if len(blocks) == 1 else {}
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

    def positions_of(self, earlier: EarlierRun, example: PyTree, forms: Forms) -> list[PyTree]:
        """Give each chain's last draw, unconstrained. ``example`` is another position."""
        from numpyro.infer.util import unconstrain_fn

        model = getattr(self._kernel, "model", None)
        if model is None:
            raise AnotherModel(f"it has no group {STATE_GROUP}, and the kernel has no model")
        kwargs = self.kwargs_with(forms)
        try:
            return [
                unconstrain_fn(model, self._args, kwargs, draw)
                for draw in _last_draws(earlier, example)
            ]
        except (TypeError, AssertionError, IndexError) as error:
            raise AnotherModel("its variables have other shapes") from error
        except ValueError as error:
            raise AnotherModel(getattr(error, "cause", "its variables have other shapes")) from None

    def last_positions(self, earlier: EarlierRun) -> list[PyTree]:
        """Give `positions_of` a result that has no stored states, if it is of this model."""
        example = self.initial_states([None]).z if getattr(self._kernel, "model", None) else {}
        positions = self.positions_of(earlier, example, {})
        first_draw = _last_draws(earlier, example)[0]
        _, observed_sites = traced(self._kernel.model, self._args, self._kwargs, first_draw)  # type: ignore[attr-defined]
        fresh = self.initial_states(positions[:1])
        energy = fresh.potential_energy[0] if _has_exact_energy(fresh) else None
        check_plain_result(earlier, observed_sites, energy)
        return positions


def _last_draws(earlier: EarlierRun, names: Iterable[str]) -> list[dict[str, Any]]:
    """Give each chain's last draw of these sites. Coordinates are stored among the statistics."""
    draws = {**{name: own.values for name, own in earlier.stats.items()}, **earlier.values}
    missing = {storable(name) for name in names} - set(draws)
    if missing:
        raise AnotherModel(f"it lacks {min(missing)!r}")
    chains = range(earlier.chains)
    return [{name: draws[storable(name)][chain, -1] for name in names} for chain in chains]
