"""Chains of any JAX sampler, stepped together in one compiled scan."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.run.earlier import AnotherModel
from mcmc_tavc.run.source import DrawBlock
from mcmc_tavc.run.stepped import TuningBlock
from mcmc_tavc.samplers.jax.compiling import jit

# Arrays in nested tuples, lists and dicts. JAX has no type for this.
PyTree: TypeAlias = Any
# Takes one chain's state, and gives the next state with its variables and statistics by name.
Step = Callable[[PyTree], tuple[PyTree, dict[str, Any], dict[str, Any]]]

# Every scan has this many steps, since JAX would compile again for each new length.
SCAN_LENGTH = 50
# Tuning reports its progress after this many steps.
TUNING_STEPS = 10
# A scan cannot be interrupted. So a slow model skips steps, to return after about this time.
SECONDS_PER_SCAN = 1.0


def named_arrays(position: PyTree, name: str = "") -> dict[str, Any]:
    """Name the arrays of a pytree, by their keys or fields joined with dots.

    An array without a key is called ``x``. A sequence of arrays is stacked if their shapes are
    equal, and otherwise numbered, as in ``x_0``.
    """
    import jax

    if hasattr(position, "_asdict") and not isinstance(position, Mapping):
        position = position._asdict()
    if isinstance(position, Mapping):
        arrays = {}
        for key, part in position.items():
            arrays.update(named_arrays(part, f"{name}.{key}" if name else key))
        return arrays

    name = name or "x"
    leaves = jax.tree.leaves(position)
    if len(leaves) == 1 and leaves[0] is position:
        return {name: position}
    if len({np.shape(leaf) for leaf in leaves}) == 1:
        return {name: jax.numpy.stack(leaves)}
    return {f"{name}_{index}": leaf for index, leaf in enumerate(leaves)}


def free_variables(positions: Mapping[str, Any]) -> dict[str, int]:
    """Count the continuous scalars of each array, without its first axis."""
    return {
        name: math.prod(array.shape[1:]) if array.dtype.kind == "f" else 0
        for name, array in positions.items()
    }


def find_stats(record: PyTree, arviz_names: Mapping[str, str]) -> dict[str, Any]:
    """Find these scalar fields in nested named tuples, and give them under ArviZ's names.

    The search is breadth first, so of two fields with one name the outer one counts.
    """
    stats = {}
    to_search = deque([record])
    while to_search:
        node = to_search.popleft()
        for field, name in arviz_names.items():
            value = getattr(node, field, None)
            if name not in stats and value is not None and np.shape(value) == ():
                stats[name] = value
        children = node.values() if isinstance(node, Mapping) else node
        to_search.extend(child for child in children if isinstance(child, tuple | list | Mapping))
    return stats


def stacked(states: list[PyTree] | tuple[PyTree, ...]) -> PyTree:
    """Join the states of single chains into one, whose arrays have the shape (chain, ...)."""
    import jax

    return jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *states)


def integer_seed(random_seed: int | None) -> int:
    """Turn the user's seed, or None, into a seed for JAX."""
    return int(np.random.default_rng(random_seed).integers(2**31))


def _is_random_key(leaf: Any) -> bool:
    import jax

    return bool(jax.dtypes.issubdtype(jax.numpy.asarray(leaf).dtype, jax.dtypes.prng_key))


def restored_states(template: PyTree, stored: Mapping[Any, Any]) -> PyTree:
    """Give the states that `JaxChains.last_state` has stored, in the structure of ``template``."""
    import jax

    template_leaves, structure = jax.tree.flatten(template)
    if sum(str(name).startswith("leaf_") for name in stored) != len(template_leaves):
        raise AnotherModel("the sampler's state has other parts")
    leaves = []
    for index, expected in enumerate(template_leaves):
        values = np.asarray(stored[f"leaf_{index}"])
        if _is_random_key(expected):
            leaf = jax.random.wrap_key_data(values)
        else:
            leaf = values.astype(expected.dtype)
        if leaf.shape != expected.shape:
            raise AnotherModel(f"a part of the sampler's state had the shape {leaf.shape}")
        leaves.append(leaf)
    return jax.tree.unflatten(structure, leaves)


