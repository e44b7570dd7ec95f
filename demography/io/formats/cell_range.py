"""The part of a sheet that the parameter `cells` names, such as A3:F8."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Self

from demography.findings import Refusal
from demography.io.formats.cells import is_number
from demography.io.formats.sheet import MOST_ROWS, Sheet
from demography.names import counted

_RANGE = re.compile(r"([A-Za-z]{1,3})([1-9]\d{0,6})? *: *([A-Za-z]{1,3})([1-9]\d{0,6})?")


class CellRange(NamedTuple):
    """A rectangle of cells. Its rows count from 1, as a spreadsheet shows them, and its columns from 0."""

    text: str
    sheet: str
    rows: range
    columns: range

    @classmethod
    def parse(cls, text: str) -> Self:
        """The range from its address, which may name a sheet, as in 'My plot'!$A$3:$F$8."""
        title, _, address = str(text).strip().removeprefix("=").rpartition("!")
        match = _RANGE.fullmatch(address.replace("$", ""))
        if not match or bool(match[2]) != bool(match[4]):
            remedy = "Set cells to the top left and bottom right cells, labels included, such as A3:F8."
            raise Refusal("not a range", f"cells is {text!r}, which is not a range. {remedy}", parameters=["cells"])
        top, bottom = sorted([int(match[2] or 1), int(match[4] or 2 * MOST_ROWS)])
        left, right = sorted([column_number(match[1]), column_number(match[3])])
        if title.startswith("'") and title.endswith("'"):
            title = title[1:-1].replace("''", "'")
        return cls(text, title, range(top, bottom + 1), range(left - 1, right))

    def crop(self, sheets: list[Sheet]) -> list[Sheet]:
        """Each sheet with only the cells in this range."""
        cropped = [self._cropped(sheet) for sheet in sheets]
        if not any(sheet.rows for sheet in cropped):
            text = f"there is nothing in the cells {self.text}. Set cells to the range that holds the data."
            raise sheets[0].place.refusal("empty range", text, "cells")
        return cropped

    def _cropped(self, sheet: Sheet) -> Sheet:
        if not sheet.spreadsheet_rows and sheet.rows:
            text = (
                f"cells is {self.text!r}, but this is not a spreadsheet or a table in text, so its cells have no "
                "addresses. Set cells to '', and set sheets to choose among several matrices."
            )
            raise sheet.place.refusal("no addresses", text, "cells", "sheets")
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
            text = f"left out {counted(left_out, 'cell')} outside {self.text}, as cells says."
            sheet.note("cells left out", text, "cells", warn=not kept.rows)
        if self._cuts_a_square(sheet):
            text = f"the numbers go on past a corner of {self.text}. Check that it takes in every stage."
            sheet.note("range cuts a matrix", text, "cells", warn=True)
        return kept

    def _cuts_a_square(self, sheet: Sheet) -> bool:
        """Whether a number touches a corner. Without its first or last stage, a matrix would still be square."""
        corners = {self.rows.start - 1: self.columns.start - 1, self.rows.stop: self.columns.stop}
        return any(
            corners.get(shown, -1) >= 0 and is_number(sheet.cell(row, corners[shown]))
            for row, shown in enumerate(sheet.spreadsheet_rows)
        )


@lru_cache(maxsize=4096)
def column_number(letters: str) -> int:
    """The number of a spreadsheet's column, such as 1 for A and 27 for AA."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
