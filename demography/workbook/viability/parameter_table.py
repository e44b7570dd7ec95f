"""A table with a named row for each management option or site, and a column for each parameter that it sets."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from demography import checks
from demography.display.text import from_csv_text
from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_number
from demography.io.formats.sheet import Sheet
from demography.io.guess.table_rows import record_rows
from demography.io.guess.vocabulary import TOTAL
from demography.io.matrices.side_tables import side_sheet
from demography.io.table.roles import heading_key
from demography.names import key
from demography.workbook.runner.notebooks import locate
from demography.workbook.viability.settings import PARAMETERS

_NAMES = {"scenarios": ("name", "option", "scenario"), "sites": ("name", "site", "group", "population")}
_REMARKS = ("note", "remark", "comment", "description", "cost")


def read_parameter_table(
    parameter: str, path: str | Path, notes: Notes | None = None, named_by: Sequence[str] = ()
) -> list[tuple[str, dict[str, Any]]]:
    """Each row's name and the values that it sets, from the file of `scenarios` or of `sites`. A blank sets nothing.

    The names are under one of the headings `named_by`, or a usual one, or else in the first column. Rows that are left
    out are told in the `notes`.
    """
    path = Path(path)
    sheet = side_sheet(parameter, path, "", Notes() if notes is None else notes, "auto", "")
    named = [list(map(_as_parameter, row)) for row in sheet.rows[:50]]
    top = next((at for at, row in enumerate(named) if len(row) > 1 and PARAMETERS.keys() & set(row)), 0)
    headings = named[top] + [""] * (max(map(len, sheet.rows)) - len(named[top]))
    wanted = [*map(_as_parameter, named_by), *_NAMES[parameter], parameter]
    first = next((headings.index(name) for name in wanted if name in headings), 0)
    if headings[first] not in wanted and get_close_matches(headings[first], PARAMETERS.keys() - _NAMES, cutoff=0.85):
        text = "the rows have no names, as the first column is headed like a parameter. Add a column headed `name`."
        raise sheet.where(top, first, sheet.cell(top, first)).refusal("rows have no names", text, parameter)
    columns = [at for at, name in enumerate(headings) if at != first and name.removesuffix("s") not in _REMARKS]
    found = []
    for row in _named_rows(parameter, sheet, top, [first, *columns]):
        values = {}
        for column in columns:
            if not (cell := sheet.cell(row, column)):
                continue
            try:
                own = PARAMETERS[checks.choice("Its heading", headings[column], PARAMETERS)]
                if headings.count(own.name) > 1:
                    raise ValueError("two columns have this heading. Join them, with semicolons between the items.")
                is_decimal = sheet.delimiter == ";" and own.name != "initial"
                if own.is_by_name and re.fullmatch(r"[1-9]\d*,\d\d?", cell) and not is_decimal:
                    raise ValueError(f"{cell!r} could be one number or two. Write a point, or a semicolon between two.")
                text = f"{sheet.number(cell):.15g}" if is_number(cell) else cell.replace(";", ",")
                text = locate(own.name, cell, path.parent) if own.is_path else text
                values[own.name] = own.coerce([] if own.is_list and key(cell) == "none" else text)
            except ValueError as error:
                where = sheet.where(row, column, sheet.cell(top, column))
                name = f"a bad cell of {'options' if parameter == 'scenarios' else parameter}"
                raise Refusal(name, str(error), where, [parameter]) from None
        found.append((from_csv_text(sheet.cell(row, first)), values))
    return found


def _as_parameter(heading: str) -> str:
    return heading_key(heading).replace(" ", "_")


def _named_rows(parameter: str, sheet: Sheet, top: int, columns: list[int]) -> list[int]:
    """The rows below the header, less any totals or averages. The first of the `columns` holds their names."""
    cells = [[sheet.cell(row, column) for column in columns] for row in range(len(sheet.rows))]
    names = {row: cells[row][0] for row in range(top + 1, len(cells))}
    for row, name in names.items():
        if not name:
            text = "this row has no name. Give it one, or delete the row."
            raise sheet.where(row).refusal("rows have no names", text, parameter)
    # With the whole header, a last row of a few words, such as "Fence it, deaths * 0.7", would pass for a remark.
    bare = replace(sheet, rows=cells, notes=Notes())
    kept = record_rows(bare, ["name"], top + 1)
    doubted = [finding.place for finding in bare.notes.findings if finding.name == "summary or record"]
    for row, name in names.items():
        if row not in kept:
            text = f"{name!r} was left out, as a total, an average or a remark. To use it, give it another name."
            sheet.notes.note("row left out", text, parameter, place=sheet.where(row), warn=True)
        elif sheet.where(row) in doubted or TOTAL.fullmatch(key(name)):
            text = f"{name!r} was read like any other row. If it only sums up the others, delete it."
            sheet.notes.note("summary or record", text, parameter, place=sheet.where(row), warn=True)
    return kept
