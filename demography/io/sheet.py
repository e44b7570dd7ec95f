"""A grid of text cells that knows where it came from, and how its numbers are written."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from demography import checks

MOST_ROWS = 1_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 20_000_000
MOST_UNPACKED_BYTES = 300_000_000

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"})
# Printed tables and SAS leave these where there is no entry.
DASHES = frozenset({"-", "--", "–", "—", "−", ".", "·"})

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")


class Unreadable(ValueError):
    """What a file or a table holds cannot be read as it stands. The message gives the place and the remedy."""


class Date(str):
    """A cell that a spreadsheet holds as a date or a time."""


class Formula(str):
    """A formula that was saved without its result."""


class Notes(list[str]):
    """What a reader skipped or assumed. Those that could change a result are also in `warnings`."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []

    def add(self, text: str, *, warn: bool = False) -> None:
        if text not in self[-50:]:
            self.append(text)
            if warn:
                self.warnings.append(text)


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """Text without the differences that people do not mean: case, stray spaces and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def cell_text(value: object) -> str:
    """A value from a workbook or a DataFrame, as a text file would hold it. A number keeps every digit."""
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Date(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value).replace("\u200b", "").strip()


def as_names(given: Any) -> tuple[str, ...]:
    """One name or several. Years may come as numbers."""
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(str(name) for name in names if name not in ("", None))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str], most: int = 8, *, quoted: bool = True) -> str:
    """The first few items, for a message."""
    shown = ", ".join(repr(item[:60]) if quoted else item for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _bare(cell: str) -> str:
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return " ".join(cell.removeprefix("'").removesuffix("%").replace("−", "-").split())


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    """Whether a cell is a number in some country."""
    text = _bare(cell)
    return bool(_PLAIN.fullmatch(text) or _COMMA.fullmatch(text) or _GROUPED.fullmatch(text))


def is_text(cell: str) -> bool:
    """Whether a cell is a word: neither a number nor a mark for a missing one."""
    return cell.lower() not in MISSING and cell not in DASHES and not is_number(cell)


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d", cell))


def check_size(name: str, rows: int, columns: int, cells: int) -> None:
    if rows <= MOST_ROWS and columns <= MOST_COLUMNS and cells <= MOST_CELLS:  # quickly, as each row is checked
        return
    limits = [(rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns"), (cells, MOST_CELLS, "cells")]
    for count, most, noun in limits:
        if count > most:
            raise Unreadable(
                f"{name} has more than {most:,} {noun}, which is the limit. Keep only the data to analyse."
            )


def check_unpacked(name: str, size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise Unreadable(
            f"{name} unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, which is the limit. Save the data as CSV."
        )


def chosen_sheets(name: str, pages: Mapping[str, Any], wanted: Sequence[str]) -> list[Any]:
    """The `pages` whose titles are `wanted`, in that order."""
    by_title = {key(title): page for title, page in pages.items()}
    if unknown := [title for title in wanted if key(title) not in by_title]:
        raise Unreadable(f"{name} has no sheet {unknown[0]!r}. {checks.suggest(unknown[0], pages)}")
    return [by_title[title] for title in dict.fromkeys(map(key, wanted))]


def visible_sheets(
    name: str, pages: Mapping[str, Any], hidden: list[str], wanted: Sequence[str], notes: Notes
) -> list[Any]:
    """The `pages` that are `wanted`, or else those that are not `hidden`."""
    if wanted:
        return chosen_sheets(name, pages, wanted)
    for title in hidden:
        notes.add(f"{name}: the hidden sheet {title!r} was left out. Unhide it to use it.", warn=True)
    return [page for title, page in pages.items() if title not in hidden]


@dataclass
class Sheet:
    """The rows that are not empty, with their numbers in the file. A text file is one sheet, with no name."""

    file: str
    name: str
    rows: list[list[str]]
    lines: list[int]
    notes: Notes = field(default_factory=Notes)
    delimiter: str = ""
    decimal: str | None = None
    # In a CSV file these can differ from `lines`, as a cell may span lines. Empty if no spreadsheet shows the source.
    spreadsheet_rows: list[int] = field(default_factory=list)

    def add_row(self, line: int, cells: list[str]) -> None:
        """Add a row of a workbook, unless it is empty."""
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
            self.lines.append(line)
            self.spreadsheet_rows.append(line)

    @property
    def title(self) -> str:
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file

    def cell(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def row_name(self, row: int) -> str:
        return str(self.lines[row])

    def column_name(self, column: int, heading: str = "") -> str:
        return f"{column + 1} ({heading!r})" if heading else str(column + 1)

    def where(self, row: int, column: int | None = None, heading: str = "") -> str:
        """A place as the user's editor shows it, from positions in `rows`."""
        place = f"{self.title}, row {self.row_name(row)}"
        return place if column is None else f"{place}, column {self.column_name(column, heading)}"

    def rows_named(self, rows: Iterable[int]) -> str:
        """The first few of some rows, for a message."""
        return "row " + listed([self.row_name(row) for row in sorted(set(rows))], quoted=False)

    def note(self, text: str, *, warn: bool = False) -> None:
        self.notes.add(f"{self.title}: {text}", warn=warn)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        marks = set()
        for cell in {_bare(cell) for row in self.rows for cell in row if "," in cell or "." in cell}:
            if _EITHER.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell) or _COMMA.fullmatch(cell):
                marks.add("," if "," in cell else ".")
            elif (match := _GROUPED.fullmatch(cell)) and match[3]:
                marks.add(match[3])
        # A workbook's true numbers say nothing about those typed as text.
        return marks if self.delimiter else marks - {"."}

    def _is_decimal(self, mark: str) -> bool | None:
        """Whether the mark in a number such as 1,234 or 1.234 is decimal; None if the file does not tell."""
        if mark == "." and not self.delimiter:
            return True
        if self.decimal:
            return mark == self.decimal
        if mark == ".":
            return None if self._marks == {","} else True
        if self._marks == {"."} and self.delimiter != ";":
            return False
        return True if self._marks == {","} else None

    def number(self, cell: str) -> float:
        """The value of a cell. The error is the end of a sentence that starts with the cell's place."""
        text = cell if _PLAIN.fullmatch(cell) else _bare(cell)
        if _EITHER.fullmatch(text):
            mark = text[-4]
            decimal = self._is_decimal(mark)
            if decimal is None:
                raise Unreadable(
                    f"{cell!r} could be {text.replace(mark, '.')} or {text.replace(mark, '')}. Save the file without "
                    "thousands separators, or set decimal to 'point' or 'comma'."
                )
            if not decimal:
                self.note(f"{mark!r} before three digits was read as a thousands separator.")
            text = text.replace(mark, "." if decimal else "")
        elif _PLAIN.fullmatch(text) or _COMMA.fullmatch(text):
            text = text.replace(",", ".")
        elif match := _GROUPED.fullmatch(text):
            text = f"{match[1].replace(match[2], '')}.{match[4] or 0}"
        elif isinstance(cell, Formula):
            # Unless told to recalculate, LibreOffice saves a placeholder 0 as the result.
            raise Unreadable(
                f"the formula {cell!r} has no stored result. Open the file in a spreadsheet, recalculate it "
                "(Ctrl+Shift+F9 in LibreOffice), and save it."
            )
        elif isinstance(cell, Date):
            raise Unreadable(f"this is the date {cell}, not a number. Format the cell as a number and type it again.")
        else:
            raise Unreadable(f"{cell[:60]!r} is not a number. Write a plain number, without units or remarks.")
        value = float(text)
        if abs(value) == float("inf"):
            raise Unreadable(f"{cell[:60]!r} is too large to be a measurement. Correct it.")
        if cell.endswith("%"):
            self.note("numbers with a % sign were divided by 100.")
            return float(f"{value / 100:.15g}")
        return value
