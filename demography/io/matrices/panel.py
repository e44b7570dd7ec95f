"""Telling the rows of a sheet apart: titles, headers and rows of entries."""

import re
from dataclasses import dataclass
from itertools import pairwise

from demography.findings import Place
from demography.io.formats.cells import Formula, is_number, is_text, is_year
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.vocabulary import stage_key
from demography.io.matrices.block import MOST_STAGES
from demography.io.table.roles import PART, YEAR, heading_key
from demography.names import key

Row = dict[int, str]  # the cells that are not blank, by column
LETTERS = ("n", "v", "w")  # a sample size or an eigenvector; or stages, such as newborn and vegetative


def names_matrices(heading: str) -> bool:
    """Whether a heading over a grid is that of a column such as the year's, and not that of a stage."""
    # A stage may be called "colony" or "year (2)", so not every word for a site counts, and brackets hold no unit.
    name = heading_key(heading)
    return YEAR.fits(name) or PART.fits(name) or name in ("site", "population", "treatment")


def is_entry(cell: str) -> bool:
    """Whether a cell stands for a rate, as a number, a dash, NA or a formula does."""
    return not is_text(cell) or isinstance(cell, Formula)


def is_aside(label: str) -> bool:
    """Whether a label is that of a line beside the matrix, such as "Total", "dead" or "λ"."""
    name = key(label).rstrip(":= ")
    return name in words.DEAD or bool(words.TOTAL.fullmatch(name) or words.ASIDE.fullmatch(name))


def are_remarks(rows: list[Row], column: int) -> bool:
    """Whether a column holds text and nothing else in these rows."""
    cells = [row[column] for row in rows if column in row]
    return bool(cells) and not any(map(is_entry, cells))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


@dataclass
class Header:
    """The row of labels over a matrix."""

    columns: Row  # the stages
    label: int | None  # the column of row labels
    by_name: bool  # whether row labels repeat the column labels, or rows go by position

    @property
    def label_column(self) -> int:
        return -1 if self.label is None else self.label

    @property
    def margin(self) -> int:
        """The last column to the left of the entries."""
        return self.label if self.label is not None and self.label < min(self.columns) else -1


