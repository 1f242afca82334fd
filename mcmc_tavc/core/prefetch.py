"""A hint by which a kernel has memory fetched while it computes."""

from functools import cache
from typing import Any

CACHE_LINE = 64
# The last arguments of LLVM's hint: for reading, into the second level of cache, as data.
_USE = (0, 2, 1)


def prefetch(address: int) -> None:
    """Ask for the cache line at an address, which need not be valid. Python ignores this."""


@cache
def teach_numba() -> None:
    """Let kernels call `prefetch`. Numba has no such function of its own."""
    from llvmlite import ir
    from numba import extending, types

    @extending.type_callable(prefetch)
    def _type(context: Any) -> Any:
        return lambda address: types.void

    @extending.lower_builtin(prefetch, types.Integer)
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), *map(number, _USE)])
        return context.get_dummy_value()
