"""Laying out a table of text so that it fits a terminal."""

from collections.abc import Mapping, Sequence

LINE_WIDTH = 80


def display_width(text: str) -> int:
    """Count the terminal columns that a text takes. An East Asian character takes two."""
    # Imported here, so that a run that prints no table does not load Rich.
    from rich.cells import cell_len

    return cell_len(text)


def room_for_labels(
    columns: Mapping[str, Sequence[str]], marks: Sequence[str] = (), gap: int = 1
) -> int:
    """Give the width that is left for the row labels. It is negative if the columns overflow."""
    used = sum(gap + _column_width(name, cells) for name, cells in columns.items())
    if any(marks):
        used += 1 + max(map(len, marks))
    return LINE_WIDTH - used


def table_lines(
    labels: Sequence[str],
    columns: Mapping[str, Sequence[str]],
    corner: str = "",
    marks: Sequence[str] = (),
    dots_after: int | None = None,
) -> list[str]:
    """Lay out right-aligned columns within `LINE_WIDTH`, and leave nothing out.

    If labels such as ``a[x]`` are too long, ``a`` stands once above its rows. Any other label that
    is too long gets a line of its own. Columns that do not fit continue in another table below.

    Parameters
    ----------
    labels, columns
        The label of each row, and the cells of each column by its heading.
    corner
        The heading of the labels.
    marks
        A short text to put at the end of each row.
    dots_after
        A line of dots follows this many rows, in place of rows that are not shown.
    """
    groups: list[dict[str, Sequence[str]]] = [{}]
    for name, cells in columns.items():
        if groups[-1] and room_for_labels({**groups[-1], name: cells}, marks) < len(corner):
            groups.append({})
        groups[-1][name] = cells
    lines: list[str] = []
    for group in groups:
        if lines:
            lines.append("")
        lines += _lines_of_group(labels, group, corner, marks, dots_after)
    return lines


def _column_width(name: str, cells: Sequence[str]) -> int:
    return max(map(len, [name, *cells]))


def _lines_of_group(
    labels: Sequence[str],
    columns: Mapping[str, Sequence[str]],
    corner: str,
    marks: Sequence[str],
    dots_after: int | None,
) -> list[str]:
    """Lay out columns that fit side by side."""
    from rich.cells import chop_cells

    longest_label = max(map(display_width, [corner, *labels]))
    gap = 2 if room_for_labels(columns, marks, gap=2) >= longest_label else 1
    label_width = max(min(longest_label, room_for_labels(columns, marks, gap)), 0)
    widths = [gap + _column_width(name, cells) for name, cells in columns.items()]

    rows = [(corner, list(columns), "")]
    for index, label in enumerate(labels):
        row_cells = [cells[index] for cells in columns.values()]
        rows.append((label, row_cells, marks[index] if marks else ""))

    too_long = {label.partition("[")[0] for label in labels if display_width(label) > label_width}
    lines = []
    last_name = None
    for position, (label, row_cells, mark) in enumerate(rows):
        name, bracket, place = label.partition("[")
        if name and bracket and name in too_long:
            if name != last_name or position - 1 == dots_after:
                lines += chop_cells(name, LINE_WIDTH)
            label = f" [{place}"
        last_name = name
        if display_width(label) > label_width:
            lines += chop_cells(label, LINE_WIDTH)
            label = ""
        padding = " " * (label_width - display_width(label))
        figures = "".join(map(str.rjust, row_cells, widths))
        line = f"{label}{padding}{figures} {mark}".rstrip()
        # Only a single cell of long text can still be too wide.
        lines += chop_cells(line, LINE_WIDTH) if len(line) > LINE_WIDTH else [line]
        if position == dots_after:
            lines.append("...")
    return lines
