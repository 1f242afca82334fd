"""A hint by which a kernel has memory fetched while it computes."""

from functools import cache
from typing import Any

CACHE_LINE = 64
# The arguments of llvm.prefetch after the address.
_FOR_READING = 0
_INTO_SECOND_LEVEL_CACHE = 2
_AS_DATA = 1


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
        pointer = ir.IntType(8).as_pointer()
        int32 = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        address = builder.inttoptr(arguments[0], pointer)
        options = [int32(_FOR_READING), int32(_INTO_SECOND_LEVEL_CACHE), int32(_AS_DATA)]
        builder.call(intrinsic, [address, *options])
        return context.get_dummy_value()
