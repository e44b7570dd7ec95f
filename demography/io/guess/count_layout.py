"""Where the counts stand on a sheet: down a column or across a row, with or without a header."""

import re
from collections.abc import Mapping

from demography.estimation.counts.series import FEWEST_COUNTS
from demography.io.formats.cells import is_number, is_text, is_year
from demography.io.formats.sheet import Sheet
from demography.io.table.from_sheet import read_table, table_below
from demography.io.table.table import Table

_DATED = re.compile(r"\D{0,8}(1[89]|2[01])\d\d([-–/.].*)?")  # 1998, R's X1998, a winter or a date
ROUGH = re.compile(r"(?i)([<>≤≥~≈]=?|ca?\.?|about|approx\.?) ?\d.*|\d[\d,. ]*([+?*]|[-–] ?\d+)")


def table_of_counts(sheet: Sheet, declared: Mapping[str, str]) -> Table:
    """The table on a sheet whose years may run across a row, or whose one or two columns may have no header."""
    for index, row in enumerate(sheet.rows[:20]):
        dated = [column for column, cell in enumerate(row) if _DATED.fullmatch(cell)]
        if len(dated) >= FEWEST_COUNTS and len(dated) > len(row) / 2:
            if index and is_text(sheet.cell(index - 1, dated[-1])) and len(sheet.rows) - index >= FEWEST_COUNTS:
                break  # under headings, these are counts that happen to be near 2000
            return _turned(sheet, index, dated[0], declared)
    start = next((index for index, row in enumerate(sheet.rows) if is_number(row[0])), 0)
    first, above = sheet.rows[start], sheet.rows[start - 1] if start else []
    has_header = len(above) >= len(first) and not above[0].startswith("# ")
    has_one_column = sum(any(map(is_number, row[1:])) for row in sheet.rows) < 3  # a title may hold a number
    if has_one_column and len(first) == 1 and is_number(first[0]):
        header = [" ".join(above) if has_header else "count"]  # with no delimiter, it was split at its spaces
        if ROUGH.fullmatch(header[0]) or header[0][0].isdigit():
            text = (
                f"{header[0]!r} could be the header, or a count that is a limit or a guess. Write a plain number, or a "
                "header that starts with a word."
            )
            raise sheet.where(start - 1).refusal("header or count", text)
    elif len(first) == 2 and is_year(first[0]) and not has_header:
        header = ["year", "count"]
    else:
        return read_table(sheet, declared)
    text = f"the data were taken to start in row {sheet.row_name(start)}, and to hold {' and '.join(header)}."
    sheet.note("header supplied", text, "cells")
    return table_below(sheet, header, start, declared)


def _turned(sheet: Sheet, start: int, first: int, declared: Mapping[str, str]) -> Table:
    """The table whose years are in the row `start`, from the column `first` on. The cells before that name each row."""
    rows = range(start, len(sheet.rows))
    names = [" ".join(sheet.rows[row][:first]).strip() or f"row {sheet.row_name(row)}" for row in rows[1:]]
    columns = []
    for column in range(first, max(len(sheet.rows[row]) for row in rows)):
        heading, cells = sheet.cell(start, column), [sheet.cell(row, column) for row in rows if sheet.cell(row, column)]
        is_remark = cells and not heading and all(map(is_text, cells))
        if is_remark or heading.replace(" ", "").removesuffix(":").isalpha():
            sheet.note("column left out", f"the column {cells[0]!r} is not a year, and was left out.")
        elif cells:
            columns.append(column)
    text = f"the years run across row {sheet.row_name(start)}, so each row below it was read as a column."
    sheet.note("years across a row", text)
    return Table.of_sheet(sheet, [*[""] * start, "year", *names], columns, declared, turned=True)
