"""Finding a table's delimiter and header among its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from mcmc_tavc.io.errors import MAX_COLUMNS, bad_content, check_columns
from mcmc_tavc.io.text.lines import Line, decode_legacy

# In the order in which they are tried. A space stands for any run of spaces and tabs.
DELIMITERS = ("\t", ";", ",", "|", " ")
# A column with one of these names is never a parameter, unless its program says so.
CHAIN_NAMES = ("chain", ".chain", "chain__")
DRAW_NAMES = ("draw", "draw__", ".iteration", ".draw", "iteration", "iter", "iter__")
# Words that stand for a value, in lower case.
VALUE_WORDS = dict.fromkeys(["na", "n/a", "#n/a", "null", "--"], "nan")
VALUE_WORDS |= {"true": "1", "false": "0"}
# The line of a header that is not in the file.
NO_LINE = Line(0, "")

# A number with either decimal mark, and with any mark between its groups of digits.
_NUMBER = re.compile(
    r"[-+−]?(?:[.,]?\d[\d.,'\u00a0\u202f ]*(?:e[-+−]?\d+)?|nan|inf|infinity)", re.I
)
# A line is a row of values if one of its first cells is a number.
_CELLS_TO_TELL_A_ROW = 20
_LONGEST_INDEXED_NAME = 1000
# The start of a number with a fraction, or a spreadsheet's error. No name starts like this.
_BAD_VALUE = re.compile(r"[-+−]?\d*[.,]\d|#")

# The names are looked for among this many comments at the top, and as many at the bottom.
_COMMENTS_AT_EACH_END = 50
# PLUMED writes "#! FIELDS time x y", and others "# Columns: x y".
_DECLARES_NAMES = re.compile(r"#!\s*FIELDS\s|#+\s*(?:columns?|fields|names)\s*:", re.I)
# "# key = value", "# key: value", PLUMED's "#! SET", GROMACS' "@", or a line of dashes.
_NEVER_NAMES = re.compile(r"\"?#+\s*\w[\w.-]*\s*(?:=|:\s)|#!|@|\W*\Z")
_XVG_LEGEND = re.compile(r'@\s*s\d+\s+legend\s+"(?P<name>.+)"')


@dataclass(frozen=True)
class Header:
    """The header of a table.

    Attributes
    ----------
    line
        Where it stands. For a table without a header this is `NO_LINE`.
    delimiter
        What separates the cells. It is empty for a table that is not text.
    names
        The name of each column. A column of row labels has an empty name. A table without a
        header has the names ``x[0]``, ``x[1]``, ...
    text_columns
        The columns that hold labels, not numbers.
    doubt
        A warning for the user, if another line could be the header.
    """

    line: Line
    delimiter: str
    names: list[str]
    text_columns: frozenset[int] = frozenset()
    doubt: str | None = None


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is meant as a value, in any locale."""
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in VALUE_WORDS


def share_of_numbers(text: str) -> float:
    """Give the share of numbers among a line's first cells, whatever its delimiter is."""
    start = text[:_LONGEST_INDEXED_NAME]
    delimiter = next((each for each in DELIMITERS if each in start), " ")
    cells = [cell for cell in split_cells(start, delimiter) if cell][:_CELLS_TO_TELL_A_ROW]
    return sum(map(looks_numeric, cells)) / max(len(cells), 1)


def split_cells(text: str, delimiter: str) -> list[str]:
    """Cut a line into cells, without their quotes and the spaces around them."""
    text = text.strip() if delimiter == " " else text.rstrip("\n")
    if not text.isascii():
        text = decode_legacy(text)
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # A cell is past the csv module's limit, so it is no name or number.
            cells = [text]
    return [cell.strip() for cell in cells]


def rejoin_indices(cells: list[str], delimiter: str) -> list[str]:
    """Put together names such as ``Z[1,2]`` that were cut because they had no quotes."""
    names: list[str] = []
    for cell in cells:
        if names and _has_open_bracket(names[-1]):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return names


def _has_open_bracket(name: str) -> bool:
    """Tell the fragment ``Z[1`` from a whole name, such as the interval ``age[18,30)``."""
    return (
        name.rfind("[") > name.rfind("]")
        and name.count("[") + name.count("(") > name.count("]") + name.count(")")
        and len(name) < _LONGEST_INDEXED_NAME
    )