class Panel:
    """Some columns of a sheet, without the rows that are empty in them."""

    def __init__(self, sheet: Sheet, columns: list[int]) -> None:
        self.sheet, wanted = sheet, set(columns)
        rows = ({at: cell for at, cell in enumerate(row) if cell and at in wanted} for row in sheet.rows)
        filled = {index: row for index, row in enumerate(rows) if row}
        self.index, self.rows = list(filled), list(filled.values())

    def where(self, row: int, column: int | None = None) -> Place:
        return self.sheet.where(self.index[row], min(self.rows[row]) if column is None else column)

    def is_title(self, row: int) -> bool:
        """Whether a row has only words, or words and a year."""
        entries = [cell for cell in self.rows[row].values() if is_entry(cell)]
        return not entries or (len(entries) <= 2 and all(map(is_year, entries)) and not self._tops_a_square(row))

    def _has_rates(self, row: int) -> bool:
        return any(is_entry(cell) and not is_year(cell) for cell in self.rows[row].values())

    def _adjoining(self, row: int, step: int) -> list[int]:
        """The rows of rates that follow (or precede) a row, up to the first empty line."""
        line, rows = self.sheet.lines[self.index[row]], []
        for at in range(row + step, len(self.rows) if step > 0 else -1, step)[:MOST_STAGES]:
            if self.sheet.lines[self.index[at]] - line != at - row or not self._has_rates(at):
                break
            rows.append(at)
        return rows

    def _entry_columns(self, rows: list[int]) -> list[int]:
        return sorted({at for row in rows for at, cell in self.rows[row].items() if is_entry(cell)})

    def _tops_a_square(self, row: int) -> bool:
        """Whether numbers such as 2000 are a first row of fecundities, without which the matrix is a row short."""
        rows = [row, *self._adjoining(row, 1)]
        columns = self._entry_columns(rows)
        return self._entry_columns([row])[0] > columns[0] and columns[-1] - columns[0] + 1 == len(rows)

    def is_aside(self, row: int, label: str | None = None, *, stages_known: bool = False) -> bool:
        """Whether a row is a line beside the matrix, such as "Total" or "n"."""
        column, first = next(iter(self.rows[row].items()))
        label = label or first
        if stages_known or not is_aside(label):
            return is_aside(label)
        rows = [*self._adjoining(row, -1), row, *self._adjoining(row, 1)]
        # A word that starts every row of a square is its name, as a site may be called "N" or "Source".
        namesakes = [each for each in rows if self.rows[each].get(column) == label]
        if len(namesakes) >= len(self._entry_columns(namesakes)) - 1 and len(namesakes) > 1:
            return False
        # A letter is a stage if its row completes a square.
        return key(label) not in LETTERS or len(rows) != len(self._entry_columns(rows))

    def run_from(self, start: int, most: int | None = None) -> range:
        """The rows of numbers from `start` on."""
        end, last = start, len(self.rows) if most is None else min(start + most, len(self.rows))
        while end < last and not self.is_title(end) and not self.is_aside(end):
            if end > start and self._named_header(end):
                break
            end += 1
        return range(start, end)

    def _named_header(self, row: int) -> Header | None:
        """The header in this row, if its cells come again as the labels of the rows below."""
        cells = self.rows[row]
        first = next((at for at in range(row + 1, min(row + 4, len(self.rows))) if len(self.rows[at]) > 1), None)
        for below in dict.fromkeys([row + 1, first] if first and len(cells) > 1 else []):
            for column, label in list(self.rows[below].items())[:4]:
                right = {at: cell for at, cell in cells.items() if at > column}
                corner = cells.get(column, "")
                if len(right) < 2 or (is_number(corner) and not is_year(corner)):
                    continue
                if stage_key(label) in map(stage_key, right.values()) and self._are_labels(
                    right, below, column, corner
                ):
                    return Header(right, column, True)
            column, label = list(self.rows[below].items())[-1]  # labels on the right
            left = {at: cell for at, cell in cells.items() if at < column}
            is_row = not is_text(next(iter(self.rows[below].values())))
            if is_row and is_text(label) and len(left) > 1 and stage_key(label) in map(stage_key, left.values()):
                return Header(left, column, True)
        return None

    def _are_labels(self, right: Row, below: int, column: int, corner: str) -> bool:
        """Whether the cells on the `right` are labels, and not entries that happen to equal the first ones below."""
        if is_text(self.rows[below][column]):
            return sum(map(is_number, right.values())) < len(right)
        # Numbers are labels only if all of them come again, and they rise as stages do.
        names = [stage_key(cell) for cell in right.values() if not is_aside(cell) and not names_matrices(cell)]
        labels = [stage_key(row.get(column, "")) for row in self.rows[below : below + len(names)]]
        if len(set(names)) < max(len(names), 2) or sorted(names) != sorted(labels):
            return False
        if any(map(is_text, right.values())) or is_text(corner) or (len(names) > 2 and all(map(str.isdigit, names))):
            return True
        plain = all(re.fullmatch(r"\d+\.?\d*", name) for name in names)
        return plain and names == labels and all(float(low) < float(high) for low, high in pairwise(names))

    def header(self, row: int) -> Header | None:
        """The header in this row, if it is one. Its labels come again below, or else are words or 1, 2, 3, ..."""
        if header := self._named_header(row):
            return header
        cells = self.rows[row]
        if len(cells) < 2 or row + 1 == len(self.rows) or self.is_title(row + 1) or self._named_header(row + 1):
            return None
        column, first = next(
            ((at, cell) for at, cell in self.rows[row + 1].items() if not names_matrices(cells.get(at, ""))), (0, "0")
        )
        corner = bool(words.CORNER.fullmatch(key(cells.get(column, ""))))
        numbered = first in ("0", "1") and corner and column <= min(cells)
        # Text such as #DIV/0!, at the top of a column of numbers that completes a square, is a bad entry.
        below = [self.rows[on].get(column, "") for on in self.run_from(row + 2, len(cells))]
        is_slip = not corner and len(below) + 1 == len(cells) and all(map(is_entry, below))
        label = column if (not is_entry(first) and not is_slip) or numbered else None
        stages = {at: cell for at, cell in cells.items() if label is None or at > label}
        body = self.run_from(row + 1, len(stages) + 1)
        fits = all(at in cells or at == label or is_text(cell) for on in body for at, cell in self.rows[on].items())
        if counts_up(list(stages.values())):
            fits = fits and len(body) == len(stages) and not numbered
        elif sum(map(is_text, stages.values())) <= len(stages) / 2:
            return None
        return Header(stages, label, False) if len(stages) > 1 and fits else None
