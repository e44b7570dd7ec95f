"""A table with a header and one record to a row."""

import copy
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from demography import checks
from demography.checks import Array
from demography.findings import Notes, Refusal
from demography.io.formats.cells import DASHES, MISSING, Formula, is_number, is_text, is_year
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.formats.sheet import Sheet, Unreadable
from demography.markup import Summarised
from demography.names import counted, key, listed

_FLAGS = dict.fromkeys(["yes", "y", "true", "t", "alive", "live", "survived", "wahr", "vrai", "verdadero"], 1.0)
_FLAGS |= dict.fromkeys(["no", "n", "false", "f", "dead", "died", "falsch", "faux", "falso"], 0.0)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median|sd|count|min|max):?")


def read_records(
    path: Source, *, sheet: str | None = None, decimal: str = "auto", encoding: str | None = None
) -> "Records":
    """The table in a CSV, text, spreadsheet or R file, or a DataFrame. A workbook with several tables needs `sheet`.

    `decimal` ("point" or "comma") and `encoding` are needed only where a message asks for them.
    """
    if isinstance(path, str | Path) and str(path) and Path(path).is_dir():
        raise Unreadable(f"{path} is a folder. Give the one file that holds the table.")
    sheets = read_sheets(path, Notes(), sheets=[str(sheet)] if sheet else [], decimal=decimal, encoding=encoding)
    filled = [page for page in sheets if page.rows]
    if not filled:
        raise Unreadable(f"{source_name(path)} is empty. Give a table with a header, and one record to a row.")
    tables = [page for page in filled if sum(any(map(is_number, row)) for row in page.rows[:200]) > 1] or filled
    if len(tables) > 1:
        names = listed([page.name for page in tables])
        raise Unreadable(f"{tables[0].file} has tables on the sheets {names}. Set sheet to the one to read.")
    for page in filled:
        if page is not tables[0]:
            page.note("left out, as it has no table of numbers.")
    return Records(tables[0])


def column_key(name: str) -> str:
    """Size next, size_next and R's size.next are one name; so are stage_t and Stage (t)."""
    return re.sub(r"[\s_.()]+", " ", key(name)).strip()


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


