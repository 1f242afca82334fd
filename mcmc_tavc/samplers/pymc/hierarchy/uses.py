"""How a model uses a free variable. This finds the terms that are already non-centred.

Any location and scale leave the posterior as it is, provided that they do not depend on the
variable itself. So a mistake in this file can only cost time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.compile import ViewOp
from pytensor.graph import ancestors
from pytensor.tensor import subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Shape, SpecifyShape

from mcmc_tavc.forms.effect import Use

# These operations give their first input again, or some of its elements.
COPIES = ViewOp | SpecifyShape
INDEXING = subtensor.Subtensor | subtensor.AdvancedSubtensor
# PyTensor 2 has another operation for one vector of indices.
INDEXING |= getattr(subtensor, "AdvancedSubtensor1", INDEXING)
ALWAYS_POSITIVE = ps.Exp | ps.Sqrt | ps.Abs | ps.Sqr | ps.Softplus | ps.Sigmoid
KEEPS_POSITIVE = ps.Mul | ps.Add | ps.TrueDiv | ps.Reciprocal | ps.Cast | ps.Identity


def scalar_op(node: Any) -> Any:
    """Give what an elementwise operation does to each element, or None for other operations."""
    return node.op.scalar_op if isinstance(node.op, Elemwise) else None


def is_matrix_product(node: Any) -> bool:
    """Tell whether a node is ``a @ b`` or ``dot(a, b)``."""
    return isinstance(node.op.core_op if isinstance(node.op, Blockwise) else node.op, Dot)


class Uses:
    """Follows each free variable of a model to the terms that are made of it."""

    def __init__(self, model: Any) -> None:
        self._transforms = model.rvs_to_transforms
        self._free = set(model.free_RVs)
        # What the new form of a variable depends on, besides the variable's own parameters.
        self._added_parents: dict[Any, set[Any]] = defaultdict(set)
        self._clients: dict[Any, set[Any]] = defaultdict(set)
        for variable in ancestors(model.basic_RVs + model.potentials):
            if variable.owner is not None and not isinstance(variable.owner.op, Shape):
                for own_input in variable.owner.inputs:
                    self._clients[own_input].add(variable.owner)

    def parents(self, expressions: Iterable[Any]) -> set[Any]:
        """Give the free variables that these expressions depend on, directly or not."""
        found = self._free.intersection(ancestors(list(map(pt.as_tensor, expressions))))
        return found.union(*(self.parents(self._added_parents[each]) for each in found))

    def use_of(self, rv: Any) -> Use:
        """Follow the only use of a variable, through its scales and up to a location."""

        def is_usable(expression: Any) -> bool:
            return rv not in self.parents([expression])

        use = self._follow(rv, is_usable)
        parts = [use.location, use.scale, *([] if use.matrix is None else [use.matrix])]
        self._added_parents[rv] = self.parents(parts)
        return use

    def _follow(self, rv: Any, is_usable: Callable[[Any], bool]) -> Use:
        use = Use()
        current = rv
        # For each axis of ``current``, the axis of ``rv`` that it is, or None.
        axes = [None if single else axis for axis, single in enumerate(rv.broadcastable)]
        # A location belongs to the term only if every factor so far has gone into the scale.
        has_all_factors = True
        while len(self._clients[current]) == 1:
            (node,) = self._clients[current]
            others = [each for each in node.inputs if each is not current]
            fitting = [
                _with_axes(each, axes, rv.ndim)
                for each in others
                if scalar_op(node) is not None and _fits(each, axes) and is_usable(each)
            ]
            if isinstance(node.op, DimShuffle):
                axes = [None if axis == "x" else axes[axis] for axis in node.op.new_order]
            elif isinstance(node.op, INDEXING) and current is node.inputs[0]:
                axes = [None] * node.outputs[0].ndim
                has_all_factors = False
            elif isinstance(scalar_op(node), ps.Mul):
                scales = list(filter(self._is_positive, fitting))
                use = replace(use, scale=pt.mul(use.scale, *scales)) if scales else use
                has_all_factors = has_all_factors and len(scales) == len(others)
            elif isinstance(scalar_op(node), ps.Add):
                is_term = has_all_factors and len(fitting) == len(others)
                return replace(use, location=pt.add(0, *fitting)) if is_term else use
            elif is_matrix_product(node) and len(others) == 1:
                is_left = current is node.inputs[1]
                axis = axes[0 if is_left else -1]
                if use.matrix is None and self._is_factor(others[0]) and is_usable(others[0]):
                    if axis is None or current.ndim > 2 or self.parents([use.scale]):
                        return use
                    matrix = others[0] if is_left else others[0].T
                    use = replace(use, matrix=matrix, matrix_axis=axis)
                else:
                    axes = [None] * node.outputs[0].ndim
                    has_all_factors = False
            elif not (isinstance(node.op, COPIES) or isinstance(scalar_op(node), ps.Identity)):
                return use
            current = node.outputs[0]
        return use

    def _is_factor(self, matrix: Any) -> bool:
        """Tell a Cholesky factor, which is made of constrained variables, from other matrices."""
        direct = self._free.intersection(ancestors([matrix], blockers=self._free))
        return matrix.ndim == 2 and bool(direct) and all(map(self._transforms.get, direct))

    def _is_positive(self, variable: Any) -> bool:
        """Tell whether an expression is a scale, as far as its operations show that."""
        if variable in self._free:
            kinds = transforms.LogTransform | transforms.LogOddsTransform | transforms.Interval
            return isinstance(self._transforms[variable], kinds)
        if not self.parents([variable]):
            return True  # A constant factor does no harm, whatever its sign.
        node = variable.owner
        if isinstance(node.op, COPIES | INDEXING | DimShuffle) or isinstance(
            scalar_op(node), ps.Pow
        ):
            return self._is_positive(node.inputs[0])
        if isinstance(scalar_op(node), KEEPS_POSITIVE):
            return all(map(self._is_positive, node.inputs))
        return isinstance(scalar_op(node), ALWAYS_POSITIVE)


def _fits(operand: Any, axes: list[int | None]) -> bool:
    """Tell whether an operand varies only along axes that belong to the free variable."""
    pairs = zip(axes, operand.broadcastable, strict=True)
    return all(axis is not None or is_single for axis, is_single in pairs)


def _with_axes(operand: Any, axes: list[int | None], ndim: int) -> Any:
    return operand.dimshuffle([axes.index(axis) if axis in axes else "x" for axis in range(ndim)])
