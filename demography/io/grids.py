"""Matrices written out as grids: with or without labels, alone, stacked or side by side.

Every number on the sheet ends up in a matrix, in a note or in an error.
"""

import re
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from demography.io import vocabulary as words
from demography.io.block import Block, check_count, entry
from demography.io.sheet import Date, Formula, Notes, Sheet, is_number, is_text, is_year, key, listed
from demography.io.vocabulary import stage_key

Row = dict[int, str]  # the cells that are not blank, by column
_NAMING = (*words.YEAR, *words.PART, "site", "population", "treatment")


def read_grids(sheet: Sheet) -> list[Block]:
    used = sorted({column for row in sheet.rows for column, cell in enumerate(row) if cell})
    panels = [[column for _, column in run] for _, run in groupby(enumerate(used), lambda pair: pair[1] - pair[0])]
    trial = replace(sheet, notes=Notes())
    try:
        blocks = _Panel(trial, used).read()
    except ValueError as error:
        trial = replace(sheet, notes=Notes())
        try:
            found = [_Panel(trial, panel).read() for panel in panels] if len(panels) > 1 else [[]]
        except ValueError:
            found = [[]]
        # Text to the left of a matrix could be its labels, so it is not passed over.
        if not all(found[: max(sum(map(bool, found)), 1)]):
            raise error from None
        blocks = _side_by_side([block for panel in found for block in panel])
    for note in trial.notes:
        sheet.notes.add(note, warn=note in trial.notes.warnings)
    return [replace(block, sheet=sheet) for block in blocks]


def _side_by_side(blocks: list[Block]) -> list[Block]:
    """In reading order. A year written over the left-hand matrix also names those beside it."""
    blocks = sorted(blocks, key=lambda block: block.places.min(axis=(0, 1)).tolist())
    for index, (left, block) in enumerate(pairwise(blocks), 1):
        if left.places[..., 0].min() == block.places[..., 0].min() and not any(map(words.without_part, block.titles)):
            blocks[index] = replace(block, titles=(*blocks[index - 1].titles, *block.titles))
    return blocks


def _is_entry(cell: str) -> bool:
    return not is_text(cell) or isinstance(cell, Formula)


def _is_aside(label: str) -> bool:
    name = key(label).rstrip(":= ")
    return name in words.DEAD or bool(words.TOTAL.fullmatch(name) or words.ASIDE.fullmatch(name))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


@dataclass
class _Header:
    columns: Row  # the stages
    label: int | None  # the column of row labels
    by_name: bool  # whether row labels repeat the column labels, or rows go by position


