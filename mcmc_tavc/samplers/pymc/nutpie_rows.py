"""The compiled function that writes nutpie's draws of wide variables into rows of our arrays.

nutpie calls it once for each iteration, in place of the model's function that *expands* a position
into all variables. The call comes on the chain's own thread, without the GIL, and does not name
the chain. So each thread takes a *lane*: a block of rows that is enough for one chain.

The function finds all its arrays by their addresses, in the records below.
"""

from functools import cache, partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mcmc_tavc.core.compiled import cached_where_possible

# `address` points to an array (row, scalar). It is 0 if the variable stays in nutpie's trace.
VARIABLE = np.dtype([("size", np.intp), ("address", np.intp)])
LANE = np.dtype([("thread", np.intp), ("filled", np.intp)])
# nutpie passes on only the address of the model's data. We store this directly before those data.
HEADER = np.dtype(
    [
        ("lanes_taken", np.intp),
        ("lanes_address", np.intp),
        ("lane_count", np.intp),
        ("rows_per_lane", np.intp),
        ("variables_address", np.intp),
        ("variable_count", np.intp),
        ("expansion_address", np.intp),
        ("expanded_size", np.intp),
    ]
)
HEADER_BYTES = HEADER.itemsize
# nutpie takes any negative code for an error.
FAILED = -3

_DOUBLES = types.CPointer(types.double)
# The arguments: size of the position, size of the output, position, output, the model's data.
EXPANSION = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# This is in Python's stable C interface, and needs no GIL.
_thread_number = types.ExternalFunction("PyThread_get_thread_ident", types.ulong())


@intrinsic  # type: ignore[untyped-decorator]
def _pointer_to(_typing: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def _take_number(_typing: Any, counter_address: Any) -> Any:
    """Give a counter's value and add 1 to it, so that no two threads get the same value."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        one = context.get_constant(types.intp, 1)
        counter = builder.inttoptr(arguments[0], one.type.as_pointer())
        return builder.atomic_rmw("add", counter, one, "monotonic")

    return types.intp(types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def _expand(
    _typing: Any, address: Any, dimension: Any, size: Any, position: Any, out: Any, data: Any
) -> Any:
    """Call the function of the type `EXPANSION` that lies at an address."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function_address, *passed = arguments
        kind = ir.FunctionType(context.get_value_type(types.int64), [each.type for each in passed])
        return builder.call(builder.inttoptr(function_address, kind.as_pointer()), passed)

    return types.int64(types.intp, *EXPANSION.args[:3], types.voidptr, types.voidptr), lower


@numba.njit  # type: ignore[untyped-decorator]
def _take_row(header: Any, header_address: int) -> int:
    """Give the next row of this thread's lane. A thread whose lane is full takes another."""
    lanes = numba.carray(_pointer_to(header.lanes_address), header.lane_count, LANE)
    thread = np.intp(_thread_number())
    for lane in range(len(lanes)):
        if lanes[lane].thread == thread and lanes[lane].filled < header.rows_per_lane:
            break
    else:
        lane = _take_number(header_address)  # The counter is the header's first field.
        if lane >= len(lanes):
            raise IndexError("All lanes are taken.")
        lanes[lane].thread = thread
    lanes[lane].filled += 1
    return int(lane * header.rows_per_lane + lanes[lane].filled - 1)


@numba.njit  # type: ignore[untyped-decorator]
def _write_draw(dimension: int, size: int, position: Any, out: Any, data: Any) -> int:
    """Expand a position. The output gets each narrow variable, and each wide one's row number."""
    # An empty array at a pointer tells that pointer's address.
    header_address = np.intp(numba.carray(data, 0, np.uint8).ctypes.data) - HEADER_BYTES
    header = numba.carray(_pointer_to(header_address), 1, HEADER)[0]
    values = np.empty(header.expanded_size)
    values_pointer = _pointer_to(values.ctypes.data)
    code = _expand(header.expansion_address, dimension, len(values), position, values_pointer, data)
    if code != 0:
        return int(code)

    row = _take_row(header, header_address)
    variables = numba.carray(_pointer_to(header.variables_address), header.variable_count, VARIABLE)
    unread = values
    unwritten = numba.carray(out, size)
    for variable in variables:
        count = variable["size"]
        if variable.address:
            rows = numba.carray(_pointer_to(variable.address), (row + 1, count), np.float64)
            target = rows[row]
            unwritten[0] = row
            unwritten = unwritten[1:]
        else:
            target = unwritten[:count]
            unwritten = unwritten[count:]
        for index in range(count):
            target[index] = unread[index]
        unread = unread[count:]
    return 0


def _write_or_fail(dimension: int, size: int, position: Any, out: Any, data: Any) -> int:
    """Turn an exception into a code. Numba would return 0, which nutpie takes for a good draw."""
    try:
        return int(_write_draw(dimension, size, position, out, data))
    except Exception:
        return FAILED


@cache
def draw_writer() -> Any:
    """Give the function as a Numba ``cfunc``, which has an ``address``."""
    return cached_where_possible(partial(numba.cfunc, EXPANSION), _write_or_fail)
