"""What is remembered of a model's graph, and for how long.

The key is the graph itself, and not the model object. So a model that has changed in any way is
compiled again, and one that is built again with other ``pm.Data`` is not.
"""

import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors
from pytensor.tensor.random.type import RandomType

from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.libraries import call_original
from mcmc_tavc.samplers.pymc.reuse.functions import function_stand_in
from mcmc_tavc.samplers.pymc.reuse.graph_key import GraphKey, UnknownGraph
from mcmc_tavc.samplers.pymc.reuse.nutpie_model import compiled_for_nutpie

# What was compiled for a graph stays while its model lives, or while it is among the last few.
RECENT_GRAPHS = 2
# A fit compiles about ten functions.
ENTRIES_PER_GRAPH = 64


class _Entries(OrderedDict[Hashable, Any]):
    """All that was compiled for one graph, with the entry that was used last at the end."""

    def remember(self, key: Hashable, make: Callable[[], Any]) -> Any:
        entry = self.pop(key) if key in self else make()
        self[key] = entry
        if len(self) > ENTRIES_PER_GRAPH:
            self.popitem(last=False)
        return entry


class _Memory(threading.local):
    """Each thread has its own, since only one thread at a time can call a compiled function."""

    def __init__(self) -> None:
        self._by_graph: WeakValueDictionary[Hashable, _Entries] = WeakValueDictionary()
        self._by_model: WeakKeyDictionary[Any, _Entries] = WeakKeyDictionary()
        self._recent: deque[_Entries] = deque()

    def entries_of(self, model: Any, key: Hashable) -> _Entries:
        entries = self._by_model[model] = self._by_graph.setdefault(key, _Entries())
        if not any(each is entries for each in self._recent):
            self._recent.append(entries)
        while len(self._recent) > RECENT_GRAPHS:
            self._recent.popleft()
        return entries


_memory = _Memory()


class Reuse:
    """Serves one fit of a model, and of any rewritten form of it."""

    def __init__(self, model: Any) -> None:
        self._graph: GraphKey | None
        try:
            self._graph = GraphKey(model.value_vars, [model.logp(), *model.unobserved_value_vars])
        except (UnknownGraph, NotImplementedError):
            self._graph = None
        else:
            self._entries = _memory.entries_of(model, (self._graph, model.check_bounds))

    def remember(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Give ``make()``, or what it gave in an earlier fit of an equal graph."""
        return make() if self._graph is None else self._entries.remember((self._graph, key), make)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Let PyMC take what it has compiled before."""
        is_known = self._graph is not None
        function = function_stand_in(self._entries.remember) if is_known else call_original
        with (
            internals.COMPILE_FUNCTION.replaced_by(function),
            internals.ASSIGN_STEP_METHODS.replaced_by(self._assign_step_methods),
        ):
            yield

    def _assign_step_methods(
        self, assign: Callable[..., Any], model: Any, step: Any = None, methods: Any = None
    ) -> Any:
        """Spare PyMC the gradient's graph, by which it learns that NUTS can move every variable."""

        def is_all_nuts() -> bool:
            return list(assign(model, None, methods)[1]) == [pm.NUTS]

        key = (*(methods or ()), *(variable.name for variable in model.value_vars))
        if step is None and not model.discrete_value_vars and self.remember(key, is_all_nuts):
            return [], {pm.NUTS: list(model.value_vars)}
        return assign(model, step, methods)

    def compile_for_nutpie(self, original: Callable[..., Any], model: Any, **options: Any) -> Any:
        """Stand in for ``nutpie.compile_pymc_model``."""
        if self._graph is None:
            return original(model, **options)
        # A rewritten model has shared variables of its own.
        leaves = {*self._graph.shared, *ancestors(model.basic_RVs + model.deterministics)}
        shared = [
            each
            for each in leaves
            if isinstance(each, SharedVariable) and not isinstance(each.type, RandomType)
        ]
        return compiled_for_nutpie(self.remember, shared, original, model, **options)
