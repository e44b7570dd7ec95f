"""The part of a sheet that the parameter `cells` names, such as A3:F8."""

import re
from dataclasses import replace
from typing import NamedTuple, Self

from demography.io.formats.cells import is_number
from demography.io.formats.sheet import MOST_ROWS, Sheet, Unreadable
from demography.names import counted

_RANGE = re.compile(r"([A-Za-z]{1,3})([1-9]\d{0,6})? *: *([A-Za-z]{1,3})([1-9]\d{0,6})?")


class CellRange(NamedTuple):
    """Rows count from 1, as a spreadsheet shows them. Columns count from 0."""

    text: str
    sheet: str
    rows: range
    columns: range

    @classmethod
    def parse(cls, text: str) -> Self:
        title, _, address = str(text).strip().removeprefix("=").rpartition("!")
        match = _RANGE.fullmatch(address.replace("$", ""))
        if not match or bool(match[2]) != bool(match[4]):
            raise Unreadable(
                f"cells is {text!r}, which is not a range. Set cells to the top left and bottom right cells, labels "
                "included, such as A3:F8."
            )
        top, bottom = sorted([int(match[2] or 1), int(match[4] or 2 * MOST_ROWS)])
        left, right = sorted([_column(match[1]), _column(match[3])])
        if title.startswith("'") and title.endswith("'"):
            title = title[1:-1].replace("''", "'")
        return cls(text, title, range(top, bottom + 1), range(left, right + 1))

    def crop(self, sheets: list[Sheet]) -> list[Sheet]:
        cropped = [self._cropped(sheet) for sheet in sheets]
        if not any(sheet.rows for sheet in cropped):
            raise Unreadable(
                f"{sheets[0].title} has nothing in the cells {self.text}. Set cells to the range that holds the data."
            )
        return cropped

    def _cropped(self, sheet: Sheet) -> Sheet:
        if not sheet.spreadsheet_rows and sheet.rows:
            raise Unreadable(
                f"cells is {self.text!r}, but {sheet.file} is not a spreadsheet or a table in text, so its cells have "
                "no addresses. Set cells to '', and set sheets to choose among several matrices."
            )
        kept = replace(sheet, rows=[], lines=[], spreadsheet_rows=[])
        for row, line, shown in zip(sheet.rows, sheet.lines, sheet.spreadsheet_rows, strict=True):
            inside = row[self.columns.start : self.columns.stop]
            if shown in self.rows and any(inside):
                # Blanks stand in for the columns to the left, so that messages give the file's own column.
                kept.rows.append([""] * self.columns.start + inside)
                kept.lines.append(line)
        left_out = sum(bool(cell) for row in sheet.rows for cell in row)
        left_out -= sum(bool(cell) for row in kept.rows for cell in row)
        if left_out:
            sheet.note(f"left out {counted(left_out, 'cell')} outside {self.text}, as cells says.", warn=not kept.rows)
        if self._cuts_a_square(sheet):
            sheet.note(
                f"the numbers go on past a corner of {self.text}. Check that it takes in every stage.", warn=True
            )
        return kept

    def _cuts_a_square(self, sheet: Sheet) -> bool:
        """A matrix without its first or last stage is still square, so nothing later would notice."""
        corners = {self.rows.start - 1: self.columns.start - 1, self.rows.stop: self.columns.stop}
        return any(
            corners.get(shown, -1) >= 0 and is_number(sheet.cell(row, corners[shown]))
            for row, shown in enumerate(sheet.spreadsheet_rows)
        )


def _column(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
