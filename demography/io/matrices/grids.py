"""Matrices written out as grids: with or without labels, alone, stacked or side by side.

Every number on the sheet ends up in a matrix, in a note or in an error.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from demography.findings import Notes, Place, Refusal
from demography.io.formats.cells import Date, is_number, is_text, number_or_nan
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.surroundings import islands, likely_matrix, runs, without
from demography.io.guess.table_rows import header_row
from demography.io.guess.vocabulary import stage_key
from demography.io.matrices.block import Block, check_count, grid_at
from demography.io.matrices.panel import (
    LETTERS,
    Header,
    Panel,
    Row,
    are_remarks,
    counts_up,
    is_aside,
    is_entry,
    names_matrices,
)
from demography.io.table.roles import GROUP
from demography.names import counted, key, listed

COLUMNS_FROM = "columns_from"  # in the corner of a grid, it declares the orientation as the parameter does


def read_grids(sheet: Sheet, group_column: Sequence[str] = ()) -> list[Block]:
    """The matrices on a sheet. A vector or a projection that stands apart from labelled ones is left out."""
    try:
        return _read(sheet, group_column)
    except Refusal as error:
        if error.name not in ("misshapen matrix", "not a matrix"):
            raise
        others = [area for area in islands(sheet) if area.is_vector_or_projection()]
        with suppress(Refusal):
            blocks = _read(without(sheet, others), group_column) if others else []
            if blocks and all(block.stages for block in blocks):
                places = listed([area.address for area in others], quoted=False)
                text = f"left out the numbers in {places}, which stand apart from the matrix."
                remedy = "To say so yourself, set cells to the matrix's range."
                sheet.note("numbers left out", f"{text} {remedy}", "cells", warn=True)
                return [replace(block, sheet=sheet) for block in blocks]
        if sheet.spreadsheet_rows and (area := likely_matrix(sheet)):
            remedy = (
                f"If {area.address} is the whole matrix, and the rest is something else, set cells to {area.address!r}."
            )
            raise error.reworded(f"{error.text} {remedy}", "cells") from None
        raise


def _read(sheet: Sheet, group_column: Sequence[str]) -> list[Block]:
    """Read the sheet as one panel; or, if that fails, as panels side by side with empty columns between them."""
    used = sorted({column for row in sheet.rows for column, cell in enumerate(row) if cell})
    panels = runs(used)
    trial = replace(sheet, notes=Notes())
    try:
        blocks = _GridReader(trial, used, group_column).read()
    except Refusal as error:
        trial = replace(sheet, notes=Notes())
        try:
            found = [_GridReader(trial, panel, group_column).read() for panel in panels] if len(panels) > 1 else [[]]
        except Refusal:
            found = [[]]
        # Text to the left of a matrix could be its labels, so it is not passed over.
        if not all(found[: max(sum(map(bool, found)), 1)]):
            raise error from None
        blocks = _side_by_side([block for panel in found for block in panel])
    sheet.notes.keep(trial.notes.findings)
    sheet.notes.checks += trial.notes.checks
    return [replace(block, sheet=sheet) for block in blocks]


def _side_by_side(blocks: list[Block]) -> list[Block]:
    """Put blocks in reading order. A year written over the left-hand matrix also names those beside it."""
    blocks = sorted(blocks, key=lambda block: block.places.min(axis=(0, 1)).tolist())
    for index, (left, block) in enumerate(pairwise(blocks), 1):
        if left.places[..., 0].min() == block.places[..., 0].min() and not any(map(words.without_part, block.titles)):
            blocks[index] = replace(block, titles=(*blocks[index - 1].titles, *block.titles))
    return blocks


def _twice(place: Place, stage: str) -> Refusal:
    return place.refusal("repeated stage", f"the stage {stage!r} comes twice. Give each a name of its own.")


class _GridReader(Panel):
    """A panel that is being read from top to bottom, with the blocks found so far and the titles of the next."""

    def __init__(self, sheet: Sheet, columns: list[int], group_column: Sequence[str]) -> None:
        super().__init__(sheet, columns)
        self.declared = set(map(key, group_column)) - {"none"}
        self.group: Row = {}  # a site that is written once holds for the matrices below
        self.blocks: list[Block] = []
        self.titles: list[str] = []
        self.skipped: list[int] = []

    def read(self) -> list[Block]:
        row = 0
        while row < len(self.rows):
            if header := self.header(row):
                row = self._labelled(row, header)
            elif self._passed_over(row):
                row += 1
            else:
                row = self._unlabelled(row)
        if self.skipped and self.blocks:
            rows = {self.index[row] for row in self.skipped}
            text = (
                f"{counted(len(rows), 'row')} held titles, remarks, totals or deaths ({self.sheet.rows_named(rows)})."
            )
            self.sheet.note("rows skipped", text)
        return self.blocks

    def _passed_over(self, row: int) -> bool:
        """Skip a row if it is a title, or one such as "Total" or "λ", and say whether it was skipped."""
        cells = list(self.rows[row].values())
        if self.is_title(row):
            self.titles.append(" ".join(cells).lstrip("# "))
        elif not self.is_aside(row):
            return False
        self.skipped.append(row)
        return True

    def _columns(self, top: int, header: Header) -> tuple[Row, list[int]]:
        """The stages in a header, and the columns that name its matrices, such as the year's."""
        below = self.rows[top + 1 : top + 4 + len(header.columns)]
        nearby = {stage_key(row.get(header.label_column, "")) for row in below}
        stages: Row = {}
        naming = [at for at, cell in self.rows[top].items() if at < header.margin]
        for at, cell in header.columns.items():
            is_stage = (
                stage_key(cell) in nearby and key(cell) not in words.DEAD and not words.TOTAL.fullmatch(key(cell))
            )
            if key(cell) in LETTERS and not header.by_name:
                is_stage = len(self.run_from(top + 1, len(header.columns) + 1)) == len(header.columns)
            if (names_matrices(cell) or key(cell) in self.declared) and not is_stage:
                naming.append(at)
            elif not is_stage and (is_aside(cell) or (header.by_name and are_remarks(below, at))):
                self.sheet.note("column left out", f"the column {cell!r} is not a stage, and was left out.")
            elif stage_key(cell) in map(stage_key, stages.values()):
                raise _twice(self.where(top, at), cell)
            else:
                stages[at] = cell
                check_count(self.sheet.title, len(stages))
        if not stages:
            text = "no column of this header is a stage. Give each stage a column."
            raise self.where(top).refusal("not a matrix", text)
        return stages, naming

    def _labelled(self, top: int, header: Header) -> int:
        """Read the matrices under one header, and return the row after them."""
        label = header.label_column
        stages, naming = self._columns(top, header)
        known, row, body = {stage_key(cell) for cell in stages.values()}, top + 1, list[int]()
        while row < len(self.rows):
            cells = self.rows[row]
            if header.by_name and stage_key(cells.get(label, "")) in known:
                body.append(row)
            elif self.header(row):
                break
            elif self.is_title(row) or self.is_aside(row, cells.get(label), stages_known=header.by_name):
                if self.is_title(row) and body and not len(body) % len(stages):
                    self._gather(top, header, stages, naming, body)
                    body = []
                if not self._passed_over(row):
                    self.skipped.append(row)
            elif header.by_name or (body and not len(body) % len(stages) and len(cells) == 2 < len(stages)):
                break
            else:
                body.append(row)
            row += 1
        if header.by_name and row < len(self.rows) and len(body) % len(stages) and not self.header(row):
            raise self.where(row, label).refusal(
                "misshapen matrix",
                f"the row {self.rows[row].get(label, '')!r} is not one of the stages over "
                f"the columns, {listed(list(stages.values()))}. Give rows and columns the same names.",
            )
        self._gather(top, header, stages, naming, body)
        self._doubt_margins(header, range(top + 1, row), stages)
        self.group = {}
        return row

    def _doubt_margins(self, header: Header, below: range, stages: Row) -> None:
        """Warn if a row and a column that share a name such as "Sum" or "Mort" hold neither totals nor deaths."""
        rows = {stage_key(self.rows[row].get(header.label_column, "")): self.rows[row] for row in below}
        for margin, name in header.columns.items():
            if margin in stages or not all(stage_key(label) in rows for label in (name, *stages.values())):
                continue
            labels, columns = [*stages.values(), name], [*stages, margin]
            cells = [[rows[stage_key(label)].get(at, "").replace(",", ".") for at in columns] for label in labels]
            values = np.nan_to_num(np.vectorize(number_or_nan)(cells))
            # Whichever way round the matrix is, nobody comes back from the dead, and totals are sums.
            lines = [(each[-1, :-1], each[:-1, :-1].sum(axis=0)) for each in (values, values.T)]
            if all(line.any() and not np.allclose(line, sums, 0.01, 0.011) for line, sums in lines):
                text = f"{name!r} was left out, but it holds neither totals nor deaths. "
                remedy = "If it is a stage, give it another name. If not, set cells to the matrix without it."
                self.sheet.fail("stage left out", text + remedy, "cells")

    def _gather(self, top: int, header: Header, stages: Row, naming: list[int], body: list[int]) -> None:
        """Split the rows under a header into matrices: by a column such as year, or else in runs."""
        size, label = len(stages), header.label_column
        for row in body:
            for at, cell in self.rows[row].items():
                if at > header.margin and at != label and at not in self.rows[top]:
                    if is_number(cell):
                        text = f"{cell} is under no stage. Name the column or clear it."
                        raise self.where(row, at).refusal("misshapen matrix", text)
                    self.sheet.note("column left out", f"the text in column {at + 1} was taken for remarks.")
        left = {at for row in body for at in self.rows[row] if at < header.margin and at not in naming}
        naming = sorted(naming + [at for at in left if len({self.rows[row].get(at) for row in body}) < len(body)])
        groups: dict[object, list[int]] = {}
        complete = naming and all(at in self.rows[row] for row in body for at in naming)
        for position, row in enumerate(body):
            group = tuple(self.rows[row][at] for at in naming) if complete else position // size
            groups.setdefault(group, []).append(row)
        if not header.by_name and not complete and len(groups) > 1:
            # Any table, such as one of age, lx and mx, could be cut into squares. Something must mark the cuts.
            for rows in list(groups.values())[1:]:
                gap = self.sheet.lines[self.index[rows[0]]] > self.sheet.lines[self.index[rows[0] - 1]] + 1
                relabelled = label >= 0 and self.rows[rows[0]].get(label) == self.rows[body[0]].get(label)
                if not (gap or relabelled or any(at in self.rows[rows[0]] for at in naming)):
                    raise self._not_square(body[0], len(body), size)
        shared, corner = self.titles, self.rows[top].get(label, "")
        headings = {at: key(self.rows[top].get(at, "")) for at in naming}
        grouping = [at for at, name in headings.items() if name in self.declared or GROUP.fits(name)]
        for rows in groups.values():
            written = {at: self.rows[row][at] for at in grouping for row in rows if at in self.rows[row]}
            self.group = {at: written.get(at, self.group.get(at, "")) for at in grouping}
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
            is_declared = corner == COLUMNS_FROM
            self.titles = [*shared, *([] if is_declared or words.CORNER.fullmatch(key(corner)) else [corner]), *own]
            self._add(rows, list(stages), shown, "columns" if is_declared else "rows" if opposite or deaths else "")

    def _aligned(self, top: int, header: Header, stages: Row, rows: list[int], labels: list[str]) -> list[str] | None:
        """Put `rows` in the order of the columns, and return the names of the stages."""
        names, keys = list(stages.values()), [stage_key(label) for label in labels]
        if header.by_name:
            for at, name in stages.items():
                if keys.count(stage_key(name)) != 1:
                    raise self.where(top, at).refusal(
                        "misshapen matrix",
                        f"the stage {name!r} has a column, but {keys.count(stage_key(name))} "
                        f"rows in the matrix at row {self.sheet.row_name(self.index[rows[0]])}. Give each stage one of "
                        "each.",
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
            raise self.where(rows[0], header.label).refusal(
                "stages differ",
                f"the rows are {listed(labels)}, but the columns {listed(names)}. "
                "Give rows and columns the same names.",
            )
        return names if columns_named else labels if rows_named else None

    def _not_square(self, row: int, rows: int, columns: int) -> Refusal:
        return self.where(row).refusal(
            "not a matrix",
            f"the numbers that start here fill {rows} × {columns} cells, which is not a square "
            "matrix of two or more stages. Give each stage a row and a column, with 0 where nothing happens, and "
            "set cells to its range if the sheet has other numbers. A long table needs the columns from, to and value; "
            "records need stage and fate; and a matrix in each row needs headings such as a11, a12.",
            "cells",
        )

    def _unlabelled(self, start: int) -> int:
        """Read rows of numbers that have no header, and return the row after them."""
        run = self.run_from(start)
        rows = [self.rows[row] for row in run]
        used = sorted({at for row in rows for at in row})
        named = all(not is_entry(row.get(used[0], "0")) for row in rows)
        if named and len(used) == 2 and not any(words.part_named(row[used[0]]) == "fecundity" for row in rows):
            place = self.sheet.rows_named(self.index[row] for row in run)
            text = f"left out the labelled numbers in {place}, outside any matrix."
            self.sheet.note("numbers left out", text, warn=bool(self.blocks))
            self.titles += [" ".join(row.values()) for row in rows[-1:]]
            return run.stop
        numbered = len(used) == len(run) + 1 > 2 and counts_up([row.get(used[0], "") for row in rows])
        label = used.pop(0) if named or numbered else None
        while len(used) > 1 and not any(is_entry(row[used[-1]]) for row in rows if used[-1] in row):
            self.sheet.note("column left out", f"the text in column {used.pop() + 1} was taken for remarks.")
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
            text = f"column {min(rows[0]) + 1} counts the rows, and was read as their labels."
            self.sheet.note("row numbers", text, warn=True)
        for first in range(0, len(run), size):
            names = [row[label] for row in rows[first : first + size]] if named and label is not None else None
            self._add(list(run[first : first + size]), columns, names, "")
        return run.stop

    def _add(self, rows: list[int], columns: list[int], labels: list[str] | None, origin: str) -> None:
        """Keep the entries in these rows and columns as a block, under the titles seen since the last one."""
        if len(rows) < 2:
            raise self._not_square(rows[0], 1, 1)
        check_count(self.sheet.title, len(rows), len(self.blocks) + 1)
        short = [row for row in rows if len(self.rows[row]) < len(columns)]
        if short and self.sheet.delimiter == " ":
            text = "the row is short, and spaces cannot mark a blank. Write its zeros."
            raise self.where(short[0]).refusal("short row", text)
        keys = [stage_key(label) for label in labels or ()]
        if twice := [at for at, name in enumerate(keys) if keys.count(name) > 1]:
            raise _twice(self.where(rows[twice[0]]), keys[twice[0]])
        if labels and any(isinstance(label, Date) for label in labels):
            text = "some stage names are dates, as Excel makes of 1-2. Type them again as text."
            self.sheet.note("dates as stages", text, warn=True)
        values, places = grid_at(self.sheet, [self.index[row] for row in rows], columns)
        titles = tuple(title for title in self.titles if title and not re.fullmatch(r"(from|to)\b.{0,16}", key(title)))
        stages = labels and tuple(map(words.stage_name, labels))
        group = " ".join(filter(None, self.group.values()))
        self.blocks.append(Block(self.sheet, titles, stages or None, values, places, origin, group=group))
        self.titles = []


def read_r_list(sheet: Sheet) -> list[Block]:
    """The matrices of the list, or none if the sheet has another layout."""
    top = header_row(sheet)
    filled = [column for column, cell in enumerate(sheet.rows[top]) if cell]
    rows = [
        row
        for row in range(top + 1, len(sheet.rows))
        if sum(map(bool, sheet.rows[row])) > 1 or any(map(is_number, sheet.rows[row]))
    ]
    size = len(rows)
    if size < 2 or len(filled) < size or len(filled) % size > 1:
        return []
    columns = filled[len(filled) % size :]  # without any heading over the row names
    labels = [sheet.cell(row, columns[0] - 1) if columns[0] else "" for row in rows]
    labels = labels if any(labels) and not counts_up(labels) else []
    spans = [columns[start : start + size] for start in range(0, len(columns), size)]
    titles, stages = _titles_and_stages([[sheet.cell(top, column) for column in span] for span in spans], labels)
    outside = {column for row in rows for column, cell in enumerate(sheet.rows[row]) if cell} - {
        *columns,
        columns[0] - 1,
    }
    if not titles or outside or columns[-1] - columns[0] >= len(columns):
        return []
    check_count(sheet.title, size, len(spans))
    skipped = set(range(len(sheet.rows))) - {top, *rows}
    remarks = f" Titles and remarks were skipped ({sheet.rows_named(skipped)})." if skipped else ""
    sheet.note("layout", f"read as a list of matrices side by side, as R writes one.{remarks}")
    named = None if all(words.GENERIC.fullmatch(stage.lower()) for stage in stages) else tuple(stages)
    return [
        Block(sheet, (title,), named, *grid_at(sheet, rows, span)) for title, span in zip(titles, spans, strict=True)
    ]


def _titles_and_stages(headings: list[list[str]], labels: list[str]) -> tuple[list[str], list[str]]:
    """The names of the matrices and of the stages. There are no titles unless all have the stages of the rows."""
    first = headings[0]
    numbered = [[f"{stage}.{number}" for stage in first] for number in range(1, len(headings))]
    if numbered and headings[1:] == numbered:  # the list had no names
        is_aligned = not labels or list(map(words.stage_key, labels)) == list(map(words.stage_key, first))
        return [""] * len(headings) if is_aligned else [], labels or first
    starts = [first[0][: gap.end()] for gap in re.finditer(r"[._ ]", first[0])]
    shared = max((start for start in starts if all(name.startswith(start) for name in first)), key=len, default="")
    stages = labels or [heading.removeprefix(shared) for heading in first]
    titles = []
    for own in headings:
        prefixes = {_before(heading, stage) for heading, stage in zip(own, stages, strict=True)}
        if len(prefixes) > 1 or "" in prefixes:
            return [], []
        titles.append(" ".join(re.sub(r"^X(?=\d)", "", prefixes.pop()).replace(".", " ").split()))
    is_list = len(headings) > 1 or any(map(is_text, labels))
    return titles if is_list and all(map(is_text, first)) else [], stages


def _before(heading: str, stage: str) -> str:
    """What comes before the stage in a heading, or "" if it ends otherwise. R puts a dot for a space or sign."""
    dotted, ending = (re.sub(r"[\W_]", ".", text).lower() for text in (heading, f".{stage}"))
    return heading[: -len(ending)] if dotted.endswith(ending) else ""
