"""Counts whose years run across a row, as a table with a record for each year.

Each row below the years is a series, which the other columns describe, as in the Living Planet data. Or else the rows
are the columns of a table on its side, such as a count and its standard error.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from demography.io.counts.several import refusal_of_series
from demography.io.formats.cells import is_number
from demography.io.formats.sheet import Sheet
from demography.io.table.conditions import rows_kept, subjects
from demography.io.table.from_sheet import table_below
from demography.io.table.roles import COUNT, STANDARD_ERROR, heading_key
from demography.io.table.table import Table


def table_across(
    sheet: Sheet,
    start: int,
    years: list[int],
    declared: Mapping[str, str],
    keep_if: Sequence[str],
    combine: str,
    compute: Sequence[str],
) -> tuple[Table, Sequence[str]]:
    """The table below the row `start`, whose columns `years` hold counts; and the conditions still to apply."""
    below = sheet.rows[start + 1 :]
    names = [
        " ".join(row[: years[0]]).strip() or f"row {sheet.row_name(at)}" for at, row in enumerate(below, start + 1)
    ]
    about = {text: heading_key(subjects(text)[0]) for text in keep_if}
    on_rows = [text for text in keep_if if about[text] not in ("year", "count")]
    headings = {heading_key(cell) for column, cell in enumerate(sheet.rows[start]) if column not in years} | {"row"}
    is_chosen = any(about[text] in headings for text in on_rows)
    are_named = declared["count"] or declared["error"] or COUNT.then(STANDARD_ERROR).likeliest(names)
    are_several = sum(any(map(is_number, row[years[0] :])) for row in below) > 1
    if is_chosen or (are_several and not are_named and (combine != "refuse" or not compute)):
        table = _stacked(sheet, start, years, declared, on_rows, combine)
        return table, [text for text in keep_if if text not in on_rows]
    for column, heading in enumerate(sheet.rows[start]):
        if heading and column > years[0] and column not in years:
            sheet.note("column left out", f"the column {heading!r} is not a year, and was left out.")
    text = f"the years run across row {sheet.row_name(start)}, so each row below it was read as a column."
    sheet.note("years across a row", text)
    return Table.of_sheet(sheet, [*[""] * start, "year", *names], years, declared, turned=True), keep_if


def _stacked(
    sheet: Sheet, start: int, years: list[int], declared: Mapping[str, str], keep_if: Sequence[str], combine: str
) -> Table:
    """A record for each year of each row that is kept. The rows are chosen first, as a database has thousands."""
    header = [sheet.cell(start, column) for column in range(max(len(sheet.rows[start]), years[-1] + 1))]
    for column in years:
        header[column] = header[column] or "no year"
    if years[0] and heading_key(header[0]) in ("", "year"):  # the corner cell may speak of the row of years
        header[0] = "series"
    wide = table_below(sheet, header, start + 1, {**declared, "count": declared["count"] or "count"})
    if not wide.has("row"):  # two series may be described alike
        wide = wide.select({heading: heading for heading in wide.headings}, {"row": ""})
        wide.cells["row"] = wide.row_names
        sheet.sources.add("row")  # the file has no such column to leave unused
    dated = [heading for heading in wide.headings if wide.position(heading) in years]
    described = {heading: heading for heading in wide.headings if heading not in dated}
    wide.used = rows_kept(wide, keep_if)
    has_counts = np.array([any(map(str.isdigit, "".join(cells))) for cells in wide.cells[dated].to_numpy()])
    if (wide.used & has_counts).any():
        wide.note("rows with no counts", ~has_counts, "", "had no counts")
        wide.used &= has_counts
    if combine == "refuse" and wide.used.sum() > 1:
        raise refusal_of_series(wide, described)
    kept = wide.take(wide.used)
    text = f"the years run across row {sheet.row_name(start)}, and the counts are in {wide.rows_named(wide.used)}."
    sheet.note("years across a row", text, "keep_if")
    return Table.stacked([kept.select(described | {"count": year}, {"year": year}) for year in dated])
