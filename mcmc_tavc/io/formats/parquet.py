"""Parquet tables, whose columns mean what they would in text."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.head import SAMPLED_LINES, Head
from mcmc_tavc.io.header import Header
from mcmc_tavc.io.limits import check_array_size, check_columns
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table import TableBuilder
from mcmc_tavc.io.text import Line

_VALUES_AT_ONCE = 1 << 20
_LEAST_ROWS_AT_ONCE = 256
_PANDAS_INDEX = "__index_level_"


def recognises(source: Source) -> bool:
    """Tell the file by its first bytes, and from a text that starts with them by being binary."""
    return source.start.startswith(b"PAR1") and b"\0" in source.start


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    return any(test(kind) for test in tests)


def _head(source: Source, file: Any) -> Head:
    from pyarrow import types

    fields = list(file.schema_arrow)
    if nested := [field.name for field in fields if types.is_nested(field.type)]:
        cause = f"{nested[0]!r} holds lists; save a column for each scalar, named as in theta[1]"
        raise bad_content(source.path, None, cause)
    names = ["" if field.name.startswith(_PANDAS_INDEX) else field.name for field in fields]
    text = frozenset(c for c, field in enumerate(fields) if not _is_number(field.type))
    first = next(file.iter_batches(SAMPLED_LINES, use_threads=False), None)
    columns = [map(str, column.to_pylist()) for column in first.columns] if first else []
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Head(source, Header(Line(0, ""), "", names, text), rows)


def _batches(file: Any, columns: list[int], labels: dict[int, dict[str, int]]) -> Iterator[Floats]:
    rows = max(_VALUES_AT_ONCE // len(file.schema_arrow), _LEAST_ROWS_AT_ONCE)
    for batch in file.iter_batches(rows, use_threads=False):
        values = np.empty((len(columns), batch.num_rows))
        for position, column in enumerate(columns):
            cells = batch.column(column)
            if column in labels:
                codes, found = labels[column], cells.cast("string").dictionary_encode()
                names = found.dictionary.to_pylist()
                numbers = np.array(
                    [codes.setdefault(name, len(codes)) for name in names] + [np.nan]
                )
                values[position] = numbers[found.indices.fill_null(len(names)).to_numpy()]
            else:
                values[position] = cells.to_numpy(zero_copy_only=False)
        yield values.T


def read(source: Source) -> Contents:
    """Read the table."""
    if find_spec("pyarrow") is None:
        raise ModuleNotFoundError("Reading Parquet needs: pip install 'mcmc-tavc[files]'")
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(source.path, pre_buffer=False, buffer_size=1 << 12) as file:
            check_columns(source.path, None, file.metadata.num_columns)
            check_array_size(source.path, 8 * file.metadata.num_columns * file.metadata.num_rows)
            head = _head(source, file)
            builder = TableBuilder(head)
            labels = {c: dict[str, int]() for c in builder.columns if head.holds_text(c)}
            for values in _batches(file, builder.columns, labels):
                builder.add(values, ())
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise bad_content(source.path, None, f"it is damaged or cut off ({error})") from None
    return builder.finish(labels)
