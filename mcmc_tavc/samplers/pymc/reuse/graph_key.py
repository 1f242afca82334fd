"""Telling whether two PyTensor graphs compute the same, given the same shared values."""

import hashlib
import pickle
from collections.abc import Hashable, Sequence
from typing import Any

from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant

KNOWN_PACKAGES = ("pytensor", "pymc")


class UnknownGraph(Exception):
    """An operation comes from another package, so it may depend on anything."""


def plain_settings(thing: object) -> Hashable:
    """Give an object's class, and those of its public attributes that are numbers or text."""
    settings = [
        (name, value)
        for name, value in sorted(vars(thing).items())
        if not name.startswith("_") and isinstance(value, int | float | str)
    ]
    return type(thing), *settings


def _digest(data: object) -> bytes:
    return hashlib.sha256(pickle.dumps(data)).digest()


class GraphKey:
    """Every operation, type and constant of a graph, and the names of its other leaves.

    Attributes
    ----------
    shared : list
        The shared variables. Those of two equal keys correspond in this order.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.shared: list[Any] = []
        self._constants: list[Any] = []
        self._parts = self._describe(inputs, outputs)
        self._hash = hash(self._parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GraphKey) or self._parts != other._parts:
            return False
        # A compiled function may share a constant's memory with an array that has since changed.
        pairs = zip(self._constants, other._constants, strict=True)
        return all(own is theirs or _digest(own) == _digest(theirs) for own, theirs in pairs)

    def _describe(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> Hashable:
        """List the leaves and the nodes. A node refers to its inputs by their numbers."""
        numbers = {variable: number for number, variable in enumerate(inputs)}
        parts: list[Hashable] = [(variable.name, variable.type) for variable in inputs]
        to_visit = list(reversed(outputs))
        while to_visit:
            variable = to_visit[-1]
            node = variable.owner
            if variable in numbers:
                to_visit.pop()
            elif node is None:
                numbers[variable] = len(numbers)
                parts.append(self._leaf(variable))
            elif unvisited := [each for each in node.inputs if each not in numbers]:
                to_visit.extend(reversed(unvisited))
            else:
                parts.append((self._operation(node.op), *(numbers[each] for each in node.inputs)))
                for output in node.outputs:
                    numbers.setdefault(output, len(numbers))
        return *parts, *((numbers[each], each.name, each.type) for each in outputs)

    def _leaf(self, variable: Any) -> Hashable:
        if isinstance(variable, Constant):
            self._constants.append(variable.data)
            return variable.type, _digest(variable.data)
        if isinstance(variable, SharedVariable):
            self.shared.append(variable)
        kind: type = type(variable)
        return kind, variable.name, variable.type

    def _operation(self, op: Any) -> Any:
        """Describe an operation. One without a graph of its own is compared as PyTensor does it."""
        if type(op).__module__.partition(".")[0] not in KNOWN_PACKAGES:
            raise UnknownGraph
        if hasattr(op, "inner_outputs"):
            inner = self._describe(op.inner_inputs, op.inner_outputs)
            return plain_settings(op), getattr(op, "info", None), inner
        core = getattr(op, "core_op", None)
        if core is not None:
            return plain_settings(op), self._operation(core)
        if hasattr(op, "scalar_op"):
            self._operation(op.scalar_op)  # This may refuse it.
        return op
