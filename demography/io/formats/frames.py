"""A DataFrame, or one of R's tables, as a `Sheet`, so that it is read and checked exactly as a file is."""

from collections.abc import Sequence
from typing import Any

from demography import matching
from demography.findings import Notes
from demography.io.formats.cells import cell_text
from demography.io.formats.sheet import Sheet, check_size
from demography.io.table.roles import FATE, FROM, STAGE, TO

NAME = "DataFrame"
_HEADER = -1  # the other lines are positions, counted from 0


class MatrixCell(str):
    """A whole matrix in one cell, as in a list column of R. Its text is the entries, row after row."""

    stages: tuple[str, ...] = ()


def _row_labels(index: Sequence[Any]) -> dict[int, int | str]:
    """What messages call each line: by its label, which is in quotes unless it is a whole number."""
    labels = {line: label if isinstance(label, int) else repr(label) for line, label in enumerate(index)}
    return {_HEADER: "of headings", **labels}


def read_frame(frame: Any, name: str, notes: Notes) -> Sheet:
    """A DataFrame as a sheet. A missing value becomes NA, and not a blank, which a matrix would take for 0."""
    filled = frame.notna().to_numpy(bool) & ~frame.isin([""]).to_numpy(bool)
    height, width = int(filled.any(axis=1).sum()), int(filled.any(axis=0).sum())
    check_size(NAME, height, width, height * width)
    headings, labels = _headings_and_labels(frame)
    sheet = Sheet(NAME, name, [], [], notes, row_labels=_row_labels(frame.index.tolist()), column_labels=headings)
    if labels or not matching.is_numbering(frame.columns):
        sheet.rows.append(headings)
        sheet.lines.append(_HEADER)
    columns = [_cells(column) for column in (*labels, *(column for _, column in frame.items()))]
    for line, row in enumerate(zip(*columns, strict=True)):
        if _has_data(row):
            sheet.rows.append(list(row))
            sheet.lines.append(line)
    return sheet


def labelled_sheet(
    file: str, name: str, notes: Notes, headings: list[str], labels: list[str], rows: list[list[str]], corner: str = ""
) -> Sheet:
    """A matrix or a data frame from R. Rows that have no `labels` are counted from 1, as R counts them."""
    if any(len(row) != len(headings) for row in rows):
        raise ValueError(f"{file} has rows that do not fit their headings. Save it again.")
    if labels:
        headings = [corner, *headings]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    index: list[Any] = labels or list(range(1, len(rows) + 1))
    lines = [line for line, row in enumerate(rows) if _has_data(row)]
    check_size(file, len(lines), sum(map(_has_data, zip(*rows, strict=True))) - bool(labels), 0)
    kept = [headings, *(rows[line] for line in lines)]
    return Sheet(file, name, kept, [_HEADER, *lines], notes, row_labels=_row_labels(index), column_labels=headings)


def corner_of(rows: str, columns: str) -> str:
    """The cell above a matrix's row labels, which says what the names of its two axes do."""
    rows_are_from = FROM.then(STAGE).fits(rows) and TO.then(FATE).fits(columns)
    return "from \\ to" if rows_are_from else "to \\ from"


def _has_data(row: Sequence[str]) -> bool:
    return any(cell not in ("", "NA") for cell in row)


def _headings_and_labels(frame: Any) -> tuple[list[str], list[Any]]:
    """The headings, and the levels of the index that go before the columns. Mere row numbers are left out."""
    rows, columns = frame.axes
    is_square = len(rows) == len(columns) and rows.nlevels == 1 and all(kind.kind in "fiu" for kind in frame.dtypes)
    if is_square:
        corner = [corner_of(str(rows.name), str(columns.name))]
        rows, columns = matching.axes_of(frame)
    elif rows.name is None and rows.nlevels == 1 and rows.dtype.kind in "iu":
        corner = []
    else:
        corner = [cell_text(name) for name in rows.names]
    headings = [" ".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name) for name in columns]
    return [*corner, *headings], [rows.get_level_values(level) for level in range(len(corner))]


def _cells(column: Any) -> list[str]:
    return ["NA" if missing else cell_text(value) for value, missing in zip(column, column.isna(), strict=True)]