def find_header(
    path: Path, lines: Sequence[Line], comments: Sequence[Line], decimal: str | None = None
) -> Header:
    """Find the header of a table.

    ``lines`` are the file's first lines that are neither blank nor comments. ``comments`` stand
    above them, and one may hold the names. ``decimal`` is the user's decimal mark.
    """
    if not lines:
        raise bad_content(path, None, "it holds no table")
    header = _header_above_numbers(path, lines, comments, decimal)
    if header is not None:
        return header

    attempts = [lines]
    if comments and not _NEVER_NAMES.match(comments[-1].text):
        attempts.append([Line(comments[-1].number, comments[-1].text.lstrip("# ")), *lines])
    if comments and ("\t" in comments[0].text or _DECLARES_NAMES.match(comments[0].text)):
        attempts.append([Line(comments[0].number, _without_marker(comments[0].text)), *lines])
    for attempt in attempts:
        for delimiter in DELIMITERS:
            _check_width(path, attempt, delimiter)
            header = _header_with_delimiter(attempt, delimiter, one_column=False)
            if header is not None:
                return header

    header = _header_of_one_column(path, lines)
    if header is None:
        raise _no_header_error(path, lines, decimal)
    return header


def _no_header_error(path: Path, lines: Sequence[Line], decimal: str | None) -> ValueError:
    """Make the error for a table without a header that fits, and say why if that is plain."""
    for index in range(1, len(lines)):
        delimiter = _delimiter_of_numbers(path, lines[index : index + 2], decimal)
        if delimiter is None:
            continue
        above = lines[index - 1]
        names = rejoin_indices(split_cells(above.text, delimiter), delimiter)
        name_count = len([name for name in names if name])
        value_count = len([cell for cell in split_cells(lines[index].text, delimiter) if cell])
        if 1 < name_count != value_count:
            cause = (
                f"the header has {name_count} names, but the rows have {value_count} values; "
                "give it one name for each column, or delete it to read the columns by number"
            )
            return bad_content(path, above.number, cause)
        break
    cause = (
        "found no header with a name for each column of numbers, from this line on; if the table "
        "starts much further down, delete the text above it"
    )
    return bad_content(path, lines[0].number, cause)


def _header_above_numbers(
    path: Path, lines: Sequence[Line], comments: Sequence[Line], decimal: str | None
) -> Header | None:
    """Give the header of a table whose first lines hold only numbers, and None for any other."""
    first = lines[0]
    delimiter = _delimiter_of_numbers(path, lines, decimal)
    if delimiter is None:
        return None
    cells = split_cells(first.text, delimiter)
    # A delimiter at the end of each row makes a last column that is empty.
    empty_last = [] if cells[-1] else [""]
    width = len(cells) - len(empty_last)

    if empty_last:
        # The last column may have a name, and only lack its first value.
        header = _header_in_comments(comments, len(cells), delimiter)
        if header is not None and delimiter in header.line.text:
            return header
    header = _header_in_comments(comments, width, delimiter)
    if header is not None:
        return replace(header, names=header.names + empty_last)
    if _are_column_numbers(cells, lines[1:]):
        return Header(first, delimiter, cells)

    has_points = any("." in line.text for line in lines)
    if delimiter == "," and width == 2 and decimal is None and not has_points:
        cause = (
            f"without a header, {first.text.strip()[:40]!r} may be one number or two; "
            "give the decimal mark as decimal=',' or '.'"
        )
        raise bad_content(path, first.number, cause)
    names = [f"x[{column}]" for column in range(width)]
    return Header(NO_LINE, delimiter, names + empty_last)


def _delimiter_of_numbers(path: Path, lines: Sequence[Line], decimal: str | None) -> str | None:
    """Give the delimiter that cuts the first two lines into numbers, if there is one."""
    first_text = lines[0].text.lstrip().rstrip(" \n")  # A last tab ends a cell.
    candidates = [each for each in DELIMITERS if each != decimal and each in first_text]
    # A table of one column has no delimiter, and a semicolon leaves its cells whole.
    for delimiter in [*candidates, ";"]:
        _check_width(path, lines, delimiter)
        if all(_are_numbers(split_cells(line.text, delimiter)) for line in lines[:2]):
            return delimiter
    return None


def _are_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and all(looks_numeric(cell) and " " not in cell for cell in filled)


