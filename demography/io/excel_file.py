"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from demography.io.sheet import Formula, Notes, Sheet, Unreadable, cell_text, check_size, chosen_sheets

MOST_UNPACKED_BYTES = 300_000_000


def read_excel(name: str, content: bytes, wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    """The visible sheets, or those named in `wanted`."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving; nothing is saved.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(name, content, wanted, notes)
    except Unreadable:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise Unreadable(
            f"{name} is damaged, or is not an xlsx workbook. Open it in a spreadsheet and save it as xlsx or CSV."
        ) from error


def _read(name: str, content: bytes, wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(item.file_size for item in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise Unreadable(
                f"{name} unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, which is the limit. Save the data as "
                "CSV."
            )
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    sheets, cells = [], 0
    with closing(load_workbook(io.BytesIO(content), read_only=True, keep_links=False)) as book:
        for page in _chosen(name, book.worksheets, wanted, notes):
            sheet = Sheet(name, page.title, [], [], notes)
            page.reset_dimensions()  # some programs store a wrong size
            for line, row in enumerate(page.iter_rows(), 1):
                texts = [_text(cell) for cell in row]
                while texts and not texts[-1]:
                    texts.pop()
                cells += len(row)
                check_size(name, line - 1 if texts else 0, len(texts), cells)
                if texts:
                    sheet.rows.append(texts)
                    sheet.lines.append(line)
            sheets.append(sheet)
    pending = [sheet for sheet in sheets if any(isinstance(cell, Formula) for row in sheet.rows for cell in row)]
    if pending:
        with closing(load_workbook(io.BytesIO(content), read_only=True, keep_links=False, data_only=True)) as book:
            for sheet in pending:
                _fill_results(sheet, book[sheet.name], stale)
    return sheets


def _chosen(name: str, pages: list[Any], wanted: Sequence[str], notes: Notes) -> list[Any]:
    if wanted:
        return chosen_sheets(name, {page.title: page for page in pages}, wanted)
    for page in pages:
        if page.sheet_state != "visible":
            notes.add(f"{name}: the hidden sheet {page.title!r} was left out. Unhide it to use it.", warn=True)
    return [page for page in pages if page.sheet_state == "visible"]


def _text(cell: Any) -> str:
    value = cell.value
    if value is not None and cell.data_type == "f":
        return Formula(value if isinstance(value, str) else getattr(value, "text", None) or "=")
    return cell_text(value)


def _fill_results(sheet: Sheet, page: Any, stale: bool) -> None:
    """Replace formulas by their stored results. One without a result stays, so that it is never read as a blank."""
    rows, results = dict(zip(sheet.lines, sheet.rows, strict=True)), []
    page.reset_dimensions()
    for line, stored in enumerate(page.iter_rows(max_row=sheet.lines[-1]), 1):
        for column, (text, cell) in enumerate(zip(rows.get(line, ()), stored, strict=False)):
            if isinstance(text, Formula) and (cell.value is not None or cell.data_type == "str"):
                results.append((line, column, _text(cell)))
    # Programs that cannot calculate store 0 for every formula, and ask the spreadsheet to recalculate.
    if not stale or any(text != "0" for _, _, text in results):
        for line, column, text in results:
            rows[line][column] = text
    sheet.lines = [line for line, row in rows.items() if any(row)]
    sheet.rows = [rows[line] for line in sheet.lines]
