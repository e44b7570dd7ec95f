"""What lies round a matrix on its sheet, such as a starting vector or a projection."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from demography.io.formats.cells import is_number, is_year
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.matrices.panel import Panel, counts_up
from demography.io.table.roles import EFFORT, OFFSPRING, YEAR
from demography.names import key


class Area(NamedTuple):
    """A part of a sheet, by its positions in `sheet.rows` and in each row."""

    sheet: Sheet
    rows: list[int]
    columns: list[int]

    @property
    def cells(self) -> list[list[str]]:
        return [[self.sheet.cell(row, column) for column in self.columns] for row in self.rows]

    @property
    def address(self) -> str:
        """The range as a spreadsheet shows it, such as A3:F8."""
        shown = self.sheet.spreadsheet_rows or self.sheet.lines
        return f"{_letters(self.columns[0])}{shown[self.rows[0]]}:{_letters(self.columns[-1])}{shown[self.rows[-1]]}"

    def is_vector_or_projection(self) -> bool:
        """Whether this is one line of numbers, or lines that count the years. A line of births is neither."""
        cells = self.cells
        numbers = [(row, column) for row, own in enumerate(cells) for column, cell in enumerate(own) if is_number(cell)]
        if numbers and any(len(set(axis)) == 1 for axis in zip(*numbers, strict=True)):
            labels = [key(cell) for cell in (cells[0][0], cells[0][-1], cells[-1][0])]
            if any(words.BREEDING.search(label) or label in ("f", "fx", "m", "mx") for label in labels):
                return False
            # "seeds" at the head of the line counts births, but beside one of its numbers it is a stage.
            (top, left), (bottom, right) = numbers[0], numbers[-1]
            heads = [own[left] for own in cells] if left == right else []
            heads += cells[top] if top == bottom else []
            heads += [cells[0][0]] if top and left else []
            return not any(OFFSPRING.fits(head) or EFFORT.fits(head) for head in heads)
        return _counts_years(cells[0]) or _counts_years([own[0] for own in cells])


def runs(numbers: list[int]) -> list[list[int]]:
    """Divide rising numbers at each gap."""
    return [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]


def islands(sheet: Sheet) -> list[Area]:
    """The parts of a sheet that empty rows and columns set apart."""
    found = []
    for _, band in groupby(range(len(sheet.rows)), lambda row: sheet.lines[row] - row):
        rows = list(band)
        for columns in runs(sorted({column for row in rows for column, cell in enumerate(sheet.rows[row]) if cell})):
            filled = [row for row in rows if any(sheet.rows[row][columns[0] : columns[-1] + 1])]
            found.append(Area(sheet, filled, columns))
    return found


def without(sheet: Sheet, areas: list[Area]) -> Sheet:
    """A copy of the sheet in which these areas are blank."""
    rows = [list(row) for row in sheet.rows]
    for area in areas:
        span = slice(area.columns[0], area.columns[-1] + 1)
        for row in area.rows:
            rows[row][span] = [""] * len(rows[row][span])
    return replace(sheet, rows=rows)


def likely_matrix(sheet: Sheet) -> Area | None:
    """The first square whose rows and columns have the same labels, or else the first island that is a square."""
    panel = Panel(replace(sheet, rows=sheet.rows[:600]), list(range(max(map(len, sheet.rows)))))
    for top in range(min(len(panel.rows), 50)):
        if (header := panel.header(top)) and header.by_name and header.label is not None:
            stages = {words.stage_key(cell): column for column, cell in reversed(header.columns.items())}
            below = enumerate(panel.rows[top + 1 : top + 1 + len(stages)], top + 1)
            found = {
                row: stages[name]
                for row, cells in below
                if (name := words.stage_key(cells.get(header.label, ""))) in stages
            }
            if len(found) > 1:
                return Area(sheet, [panel.index[row] for row in (top, *found)], sorted([header.label, *found.values()]))
    for area in islands(sheet):
        counts = [count for own in area.cells if (count := sum(map(is_number, own)))]
        if len(counts) > 1 and set(counts) == {len(counts)}:
            return area
    return None


def _counts_years(cells: list[str]) -> bool:
    steps = [str(int(cell) - int(cells[1])) for cell in cells[1:]] if all(map(is_year, cells[1:])) else cells[1:]
    return (YEAR.fits(cells[0]) or key(cells[0]) in ("t", "step")) and len(steps) > 1 and counts_up(steps)


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
