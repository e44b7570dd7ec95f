"""A whole matrix in each row: with a column for each entry, or flattened into one cell as Rcompadre does."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from demography.io.formats.cells import is_text, is_year
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.entry_headings import FLAT, EntryHeading, entry_headings, flat_headings, has_entry_headings
from demography.io.guess.table_rows import header_row
from demography.io.matrices.block import Block, check_count, entry
from demography.io.matrices.long_table import doubt_blanks, stage_positions
from demography.io.matrices.row_names import TELL_APART, TELLING_APART, kept_table, name_rows
from demography.io.options import Options
from demography.io.table.reading import read_table
from demography.io.table.table import Table
from demography.names import counted, key, listed

_TOKEN = re.compile(r"[^\s;,\[\]]+(?:,\d+)?")


def read_matrix_rows(sheet: Sheet, options: Options) -> list[Block]:
    """The matrices on a sheet that has one in each row."""
    flat = flat_headings(sheet)
    if not flat and not has_entry_headings(sheet):
        text = (
            "the table has no headings that name entries. Head them a11, a12, ... (the row and the column), or as "
            "'young to adult'; or set layout to 'auto'."
        )
        raise sheet.place.refusal("not a matrix", text, "layout")
    table = kept_table(read_table(_as_table(sheet), options.columns), options)
    check_count(sheet.title, 1, len(table))
    if flat:
        values = [
            table.heading(name, "value_column") for name in ([options.value_column] if options.value_column else flat)
        ]
        classes = [table.heading(name) for name in ["MatrixClassAuthor"] if table.has(name)]
        blocks = _unflattened(table, values, classes, _names(table, options, [*values, *classes]))
    else:
        parts = _parts(table, options.value_column)
        values = [heading for entries in parts.values() for heading in entries]
        doubt_blanks(table, values)
        blocks = _by_entry(table, parts, _names(table, options, values))
    text = f"read a matrix from each of {counted(len(table), 'row')}, with rates in {listed(values, 4)}."
    sheet.note("read a matrix from each row", text, "layout")
    return list(blocks)


def _as_table(sheet: Sheet) -> Sheet:
    """R's row names get a heading. The first row loses its brackets, with which it would pass for one of units."""
    top = header_row(sheet)
    header, body = list(sheet.rows[top]), sheet.rows[top + 1 :]
    row_names = [row[0] for row in body if not header[0]]
    if any(map(is_text, row_names)) or (row_names and all(map(is_year, row_names[:2]))):
        header[0] = "row names" if is_text(row_names[0]) else "year"
    first = [[cell.strip("[]") if FLAT.fullmatch(cell) else cell for cell in row] for row in body[:1]]
    return replace(sheet, rows=[*sheet.rows[:top], header, *first, *body[1:]])


def _parts(table: Table, chosen: str) -> dict[str, dict[str, EntryHeading]]:
    """The columns of survival and of fecundity, as U21 (or P, G) and F12; or, under "", those of the whole matrix."""
    entries = entry_headings(table.headings)
    letters = {
        each.letter: "survival" if each.letter in ("g", "s") else words.part_named(each.letter)
        for each in entries.values()
    }
    if chosen or not {"survival", "fecundity"} <= set(letters.values()):
        whole = key(chosen) or ("a" if len(letters) > 1 else next(iter(letters)))
        if whole not in letters:
            text = (
                f"the table has entries headed {listed(letters)}. Head survival U11, U12, ... and fecundity F11, "
                "F12, ...; or, if one letter has the whole matrix, set value_column to it."
            )
            raise table.sheet.place.refusal("unknown letters", text, "value_column")
        if whole in ("u", "f"):
            text = f"{whole.upper()!r} marks {letters[whole]} alone, but is all that was read."
            table.sheet.note("one part alone", text, warn=True)
        used = {whole: ""}
    else:
        used = {
            letter: part for letter, part in letters.items() if part in ("survival", "fecundity", "clonal", "whole")
        }
    for heading in table.headings:
        if heading not in entries and (match := re.fullmatch(r"([a-z]+)\d{3,}", key(heading))) and match[1] in used:
            text = f"the heading {heading!r} does not show where the row's number ends."
            raise table.sheet.place.refusal("ambiguous entry", f"{text} Rename the entries as a1_1, a1_2, ...")
    parts: dict[str, dict[str, EntryHeading]] = {}
    for heading, each in entries.items():
        if each.letter in used:
            parts.setdefault(used[each.letter], {})[heading] = each
    return parts


