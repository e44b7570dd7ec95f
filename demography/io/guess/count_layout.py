"""Where the counts stand on a sheet: down a column or across a row, with or without a header."""

import re
from collections.abc import Mapping
from itertools import groupby
from string import ascii_uppercase

from demography.estimation.counts.series import FEWEST_COUNTS
from demography.io.formats.cells import is_number, is_text, is_year
from demography.io.formats.sheet import Sheet
from demography.io.guess.table_rows import header_row
from demography.io.table.from_sheet import read_table, table_below
from demography.io.table.roles import YEAR_OF_COUNT
from demography.io.table.table import Table

_DATED = re.compile(r"\D{0,8}(1[89]|2[01])\d\d([-–/.].*)?")  # 1998, R's X1998, a winter or a date
ROUGH = re.compile(r"(?i)([<>≤≥~≈]=?|ca?\.?|about|approx\.?) ?\d.*|\d[\d,. ]*([+?*]|[-–] ?\d+)")


def years_across(sheet: Sheet, declared: Mapping[str, str]) -> tuple[int, list[int]] | None:
    """The row that the years run across, and their columns; or None, if they do not."""
    for index, row in enumerate(sheet.rows[:20]):
        dated = [column for column, cell in enumerate(row) if _DATED.fullmatch(cell)]
        if len(dated) < FEWEST_COUNTS:
            continue
        has_no_other_years = index == header_row(sheet) and not (declared["year"] or YEAR_OF_COUNT.likeliest(row))
        if len(dated) > len(row) / 2 or has_no_other_years:
            if index and is_text(sheet.cell(index - 1, dated[-1])) and len(sheet.rows) - index >= FEWEST_COUNTS:
                break  # under headings, these are counts that happen to be near 2000
            later = range(dated[0], max(map(len, sheet.rows[index:])))
            return index, [column for column in later if _may_be_a_year(sheet, index, column)]
    return None


def _may_be_a_year(sheet: Sheet, start: int, column: int) -> bool:
    """Whether a column after the first year's is neither empty, nor headed by words, nor a column of remarks."""
    if heading := sheet.cell(start, column):
        return any(map(str.isdigit, heading))
    return not all(is_text(cell) for row in range(start, len(sheet.rows)) if (cell := sheet.cell(row, column)))


def table_down(sheet: Sheet, declared: Mapping[str, str]) -> Table:
    """The table on a sheet whose counts run down a column. If it has only one or two, it may have no header."""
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
        _refuse_side_table(sheet)
        return read_table(sheet, declared)
    text = f"the data were taken to start in row {sheet.row_name(start)}, and to hold {' and '.join(header)}."
    sheet.note("header supplied", text, "cells")
    return table_below(sheet, header, start, declared)


def _refuse_side_table(sheet: Sheet) -> None:
    """Refuse a sheet whose likeliest header is that of a table at the side, and so cuts through the counts."""
    top = header_row(sheet)
    header = sheet.rows[top]
    for is_filled, run in groupby(range(len(header)), lambda column: bool(header[column])):
        columns = list(run)
        has_numbers = is_filled and is_number(header[columns[-1]]) and len(columns) < sum(map(bool, header))
        if top and has_numbers and len(columns) > 1 and all(sheet.cell(top - 1, column) for column in columns):
            cells = f"{ascii_uppercase[columns[0]]}:{ascii_uppercase[columns[-1]]}" if columns[-1] < 26 else "AA:AC"
            text = f"the sheet has tables side by side. Set cells to the columns of the counts, such as {cells}."
            raise sheet.where(top).refusal("several tables", text, "cells")
