"""Parquet tables, whose columns mean what they would in text."""

from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import Contents
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.head import SAMPLED_LINES, Head
from mcmc_tavc.io.header import Header
from mcmc_tavc.io.limits import check_array_size, check_columns
from mcmc_tavc.io.naming import may_number_rows
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table import TableBuilder
from mcmc_tavc.io.text import Line

_PANDAS_INDEX = "__index_level_"


def recognises(source: Source) -> bool:
    """Tell the file by its first bytes, and from a text that starts with them by being binary."""
    return source.start.startswith(b"PAR1") and b"\0" in source.start


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    return any(test(kind) for test in tests)


def _first_cells(file: Any, column: int, count: int) -> list[str]:
    cells: list[str] = []
    for group in range(file.num_row_groups):
        if len(cells) < count:
            (values,) = file.reader.read_row_group(group, [column], use_threads=False).columns
            cells += map(str, values[: count - len(cells)].to_pylist())
    return cells


def _head(source: Source, file: Any) -> Head:
    from pyarrow import types

    fields = list(file.schema_arrow)
    if nested := [field.name for field in fields if types.is_nested(field.type)]:
        cause = f"{nested[0]!r} holds lists; save a column for each scalar, named as in theta[1]"
        raise bad_content(source.path, None, cause)
    names = ["" if field.name.startswith(_PANDAS_INDEX) else field.name for field in fields]
    text = frozenset(c for c, field in enumerate(fields) if not _is_number(field.type))
    # Reading all columns at once would unpack a page of each, which can be the whole file.
    count = min(file.metadata.num_rows, SAMPLED_LINES)
    columns = [
        _first_cells(file, column, count)
        if column < 3 or may_number_rows(name)
        else ["nan"] * count
        for column, name in enumerate(names)
    ]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Head(source, Header(Line(0, ""), "", names, text), rows)


def _read_column(
    file: Any, row_group: int, labels: dict[int, dict[str, int]], column: int
) -> Floats:
    (cells,) = file.reader.read_row_group(row_group, [column], use_threads=False).columns
    if column not in labels:
        return np.asarray(cells.to_numpy(), np.float64)
    codes, found = labels[column], cells.cast("string").combine_chunks().dictionary_encode()
    numbers = [codes.setdefault(name, len(codes)) for name in found.dictionary.to_pylist()]
    return np.array([*numbers, np.nan])[found.indices.fill_null(len(numbers)).to_numpy()]


def read(source: Source) -> Contents:
    """Read the table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(source.path, pre_buffer=False) as file:
            check_columns(source.path, None, file.metadata.num_columns)
            check_array_size(source.path, 8 * file.metadata.num_columns * file.metadata.num_rows)
            head = _head(source, file)
            builder = TableBuilder(head)
            labels = {c: dict[str, int]() for c in builder.columns if head.holds_text(c)}
            for group in range(file.num_row_groups):
                rows = file.metadata.row_group(group).num_rows
                builder.add_by_column(rows, partial(_read_column, file, group, labels))
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise bad_content(source.path, None, f"it is damaged or cut off ({error})") from None
    return builder.finish(labels)
