"""``tune="auto"`` for NumPyro's NUTS.

NumPyro compiles the length of tuning and the target acceptance into its kernel. So its own
adaptation is switched off, and the step size and the metric are set in its state. One compiled
scan then serves every window of every attempt.
"""

import copy
from collections.abc import Generator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.metric import estimate_inverse_mass
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.run.stepped import TuningBlock
from mcmc_tavc.run.tuning import (
    EARLY_TREE_DEPTH,
    MAX_DENSE_DIMENSION,
    USUAL_TARGET_ACCEPT,
    Attempt,
    Metric,
    Tunable,
    Tuner,
    Window,
    cannot_tune,
)
from mcmc_tavc.samplers.jax.chains import JaxChains, PyTree, Step
from mcmc_tavc.samplers.libraries import internal, internal_attribute

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel

# Each window's search for the step size starts here, and is drawn towards ten times this.
FIRST_STEP_SIZE = 0.15
# The names of two statistics that only tuning reads.
POSITION = "unconstrained_position"
GRADIENT = "unconstrained_gradient"


class TunedState(NamedTuple):
    """NumPyro's own state, and that of the search for its step size."""

    nuts: PyTree
    averaging: PyTree
    target_accept: PyTree
    adapts: PyTree
    cuts_paths: PyTree


def _plain_arguments(attempt: Attempt) -> str:
    dense = ", dense_mass=True" if attempt.metric == "dense" else ""
    return f"NUTS(model, target_accept_prob={attempt.target_accept:g}{dense})"


def _set_privately(kernel: "MCMCKernel", **settings: object) -> None:
    for name, value in settings.items():
        internal_attribute("numpyro", kernel, f"_{name}")
        setattr(kernel, f"_{name}", value)


class TunedKernel:
    """A copy of the user's NUTS that adapts nothing by itself, and the tuner that does.

    The copy must be initialised for one warm-up step, since its lower tree depth holds in warm-up.
    """

    def __init__(self, given: "MCMCKernel") -> None:
        from numpyro.infer import NUTS

        if not isinstance(given, NUTS):
            raise cannot_tune(f"NumPyro's {type(given).__name__}")

        def setting(name: str) -> Any:
            return internal_attribute("numpyro", given, f"_{name}")

        self.adapts_step_size = setting("adapt_step_size")
        self.adapts_metric = setting("adapt_mass_matrix")
        metric: Metric | None = None
        if setting("dense_mass"):
            metric = "dense"
        elif setting("inverse_mass_matrix") is not None or not self.adapts_metric:
            metric = "given"
        self._metric_is_ours = metric is None
        target_accept = setting("target_accept_prob")
        if target_accept == USUAL_TARGET_ACCEPT and self.adapts_step_size:
            target_accept = None
        self.tuner = Tuner(Tunable(True, _plain_arguments, metric, target_accept))

        depths = setting("max_tree_depth")
        depth = depths[1] if isinstance(depths, tuple) else depths
        self.kernel = copy.copy(given)
        _set_privately(
            self.kernel,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=(min(EARLY_TREE_DEPTH, depth), depth),
            init_fn=None,
        )
        averaging = internal("numpyro", "numpyro.infer.hmc_util:dual_averaging")
        self._start_averaging, self._average = averaging()

    def prepared(self, states: PyTree) -> TunedState:
        """Choose the first attempt, and extend NumPyro's initial states (chain, ...) for it."""
        import jax
        import jax.numpy as jnp

        chains = len(states.i)
        dimension = sum(leaf.size for leaf in jax.tree.leaves(states.z)) // chains
        self.tuner.begin(dimension)
        if self._metric_is_ours and dimension <= MAX_DENSE_DIMENSION:
            # A compiled scan cannot change shapes, so a diagonal metric is held as a matrix too.
            matrices = jax.tree.map(jax.vmap(jnp.diag), states.adapt_state.inverse_mass_matrix)
            adapt_state = states.adapt_state._replace(
                inverse_mass_matrix=matrices,
                mass_matrix_sqrt=matrices,
                mass_matrix_sqrt_inv=matrices,
            )
            states = states._replace(adapt_state=adapt_state)
        no = jnp.zeros(chains, bool)
        tuned = TunedState(states, self._fresh_averaging(chains), jnp.zeros(chains), no, no)
        # A weakly typed array would be compiled for again, once a step has made it an ordinary one.
        return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), tuned)

    def _fresh_averaging(self, chains: int) -> PyTree:
        import jax

        one_chain = self._start_averaging(np.log(10 * FIRST_STEP_SIZE))
        return jax.tree.map(lambda leaf: jax.numpy.asarray(np.full(chains, leaf)), one_chain)

    def step(self, nuts_step: Step, state: TunedState) -> tuple[TunedState, Any, Any]:
        """Advance one chain with NumPyro's step, and then adapt its step size if it is tuning."""
        import jax.numpy as jnp
        from jax.flatten_util import ravel_pytree

        # NumPyro takes its step number 0 for warm-up.
        number = jnp.where(state.cuts_paths, 0, jnp.maximum(state.nuts.i, 1))
        nuts, values, stats = nuts_step(state.nuts._replace(i=number))

        averaging = self._average(state.target_accept - nuts.accept_prob, state.averaging)
        step_size = jnp.where(state.adapts, jnp.exp(averaging[0]), nuts.adapt_state.step_size)
        nuts = _with_step_size(nuts, step_size)
        stats[POSITION] = ravel_pytree(nuts.z)[0]
        stats[GRADIENT] = ravel_pytree(nuts.z_grad)[0]
        return state._replace(nuts=nuts, averaging=averaging), values, stats

    def at_start_of(self, window: Window, states: TunedState) -> TunedState:
        """Give the states (chain, ...) with which a window starts."""
        import jax.numpy as jnp

        chains = len(states.adapts)
        nuts = states.nuts
        if self.adapts_step_size:
            nuts = _with_step_size(nuts, np.full(chains, FIRST_STEP_SIZE))
        return TunedState(
            nuts,
            self._fresh_averaging(chains),
            jnp.asarray(np.full(chains, self.tuner.attempt.target_accept)),
            jnp.asarray(np.full(chains, self.adapts_step_size)),
            jnp.asarray(np.full(chains, window.max_depth == EARLY_TREE_DEPTH)),
        )

    def after_tuning(self, states: TunedState) -> TunedState:
        """Give the states with each step size fixed at its average in the last window."""
        nuts = states.nuts
        if self.adapts_step_size:
            nuts = _with_step_size(nuts, np.exp(states.averaging[1]))
        return states._replace(nuts=nuts, adapts=states.cuts_paths & False)

    def with_metric(self, states: TunedState, positions: Floats, gradients: Floats) -> TunedState:
        """Give the states with metrics from these tuning draws (chain, draw, scalar)."""
        import jax

        adapt_state = states.nuts.adapt_state
        # With a model, the metric is a dict of blocks, and each key names a block's sites.
        old_blocks, structure = jax.tree.flatten(adapt_state.inverse_mass_matrix)
        columns = _columns_of_blocks(states.nuts.z, adapt_state.inverse_mass_matrix)
        any_dense = False
        blocks = []
        for old, own in zip(old_blocks, columns, strict=True):
            block = np.array(old, np.float64)
            is_matrix = block.ndim == 3
            dense = is_matrix and (None if self._metric_is_ours else True)
            for chain in range(len(block)):
                new = estimate_inverse_mass(
                    positions[chain][:, own], gradients[chain][:, own], dense
                )
                if new is not None:
                    block[chain] = np.diag(new) if is_matrix and new.ndim == 1 else new
                    any_dense = any_dense or new.ndim == 2
            blocks.append((block, *_roots(block)))
        self.tuner.learned_dense = any_dense

        inverse, root, inverse_root = (
            jax.tree.unflatten(structure, [jax.numpy.asarray(block) for block in same_kind])
            for same_kind in zip(*blocks, strict=True)
        )
        adapt_state = adapt_state._replace(
            inverse_mass_matrix=inverse, mass_matrix_sqrt=root, mass_matrix_sqrt_inv=inverse_root
        )
        return states._replace(nuts=states.nuts._replace(adapt_state=adapt_state))


