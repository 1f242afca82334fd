"""Compiled PyTensor functions that serve every equal graph.

Such a function has shared variables of its own. So it never writes to those of a user's model.
"""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import pytensor
from pytensor.compile import get_mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.random.type import RandomType

from mcmc_tavc.samplers.pymc.reuse.graph_key import GraphKey, UnknownGraph, plain_settings

# Gives what is remembered under a key. If there is nothing yet, it calls the function.
Remember = Callable[[Hashable, Callable[[], Any]], Any]


def compiler_settings() -> Hashable:
    """Give those of PyTensor's settings that change what it compiles."""
    config = pytensor.config
    names = ("floatX", "mode", "linker", "optimizer", "cxx", "numba__fastmath")
    return config.get_config_hash(), *(str(getattr(config, name)) for name in names)


class BoundFunction:
    """A compiled function that takes the values of the ``given`` shared variables at each call.

    ``given`` has one of the caller's variables for each of the function's own.
    """

    def __init__(self, function: Any, given: Mapping[Any, Any], trust_input: bool) -> None:
        self.function = function
        self.trust_input = trust_input
        self._given = given

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Evaluate the function."""
        for own, given in self._given.items():
            own.container.storage[0] = given.container.storage[0]
        self.function.trust_input = self.trust_input
        return self.function(*args, **kwargs)

    def get_shared(self) -> list[Any]:
        """Give the caller's shared variables that the function reads."""
        return [self._given.get(own, own) for own in self.function.get_shared()]

    def __getattr__(self, name: str) -> Any:
        if name == "function":  # Unpickling asks before the attribute exists.
            raise AttributeError(name)
        return getattr(self.function, name)


def _rewrites(query: Any) -> Hashable:
    """Describe which rewrites a mode applies. PyMC makes a new query for each function."""
    if not isinstance(query, RewriteDatabaseQuery) or query.subquery or query.extra_rewrites:
        raise UnknownGraph
    return query.position_cutoff, *map(frozenset, (query.include, query.exclude, query.require))


def _variable(item: Any) -> Any:
    return item.variable if isinstance(item, pytensor.In | pytensor.Out) else item


def _with_variable(output: Any, variable: Any) -> Any:
    return pytensor.Out(variable, output.borrow) if isinstance(output, pytensor.Out) else variable


def _is_random(variable: Any) -> bool:
    return isinstance(variable.type, RandomType)


def _twin(shared: Any) -> Any:
    value = shared.get_value(borrow=not _is_random(shared))
    return type(shared)(type=shared.type, value=value, strict=False, name=shared.name)


def function_stand_in(remember: Remember) -> Callable[..., Any]:
    """Make a stand-in for ``pytensor.function``, which compiles only graphs that are new."""

    def function(
        original: Callable[..., Any], inputs: Sequence[Any], outputs: Any = None, **options: Any
    ) -> Any:
        try:
            return _reused(remember, original, list(inputs), outputs, **options)
        except UnknownGraph:
            return original(inputs, outputs, **options)

    return function


def _reused(
    remember: Remember,
    compile_function: Callable[..., Any],
    inputs: list[Any],
    outputs: Any,
    mode: Any = None,
    updates: Any = None,
    givens: Any = None,
    **options: Any,
) -> BoundFunction:
    is_list = isinstance(outputs, list | tuple)
    items = list(outputs) if is_list else [outputs]
    updates = dict(updates or {})
    expressions = [*map(_variable, items), *updates, *updates.values()]
    if not all(isinstance(each, pytensor.graph.Variable) for each in expressions):
        raise UnknownGraph
    if givens:
        expressions = clone_replace(expressions, dict(givens))
    graph = GraphKey(list(map(_variable, inputs)), expressions)

    # Only the functions that give a start may have a state: PyMC seeds them before each call.
    has_state = any(_is_random(each) or each.default_update for each in graph.shared)
    if not all(map(_is_random, updates)) or (has_state and inputs):
        raise UnknownGraph

    def compiled() -> tuple[Any, list[Any]]:
        twins = list(map(_twin, graph.shared))
        copies = clone_replace(expressions, dict(zip(graph.shared, twins, strict=True)))
        own_outputs = list(map(_with_variable, items, copies))
        updated = copies[len(items) :]
        own_updates = dict(zip(updated, updated[len(updates) :], strict=False))
        outputs = own_outputs if is_list else own_outputs[0]
        return compile_function(inputs, outputs, mode=mode, updates=own_updates, **options), twins

    whole_mode = get_mode(mode)
    settings = (
        compiler_settings(),
        plain_settings(whole_mode.linker),
        _rewrites(whole_mode.provided_optimizer),
        repr(options),
        is_list,
        *(getattr(each, "borrow", None) for each in inputs + items),
    )
    function, twins = remember((graph, settings), compiled)
    given = {}
    for own, shared in zip(twins, graph.shared, strict=True):
        if _is_random(own):
            own.set_value(copy.deepcopy(shared.get_value(borrow=True)), borrow=True)
        else:
            given[own] = shared
    return BoundFunction(function, given, options.get("trust_input", False))
