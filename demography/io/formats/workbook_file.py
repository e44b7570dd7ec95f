"""The sheets of an xlsx, xls or ods workbook, read by python-calamine. `workbook_survey.py` adds what it misses."""

import io
from collections.abc import Sequence
from typing import Any

from demography.findings import Notes, Place, Refusal
from demography.io.formats.cells import cell_text, is_year
from demography.io.formats.sheet import Sheet, check_size, chosen_sheets
from demography.io.formats.workbook_survey import Corrections, survey_of

_THAI_DATES = range(71, 82)  # the only built-in formats of dates that calamine takes for numbers


def read_workbook(name: str, content: bytes, wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    """The sheets that are named in `wanted`, or else those that are not hidden."""
    from python_calamine import CalamineWorkbook

    try:
        survey = survey_of(name, content)
        if survey.formats.intersection(_THAI_DATES):
            text = "any date in a Thai format was read as a number, such as 45659. Give dates another format."
            notes.note("date for a number", text, place=Place(name), warn=True)
        book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
        for title in _titles(name, book, wanted, notes):
            corrections = survey.corrections(title)  # first, since it refuses a sheet that would fill the memory
            page = book.get_sheet_by_name(title, load_merged_cells=False)
            sheets.append(_filled(Sheet(name, title, [], [], notes), page, corrections))
        return sheets
    except (Refusal, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged workbook can raise anything, and a panic in Rust is no Exception
        raise Place(name).refusal(
            "damaged file",
            "this is damaged, has a password, or is not an xlsx, xls or ods workbook. Open it in a spreadsheet and "
            "save it as xlsx or CSV, without a password. If it is a zip archive, unpack it first.",
        ) from error


def _titles(name: str, book: Any, wanted: Sequence[str], notes: Notes) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    if not pages:
        raise ValueError("The document has no sheet of cells.")
    if wanted:
        return chosen_sheets(name, {page.name: page.name for page in pages}, wanted)
    hidden = [page.name for page in pages if page.visible != SheetVisibleEnum.Visible]
    shown = [page.name for page in pages if page.name not in hidden]
    for title in hidden:
        text = f"the hidden sheet {title!r} was left out. Set sheets to those to read, with it or without."
        if is_year(title):
            notes.fail("hidden sheet", f"In {name}, {text}", "sheets", otherwise={"sheets": [*shown, title]})
        else:
            notes.note("hidden sheet", text, "sheets", place=Place(name), warn=True)
    return shown


def _filled(sheet: Sheet, page: Any, corrections: Corrections) -> Sheet:
    """The empty `sheet` with the cells of calamine's `page`. An error such as #DIV/0! stays as its text."""
    from python_calamine import CellError

    # calamine starts at the first row, but at the first column that is used.
    margin = [""] * (page.start[1] if page.start else 0)
    rows = {
        line: margin + [cell.value or "#ERROR" if isinstance(cell, CellError) else cell_text(cell) for cell in row]
        for line, row in enumerate(page.iter_rows(preserve_errors=True), 1)
        if row.count("") < len(row)
    }
    for (line, column), text in corrections.items():
        row = rows.setdefault(line, [])
        row += [""] * (column - len(row))
        row[column - 1] = text
    for line in sorted(rows):
        sheet.add_row(line, rows[line])
    check_size(sheet.file, len(sheet.rows) - 1, max(map(len, sheet.rows), default=0), 0)
    return sheet