def _with_step_size(nuts: PyTree, step_size: Any) -> PyTree:
    import jax.numpy as jnp

    step_size = jnp.asarray(step_size, nuts.adapt_state.step_size.dtype)
    return nuts._replace(adapt_state=nuts.adapt_state._replace(step_size=step_size))


def _columns_of_blocks(positions: PyTree, metric: PyTree) -> list[Any]:
    """Give, for each block of the metric, its scalars' places in a flattened position."""
    if not isinstance(metric, dict):
        return [slice(None)]
    places = {}
    start = 0
    for site in sorted(positions):
        size = positions[site].size // len(positions[site])
        places[site] = np.arange(start, start + size)
        start += size
    return [np.concatenate([places[site] for site in sites]) for sites in sorted(metric)]


def _roots(inverse_mass: Floats) -> tuple[Floats, Floats]:
    """Give R and its inverse for each chain, where R R' is the mass matrix."""
    if inverse_mass.ndim == 2:
        return inverse_mass**-0.5, inverse_mass**0.5
    inverse_root = np.linalg.cholesky(inverse_mass).swapaxes(1, 2)
    return np.linalg.inv(inverse_root), inverse_root


class TunedChains(JaxChains):
    """The `SelfTuningSampler` for NumPyro. Chains that are ``is_tuned`` only go on drawing."""

    def __init__(
        self, kernel: TunedKernel, states: TunedState, nuts_step: Step, is_tuned: bool
    ) -> None:
        super().__init__("numpyro", states, partial(kernel.step, nuts_step), tune=0)
        self.tuner = None if is_tuned else kernel.tuner
        self._kernel = kernel
        self._is_tuned = is_tuned

    def tune_again(self) -> None:
        """Let the next `draw` start the tuner's new attempt, from the last draws."""
        self._is_tuned = False

    def draw(self, count: int) -> Generator[DrawBlock | TuningBlock, None, None]:
        """Tune if an attempt has just begun, and then take ``count`` draws."""
        if not self._is_tuned:
            yield from self._tune_in_windows()
            self._is_tuned = True
        for block in super().draw(count):
            del block.stats[POSITION], block.stats[GRADIENT]
            yield block

    def _tune_in_windows(self) -> Generator[TuningBlock, None, None]:
        kernel = self._kernel
        attempt = kernel.tuner.attempt
        positions = []
        gradients = []
        for window in attempt.windows():
            self.states = kernel.at_start_of(window, self.states)
            for block in self.tuning_steps(window.length, attempt.tune):
                positions.append(block.stats[POSITION])
                gradients.append(block.stats[GRADIENT])
                yield block
            if window.draws_for_metric and kernel.adapts_metric:
                recent = slice(-window.draws_for_metric, None)
                self.states = kernel.with_metric(
                    self.states,
                    np.concatenate(positions, axis=1)[:, recent],
                    np.concatenate(gradients, axis=1)[:, recent],
                )
        self.states = kernel.after_tuning(self.states)
