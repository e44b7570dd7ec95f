"""The shapes in which counts come, as one table with a header and a row for each year; and the years in it."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from demography.checks import Array
from demography.estimation.counts.series import FEWEST_COUNTS
from demography.io.columns import Columns
from demography.io.formats.cells import is_number, is_text, is_year
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.table.dates import census_times, date_in_years

_DATED = re.compile(r"\D{0,8}(1[89]|2[01])\d\d([-–/.].*)?")  # 1998, R's X1998, a winter or a date
ROUGH = re.compile(r"(?i)([<>≤≥~≈]=?|ca?\.?|about|approx\.?) ?\d.*|\d[\d,. ]*([+?*]|[-–] ?\d+)")
_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y")
_LONGEST_GAP = 100


class _Turned(Sheet):
    """A sheet whose rows were the file's columns. Messages give places as the file has them."""

    source: Sheet
    source_rows: range

    def where(self, row: int, column: int | None = None, heading: str = "") -> str:
        return self.source.where(self.source_rows[column or 0], self.lines[row] - 1)

    def row_name(self, row: int) -> str:
        return f"for {self.rows[row][0]}"


def as_table(sheet: Sheet) -> Sheet:
    """Turn years that run across a row, and give a header to one or two columns that have none."""
    for index, row in enumerate(sheet.rows[:20]):
        dated = [column for column, cell in enumerate(row) if _DATED.fullmatch(cell)]
        if len(dated) >= FEWEST_COUNTS and len(dated) > len(row) / 2:
            if index and is_text(sheet.cell(index - 1, dated[-1])) and len(sheet.rows) - index >= FEWEST_COUNTS:
                break  # under headings, these are counts that happen to be near 2000
            return _turned(sheet, index, dated[0])
    start = next((index for index, row in enumerate(sheet.rows) if is_number(row[0])), 0)
    first, above = sheet.rows[start], sheet.rows[start - 1] if start else []
    has_header = len(above) >= len(first) and not above[0].startswith("# ")
    has_one_column = sum(any(map(is_number, row[1:])) for row in sheet.rows) < 3  # a title may hold a number
    if has_one_column and len(first) == 1 and is_number(first[0]):
        header = [" ".join(above) if has_header else "count"]  # with no delimiter, it was split at its spaces
        if ROUGH.fullmatch(header[0]) or header[0][0].isdigit():
            raise Unreadable(
                f"{sheet.where(start - 1)}: {header[0]!r} could be the header, or a count that is a limit or a guess. "
                "Write a plain number, or a header that starts with a word."
            )
    elif len(first) == 2 and is_year(first[0]) and not has_header:
        header = ["year", "count"]
    else:
        return sheet
    sheet.note(f"the data were taken to start in row {sheet.row_name(start)}, and to hold {' and '.join(header)}.")
    rows, lines = [header, *sheet.rows[start:]], [sheet.lines[start] - 1, *sheet.lines[start:]]
    return replace(sheet, rows=rows, lines=lines)


def _turned(sheet: Sheet, start: int, first: int) -> Sheet:
    rows = range(start, len(sheet.rows))
    names = [" ".join(sheet.rows[row][:first]).strip() or f"row {sheet.row_name(row)}" for row in rows[1:]]
    columns = range(first, max(len(sheet.rows[row]) for row in rows))
    body = {column + 1: cells for column in columns if any(cells := [sheet.cell(row, column) for row in rows])}
    for column in [column for column, cells in body.items() if cells[0].replace(" ", "").isalpha()]:
        sheet.note(f"the column {body.pop(column)[0]!r} is not a year, and was left out.")
    turned = _Turned(sheet.file, sheet.name, [["year", *names], *body.values()], [first, *body], sheet.notes)
    turned.delimiter, turned.decimal, turned.source, turned.source_rows = sheet.delimiter, sheet.decimal, sheet, rows
    sheet.note(f"the years run across row {sheet.row_name(start)}, so each row below it was read as a column.")
    return turned


def census_years(columns: Columns) -> Array:
    """The year of each row in use. A winter goes by its first year, and a date by the nearest usual season."""
    heading = columns["year"]
    labels = columns.labels(heading)
    written = [label for label, used in zip(labels, columns.used, strict=True) if used and label]
    by_label = _by_date(written, columns) or dict(zip(written, census_times(written, 1)[0], strict=True))
    years = np.array([by_label.get(label, np.nan) for label in labels])
    unknown = np.isnan(years) | np.array([is_number(label) and label[0] in "-−" for label in labels])
    counted = np.array(columns.records.text(columns["count"])) != ""
    columns.refuse(unknown & counted, heading, "this gives no year. Write it as 1998, 1998/99 or 1998-12-31")
    if words := [label for label in by_label if not is_number(label)]:
        columns.sheet.note(f"each count goes by its year or season: {words[0]!r} is {by_label[words[0]]:g}.")
    known = np.unique(years[~unknown & columns.used])
    if (np.diff(known) > _LONGEST_GAP).any():
        stray = known[np.abs(known - np.median(known)).argmax()]
        columns.refuse(years == stray, heading, "this is over a century from the other years. Write each year in full")
    return years


def _by_date(labels: list[str], columns: Columns) -> dict[str, float]:
    """Nothing, unless all are dates. 30 December and 2 January are then one season."""
    from scipy.stats import circmean

    plain = [re.sub(r"[-/., ]+", "-", re.sub(r"[ T]\d\d?:.*", "", label)) for label in labels]
    readings = []
    for style in _DATE_FORMATS if labels else ():
        try:
            dates = np.array([date_in_years(datetime.strptime(text, style).isoformat()) for text in plain])
        except ValueError:
            continue
        from_season = dates - circmean(dates, high=1)
        years = np.rint(from_season)
        drift = np.abs(from_season - years).max()
        # Most dates keep their calendar year. The 0.003 is a day, which leap years can lose.
        readings.append((years + np.floor(np.median(np.floor(dates + 0.003) - years)), drift))
    if not readings:
        return {}
    years, drift = min(readings, key=lambda reading: reading[1])
    if any(np.ptp(other - years) for other, _ in readings):
        raise Unreadable(
            f"{columns.where(columns.used, columns['year'])}: the years between counts depend on whether the day or "
            "the month comes first. Write the dates as 1998-12-31, or give each count's year."
        )
    if drift > 1 / 6:
        message = f"a count is {12 * drift:.0f} months from the usual season, so seasonal change may pass for yearly."
        columns.sheet.note(message, warn=True)
    return dict(zip(labels, years.tolist(), strict=True))
