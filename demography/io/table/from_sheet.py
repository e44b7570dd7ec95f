"""From a sheet to its `Table`, and from a file to the one sheet that holds its table."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from demography.findings import Refusal
from demography.io.formats.cells import is_number, is_text, is_year
from demography.io.formats.sheet import Sheet
from demography.io.guess.table_rows import header_row, note_skipped, record_rows
from demography.io.table.table import Table
from demography.names import counted, listed


def read_table(sheet: Sheet, declared: Mapping[str, str]) -> Table:
    """The table on a sheet that has a header, and one record to a row. `declared` has the user's headings by role."""
    top = header_row(sheet)
    header = sheet.rows[top]
    if sum(map(is_number, header)) > sum(map(is_text, header)) + sum(map(is_year, header)):
        raise sheet.where(top).refusal("no header", "the table has no header. Add a row that names the columns.")
    note_skipped(sheet, range(top), "above the header")
    return table_below(sheet, header, top + 1, declared)


def table_below(sheet: Sheet, header: Sequence[str], start: int, declared: Mapping[str, str]) -> Table:
    """The table with this `header`, whose records begin at the row `start`."""
    rows = record_rows(sheet, header, start)
    if not rows:
        text = "there are no rows below this header. Add one record to a row."
        raise sheet.where(max(start - 1, 0)).refusal("no records", text)
    if sheet.delimiter:
        _check_widths(sheet, header, rows)
    return Table.of_sheet(sheet, header, rows, declared)


def _check_widths(sheet: Sheet, header: Sequence[str], rows: list[int]) -> None:
    """In a text file, a row of another length than the header may have its cells under the wrong headings."""
    width, short = len(header), []
    for row in rows:
        cells = sheet.rows[row]
        if any(cells[width:]):
            remedy = f"Name every column, and put quotes around any cell that contains {sheet.delimiter!r}."
            text = f"the row has {len(cells)} cells but the header {width}. {remedy}"
            raise sheet.where(row, width).refusal("long row", text)
        if len(cells) < width and all(header[len(cells) :]):
            short.append(row)
    if short and sheet.delimiter == " ":
        text = "the row has fewer cells than the header. Write NA in the gaps."
        raise sheet.where(short[0]).refusal("short row", text)
    if short:
        rows_named = sheet.rows_named(short)
        text = f"the missing last cells of {counted(len(short), 'short row')} were read as blank ({rows_named})."
        sheet.note("short rows", text)


def only_table(sheets: list[Sheet], source: str, parameter: str, remedy: str = "") -> Sheet:
    """The one sheet of a `source` that holds a table. If several do, `parameter` or another `remedy` chooses."""
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        raise Refusal("empty file", f"{source} is empty. Give a table with a header, and one record to a row.")
    tables = [sheet for sheet in filled if sum(any(map(is_number, row)) for row in sheet.rows[:200]) > 1] or filled
    tables = [sheet for sheet in tables if has_series(sheet)] or tables
    if len(tables) > 1:
        names = listed(sheet.name or sheet.file for sheet in tables)
        remedy = remedy or f"Give one file, or set {parameter} to the one sheet to read."
        raise Refusal("several tables", f"{source} has several tables: {names}. {remedy}", parameters=[parameter])
    for sheet in filled:
        if sheet is not tables[0]:
            sheet.note("sheet left out", "left out, as it has no table of numbers.", parameter)
    return tables[0]


def has_series(sheet: Sheet) -> bool:
    """Whether a sheet has more than the one or two numbers that a description may have."""
    return sum(is_number(cell) for row in sheet.rows[:200] for cell in row) > 2


@contextmanager
def headings_shown(sheet: Sheet) -> Iterator[None]:
    """Add a table's headings to any refusal of it, since most remedies need one."""
    try:
        yield
    except Refusal as refusal:
        headings = [cell for cell in sheet.rows[header_row(sheet)] if cell] if sheet.rows else []
        if sum(map(is_text, headings)) < 2:
            raise
        raise refusal.reworded(f"{refusal.text}\nThe table's headings are {listed(headings, 60)}.") from None
