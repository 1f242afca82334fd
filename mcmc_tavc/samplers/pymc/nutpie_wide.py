"""The draws of a model's wide variables, kept outside nutpie's trace.

nutpie copies its whole trace whenever we inspect it. With thousands of scalars, those copies take
half as long as the sampling. So a wide variable is written to our own array, and the trace
holds only row numbers. When the trace is read, we replace those with views of the draws.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from mcmc_tavc.samplers import internals
from mcmc_tavc.samplers.pymc.nutpie_draws import layout_fields
from mcmc_tavc.streaming.state import COMPILED_LIVE_SCALARS

# A variable is wide if it has at least this many scalars. A smaller run loads no compiled code.
WIDE = COMPILED_LIVE_SCALARS


def wide_draws_of(model: Any, chains: int, iterations: int) -> "WideDraws | None":
    """Give the storage for a run of a compiled model, or None if nutpie is to store all draws."""
    is_pymc_for_numba = hasattr(model, "compiled_expand_func")
    has_wide_variable = any(math.prod(shape) >= WIDE for shape in model.shapes.values())
    if not (is_pymc_for_numba and has_wide_variable and internals.NUTPIE_VARIABLES.is_there):
        return None
    try:
        return WideDraws(model, chains, iterations)
    except MemoryError:  # Some systems limit the memory that is only reserved.
        return None


class WideDraws:
    """The storage of one run of nutpie, with room for all ``iterations`` of each chain.

    The system gives memory only to the rows that are written.
    """

    def __init__(self, model: Any, chains: int, iterations: int) -> None:
        from mcmc_tavc.samplers.pymc.nutpie_rows import HEADER, LANE, VARIABLE, draw_writer

        self._model = model
        self._dims = _checked_dims(model)
        sizes = {name: math.prod(shape) for name, shape in model.shapes.items()}
        self._rows = {
            name: np.empty((chains * iterations, size))
            for name, size in sizes.items()
            if size >= WIDE
        }
        addresses = {name: rows.ctypes.data for name, rows in self._rows.items()}
        variables = [(size, addresses.get(name, 0)) for name, size in sizes.items()]
        self._variables = np.array(variables, VARIABLE)
        self._lanes = np.zeros(chains, LANE)

        header = np.zeros((), HEADER)
        header["lanes_address"] = self._lanes.ctypes.data
        header["lane_count"] = chains
        header["rows_per_lane"] = iterations
        header["variables_address"] = self._variables.ctypes.data
        header["variable_count"] = len(variables)
        header["expansion_address"] = model.compiled_expand_func.address
        header["expanded_size"] = model.n_expanded
        # A model may have no data. The spare byte keeps their address directly after the header.
        memory = bytearray(header.tobytes() + model.user_data.tobytes() + bytes(1))
        self._data = np.frombuffer(memory, np.uint8, offset=HEADER.itemsize)
        self.address = draw_writer().address

    def narrow_model(self) -> Any:
        """Give the model for nutpie, in which each wide variable is the number of its row.

        Its ``shapes`` stay those of the whole model. nutpie samples by ``shape_info`` alone.
        """
        model = self._model
        shapes = {name: () if name in self._rows else shape for name, shape in model.shapes.items()}
        return dataclasses.replace(
            model,
            # nutpie calls the function at `self.address`, and so keeps our arrays alive.
            compiled_expand_func=self,
            user_data=self._data,
            **layout_fields(shapes),
            dims={name: dims for name, dims in model.dims.items() if name not in self._rows},
        )

    def wrap(self, sampler: Any) -> None:
        """Make the sampler of `narrow_model` give draws instead of row numbers."""
        inner = internals.NUTPIE_SAMPLER
        inner.set(sampler, _Sampler(inner.get(sampler), self))

    def whole_table(self, narrow_table: Any) -> Any:
        """Replace the row numbers in one chain's Arrow table with the draws in those rows."""
        import pyarrow

        table = pyarrow.record_batch(narrow_table)
        for name, rows in self._rows.items():
            numbers = table[name].to_numpy().astype(np.intp)
            # A chain's rows have a gap only if an earlier chain on its thread has ended early.
            are_consecutive = len(numbers) and (np.diff(numbers) == 1).all()
            draws = rows[numbers[0] : numbers[-1] + 1] if are_consecutive else rows[numbers]
            offsets = np.arange(len(draws) + 1) * rows.shape[1]
            column = pyarrow.LargeListArray.from_arrays(offsets, draws.ravel())
            layout = {"dims": self._dims[name], "shape": self._model.shapes[name]}
            metadata = {key: ",".join(map(str, parts)) for key, parts in layout.items()}
            field = pyarrow.field(name, column.type, metadata=metadata)
            table = table.set_column(table.schema.get_field_index(name), field, column)
        return type(narrow_table).from_arrow(table)


def _checked_dims(model: Any) -> dict[str, Any]:
    """Let nutpie name all dimensions, and refuse labels of a wrong length before it samples."""
    dims = dict(model.dims)
    lengths = {dim: len(labels) for dim, labels in model.coords.items()}
    names, _, shapes = model.shape_info
    # This adds the missing names to `dims`.
    internals.NUTPIE_VARIABLES.get()(names, ["float64"] * len(names), shapes, lengths, dims)
    return dims


class _WithWideDraws:
    """Wraps one of nutpie's objects. Each subclass overrides some of its methods."""

    def __init__(self, original: Any, wide: WideDraws) -> None:
        self._original = original
        self._wide = wide

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class _Sampler(_WithWideDraws):
    def inspect(self) -> "_Trace":
        return _Trace(self._original.inspect(), self._wide)

    def take_results(self) -> "_Trace":
        return _Trace(self._original.take_results(), self._wide)


class _Trace(_WithWideDraws):
    def get_arrow_trace(self) -> tuple[list[Any], list[Any]]:
        draw_tables, stats_tables = self._original.get_arrow_trace()
        return [self._wide.whole_table(table) for table in draw_tables], stats_tables