class Records(Summarised):
    """Columns by name, whatever their case and spacing. `notes` says what was skipped or assumed."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.notes = sheet, sheet.notes
        start = header_row(sheet)
        self._header = sheet.rows[start]
        if sum(map(is_number, self._header)) > sum(map(is_text, self._header)) + sum(map(is_year, self._header)):
            raise Unreadable(f"{sheet.where(start)}: the table has no header. Add a row that names the columns.")
        self.columns = [" ".join(name.split()) for name in self._header if name]
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self._header):
            if name:
                self._positions.setdefault(column_key(name), []).append(position)
        self._skip(list(range(start)), "above the header")
        self._rows = self._body(start)
        if not self._rows:
            raise Unreadable(f"{sheet.where(start)}: there are no rows below this header. Add one record to a row.")

    def _skip(self, rows: list[int], reason: str, *, warn: bool = False) -> None:
        if rows:
            self.sheet.note(f"skipped {counted(len(rows), 'row')} {reason} ({self.sheet.rows_named(rows)}).", warn=warn)

    def _body(self, start: int) -> list[int]:
        sheet, width = self.sheet, len(self._header)
        first = min(positions[0] for positions in self._positions.values()) if self._positions else 0
        names = [key(name) for name in self._header if name]
        kept, repeats, remarks, totals = (list[int]() for _ in range(4))
        for index in range(start + 1, len(sheet.rows)):
            row = sheet.rows[index]
            lead = row[0] or next(cell for cell in row if cell)
            if lead.startswith("#") and lead.lower() not in MISSING and sum(map(bool, row)) == 1:
                remarks.append(index)
            elif key(sheet.cell(index, first)) == names[0] and [key(cell) for cell in row[first:] if cell] == names:
                repeats.append(index)
            elif index == start + 1 and self._is_units(index):
                remarks.append(index)
            else:
                kept.append(index)
        while kept:
            cells = [cell for cell in sheet.rows[kept[-1]] if cell]
            # A lone word could be a record with blanks, but hardly a sentence.
            sentence = is_text(cells[0]) and (" " in cells[0] or cells[0].endswith(":"))
            if _SUMMARY.fullmatch(key(cells[0])) and len(totals) < 8 and not any(map(is_text, cells[1:])):
                totals.append(kept.pop())
            elif sentence and len(cells) <= len(names) / 2 and not any(map(is_number, cells)) and self._is_new(kept):
                remarks.append(kept.pop())
            else:
                break
        self._skip(repeats, "repeating the header")
        self._skip(remarks, "of units or remarks")
        self._skip(totals, "of totals or averages")
        if empty := sheet.lines[kept[-1]] - sheet.lines[start] - (kept[-1] - start) if kept else 0:
            sheet.note(f"skipped {counted(empty, 'empty row')}.")
        self._check_widths(kept, width)
        return kept

    def _is_units(self, index: int) -> bool:
        """Whether a row has only text, either in brackets or over columns of numbers."""
        cells = {column: cell for column, cell in enumerate(self.sheet.rows[index]) if cell}
        below = range(index + 1, min(index + 50, len(self.sheet.rows)))
        return all(
            re.fullmatch(r"\(.*\)|\[.*\]|-", cell)
            or (
                is_text(cell)
                and not isinstance(cell, Formula)
                and any(is_number(self.sheet.cell(row, column)) for row in below)
            )
            for column, cell in cells.items()
        ) and not any(cell[0].isdigit() and not cell.startswith("1/") for cell in cells.values())

    def _is_new(self, rows: list[int]) -> bool:
        """Whether the last row starts with text that no row above has in that column."""
        column, text = next((column, cell) for column, cell in enumerate(self.sheet.rows[rows[-1]]) if cell)
        return all(self.sheet.cell(row, column) != text for row in rows[-500:-1])

    def _check_widths(self, rows: list[int], width: int) -> None:
        sheet, short = self.sheet, []
        for row in rows:
            cells = sheet.rows[row]
            if len(cells) > width and any(cells[width:]) and sheet.delimiter:
                raise Unreadable(
                    f"{sheet.where(row, width)}: the row has {len(cells)} cells but the header {width}. Name every "
                    f"column, and put quotes around any cell that contains {sheet.delimiter!r}."
                )
            if len(cells) < width and all(self._header[len(cells) :]):
                short.append(row)
        if short and sheet.delimiter == " ":
            raise Unreadable(f"{sheet.where(short[0])}: the row has fewer cells than the header. Write NA in the gaps.")
        if short and sheet.delimiter:
            lines = sheet.rows_named(short)
            sheet.note(f"the missing last cells of {counted(len(short), 'short row')} were read as blank ({lines}).")

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, kept: Array) -> "Records":
        """The records that `kept` marks."""
        part = copy.copy(self)
        part._rows = np.array(self._rows, dtype=int)[kept].tolist()
        return part

    def has(self, name: str) -> bool:
        return column_key(name) in self._positions

    def position(self, name: str) -> int:
        """The position of a column in the sheet."""
        if not self.has(name):
            raise Unreadable(f"{self.sheet.title} has no column {name!r}. {checks.suggest(name, self.columns)}")
        positions = self._positions[column_key(name)]
        exact = [position for position in positions if self._header[position].split() == name.split()]
        if len(positions) > 1 and len(exact) != 1:
            raise Unreadable(
                f"{self.sheet.title} has the name {name!r} in columns {positions[0] + 1} and {positions[1] + 1}. "
                "Rename one."
            )
        return (exact or positions)[0]

    def heading(self, name: str) -> str:
        """A column's name as `columns` spells it."""
        return " ".join(self._header[self.position(name)].split())

    def row(self, index: int) -> int:
        """The position of record `index` in the sheet's rows."""
        return self._rows[index]

    def row_names(self) -> list[str]:
        """Each record's row, as the user's editor numbers it."""
        return [str(self.sheet.row_name(row)) for row in self._rows]

    def where(self, index: int, name: str) -> str:
        """The file, row and column of record `index`, to start a message with."""
        position = self.position(name)
        return self.sheet.where(self._rows[index], position, self._header[position])

    def cells(self, name: str) -> list[str]:
        """A column as it is written."""
        position = self.position(name)
        return [self.sheet.cell(row, position) for row in self._rows]

    def all_differ(self, names: Iterable[str]) -> bool:
        """Whether no two records are alike in these columns."""
        return len(set(zip(*map(self.cells, names), strict=True))) == len(self)

    def _converted(self, name: str, convert: Callable[[str], float]) -> Array:
        cells, values = self.cells(name), {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = math.nan if cell.lower() in MISSING or cell in DASHES else convert(cell)
            except Refusal as error:
                raise Unreadable(f"{self.where(cells.index(cell), name)}: {error}") from None
        return np.array([values[cell] for cell in cells], dtype=float)

    def numbers(self, name: str) -> Array:
        """A column of floats, with NaN for a blank or NA."""
        return self._converted(name, self.sheet.number)

    def flags(self, name: str) -> Array:
        """1.0, 0.0 or NaN, from 1/0, yes/no, TRUE/FALSE or alive/dead."""

        def flag(cell: str) -> float:
            value = (
                self.sheet.number(cell) if is_number(cell) or isinstance(cell, Formula) else _FLAGS.get(cell.lower())
            )
            if value is None or value not in (0, 1):
                raise Unreadable(f"{cell[:60]!r} is neither yes nor no. Write 1 or 0, or leave it blank if unknown.")
            return value

        return self._converted(name, flag)

    def text(self, name: str) -> list[str]:
        """A column of labels, with "" for a blank or NA. Those that differ in case or spacing get one spelling."""
        cells, spellings, labels = self.cells(name), dict[str, str](), {}
        for cell in dict.fromkeys(cells):
            label = re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(cell.split()))  # a year saved as 1996.0
            labels[cell] = "" if cell.lower() in MISSING or cell in DASHES else spellings.setdefault(key(label), label)
        return [labels[cell] for cell in cells]

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Records in {self.sheet.title}", {"rows": len(self), "columns": ", ".join(self.columns)}