class JaxChains:
    """A `SteppedSampler` that applies ``step`` to each chain of ``states`` (chain, ...).

    Attributes
    ----------
    describe : callable
        Gives further arrays (chain, ...) for `last_state`, from the states.
    """

    def __init__(self, name: str, states: PyTree, step: Step, tune: int) -> None:
        import jax

        self.name = name
        self.states = states
        self.describe: Callable[[PyTree], dict[str, NDArray[Any]]] = lambda _: {}
        self._tune = tune
        self._steps_per_scan = 1
        step_all_chains = jax.vmap(step)
        _, self._value_shapes, stat_shapes = jax.eval_shape(step_all_chains, states)

        def zeros_like(shapes: PyTree) -> PyTree:
            return jax.tree.map(lambda leaf: jax.numpy.zeros(leaf.shape, leaf.dtype), shapes)

        def skip_step(states: PyTree) -> tuple[PyTree, PyTree, PyTree]:
            return states, zeros_like(self._value_shapes), zeros_like(stat_shapes)

        def scan(states: PyTree, count: int) -> tuple[PyTree, PyTree]:
            """Take ``count`` steps, and skip the rest of the scan's fixed length."""

            def one_step(states: PyTree, index: int) -> tuple[PyTree, PyTree]:
                wanted = index < count
                states, values, stats = jax.lax.cond(wanted, step_all_chains, skip_step, states)
                return states, (values, stats)

            return jax.lax.scan(one_step, states, jax.numpy.arange(SCAN_LENGTH))

        self._scan = jit(scan)

    def example(self) -> dict[str, NDArray[Any]]:
        """Give an array (draw, ...) with no draws for each variable, to show its shape and type."""
        return {
            name: np.empty((0, *one_draw.shape[1:]), one_draw.dtype)
            for name, one_draw in self._value_shapes.items()
        }

    def draw(self, count: int) -> Generator[DrawBlock | TuningBlock, None, None]:
        """Finish any tuning, and then take ``count`` draws."""
        yield from self.tuning_steps(self._tune, self._tune)
        self._tune = 0
        while count > 0:
            states, block, steps = self._take_steps(count)
            # JAX has finished only now. After an earlier Ctrl-C, the states still fit the draws.
            self.states = states
            count -= steps
            yield block

    def tuning_steps(self, count: int, tune: int) -> Generator[TuningBlock, None, None]:
        """Take ``count`` of the ``tune`` steps whose draws are left out."""
        while count > 0:
            self.states, block, steps = self._take_steps(min(count, TUNING_STEPS))
            count -= steps
            yield TuningBlock(steps, tune, block.stats)

    def _take_steps(self, most: int) -> tuple[PyTree, DrawBlock, int]:
        """Run one scan, and give the new states, the draws and their number."""
        steps = min(most, self._steps_per_scan)
        start = time.monotonic()
        states, (values, stats) = self._scan(self.states, steps)
        block = DrawBlock(_by_chain(values, steps), _by_chain(stats, steps))
        seconds = max(time.monotonic() - start, 1e-9)
        self._steps_per_scan = int(np.clip(steps * SECONDS_PER_SCAN / seconds, 1, SCAN_LENGTH))
        return states, block, steps

    def last_state(self) -> dict[str, NDArray[Any]]:
        """Give every array of the states, random keys included."""
        import jax

        arrays = {}
        for index, leaf in enumerate(jax.tree.leaves(self.states)):
            data = jax.random.key_data(leaf) if _is_random_key(leaf) else leaf
            arrays[f"leaf_{index}"] = np.asarray(data)
        return arrays | self.describe(self.states)


def _by_chain(scanned: Mapping[str, Any], steps: int) -> dict[str, NDArray[Any]]:
    """Turn the first ``steps`` rows of a scan's arrays (draw, chain, ...) to (chain, draw, ...)."""
    return {name: np.asarray(array)[:steps].swapaxes(0, 1) for name, array in scanned.items()}
