"""A whole matrix in each row: with a column for each entry, or flattened into one cell as Rcompadre does."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demography.io.columns import Columns
from demography.io.formats.cells import is_text, is_year
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.guess import vocabulary as words
from demography.io.matrices.block import Block, check_count, entry
from demography.io.matrices.long_table import doubt_blanks, stage_positions
from demography.io.matrices.row_names import TELL_APART, keep_rows, name_rows
from demography.io.options import Options
from demography.io.records import Records, header_row
from demography.names import counted, key, listed

_INDEXED = re.compile(r"([a-z]{1,9})[ _.\[(]*(?:(\d{1,3})[ _.,;\]\[]+(\d{1,3})|(10|\d)(10|\d))[.\])]?")
_NAMED = re.compile(r"(?i)(?:from[ _.])?(.+?)(?:[ _.]to[ _.]| ?(?:-+>|→) ?)(.+)")
# Four numbers or more, unlike a confidence interval.
_FLAT = re.compile(r"\[[\s\[]*+((NA|[-+.\d][^\s;\]]*+)[\s;,\[\]]++){4,}+")
_TOKEN = re.compile(r"[^\s;,\[\]]+(?:,\d+)?")


class _Entry(NamedTuple):
    letter: str  # the a of a21, or "" for "young to adult"
    start: str
    end: str


def read_matrix_rows(sheet: Sheet, options: Options) -> list[Block]:
    """Nothing if the sheet has another layout."""
    top = header_row(sheet)
    flat = _flat_headings(sheet, top)
    if not flat and not _lists_entries(sheet, top):
        return []
    columns = keep_rows(Columns(Records(_as_table(sheet, top)), options.columns), options)
    records = columns.records
    check_count(sheet.title, 1, len(records))
    if flat:
        values = [records.heading(name) for name in ([options.value_column] if options.value_column else flat)]
        classes = [records.heading(name) for name in ["MatrixClassAuthor"] if records.has(name)]
        blocks = _unflattened(records, values, classes, _names(columns, options, [*values, *classes]))
    else:
        parts = _parts(records, options.value_column)
        values = [heading for entries in parts.values() for heading in entries]
        doubt_blanks(records, values)
        blocks = _by_entry(columns, parts, _names(columns, options, values))
    sheet.note(f"read a matrix from each of {counted(len(records), 'row')}, with rates in {listed(values, 4)}.")
    return list(blocks)


def _as_table(sheet: Sheet, top: int) -> Sheet:
    """R's row names get a heading. The first row loses its brackets, with which it would pass for one of units."""
    header, body = list(sheet.rows[top]), sheet.rows[top + 1 :]
    row_names = [row[0] for row in body if not header[0]]
    if any(map(is_text, row_names)) or (row_names and all(map(is_year, row_names[:2]))):
        header[0] = "row names" if is_text(row_names[0]) else "year"
    first = [[cell.strip("[]") if _FLAT.fullmatch(cell) else cell for cell in row] for row in body[:1]]
    return replace(sheet, rows=[*sheet.rows[:top], header, *first, *body[1:]])


def _entries(headings: list[str]) -> dict[str, _Entry]:
    entries = {}
    for heading in headings:
        if indexed := _INDEXED.fullmatch(key(heading)):
            row, column = indexed[2] or indexed[4], indexed[3] or indexed[5]
            entries[heading] = _Entry(indexed[1], str(int(column)), str(int(row)))
        elif named := _NAMED.fullmatch(heading):
            entries[heading] = _Entry("", named[1], named[2])
    return entries


def _lists_entries(sheet: Sheet, top: int) -> bool:
    """Stages such as a11, a12, a13 or "1 to 5", "5 to 9" do not lead round a life cycle, as entries do."""
    entries = _entries(sheet.rows[top])
    starts = {words.stage_key(each.start) for each in entries.values()}
    ends = {words.stage_key(each.end) for each in entries.values()}
    returning = [
        each for each in entries.values() if {words.stage_key(each.start), words.stage_key(each.end)} <= starts & ends
    ]
    are_row_labels = any(cell in entries for row in sheet.rows[top + 1 : top + 3] for cell in row)
    return len(starts & ends) > 1 and len(returning) > max(2, len(entries) / 2) and not are_row_labels


def _flat_headings(sheet: Sheet, top: int) -> list[str]:
    return [
        heading
        for column, heading in enumerate(sheet.rows[top])
        if words.part_named(heading) or key(heading) in ("mat", "matrix")
        if any(_FLAT.fullmatch(sheet.cell(row, column)) for row in range(top + 1, len(sheet.rows))[:50])
    ]


def _parts(records: Records, chosen: str) -> dict[str, dict[str, _Entry]]:
    """The columns of survival and of fecundity, as U21 (or P, G) and F12; or, under "", those of the whole matrix."""
    entries = _entries(records.columns)
    letters = {
        each.letter: "survival" if each.letter in ("g", "s") else words.part_named(each.letter)
        for each in entries.values()
    }
    if chosen or not {"survival", "fecundity"} <= set(letters.values()):
        whole = key(chosen) or ("a" if len(letters) > 1 else next(iter(letters)))
        if whole not in letters:
            raise Unreadable(
                f"{records.sheet.title} has entries headed {listed(list(letters))}. Head survival U11, U12, ... and "
                "fecundity F11, F12, ...; or, if one letter has the whole matrix, set value_column to it."
            )
        if whole in ("u", "f"):
            records.sheet.note(f"{whole.upper()!r} marks {letters[whole]} alone, but is all that was read.", warn=True)
        used = {whole: ""}
    else:
        used = {
            letter: part for letter, part in letters.items() if part in ("survival", "fecundity", "clonal", "whole")
        }
    for heading in records.columns:
        if heading not in entries and (match := re.fullmatch(r"([a-z]+)\d{3,}", key(heading))) and match[1] in used:
            raise Unreadable(
                f"{records.sheet.title}: the heading {heading!r} does not show where the row's number ends. Rename the "
                "entries as a1_1, a1_2, ..."
            )
    parts: dict[str, dict[str, _Entry]] = {}
    for heading, each in entries.items():
        if each.letter in used:
            parts.setdefault(used[each.letter], {})[heading] = each
    return parts