def _header_in_comments(comments: Sequence[Line], width: int, delimiter: str) -> Header | None:
    """Find the comment that names the columns, among those that have a word for each.

    A sentence can have that many words by chance. So a comment that says that it lists the columns
    comes first, then one that has the rows' own tabs or commas, and then the lowest one. The lowest
    is where numpy.savetxt and Cobaya write the names.
    """
    legends = [_XVG_LEGEND.match(comment.text) for comment in comments]
    legend_names = [decode_legacy(legend["name"]) for legend in legends if legend]
    if legend_names and len(legend_names) == width - 1:
        # GROMACS names each column but the first, which is the time.
        return Header(comments[-1], delimiter, ["time", *legend_names])

    with_same_delimiter = []
    fitting = []
    candidates = dict.fromkeys(
        [*comments[:_COMMENTS_AT_EACH_END], *comments[-_COMMENTS_AT_EACH_END:]]
    )
    for comment in candidates:
        declaration = _DECLARES_NAMES.match(comment.text)
        if not declaration and _NEVER_NAMES.match(comment.text):
            continue
        text = _without_marker(comment.text)
        for own_delimiter in DELIMITERS:
            names = rejoin_indices(split_cells(text, own_delimiter), own_delimiter)
            if _names_every_column(names, [True] * width):
                header = Header(comment, delimiter, names)
                if declaration:
                    return header
                fitting.append(header)
                if own_delimiter == delimiter != " " and width > 1:
                    with_same_delimiter.append(header)
                break

    choices = with_same_delimiter or fitting
    if not choices:
        return None
    header = choices[-1]
    comments_below = [comment for comment in comments if comment.number > header.line.number]
    if not with_same_delimiter and not all(_NEVER_NAMES.match(c.text) for c in comments_below):
        return None  # It is a line in the middle of some prose.
    if len(choices) > 1:
        doubt = (
            f"the columns' names were taken from here, but line {choices[-2].line.number} could "
            "also be the header"
        )
        return replace(header, doubt=doubt)
    if comments_below and not with_same_delimiter:
        return replace(header, doubt="this comment was taken for the columns' names")
    return header


def _without_marker(comment: str) -> str:
    """Remove what makes a line a comment. A spreadsheet may have put it inside the first quotes."""
    declaration = _DECLARES_NAMES.match(comment)
    if declaration:
        return comment[declaration.end() :].lstrip()
    if comment.startswith('"#'):
        return '"' + comment[1:].lstrip("# ")
    return comment.lstrip("# \t")


def _are_column_numbers(cells: list[str], lines_below: Sequence[Line]) -> bool:
    """Tell the header 0, 1, 2 or 1, 2, 3, which pandas and R give to columns without names."""
    names = [cell for cell in cells if cell]
    if len(names) > 1 and _count_from(0, names):
        return True
    # These could also be a row of whole numbers, unless the rows below have fractions.
    may_be_numbers = _count_from(0, names) or (len(names) > 1 and _count_from(1, names))
    return may_be_numbers and any("." in line.text for line in lines_below)


def _count_from(start: int, names: list[str]) -> bool:
    return names == [str(number) for number in range(start, start + len(names))]


def _header_of_one_column(path: Path, lines: Sequence[Line]) -> Header | None:
    """Give the header of a table of one column, in which a comma can only be a decimal mark."""
    header = _header_with_delimiter(lines, ";", one_column=True)
    if header is None:
        return None
    parts_of_name = rejoin_indices(header.names[0].split(","), ",")
    if any(looks_numeric(part) for part in parts_of_name):
        return None
    has_values = any(looks_numeric(split_cells(line.text, ";")[0]) for line in lines)
    if not has_values and len(lines) > 1:
        return None

    # With one column, nothing but its look tells a name from a first value that is bad.
    name = header.names[0]
    if _BAD_VALUE.match(name):
        raise bad_content(path, header.line.number, f"{name[:40]!r} is not a number")
    lines_above = [line for line in lines if line.number < header.line.number]
    follows_a_name = bool(lines_above) and len(lines_above[-1].text.split()) == 1
    if follows_a_name or name[0].isdigit():
        doubt = f"{name[:40]!r} was read as the column's name, but may be a bad first value"
        return replace(header, doubt=doubt)
    return header


