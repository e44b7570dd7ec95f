"""The sheets of an xls workbook, as Excel saved them until 2003.

xlrd reads them, because calamine gives an error such as #DIV/0! as a blank, which a matrix would take for 0.
"""

import io
import struct
from collections.abc import Sequence
from typing import Any

from demography.findings import Notes
from demography.io.formats.cells import cell_text
from demography.io.formats.sheet import Sheet, Unreadable, check_size, visible_sheets

_FORMULA_RECORD = 6


def read_xls(name: str, content: bytes, wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    import olefile
    import xlrd

    # xlrd can open the container too, but may never return from a damaged one.
    with olefile.OleFileIO(io.BytesIO(content), raise_defects=olefile.DEFECT_INCORRECT) as container:
        stream = container.openstream("Workbook" if container.exists("Workbook") else "Book").read()
    book = xlrd.open_workbook(file_contents=stream, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    if _is_uncalculated(stream):
        raise Unreadable(
            f"{name} has formulas, but no stored result other than 0 or a blank, so they may never have been "
            "calculated. Open the file in a spreadsheet, recalculate it, and save it as xlsx."
        )
    pages, hidden, cells = {}, [], 0
    for title in book.sheet_names():
        page = pages[title] = book.sheet_by_name(title)
        cells += sum(map(page.row_len, range(page.nrows)))
        check_size(name, 0, 0, cells)
        if page.visibility:
            hidden.append(title)
    sheets = []
    for page in visible_sheets(name, pages, hidden, wanted, notes):
        sheet = Sheet(name, page.name, [], [], notes)
        for line, row in enumerate(page.get_rows(), 1):
            sheet.add_row(line, [_text(cell, book.datemode) for cell in row])
        sheets.append(sheet)
    return sheets


def _text(cell: Any, datemode: int) -> str:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_DATE:
        # Excel shows #### for a number too large to be a date.
        return cell_text(xlrd.xldate_as_datetime(cell.value, datemode)) if 0 <= cell.value < 2.9e6 else "####"
    return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)


def _is_uncalculated(stream: bytes) -> bool:
    """Programs that cannot calculate store 0 or a blank for every formula. xlrd does not mark formulas."""
    position, found = 0, False
    while position + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, position)
        if kind == _FORMULA_RECORD:
            result = stream[position + 10 : position + 18]
            is_blank = result.startswith(b"\x03") and result.endswith(b"\xff\xff")
            if any(result) and not is_blank:
                return False
            found = True
        position += 4 + length
    return found
