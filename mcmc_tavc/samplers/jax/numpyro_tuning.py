"""``tune="auto"`` for NumPyro's NUTS.

NumPyro compiles the length of tuning and the target acceptance into its kernel. So its own
adaptation is switched off, and the step size and the metric are set in its state. One compiled
scan then serves every window of every attempt.
"""

import copy
import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import USUAL_TARGET_ACCEPT
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.run.plan import EARLY_TREE_DEPTH, Metric, Plan, Position, Tunable, cannot_tune
from mcmc_tavc.run.remedies import MAX_DENSE_DIMENSION
from mcmc_tavc.run.repair import POSITIONS_KEPT
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.run.stepped import TuningBlock
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.run.windows import Window, WindowedTuning
from mcmc_tavc.samplers.internals import NUMPYRO_SETTINGS, check
from mcmc_tavc.samplers.jax.chains import JaxChains, PyTree, stacked
from mcmc_tavc.samplers.jax.numpyro_kernel import BoundKernel, max_depth_of
from mcmc_tavc.streaming.thinning import ArraysByName

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel

# Each window's search for the step size starts here, and is drawn towards ten times this.
FIRST_STEP_SIZE = 0.15
# The names of two statistics that only tuning reads.
POSITION = "unconstrained_position"
GRADIENT = "unconstrained_gradient"

# As `Step`, but it also takes the forms.
StepWithForms = Callable[[PyTree, Forms], tuple[PyTree, dict[str, Any], dict[str, Any]]]


class SearchState(NamedTuple):
    """NumPyro's own state, that of the search for its step size, and any forms of its effects."""

    nuts: PyTree
    averaging: PyTree
    target_accept: PyTree
    adapts: PyTree
    cuts_paths: PyTree
    forms: PyTree = None


def _plain_arguments(plan: Plan) -> str:
    dense = ", dense_mass=True" if plan.metric == "dense" else ""
    return f"NUTS(model, target_accept_prob={plan.target_accept:g}{dense})"