def _header_with_delimiter(
    lines: Sequence[Line], delimiter: str, one_column: bool
) -> Header | None:
    """Give the header that the lines have with this delimiter, if they have one."""
    rows = [split_cells(line.text, delimiter) for line in lines]
    value_rows = [
        index
        for index, row in enumerate(rows)
        if any(looks_numeric(cell) for cell in row[:_CELLS_TO_TELL_A_ROW])
    ]
    # The table's width is the most common one. Titles and footers may have a number too, so the
    # second most common is tried as well. Of equally common widths, the first comes first.
    widths = Counter(len(rows[index]) for index in value_rows or [len(rows) - 1])
    for width, _ in widths.most_common(2):
        if (width == 1) != one_column:
            return None
        body = [index for index in value_rows if len(rows[index]) == width]
        found = _find_names(lines, rows, body, width, delimiter)
        if found is not None:
            header_index, names = found
            rows_below = [rows[index] for index in body if index > header_index]
            return Header(lines[header_index], delimiter, names, _text_columns(rows_below))
    return None


def _find_names(
    lines: Sequence[Line], rows: list[list[str]], body: list[int], width: int, delimiter: str
) -> tuple[int, list[str]] | None:
    """Give the index of the line that names the columns, and the names.

    ``rows`` are the cells of ``lines``, and ``body`` indexes those that have values and ``width``
    cells. A title can look like a header, so of several such lines the last one counts.
    """
    body_rows = [rows[index] for index in body]
    if body_rows:
        has_values = [any(column) for column in zip(*body_rows, strict=True)]
    else:
        has_values = [bool(cell) for cell in rows[-1]]

    found = None
    for index, row in enumerate(rows):
        names = rejoin_indices(row, delimiter)
        if body_rows and len(names) == width - 1:
            if not has_values[-1]:
                names = [*names, ""]
            elif _starts_with_row_names([lines[each] for each in body], body_rows):
                names = ["", *names]
        while len(names) > width and not names[-1]:
            names.pop()

        is_header = _names_every_column(names, has_values)
        if found is not None and (not is_header or any(looks_numeric(cell) for cell in row)):
            break
        if is_header:
            found = (index, names)
            if _has_chain_or_draw(names):
                break  # This is surely no title.
        elif index in body and all(looks_numeric(cell) for cell in row if cell):
            break  # The values have started.
    return found


def _names_every_column(names: list[str], has_values: list[bool]) -> bool:
    """Tell whether these can be the names of the columns that have values.

    The first such column needs no name, since it may be an index.
    """
    if len(names) != len(has_values) or not any(names):
        return False
    needed = [name for name, is_needed in zip(names, has_values, strict=True) if is_needed]
    if not all(needed[1:]):
        return False
    if _has_chain_or_draw(names):
        return True
    given = [name for name in names if name]
    if len(names) > 1 and _count_from(0, given):  # pandas' names for columns that have none.
        return True
    # Words such as NA and inf can be names, if some other name is not a value.
    like_values = [name for name in given if looks_numeric(name)]
    return len(like_values) < len(given) and all(name.isalpha() for name in like_values)


def _has_chain_or_draw(names: list[str]) -> bool:
    return any(name.lower() in CHAIN_NAMES + DRAW_NAMES for name in names)


def _starts_with_row_names(lines: Sequence[Line], rows: Sequence[list[str]]) -> bool:
    """Tell whether the first cells are R's row names, for which the header has no cell.

    A decimal comma also makes a row one cell longer, but its first half does not count up.
    """
    if all(line.text.startswith('"') for line in lines):
        return True
    first_cells = [row[0] for row in rows]
    if not all(cell.isdecimal() for cell in first_cells):
        return False
    return all(int(later) == int(earlier) + 1 for earlier, later in pairwise(first_cells))


def _text_columns(rows: list[list[str]]) -> frozenset[int]:
    """Give the columns that have labels and no numbers. A label may be empty, or a word like NA."""
    return frozenset(
        column
        for column, cells in enumerate(zip(*rows, strict=True))
        if not any(_NUMBER.fullmatch(cell) for cell in cells)
        and any(cell and not looks_numeric(cell) for cell in cells)
    )


def _check_width(path: Path, lines: Sequence[Line], delimiter: str) -> None:
    """Refuse a line with too many cells, before the slow search for a header meets it."""
    for line in lines:
        if len(line.text) <= MAX_COLUMNS:
            continue
        # A name such as Z[1,2] is cut into several cells, so allow for more cells than columns.
        cells = line.text.split(None if delimiter == " " else delimiter, 8 * MAX_COLUMNS)
        if len(cells) > MAX_COLUMNS and "[" in line.text:
            cells = rejoin_indices(cells, delimiter)
        check_columns(path, line.number, len(cells))