def _names(columns: Columns, options: Options, values: list[str]) -> list[tuple[str, str]]:
    """Each row's group and title. Rows with no name are numbered."""
    records = columns.records
    groups, labels = name_rows(columns, options, values)
    births = [name for name in columns.unused(*values) if words.part_named(name) == "fecundity"]
    if births and not options.value_column:
        records.sheet.note(f"{listed(births)} was not added to the matrix. Its entries must include births.", warn=True)
    names = [(group, " ".join(title)) for group, *title in zip(groups, *labels, strict=True)]
    totals, seen = Counter(names), Counter[tuple[str, str]]()
    for index, name in enumerate(names):
        seen[name] += 1
        if labels and seen[name] > 1:
            raise Unreadable(
                f"{records.sheet.where(records.row(index))}: an earlier row is also {' '.join(name).strip()!r}. "
                f"{TELL_APART}"
            )
        if not labels and totals[name] > 1:
            names[index] = (name[0], str(seen[name]))
    return names


def _by_entry(columns: Columns, parts: dict[str, dict[str, _Entry]], names: list[tuple[str, str]]) -> Iterator[Block]:
    records, sheet = columns.records, columns.sheet
    entries = {heading: each for own in parts.values() for heading, each in own.items()}
    starts, ends, stages = stage_positions(
        sheet, [e.start for e in entries.values()], [e.end for e in entries.values()]
    )
    check_count(sheet.title, len(stages), len(records) * len(parts))
    if loose := [stage for position, stage in enumerate(stages) if position not in starts or position not in ends]:
        raise Unreadable(
            f"{sheet.title}: the stage {loose[0]!r} needs a column that leads to it, and one that leads from it. Check "
            "the headings, or add the column, with zeros."
        )
    positions: dict[str, dict[tuple[int, int], int]] = {part: {} for part in parts}
    for heading, cell in zip(entries, zip(ends, starts, strict=True), strict=True):
        own, position = next(positions[part] for part in parts if heading in parts[part]), records.position(heading)
        if min(cell) >= 0 and own.setdefault(cell, position) != position:
            raise Unreadable(f"{sheet.title}: {heading!r} is the same entry as column {own[cell] + 1}. Keep one.")
    if any(len(own) < len(stages) ** 2 for own in positions.values()):
        # An unused column of numbers may be an entry whose heading is mistyped.
        is_doubtful = any(not any(map(is_text, records.cells(name))) for name in columns.unused(*entries))
        sheet.note("entries that have no column are zeros.", warn=is_doubtful)
    origin = "" if any(each.letter for each in entries.values()) else "columns"
    for index, (group, title) in enumerate(names):
        row = records.row(index)
        if not any(sheet.cell(row, position) for own in positions.values() for position in own.values()):
            raise Unreadable(f"{sheet.where(row)}: the row has no rates. Delete it, or set keep_if to leave it out.")
        for part, own in positions.items():
            values = np.zeros((len(stages), len(stages)))
            places = np.full((*values.shape, 2), (row, min(own.values(), default=0)))
            for cell, position in own.items():
                values[cell], places[cell][1] = entry(sheet, row, position), position
            yield Block(sheet, (title,), tuple(stages), values, places, origin, part, group, from_table=True)


def _unflattened(
    records: Records, headings: list[str], classes: list[str], names: list[tuple[str, str]]
) -> Iterator[Block]:
    """Rcompadre writes a matrix row by row, and its stages as [seed||adult]."""
    sheet, cells = records.sheet, {heading: records.cells(heading) for heading in headings}
    largest = max(len(_TOKEN.findall(cell)) for own in cells.values() for cell in own)
    check_count(sheet.title, math.isqrt(largest), len(records) * len(headings))
    parts = {heading: words.part_named(heading) if len(headings) > 1 else "" for heading in headings}
    origin = "columns" if all(re.fullmatch("mat[AUFC]", heading) for heading in headings) else ""
    labels = records.text(classes[0]) if classes else [""] * len(records)
    for index, (group, title) in enumerate(names):
        stages = tuple(label.strip() for label in re.split(r"\|+", labels[index].removeprefix("[").removesuffix("]")))
        for heading in headings:
            tokens, place = _TOKEN.findall(cells[heading][index]), (records.row(index), records.position(heading))
            size = math.isqrt(len(tokens))
            if size < 2 or size**2 != len(tokens) or (len(headings) > 1 and "NA" in tokens):
                raise Unreadable(
                    f"{records.where(index, heading)}: this is not a square of known rates, such as [0 1.7 0.3 0.8]. "
                    "Correct it; or set keep_if to leave the row out; or set value_column to that of the whole matrix."
                )
            is_named = len(set(map(words.stage_key, stages))) == len(stages) == size
            if labels[index] and not is_named:
                sheet.note(f"{classes[0]!r} does not name each stage once in some rows, whose stages were numbered.")
            values = np.reshape([entry(sheet, *place, token) for token in tokens], (size, size))
            places = np.broadcast_to(place, (size, size, 2))
            named = stages if is_named else None
            yield Block(sheet, (title,), named, values, places, origin, parts[heading], group, from_table=True)
