"""A grid of text cells that knows where it came from, and how its numbers are written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from demography import checks
from demography.findings import Notes, Place
from demography.io.formats.cells import decimal_mark, number
from demography.names import key, listed

MOST_ROWS = 1_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 20_000_000
MOST_UNPACKED_BYTES = 300_000_000


def check_size(name: str, rows: int, columns: int, cells: int) -> None:
    """Refuse the file `name` if a count is past its limit. A caller gives 0 for a count that it does not know."""
    limits = [(rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns"), (cells, MOST_CELLS, "cells")]
    for count, most, noun in limits:
        if count > most:
            text = f"there are more than {most:,} {noun}, which is the limit. Keep only the data to analyse."
            raise Place(name).refusal("too large", text)


def check_unpacked(name: str, size: int) -> None:
    """Refuse the file `name` if the `size` in bytes that was unpacked from it is past the limit."""
    if size > MOST_UNPACKED_BYTES:
        text = f"this unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, which is the limit."
        raise Place(name).refusal("too large", f"{text} Keep only the data to analyse, and save it as CSV.")


def chosen_sheets(name: str, pages: Mapping[str, Any], wanted: Sequence[str]) -> list[Any]:
    """The `pages` whose titles are `wanted`, in that order."""
    by_title = {key(title): page for title, page in pages.items()}
    if unknown := [title for title in wanted if key(title) not in by_title]:
        text = f"this has no sheet {unknown[0]!r}. {checks.suggest(unknown[0], pages)}"
        raise Place(name).refusal("no such sheet", text, "sheets")
    return [by_title[title] for title in dict.fromkeys(map(key, wanted))]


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
    # A DataFrame or an R object has labels in place of numbers: for each of its `lines`, and for each column.
    row_labels: Mapping[int, int | str] = field(default_factory=dict)
    column_labels: Sequence[str] = ()
    # The `heading_key` of each column that the user computed, computed from, or said to ignore.
    computed: set[str] = field(default_factory=set)
    sources: set[str] = field(default_factory=set)
    ignored: set[str] = field(default_factory=set)
    # By row and column, the formula in named rates that a cell had before its value was written in.
    formulas: dict[tuple[int, int], str] = field(default_factory=dict)

    def add_row(self, line: int, cells: list[str]) -> None:
        """Add a row of a workbook, unless it is empty."""
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
            self.lines.append(line)
            self.spreadsheet_rows.append(line)

    def write_column(self, column: int | None, cells: Mapping[int, str]) -> None:
        """Write `cells`, by their positions in `rows`, into a column; or, with None, into a new one."""
        self._marks = self._marks  # only the file's own numbers show its decimal mark
        column = max(map(len, self.rows)) if column is None else column
        for row, cell in cells.items():
            self.rows[row] += [""] * (column + 1 - len(self.rows[row]))
            self.rows[row][column] = cell

    @property
    def place(self) -> Place:
        """The whole sheet as a place."""
        return Place(self.file, self.name)

    @property
    def title(self) -> str:
        return str(self.place)

    def cell(self, row: int, column: int) -> str:
        """The text at a position in `rows`, which is blank past the end of a row."""
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def row_name(self, row: int) -> int | str:
        """The number or the label by which the user knows a row."""
        return self.row_labels.get(self.lines[row], self.lines[row])

    def where(self, row: int, column: int | None = None, heading: str = "") -> Place:
        """The place of a row or a cell as the user's editor shows it, from positions in `rows`."""
        if column is None:
            return Place(self.file, self.name, self.row_name(row))
        if column < len(self.column_labels):
            return Place(self.file, self.name, self.row_name(row), heading=self.column_labels[column])
        return Place(self.file, self.name, self.row_name(row), column + 1, heading)

    def rows_named(self, rows: Iterable[int]) -> str:
        """The first few of some rows, for a message."""
        return "row " + listed([str(self.row_name(row)) for row in sorted(set(rows))], quoted=False)

    def note(self, name: str, text: str, *parameters: str, warn: bool = False) -> None:
        """Keep a finding about this sheet. With `warn`, it is one that could change a result."""
        self.notes.note(name, text, *parameters, place=self.place, warn=warn)

    def fail(self, name: str, text: str, *parameters: str, otherwise: Mapping[str, Any] | None = None) -> None:
        """Keep a failed check about this sheet. The `text` goes on from the sheet's title, as a note's does."""
        self.notes.fail(name, f"{self.title}: {text}", *parameters, place=self.place, otherwise=otherwise)

    def number(self, cell: str) -> float:
        """The value of one of this sheet's cells. The caller adds the cell's place to a refusal."""
        value = number(cell, self._is_decimal)
        if cell.endswith("%"):
            self.note("percentages", "numbers with a % sign were divided by 100.")
        return value

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        marks = set(map(decimal_mark, {cell for row in self.rows for cell in row if "," in cell or "." in cell}))
        # A workbook's true numbers say nothing about those typed as text.
        return marks - ({""} if self.delimiter else {"", "."})

    def _is_decimal(self, mark: str) -> bool | None:
        """Whether the mark in a number such as 1,234 or 1.234 is decimal; None if the file does not tell."""
        if mark == "." and not self.delimiter:
            return True
        if self.decimal:
            is_decimal = mark == self.decimal
        elif mark == ".":
            return None if self._marks == {","} else True
        elif self._marks == {"."} and self.delimiter != ";":
            is_decimal = False
        else:
            return True if self._marks == {","} else None
        if not is_decimal:
            self.note("thousands", f"{mark!r} before three digits was read as a thousands separator.", "decimal")
        return is_decimal
