"""Parquet tables. Their columns mean what they would mean in a text file."""

from functools import partial
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import FileDraws
from mcmc_tavc.io.errors import bad_content, check_array_size, check_columns, damaged
from mcmc_tavc.io.programs.registry import find_roles
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.builder import TableBuilder, check_table_options
from mcmc_tavc.io.table.head import HEAD_LINES, Head
from mcmc_tavc.io.table.naming import INDEX_COLUMNS, may_be_chain_or_draw
from mcmc_tavc.io.table.nested import is_likelihood_name
from mcmc_tavc.io.text.cells import label_code
from mcmc_tavc.io.text.header import NO_LINE, Header

# pandas stores an index without a name in a column whose name starts like this.
_PANDAS_INDEX = "__index_level_"


def is_parquet(source: Source) -> bool:
    """Recognise Parquet by its first bytes. A text could start with them, but has no zero byte."""
    return source.first_bytes.startswith(b"PAR1") and b"\0" in source.first_bytes


def read(source: Source) -> FileDraws:
    """Read the table, one column of one row group at a time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(source.path, pre_buffer=False) as file:
            metadata = file.metadata
            check_columns(source.path, None, metadata.num_columns)
            check_array_size(source.path, 8 * metadata.num_columns * metadata.num_rows)
            head = _read_head(source, file)
            check_table_options(source)
            roles = find_roles(head)
            builder = TableBuilder(head, roles)
            label_codes: dict[int, dict[str, int]] = {
                column: {} for column in builder.columns if head.holds_text(column)
            }
            for row_group in range(file.num_row_groups):
                read_column = partial(_read_column, file, row_group, label_codes)
                builder.add_by_column(metadata.row_group(row_group).num_rows, read_column)
    except MemoryError:  # Arrow's own MemoryError is an ArrowException too.
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise damaged(source.path, error) from None
    table = builder.finish(label_codes)
    return FileDraws.from_table(table, builder.roles)


def _read_head(source: Source, file: Any) -> Head:
    from pyarrow import types

    number_tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    names = []
    text_columns = set()
    for column, field in enumerate(file.schema_arrow):
        if types.is_nested(field.type):
            advice = "save a column for each scalar, named as in theta[1]"
            raise bad_content(source.path, None, f"{field.name!r} holds lists; {advice}")
        names.append("" if field.name.startswith(_PANDAS_INDEX) else field.name)
        if not any(is_number(field.type) for is_number in number_tests):
            text_columns.add(column)

    # Reading the top of a column unpacks a whole page of it, which can be the whole column.
    # So only the columns whose role depends on their first values are read.
    row_count = min(file.metadata.num_rows, HEAD_LINES)
    columns = []
    for column, name in enumerate(names):
        if column < INDEX_COLUMNS or may_be_chain_or_draw(name) or is_likelihood_name(name):
            columns.append(_first_cells(file, column, row_count))
        else:
            columns.append(["nan"] * row_count)
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Head(source, Header(NO_LINE, "", names, frozenset(text_columns)), rows)


def _first_cells(file: Any, column: int, count: int) -> list[str]:
    cells: list[str] = []
    for row_group in range(file.num_row_groups):
        if len(cells) == count:
            break
        values = _read_arrow_column(file, row_group, column)[: count - len(cells)]
        cells += [str(value) for value in values.to_pylist()]
    return cells


def _read_column(
    file: Any, row_group: int, label_codes: dict[int, dict[str, int]], column: int
) -> Floats:
    """Give a column as numbers. Labels are numbered in the order in which they first occur."""
    cells = _read_arrow_column(file, row_group, column)
    if column not in label_codes:
        return np.asarray(cells.to_numpy(), np.float64)

    codes = label_codes[column]
    encoded = cells.cast("string").combine_chunks().dictionary_encode()
    numbers = [label_code(codes, label) for label in encoded.dictionary.to_pylist()]
    # A missing label gets the index of the NaN at the end.
    indices = encoded.indices.fill_null(len(numbers)).to_numpy()
    return np.array([*numbers, np.nan])[indices]


def _read_arrow_column(file: Any, row_group: int, column: int) -> Any:
    return file.reader.read_row_group(row_group, [column], use_threads=False).column(0)