class _Panel:
    """Reads some columns of a sheet from top to bottom."""

    def __init__(self, sheet: Sheet, columns: list[int]) -> None:
        self.sheet, wanted = sheet, set(columns)
        rows = ({at: cell for at, cell in enumerate(row) if cell and at in wanted} for row in sheet.rows)
        filled = {index: row for index, row in enumerate(rows) if row}
        self.index, self.rows = list(filled), list(filled.values())
        self.blocks: list[Block] = []
        self.titles: list[str] = []
        self.skipped: list[int] = []

    def where(self, row: int, column: int | None = None) -> str:
        return self.sheet.where(self.index[row], min(self.rows[row]) if column is None else column)

    def read(self) -> list[Block]:
        row = 0
        while row < len(self.rows):
            if header := self._header(row):
                row = self._labelled(row, header)
            elif self._passed_over(row):
                row += 1
            else:
                row = self._unlabelled(row)
        if self.skipped and self.blocks:
            lines = [self.sheet.lines[self.index[row]] for row in sorted(set(self.skipped))]
            self.sheet.note(f"rows of titles, remarks, totals or deaths, {len(lines)} in all: row {listed(lines)}.")
        return self.blocks

    def _is_title(self, row: int) -> bool:
        entries = [cell for cell in self.rows[row].values() if _is_entry(cell)]
        return not entries or (len(entries) <= 2 and all(map(is_year, entries)))

    def _passed_over(self, row: int) -> bool:
        """Skip a title, or a row such as "Total" or "λ"."""
        cells = list(self.rows[row].values())
        if self._is_title(row):
            self.titles.append(" ".join(cells).lstrip("# "))
        elif not _is_aside(cells[0]):
            return False
        self.skipped.append(row)
        return True

    def _run(self, start: int, most: int | None = None) -> range:
        """The rows of numbers from `start` on."""
        end, last = start, len(self.rows) if most is None else min(start + most, len(self.rows))
        while end < last and not self._is_title(end) and not _is_aside(next(iter(self.rows[end].values()))):
            if end > start and self._named_header(end):
                break
            end += 1
        return range(start, end)

    def _named_header(self, row: int) -> _Header | None:
        """A row whose cells come again as the labels of the rows below."""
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
                    return _Header(right, column, True)
        return None

    def _are_labels(self, right: Row, below: int, column: int, corner: str) -> bool:
        if is_text(self.rows[below][column]):
            return sum(map(is_number, right.values())) < len(right)
        # Numbers are labels only if all of them come again, and they rise as stages do.
        names = [stage_key(cell) for cell in right.values() if not _is_aside(cell) and key(cell) not in _NAMING]
        labels = [stage_key(row.get(column, "")) for row in self.rows[below : below + len(names)]]
        if len(set(names)) < max(len(names), 2) or sorted(names) != sorted(labels):
            return False
        if any(map(is_text, right.values())) or is_text(corner) or (len(names) > 2 and all(map(str.isdigit, names))):
            return True
        plain = all(re.fullmatch(r"\d+\.?\d*", name) for name in names)
        return plain and names == labels and all(float(low) < float(high) for low, high in pairwise(names))

    def _header(self, row: int) -> _Header | None:
        if header := self._named_header(row):
            return header
        cells = self.rows[row]
        if len(cells) < 2 or row + 1 == len(self.rows) or self._is_title(row + 1) or self._named_header(row + 1):
            return None
        column, first = next(
            ((at, cell) for at, cell in self.rows[row + 1].items() if key(cells.get(at, "")) not in _NAMING), (0, "0")
        )
        corner = bool(words.CORNER.fullmatch(key(cells.get(column, ""))))
        numbered = first in ("0", "1") and corner and column <= min(cells)
        label = column if not _is_entry(first) or numbered else None
        stages = {at: cell for at, cell in cells.items() if label is None or at > label}
        body = self._run(row + 1, len(stages) + 1)
        fits = all(at in cells or at == label or is_text(cell) for on in body for at, cell in self.rows[on].items())
        if _counts_up(list(stages.values())):
            fits = fits and len(body) == len(stages) and not numbered
        elif sum(map(is_text, stages.values())) <= len(stages) / 2:
            return None
        return _Header(stages, label, False) if len(stages) > 1 and fits else None

    def _labelled(self, top: int, header: _Header) -> int:
        """Read the matrices under one header, and return the row after them."""
        label = -1 if header.label is None else header.label
        nearby = {stage_key(row.get(label, "")) for row in self.rows[top + 1 : top + 4 + len(header.columns)]}
        stages, naming = {}, [at for at, cell in self.rows[top].items() if at < label]
        for at, cell in header.columns.items():
            is_stage = (
                stage_key(cell) in nearby and key(cell) not in words.DEAD and not words.TOTAL.fullmatch(key(cell))
            )
            if key(cell) in _NAMING and not is_stage:
                naming.append(at)
            elif _is_aside(cell) and not is_stage:
                self.sheet.note(f"the column {cell!r} is not a stage, and was left out.")
            elif stage_key(cell) in map(stage_key, stages.values()):
                raise ValueError(f"{self.where(top, at)}: the stage {cell!r} comes twice. Give each a name of its own.")
            else:
                stages[at] = cell
                check_count(self.sheet.title, len(stages))
        if not stages:
            raise ValueError(f"{self.where(top)}: no column of this header is a stage. Give each stage a column.")
        known, row, body = {stage_key(cell) for cell in stages.values()}, top + 1, list[int]()
        while row < len(self.rows):
            cells = self.rows[row]
            if header.by_name and stage_key(cells.get(label, "")) in known:
                body.append(row)
            elif self._header(row):
                break
            elif self._is_title(row) or _is_aside(cells.get(label) or next(iter(cells.values()))):
                if self._is_title(row) and body and not len(body) % len(stages):
                    self._gather(top, header, stages, naming, body)
                    body = []
                if not self._passed_over(row):
                    self.skipped.append(row)
            elif header.by_name or (body and not len(body) % len(stages) and len(cells) == 2 < len(stages)):
                break
            else:
                body.append(row)
            row += 1
        if header.by_name and row < len(self.rows) and len(body) % len(stages) and not self._header(row):
            raise ValueError(
                f"{self.where(row, label)}: the row {self.rows[row].get(label, '')!r} is not one of the stages over the "
                f"columns, {listed(list(stages.values()))}. Give rows and columns the same names."
            )
        self._gather(top, header, stages, naming, body)
        return row

    def _gather(self, top: int, header: _Header, stages: Row, naming: list[int], body: list[int]) -> None:
        """Split the rows under a header into matrices: by a column such as year, or else in runs."""
        size, label = len(stages), -1 if header.label is None else header.label
        for row in body:
            for at, cell in self.rows[row].items():
                if at > label and at not in self.rows[top]:
                    if is_number(cell):
                        raise ValueError(
                            f"{self.where(row, at)}: {cell} is under no stage. Name the column or clear it."
                        )
                    self.sheet.note(f"the text in column {at + 1} was taken for remarks.")
        left = {at for row in body for at in self.rows[row] if at < label and at not in naming}
        naming = sorted(naming + [at for at in left if len({self.rows[row].get(at) for row in body}) < len(body)])
        groups: dict[object, list[int]] = {}
        complete = naming and all(at in self.rows[row] for row in body for at in naming)
        for position, row in enumerate(body):
            groups.setdefault(tuple(self.rows[row][at] for at in naming) if complete else position // size, []).append(
                row
            )
        shared, corner = self.titles, self.rows[top].get(label, "")
        for rows in groups.values():
            names = dict.fromkeys(self.rows[row][at] for at in naming for row in rows if at in self.rows[row])
            labels = [self.rows[row].get(label, "") for row in rows]
            shown = self._aligned(top, header, stages, rows, labels)
            text = key(" | ".join([*shared[-1:], *names, corner, labels[0], next(iter(stages.values()))]))
            opposite = re.search(r"\bfrom\W+(stage\W+)?to\b|\| from .*\| to |^to( stage)? \|.*\bfrom\b", text)
            deaths = any(key(cell) in words.DEAD for cell in header.columns.values()) and not any(
                key(self.rows[row].get(label, "")) in words.DEAD
                for row in range(top, min(top + size + 3, len(self.rows)))
            )
            own = [" ".join(name for name in names if not words.CORNER.fullmatch(key(name)))]
            self.titles = [*shared, *([] if words.CORNER.fullmatch(key(corner)) else [corner]), *own]
            self._add(rows, list(stages), shown, "rows" if opposite or deaths else "")

    def _aligned(self, top: int, header: _Header, stages: Row, rows: list[int], labels: list[str]) -> list[str] | None:
        """Put `rows` in the order of the columns, and return the names of the stages."""
        names, keys = list(stages.values()), [stage_key(label) for label in labels]
        if header.by_name:
            for at, name in stages.items():
                if keys.count(stage_key(name)) != 1:
                    raise ValueError(
                        f"{self.where(top, at)}: the stage {name!r} has a column, but {keys.count(stage_key(name))} rows "
                        f"in the matrix at row {self.sheet.lines[self.index[rows[0]]]}. Give each stage one of each."
                    )
            order = [keys.index(stage_key(name)) for name in names]
            rows[:] = [rows[at] for at in order]
            # R alters column names and leaves row names alone.
            return [labels[at] if key(labels[at]) != key(name) else name for at, name in zip(order, names, strict=True)]
        if len(rows) != len(names):
            raise self._not_square(rows[0], len(rows), len(names))
        columns_named, rows_named = (
            not all(words.GENERIC.fullmatch(key(x) or "0") for x in xs) for xs in (names, labels)
        )
        if columns_named and rows_named:
            raise ValueError(
                f"{self.where(rows[0], header.label)}: the rows are {listed(labels)}, but the columns {listed(names)}. "
                "Give rows and columns the same names."
            )
        return names if columns_named else labels if rows_named else None

    def _not_square(self, row: int, rows: int, columns: int) -> ValueError:
        return ValueError(
            f"{self.where(row)}: the numbers that start here fill {rows} × {columns} cells, which is not a square matrix "
            "of two or more stages. Give each stage a row and a column, with 0 where nothing happens, and move other "
            "numbers off the sheet. A long table needs the columns from, to and value; records need stage and fate."
        )

    def _unlabelled(self, start: int) -> int:
        """Read rows of numbers that have no header, and return the row after them."""
        run = self._run(start)
        rows = [self.rows[row] for row in run]
        used = sorted({at for row in rows for at in row})
        named = all(not _is_entry(row.get(used[0], "0")) for row in rows)
        if named and len(used) == 2 and not any(words.part_named(row[used[0]]) == "fecundity" for row in rows):
            lines = [self.sheet.lines[self.index[row]] for row in run]
            self.sheet.note(
                f"left out the labelled numbers in row {listed(lines)}, outside any matrix.", warn=bool(self.blocks)
            )
            self.titles += [" ".join(row.values()) for row in rows[-1:]]
            return run.stop
        numbered = len(used) == len(run) + 1 > 2 and _counts_up([row.get(used[0], "") for row in rows])
        label = used.pop(0) if named or numbered else None
        while len(used) > 1 and not any(_is_entry(row[used[-1]]) for row in rows if used[-1] in row):
            self.sheet.note(f"the text in column {used.pop() + 1} was taken for remarks.")
        if not used:
            raise self._not_square(start, len(run), 0)
        check_count(self.sheet.title, len(used))
        lines = [self.sheet.lines[self.index[row]] for row in run]
        gaps = [at for at in range(1, len(run)) if lines[at] > lines[at - 1] + 1]
        span = list(range(used[0], used[-1] + 1))
        # A stage that nothing leaves has a blank column. With a blank row as well, these may be four matrices.
        columns = span if len(span) == len(run) and not gaps else used
        size, whole = len(columns), len(columns) == len(run)
        if (
            size < 2
            or len(run) % size
            or (whole and gaps and span != used)
            or not set(range(size, len(run), size)) <= set(gaps)
        ):
            raise self._not_square(start, len(run), size)
        if numbered:
            self.sheet.note(f"column {used[0]} counts the rows, and was read as their labels.", warn=True)
        for first in range(0, len(run), size):
            names = [row[label] for row in rows[first : first + size]] if named and label is not None else None
            self._add(list(run[first : first + size]), columns, names, "")
        return run.stop

    def _add(self, rows: list[int], columns: list[int], labels: list[str] | None, origin: str) -> None:
        if len(rows) < 2:
            raise self._not_square(rows[0], 1, 1)
        check_count(self.sheet.title, len(rows), len(self.blocks) + 1)
        for row in rows if self.sheet.delimiter == " " else ():
            if len(self.rows[row]) < len(columns):
                raise ValueError(
                    f"{self.where(row)}: the row is short, and spaces cannot mark a blank. Write its zeros."
                )
        if labels and any(isinstance(label, Date) for label in labels):
            self.sheet.note("some stage names are dates, as Excel makes of 1-2. Type them again as text.", warn=True)
        values = np.array([[entry(self.sheet, self.index[row], column) for column in columns] for row in rows])
        places = np.stack(np.meshgrid([self.index[row] for row in rows], columns, indexing="ij"), axis=-1)
        titles = tuple(title for title in self.titles if title and not re.fullmatch(r"(from|to)\b.{0,16}", key(title)))
        stages = labels and tuple(map(words.stage_name, labels))
        self.blocks.append(Block(self.sheet, titles, stages or None, values, places, origin))
        self.titles = []
