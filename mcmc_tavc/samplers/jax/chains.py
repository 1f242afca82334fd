"""Chains of any JAX sampler, stepped together in one compiled scan."""

from collections.abc import Callable, Generator, Mapping
from typing import Any

import numpy as np

from mcmc_tavc.run.earlier import STATE_GROUP, EarlierRun, another_model
from mcmc_tavc.run.source import DrawBlock

# One length for every scan, since JAX compiles again for each new one.
CHUNK = 50


def named(position: Any, name: str = "") -> dict[str, Any]:
    """Name the arrays of a pytree. A bare one is ``x``, as is a sequence of equal shapes."""
    import jax

    if isinstance(position, Mapping) or hasattr(position, "_asdict"):
        parts = position if isinstance(position, Mapping) else position._asdict()
        trees = {f"{name}.{key}" if name else key: part for key, part in parts.items()}
    else:
        leaves, name = jax.tree.leaves(position), name or "x"
        if len(leaves) == 1 and leaves[0] is position:
            return {name: position}
        if len({np.shape(leaf) for leaf in leaves}) == 1:
            return {name: jax.numpy.stack(leaves)}
        return {f"{name}_{index}": leaf for index, leaf in enumerate(leaves)}
    return {key: x for own, tree in trees.items() for key, x in named(tree, own).items()}


def statistics(record: Any, names: Mapping[str, str]) -> dict[str, Any]:
    """Find scalar fields in nested tuples, the outermost first, and give them ArviZ's ``names``."""
    found, records = {}, [record]
    for each in records:
        for field, name in names.items():
            value = getattr(each, field, None)
            if name not in found and value is not None and np.shape(value) == ():
                found[name] = value
        parts = each.values() if isinstance(each, Mapping) else each
        records += [part for part in parts if isinstance(part, tuple | list | Mapping)]
    return found


def _is_key(leaf: Any) -> bool:
    import jax

    return bool(jax.dtypes.issubdtype(jax.numpy.asarray(leaf).dtype, jax.dtypes.prng_key))


def restored(template: Any, earlier: EarlierRun) -> Any:
    """Give the states in which a run ended, in the structure of ``template``."""
    import jax

    leaves, structure = jax.tree.flatten(template)
    stored = earlier.groups[STATE_GROUP]
    if len(stored) != len(leaves):
        raise another_model("the sampler's state has other parts")
    for index, leaf in enumerate(leaves):
        values = stored[f"leaf_{index}"].values
        found = jax.random.wrap_key_data(values) if _is_key(leaf) else values.astype(leaf.dtype)
        if found.shape != leaf.shape:
            raise another_model(f"a part of the sampler's state had the shape {found.shape}")
        leaves[index] = found
    return jax.tree.unflatten(structure, leaves)


def check_density(then: Any, now: Any) -> None:
    """Refuse to resume where the log density of the last draws has changed."""
    if not np.allclose(then, now, rtol=1e-5, atol=1e-3):
        raise another_model("the log density of its last draws is not this model's")


class JaxChains:
    """A `SteppedSampler` of ``states`` (chain, ...).

    ``step`` takes one chain's state, and gives the next with its variables and statistics.
    """

    def __init__(
        self, name: str, states: Any, step: Callable[[Any], tuple[Any, Any, Any]], tune: int
    ) -> None:
        import jax

        self.name, self.states, self._tune = name, states, tune
        step_all = jax.vmap(step)
        _, *self._shapes = jax.eval_shape(step_all, states)

        def skip(states: Any) -> tuple[Any, Any, Any]:
            return states, *jax.tree.map(lambda x: jax.numpy.zeros(x.shape, x.dtype), self._shapes)

        def scan(states: Any, count: int) -> Any:
            def one(states: Any, index: int) -> tuple[Any, Any]:
                states, *drawn = jax.lax.cond(index < count, step_all, skip, states)
                return states, drawn

            return jax.lax.scan(one, states, jax.numpy.arange(CHUNK))

        self._scan = jax.jit(scan)

    def example(self) -> dict[str, Any]:
        """Give the variables' shapes and types."""
        values, _ = self._shapes
        return {name: np.empty((0, *x.shape[1:]), x.dtype) for name, x in values.items()}

    def draw(self, count: int) -> Generator[DrawBlock, None, None]:
        """Tune if that is still to do, and then draw."""
        while self._tune:
            steps = min(self._tune, CHUNK)
            self.states, self._tune = self._scan(self.states, steps)[0], self._tune - steps
        for start in range(0, count, CHUNK):
            steps = min(count - start, CHUNK)
            states, drawn = self._scan(self.states, steps)
            parts = [{k: np.asarray(x)[:steps].swapaxes(0, 1) for k, x in p.items()} for p in drawn]
            self.states = states
            yield DrawBlock(*parts)

    def last_state(self) -> dict[str, Any]:
        """Give every array of the states, random keys included."""
        import jax

        return {
            f"leaf_{index}": np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
            for index, leaf in enumerate(jax.tree.leaves(self.states))
        }
