"""A pandas DataFrame, wide or long. Its columns mean what they would mean in a file."""

import numpy as np
import pandas as pd
from pandas.api import types

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import FileDraws
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.programs.registry import find_roles
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.builder import TableBuilder, check_table_options
from mcmc_tavc.io.table.head import HEAD_LINES, Head
from mcmc_tavc.io.text.cells import label_code
from mcmc_tavc.io.text.header import NO_LINE, Header


def is_data_frame(source: Source) -> bool:
    """Recognise a DataFrame that was given in place of a path."""
    return isinstance(source.in_memory, pd.DataFrame)


def read(source: Source) -> FileDraws:
    """Read the frame, with its index as its first columns. The frame is not changed."""
    frame = source.in_memory
    check_table_options(source)
    if frame.columns.nlevels > 1:
        cause = "its columns have several levels; give each one name, such as theta[1] or chain1.mu"
        raise bad_content(source.path, None, cause)

    names = []
    columns = []
    for level, name in enumerate(frame.index.names):
        # An index without a name is no parameter, and neither is the copy of a column.
        names.append("" if name is None or name in frame.columns else str(name))
        columns.append(pd.Series(frame.index.get_level_values(level)))
    for name, column in frame.items():
        names.append(str(name))
        columns.append(column)
    columns = [_with_numbers(source, *named) for named in zip(names, columns, strict=True)]

    text_columns = frozenset(
        position for position, column in enumerate(columns) if not _holds_numbers(column)
    )
    first_cells = [[str(cell) for cell in column.array[:HEAD_LINES]] for column in columns]
    first_rows = [list(row) for row in zip(*first_cells, strict=True)]
    head = Head(source, Header(NO_LINE, "", names, text_columns), first_rows)
    builder = TableBuilder(head, find_roles(head))
    label_codes: dict[int, dict[str, int]] = {position: {} for position in text_columns}

    def read_column(position: int) -> Floats:
        if position not in text_columns:
            return np.asarray(columns[position].to_numpy(np.float64, na_value=np.nan))
        indices, labels = pd.factorize(columns[position])
        codes = [label_code(label_codes[position], str(label)) for label in labels]
        # A missing label has the index -1, which takes the NaN at the end.
        return np.array([*codes, np.nan])[indices]

    builder.add_by_column(len(frame), read_column)
    table = builder.finish(label_codes)
    return FileDraws.from_table(table, builder.roles)


def _holds_numbers(column: pd.Series) -> bool:
    return bool(types.is_numeric_dtype(column) and not types.is_complex_dtype(column))


def _with_numbers(source: Source, name: str, column: pd.Series) -> pd.Series:
    """Convert a column of objects, strings or categories to numbers, if that is what it holds."""
    if not name or column.dtype.kind not in "OSU" or not len(column):
        return column
    if types.is_list_like(column.iloc[0]):
        cause = f"{name!r} holds lists; make a column for each scalar, named as in theta[1]"
        raise bad_content(source.path, None, cause)
    # As in a file, the first rows tell labels from numbers.
    first_cells = column.iloc[:HEAD_LINES].astype(object).dropna()
    if len(first_cells) and pd.to_numeric(first_cells, errors="coerce").isna().all():
        return column

    cells = column.astype(object)
    numbers = pd.to_numeric(cells, errors="coerce")
    is_bad = numbers.isna() & cells.notna()
    if is_bad.any():
        row = int(is_bad.to_numpy().argmax())
        cause = f"{str(cells.iloc[row])[:40]!r} in column {name!r}, row {row}, is not a number"
        raise bad_content(source.path, None, cause)
    return numbers
