"""Compiling a JAX function once for all data of the same shapes.

A model is traced again in every run, so whatever has changed in it is seen. The arrays that it
uses become arguments. What is left is the key of the compiled program.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

# A run needs up to five programs.
PROGRAMS_KEPT = 20

_programs: OrderedDict[Hashable, Any] = OrderedDict()
_programs_lock = threading.Lock()


def _compiled(lowered: Any) -> Any:
    import jax

    text = lowered.as_text()
    if "callback" in text:  # The text does not show which Python function is called.
        return lowered.compile()
    key = (
        hashlib.sha256(text.encode()).digest(),
        lowered.in_tree,
        str(jax.config.jax_default_device),
    )
    with _programs_lock:
        program = _programs.pop(key, None)
    program = program or lowered.compile()
    with _programs_lock:
        _programs[key] = program
        if len(_programs) > PROGRAMS_KEPT:
            _programs.popitem(last=False)
    return program


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Do as ``jax.jit``, but take the program of an earlier run if it is the same."""
    import jax

    by_types: dict[Hashable, Callable[[list[Any]], Any]] = {}

    def prepared(arguments: tuple[Any, ...]) -> Callable[[list[Any]], Any]:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        constants = list(map(jax.numpy.asarray, traced.consts))

        def evaluate(constants: list[Any], leaves: list[Any]) -> Any:
            return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves)

        leaves = jax.tree.leaves(arguments)
        program = _compiled(jax.jit(evaluate, keep_unused=True).lower(constants, leaves))
        structure = jax.tree.structure(shapes)
        return lambda leaves: structure.unflatten(program(constants, leaves))

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        types = (structure, *((np.shape(leaf), getattr(leaf, "dtype", None)) for leaf in leaves))
        if types not in by_types:
            by_types[types] = prepared(arguments)
        return by_types[types](leaves)

    return call