class TunedKernel:
    """A copy of the user's NUTS that adapts nothing by itself. Its ``tunable`` is for the policy.

    The copy must be initialised for one warm-up step, since its lower tree depth holds in warm-up.
    It samples ``model`` in place of the user's, if that is given.
    """

    def __init__(self, given: "MCMCKernel", model: Any = None) -> None:
        from numpyro.infer import NUTS
        from numpyro.infer.hmc_util import dual_averaging

        if not isinstance(given, NUTS):
            raise cannot_tune(f"NumPyro's {type(given).__name__}")

        check(*NUMPYRO_SETTINGS.values())

        def setting(name: str) -> Any:
            return NUMPYRO_SETTINGS[name].get(given)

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
        restarts = given.model is not None
        self.tunable = Tunable(
            True, _plain_arguments, metric, target_accept, restarts_chains=restarts
        )

        depth = max_depth_of(given)
        self.kernel = copy.copy(given)
        settings = {
            "adapt_step_size": False,
            "adapt_mass_matrix": False,
            "max_tree_depth": (min(EARLY_TREE_DEPTH, depth), depth),
            "init_fn": None,
            "model": model or given.model,
        }
        for name, value in settings.items():
            NUMPYRO_SETTINGS[name].set(self.kernel, value)
        self._start_averaging, self._average = dual_averaging()

    def prepared(self, states: PyTree, forms: Forms) -> SearchState:
        """Extend NumPyro's initial states (chain, ...) by the search for the step size."""
        import jax
        import jax.numpy as jnp

        chains = len(states.i)
        dimension = sum(leaf.size for leaf in jax.tree.leaves(states.z)) // chains
        if dimension <= MAX_DENSE_DIMENSION:
            # A new shape would be compiled for again, so a diagonal metric is held as a matrix too.
            states = self.with_matrices(states)
        no = jnp.zeros(chains, bool)
        tuned = SearchState(
            states,
            self._fresh_averaging(chains),
            jnp.zeros(chains),
            no,
            no,
            _for_each_chain(forms, chains),
        )
        # A weakly typed array would be compiled for again, once a step has made it an ordinary one.
        return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), tuned)

    def with_matrices(self, states: PyTree) -> PyTree:
        """Make room for a dense metric in NumPyro's states, unless the user has chosen a metric."""
        import jax

        adapted = states.adapt_state
        if not self._metric_is_ours or jax.tree.leaves(adapted.inverse_mass_matrix)[0].ndim == 3:
            return states
        names = ("inverse_mass_matrix", "mass_matrix_sqrt", "mass_matrix_sqrt_inv")
        as_matrices = partial(jax.tree.map, jax.vmap(jax.numpy.diag))
        matrices = {name: as_matrices(getattr(adapted, name)) for name in names}
        return states._replace(adapt_state=adapted._replace(**matrices))

    def _fresh_averaging(self, chains: int) -> PyTree:
        import jax

        one_chain = self._start_averaging(np.log(10 * FIRST_STEP_SIZE))
        return jax.tree.map(lambda leaf: jax.numpy.asarray(np.full(chains, leaf)), one_chain)

    def step(self, nuts_step: StepWithForms, state: SearchState) -> tuple[SearchState, Any, Any]:
        """Advance one chain with NumPyro's step, and then adapt its step size if it is tuning."""
        import jax.numpy as jnp
        from jax.flatten_util import ravel_pytree

        # NumPyro takes its step number 0 for warm-up.
        number = jnp.where(state.cuts_paths, 0, jnp.maximum(state.nuts.i, 1))
        nuts, values, stats = nuts_step(state.nuts._replace(i=number), state.forms)

        averaging = self._average(state.target_accept - nuts.accept_prob, state.averaging)
        step_size = jnp.where(state.adapts, jnp.exp(averaging[0]), nuts.adapt_state.step_size)
        nuts = _with_step_size(nuts, step_size)
        stats[POSITION] = ravel_pytree(nuts.z)[0]
        stats[GRADIENT] = ravel_pytree(nuts.z_grad)[0]
        return state._replace(nuts=nuts, averaging=averaging), values, stats

    def at_start_of(self, window: Window, plan: Plan, states: SearchState) -> SearchState:
        """Give the states (chain, ...) with which a window starts."""
        import jax.numpy as jnp

        chains = len(states.adapts)
        nuts = states.nuts
        if self.adapts_step_size:
            nuts = _with_step_size(nuts, np.full(chains, FIRST_STEP_SIZE))
        return SearchState(
            nuts,
            self._fresh_averaging(chains),
            jnp.asarray(np.full(chains, plan.target_accept)),
            jnp.asarray(np.full(chains, self.adapts_step_size)),
            jnp.asarray(np.full(chains, window.max_depth == EARLY_TREE_DEPTH)),
            states.forms,
        )

    def after_tuning(self, plan: Plan, states: SearchState) -> SearchState:
        """Give the states with each step size fixed at its average in the last window."""
        nuts = states.nuts
        if self.adapts_step_size:
            nuts = _with_step_size(nuts, np.exp(states.averaging[1]))
        no = states.adapts & False
        return states._replace(nuts=nuts, adapts=no, cuts_paths=no | plan.is_pilot)

    def metric_blocks(self, plan: Plan, states: SearchState) -> list[tuple[Any, Plan]]:
        """Give, for each block of the metric, its places in a flat position and its own plan."""
        import jax

        metric = states.nuts.adapt_state.inverse_mass_matrix
        columns = _columns_of_blocks(states.nuts.z, metric)
        blocks = []
        for own, block in zip(columns, jax.tree.leaves(metric), strict=True):
            kind: Metric = "diagonal"
            if not self.adapts_metric:
                kind = "given"
            elif block.ndim == 3:
                kind = plan.metric if self._metric_is_ours else "dense"
            inverse_mass = plan.inverse_mass if len(columns) == 1 else None
            blocks.append((own, replace(plan, metric=kind, inverse_mass=inverse_mass)))
        return blocks

    def with_metric(self, states: SearchState, estimates: Sequence[Any]) -> SearchState:
        """Give the states with new metrics. ``estimates`` has each block's, for each chain."""
        import jax

        adapt_state = states.nuts.adapt_state
        # With a model, the metric is a dict of blocks, and each key names a block's sites.
        old_blocks, structure = jax.tree.flatten(adapt_state.inverse_mass_matrix)
        blocks = []
        for old, own in zip(old_blocks, estimates, strict=True):
            block = np.array(old, np.float64)
            for chain, new in enumerate(own):
                if new is not None:
                    block[chain] = np.diag(new) if new.ndim < block.ndim - 1 else new
            blocks.append((block, *_roots(block)))

        inverse, root, inverse_root = (
            jax.tree.unflatten(structure, [jax.numpy.asarray(block) for block in same_kind])
            for same_kind in zip(*blocks, strict=True)
        )
        adapt_state = adapt_state._replace(
            inverse_mass_matrix=inverse, mass_matrix_sqrt=root, mass_matrix_sqrt_inv=inverse_root
        )
        return states._replace(nuts=states.nuts._replace(adapt_state=adapt_state))