def _names(table: Table, options: Options, values: list[str]) -> list[tuple[str, str]]:
    """Each row's group and title. Rows with no name are numbered."""
    groups, labels = name_rows(table, options, values)
    births = [name for name in table.unused(*values) if words.part_named(name) == "fecundity"]
    if births and not options.value_column:
        text = f"{listed(births)} was not added to the matrix. Its entries must include births."
        table.sheet.note("births not used", text, warn=True)
    names = [(group, " ".join(title)) for group, *title in zip(groups, *labels, strict=True)]
    totals, seen = Counter(names), Counter[tuple[str, str]]()
    for index, name in enumerate(names):
        seen[name] += 1
        if labels and seen[name] > 1:
            text = f"an earlier row is also {' '.join(name).strip()!r}. {TELL_APART}"
            raise table.where(index).refusal("repeated matrix", text, *TELLING_APART)
        if not labels and totals[name] > 1:
            names[index] = (name[0], str(seen[name]))
    return names


def _by_entry(table: Table, parts: dict[str, dict[str, EntryHeading]], names: list[tuple[str, str]]) -> Iterator[Block]:
    """The blocks of a table with a column for each entry. `names` has each row's group and title."""
    sheet = table.sheet
    entries = {heading: each for own in parts.values() for heading, each in own.items()}
    starts, ends, stages = stage_positions(
        sheet, [e.start for e in entries.values()], [e.end for e in entries.values()]
    )
    check_count(sheet.title, len(stages), len(table) * len(parts))
    if loose := [stage for position, stage in enumerate(stages) if position not in starts or position not in ends]:
        text = f"the stage {loose[0]!r} needs a column that leads to it, and one that leads from it."
        raise sheet.place.refusal("stage with no rates", f"{text} Check the headings, or add the column, with zeros.")
    positions: dict[str, dict[tuple[int, int], int]] = {part: {} for part in parts}
    for heading, cell in zip(entries, zip(ends, starts, strict=True), strict=True):
        own, position = next(positions[part] for part in parts if heading in parts[part]), table.position(heading)
        if min(cell) >= 0 and own.setdefault(cell, position) != position:
            text = f"{heading!r} is the same entry as column {own[cell] + 1}. Keep one."
            raise sheet.place.refusal("repeated entry", text)
    if any(len(own) < len(stages) ** 2 for own in positions.values()):
        # An unused column of numbers may be an entry whose heading is mistyped.
        is_doubtful = any(not any(map(is_text, table.written(name))) for name in table.unused(*entries))
        sheet.note("entries with no column", "entries that have no column are zeros.", warn=is_doubtful)
    origin = "" if any(each.letter for each in entries.values()) else "columns"
    for index, (group, title) in enumerate(names):
        row = table.rows[index]
        if not any(sheet.cell(row, position) for own in positions.values() for position in own.values()):
            text = "the row has no rates. Delete it, or set keep_if to leave it out."
            raise sheet.where(row).refusal("row with no rates", text, "keep_if")
        for part, own in positions.items():
            values = np.zeros((len(stages), len(stages)))
            places = np.full((*values.shape, 2), (row, min(own.values(), default=0)))
            for cell, position in own.items():
                values[cell], places[cell][1] = entry(sheet, row, position), position
            yield Block(sheet, (title,), tuple(stages), values, places, origin, part, group, from_table=True)


def _unflattened(
    table: Table, headings: list[str], classes: list[str], names: list[tuple[str, str]]
) -> Iterator[Block]:
    """The blocks of a table with whole matrices in cells. Rcompadre writes them by row, and stages as [seed||adult]."""
    sheet, cells = table.sheet, {heading: table.written(heading) for heading in headings}
    largest = max(len(_TOKEN.findall(cell)) for own in cells.values() for cell in own)
    check_count(sheet.title, math.isqrt(largest), len(table) * len(headings))
    parts = {heading: words.part_named(heading) if len(headings) > 1 else "" for heading in headings}
    origin = "columns" if all(re.fullmatch("mat[AUFC]", heading) for heading in headings) else ""
    labels = table.text(classes[0]) if classes else [""] * len(table)
    for index, (group, title) in enumerate(names):
        stages = tuple(label.strip() for label in re.split(r"\|+", labels[index].removeprefix("[").removesuffix("]")))
        for heading in headings:
            tokens, place = _TOKEN.findall(cells[heading][index]), (table.rows[index], table.position(heading))
            size = math.isqrt(len(tokens))
            if size < 2 or size**2 != len(tokens) or (len(headings) > 1 and "NA" in tokens):
                text = (
                    "this is not a square of known rates, such as [0 1.7 0.3 0.8]. Correct it; or set keep_if to leave "
                    "the row out; or set value_column to that of the whole matrix."
                )
                raise table.where(index, heading).refusal("misshapen matrix", text, "keep_if", "value_column")
            is_named = len(set(map(words.stage_key, stages))) == len(stages) == size
            if labels[index] and not is_named:
                text = f"{classes[0]!r} does not name each stage once in some rows, whose stages were numbered."
                sheet.note("stages numbered", text)
            values = np.reshape([entry(sheet, *place, token) for token in tokens], (size, size))
            places = np.broadcast_to(place, (size, size, 2))
            named = stages if is_named else None
            yield Block(sheet, (title,), named, values, places, origin, parts[heading], group, from_table=True)
