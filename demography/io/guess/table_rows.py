"""Which row of a sheet is a table's header, and which rows are its records. The user can declare both with `cells`."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from demography.checks import Array
from demography.io.formats.cells import MISSING, Formula, is_blank, is_number, is_text, is_year, number_or_nan
from demography.io.formats.sheet import Sheet
from demography.names import counted, key

Statistic = Callable[[Array], Any]

MOST_SUMMARIES = 8

_TOTAL = re.compile(r"(grand |sub)?totals?|sum")
_AVERAGES: dict[str, Statistic] = {"mean": np.mean, "average": np.mean, "median": np.median}
# These are also names: South Dakota, and an animal called Max.
_STATISTICS: dict[str, Statistic] = {**_AVERAGES, "sd": partial(np.std, ddof=1), "count": len, "min": min, "max": max}


def header_row(sheet: Sheet) -> int:
    """The first row that names as many as any row does of the columns in use."""
    sample = sheet.rows[:200]
    filled = Counter(column for row in sample for column, cell in enumerate(row) if cell)
    wide = sum(sum(map(bool, row)) > 1 for row in sample)
    # Titles sit in the first column, and row names have no heading, so that column tells nothing.
    used = sorted(column for column, count in filled.items() if count > wide / 2)[1:]

    def named(row: int) -> int:
        return sum(is_text(cell) or is_year(cell) for cell in (sheet.cell(row, column) for column in used))

    return max(range(min(len(sample), 100)), key=named)


def record_rows(sheet: Sheet, header: Sequence[str], start: int) -> list[int]:
    """The rows from `start` on that are records, and not a repeated header, units, remarks or a summary at the foot."""
    first = next((column for column, name in enumerate(header) if name), 0)
    names = [key(name) for name in header if name]
    kept, repeats, remarks, summaries = (list[int]() for _ in range(4))
    for index in range(start, len(sheet.rows)):
        row = sheet.rows[index]
        lead = row[0] or _lead(sheet, index)[1]
        if lead.startswith("#") and lead.lower() not in MISSING and sum(map(bool, row)) == 1:
            remarks.append(index)
        elif key(sheet.cell(index, first)) == names[0] and [key(cell) for cell in row[first:] if cell] == names:
            repeats.append(index)
        elif index == start and _is_units(sheet, index):
            remarks.append(index)
        else:
            kept.append(index)
    while kept:
        if len(summaries) < MOST_SUMMARIES and _ends_in_summary(sheet, kept):
            summaries.append(kept.pop())
        elif _ends_in_remark(sheet, kept, len(names)):
            remarks.append(kept.pop())
        else:
            break
    note_skipped(sheet, repeats, "repeating the header")
    note_skipped(sheet, remarks, "of units or remarks")
    note_skipped(sheet, summaries, "of totals or averages")
    above = max(start - 1, 0)
    if kept and (empty := sheet.lines[kept[-1]] - sheet.lines[above] - (kept[-1] - above)):
        sheet.note("empty rows", f"skipped {counted(empty, 'empty row')}.")
    return kept


def note_skipped(sheet: Sheet, rows: Sequence[int], kind: str) -> None:
    """Note the rows of one kind that are no records, if there are any."""
    if rows:
        sheet.note(f"rows {kind}", f"skipped {counted(len(rows), 'row')} {kind} ({sheet.rows_named(rows)}).", "cells")


def _lead(sheet: Sheet, row: int) -> tuple[int, str]:
    """The position and the text of a row's first cell that is not empty."""
    return next((column, cell) for column, cell in enumerate(sheet.rows[row]) if cell)


def _is_units(sheet: Sheet, index: int) -> bool:
    """Whether a row has only text, either in brackets or over columns of numbers."""
    cells = {column: cell for column, cell in enumerate(sheet.rows[index]) if cell}
    below = range(index + 1, min(index + 50, len(sheet.rows)))
    return all(
        re.fullmatch(r"\(.*\)|\[.*\]|-", cell)
        or (is_text(cell) and not isinstance(cell, Formula) and any(is_number(sheet.cell(at, column)) for at in below))
        for column, cell in cells.items()
    ) and not any(cell[0].isdigit() and not cell.startswith("1/") for cell in cells.values())


def _ends_in_remark(sheet: Sheet, rows: list[int], width: int) -> bool:
    """Whether the last row is a sentence that no row above has. A lone word could be a record with blanks."""
    cells, (column, text) = list(filter(None, sheet.rows[rows[-1]])), _lead(sheet, rows[-1])
    is_sentence = is_text(text) and (" " in text or text.endswith(":"))
    is_sparse = len(cells) <= width / 2 and not any(map(is_number, cells))
    return is_sentence and is_sparse and all(sheet.cell(row, column) != text for row in rows[-500:-1])


def _summary_word(cell: str) -> str:
    word = key(cell).removesuffix(":")
    return word if word in _STATISTICS or _TOTAL.fullmatch(word) else ""


def _ends_in_summary(sheet: Sheet, rows: list[int]) -> bool:
    """Whether the last row sums up the others. A word such as SD is not enough, as it may be a record's own label."""
    *above, last = rows
    column, label = _lead(sheet, last)
    word = _summary_word(label)
    if not word or any(map(is_text, sheet.rows[last][column + 1 :])):
        return False
    records = [row for row in above if not _summary_word(sheet.cell(row, column))]
    is_among_numbers = bool(records) and not any(is_text(sheet.cell(row, column)) for row in records)
    if word not in _STATISTICS or is_among_numbers:
        return True
    is_repeated = any(key(sheet.cell(row, column)) == key(label) for row in above)
    if not is_repeated and _has_numbers_of_summary(sheet, last, records, _STATISTICS[word]):
        return True
    if not is_repeated or word in _AVERAGES:
        text = (
            f"the row {label!r} was read as a record. If it sums up the others, set keep_if or cells to leave it out."
        )
        sheet.notes.note("summary or record", text, "keep_if", "cells", place=sheet.where(last), warn=True)
    return False


def _has_numbers_of_summary(sheet: Sheet, row: int, records: list[int], statistic: Statistic) -> bool:
    """Whether a row lacks a cell that every record has, or each of its numbers is that statistic of its column."""
    agrees = len(records) > 1
    for column in range(max((len(sheet.rows[record]) for record in records), default=0)):
        cell, cells = sheet.cell(row, column), [sheet.cell(record, column) for record in records]
        if not cell and not any(map(is_blank, cells)):
            return True
        if agrees and is_number(cell):
            values = np.array([number_or_nan(each.replace(",", ".")) for each in cells if is_number(each)])
            rounding = 0.501 * 10.0 ** -len(re.sub(r"^[^.,]*[.,]?", "", cell))
            agrees = len(values) > 1 and abs(statistic(values) - number_or_nan(cell.replace(",", "."))) <= rounding
    return agrees