def _for_each_chain(forms: Forms, chains: int) -> PyTree:
    import jax

    return jax.tree.map(lambda leaf: jax.numpy.asarray(np.stack([leaf] * chains)), dict(forms))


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
    """The `SelfTuningSampler` for NumPyro. Without a ``tuner``, the chains only go on drawing."""

    def __init__(
        self, kernel: TunedKernel, states: SearchState, bound: BoundKernel, tuner: Tuner | None
    ) -> None:
        super().__init__("numpyro", states, partial(kernel.step, bound.step), tune=0)
        self.describe = bound.further_state
        self._kernel = kernel
        self._bound = bound
        self._tuner = tuner
        self._plan_to_tune: Plan | None = None
        # The last flat positions and their gradients, each as (2, chain, scalar).
        self._positions: deque[Floats] = deque(maxlen=POSITIONS_KEPT)

    def start(self, plan: Plan) -> None:
        """Let the next `draw` begin with the tuning of this plan."""
        import jax

        self._plan_to_tune = plan
        self._positions.clear()
        if plan.metric in ("dense", "learned"):
            self.states = self.states._replace(nuts=self._kernel.with_matrices(self.states.nuts))
        if plan.inverse_mass is not None:
            metrics = [[plan.inverse_mass] * len(self.states.adapts)]
            if len(self._kernel.metric_blocks(plan, self.states)) == 1:
                self.states = self._kernel.with_metric(self.states, metrics)
        # Otherwise the chains are already where the plan starts them.
        if plan.start is not None and (plan.forms or None in plan.start.points or not plan.number):
            # NumPyro's random starts lie around the unconstrained origin.
            origin = jax.tree.map(lambda leaf: np.zeros_like(leaf[0]), self.states.nuts.z)
            points = [point or origin for point in plan.start.points]
            forms = _for_each_chain(plan.forms, len(points))
            nuts = self._bound.moved_to(self.states.nuts, stacked(points), forms)
            if plan.is_warm and not np.isfinite(nuts.potential_energy).all():
                # The new data have ruled these points out, so the chains keep their own starts.
                nuts = self._bound.moved_to(self.states.nuts, self.states.nuts.z, forms)
            self.states = self.states._replace(nuts=nuts, forms=forms)

    def _note_positions(self, stats: ArraysByName) -> None:
        self._positions.extend(np.moveaxis(np.array([stats[POSITION], stats[GRADIENT]]), 2, 0))

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions."""
        import jax

        leaves, structure = jax.tree.flatten(self.states.nuts.z)
        shapes = [leaf.shape[1:] for leaf in leaves]
        ends = np.cumsum([math.prod(shape) for shape in shapes])

        def as_point(flat: Floats) -> Any:
            return structure.unflatten(map(np.reshape, np.split(flat, ends[:-1]), shapes))

        chains = np.moveaxis(np.array(self._positions), 2, 0)
        return [[Position(*map(as_point, both)) for both in chain] for chain in chains]

    def draw(self, count: int) -> Generator[DrawBlock | TuningBlock, None, None]:
        """Tune if an attempt has just begun, and then take ``count`` draws."""
        if self._plan_to_tune is not None:
            yield from self._tune_in_windows(self._plan_to_tune)
            self._plan_to_tune = None
        for block in super().draw(count):
            self._note_positions(block.stats)
            del block.stats[POSITION], block.stats[GRADIENT]
            yield block

    def _tune_in_windows(self, plan: Plan) -> Generator[TuningBlock, None, None]:
        kernel = self._kernel
        tunings = [
            (columns, WindowedTuning(own))
            for columns, own in kernel.metric_blocks(plan, self.states)
        ]
        while (window := tunings[0][1].window) is not None:
            self.states = kernel.at_start_of(window, plan, self.states)
            for block in self.tuning_steps(window.length, plan.tune or 0):
                positions, gradients = block.stats[POSITION], block.stats[GRADIENT]
                self._note_positions(block.stats)
                estimates: list[Any] = [
                    tuning.add(positions[..., columns], gradients[..., columns])
                    for columns, tuning in tunings
                ]
                yield block
            self.states = kernel.with_metric(self.states, estimates)
            if window.draws_for_metric and self._tuner is not None:
                self._tuner.learned_dense = any(
                    np.ndim(new) == 2 for own in estimates for new in own
                )
        self.states = kernel.after_tuning(plan, self.states)
