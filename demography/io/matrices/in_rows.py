"""Matrices in the rows of a table, whose other columns say which group, year and part each row belongs to.

A long table has one entry to a row: from, to, and a value. Otherwise each row has a whole matrix, with a column for
each entry, or flattened into one cell as Rcompadre does.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from demography.io.formats.cells import is_fraction, is_text, is_year
from demography.io.formats.frames import MatrixCell
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.columns import telling_matrices_apart
from demography.io.guess.layout import FLAT, EntryHeading, entry_headings, flat_headings, has_entry_headings
from demography.io.guess.table_rows import header_row
from demography.io.guess.vocabulary import as_parts, part_named
from demography.io.matrices.block import Block, check_count, entry
from demography.io.matrices.other_columns import account_for_entries
from demography.io.options import Options
from demography.io.table.conditions import require_in_every_row, rows_kept
from demography.io.table.from_sheet import read_table
from demography.io.table.roles import GROUP, PART, YEAR, heading_key
from demography.io.table.table import Table
from demography.names import counted, key, listed

_Members = dict[tuple[str, ...], dict[tuple[int, int], int]]  # by title and entry, the record
_TOKEN = re.compile(r"[^\s;,\[\]]+(?:,\d+)?")
TELLING_APART = ("year_column", "group_column", "keep_if")
TELL_APART = "Set year_column and group_column to all the columns that tell them apart, or set keep_if to choose one."


def read_long_table(table: Table, values: list[str], options: Options) -> list[Block]:
    """The matrices in a table of moves whose rates are under the headings `values`."""
    table, values = kept_table(table, options), list(map(table.heading, values))  # none may come twice
    sheet, origin, target = table.sheet, table["stage"], table["fate"]
    for name in (origin, target):
        if "" in table.text(name):
            raise table.where(table.text(name).index(""), name).refusal("no stage", "the stage is missing. Fill it in.")
    starts, ends, stages = _stage_positions(sheet, table.text(origin), table.text(target))
    text = (
        f"read as a long table of {len(table):,} rows, from {origin!r} to {target!r}, with rates in {listed(values)}."
    )
    sheet.note("read as a long table", f"{text} Entries that it does not list are zeros.", "layout")
    _doubt_blanks(table, [name for name in values if not words.part_named(name)])
    groups, labels = _name_rows(table, options, values, [starts, ends])
    members: dict[str, _Members] = {}
    for index, (start, end, group, *title) in enumerate(zip(starts, ends, groups, *labels, strict=True)):
        if start < 0 or end < 0:
            continue
        earlier = members.setdefault(group, {}).setdefault(tuple(title), {}).setdefault((end, start), index)
        if earlier != index:
            text = f"the entry from {stages[start]!r} to {stages[end]!r} is also in row {table.row_names[earlier]}."
            place, are_rates = table.where(index, origin), any(map(is_fraction, table.written(values[0])))
            if "value" in table or (are_rates and min(ends) >= 0 and not options.dead):
                raise place.refusal("repeated entry", f"{text} {TELL_APART}", *TELLING_APART)
            text += (
                f" If each row is an individual, set offspring_column to its young, such as {values[0]!r}, or to "
                f"'none'. Are the rows entries of matrices? {TELL_APART}"
            )
            raise place.refusal("repeated entry", text, "offspring_column", *TELLING_APART)
    check_count(sheet.title, len(stages), sum(map(len, members.values())) * len(values))
    if not members:
        text = f"the table has no entry between living stages. Check {origin!r} and {target!r}."
        raise sheet.place.refusal("no living stage", text)
    blocks, rows = [], table.rows.tolist()
    known = "" if heading_key(origin) in ("col", "column", "var2") else "columns"
    for group, matrices in members.items():
        # Each species may have stages of its own.
        mentioned = {stage for entries in matrices.values() for cell in entries for stage in cell}
        present = sorted(mentioned) if len(members) > 1 else list(range(len(stages)))
        _check_stages(table, origin, matrices, {stage: stages[stage] for stage in present})
        for (names, entries), name in product(matrices.items(), values):
            position = table.position(name)
            matrix = np.zeros((len(stages), len(stages)))
            places = np.full((*matrix.shape, 2), (rows[next(iter(entries.values()))], position))
            for cell, index in entries.items():
                matrix[cell], places[cell][0] = entry(sheet, rows[index], position), rows[index]
            own = [name] if len(values) > 1 or words.part_named(name) in ("survival", "fecundity") else []
            block = Block(sheet, (" ".join([*names, *own]),), None, matrix, places, known, group=group, from_table=True)
            blocks.append(block.reordered(present, tuple(stages[stage] for stage in present)))
    return blocks


def _doubt_blanks(table: Table, headings: list[str]) -> None:
    """Warn of a blank in a column that has rates elsewhere, as it may be a rate that was not measured."""
    for heading in headings:
        cells = table.written(heading)
        if "" in cells and any(cells):
            place = table.where(cells.index(""), heading)
            text = f"a blank rate was read as 0 (first at {place}). If it is unknown, estimate it."
            table.sheet.note("blank rate", text, warn=True)
            return


def _stage_positions(sheet: Sheet, *columns: list[str]) -> tuple[list[int], list[int], list[str]]:
    """Each entry's "from" and "to" as positions (-1 for death), and the stages in the order of first appearance."""
    names: dict[str, str] = {}
    for label in dict.fromkeys(columns[0] + columns[1]):
        if key(label) not in words.DEAD:
            names.setdefault(words.stage_key(label), words.stage_name(label))
    check_count(sheet.title, len(names))
    keys = list(names)
    if not any(map(is_text, keys)):
        keys.sort(key=lambda label: sheet.number(names[label]))
    elif all(re.fullmatch(r"\d+\+?", label) for label in keys):
        keys.sort(key=lambda label: int(label.rstrip("+")))
    elif _is_listed_by_row(*columns):
        keys = [
            label
            for label in dict.fromkeys([*map(words.stage_key, dict.fromkeys(columns[1])), *keys])
            if label in names
        ]
    positions = {name: index for index, name in enumerate(keys)}
    lookup = {label: positions.get(words.stage_key(label), -1) for label in {*columns[0], *columns[1]}}
    starts, ends = ([lookup[label] for label in labels] for labels in columns)
    if deaths := sum(min(pair) < 0 for pair in zip(starts, ends, strict=True)):
        sheet.note("deaths left out", f"death is not a stage, so its entries were left out: {deaths:,} in all.")
    return starts, ends, [names[label] for label in keys]


def _is_listed_by_row(starts: list[str], ends: list[str]) -> bool:
    """Whether "to" changes more slowly than "from", so that it is the one that shows the stages in order."""
    changes = [sum(one != other for one, other in pairwise(labels)) for labels in (starts, ends)]
    return changes[1] < changes[0]


def _check_stages(table: Table, origin: str, members: _Members, stages: dict[int, str]) -> None:
    """Unlisted entries are zeros, so a misspelt or forgotten stage would pass for one with no rates."""
    years: dict[str, dict[tuple[int, int], int]] = {}
    for title, entries in members.items():
        years.setdefault(words.without_part(" ".join(title)) if len(title) > 1 else "".join(title), {}).update(entries)
    if all(words.part_named(year) for year in years):
        years = {"": {cell: index for entries in years.values() for cell, index in entries.items()}}
    if len(years) == 1 and words.part_named(f"{table.sheet.file} {table.sheet.name}") in ("fecundity", "clonal"):
        return
    for year, entries in years.items():
        if dead_ends := stages.keys() - {start for _, start in entries}:
            stage = min(dead_ends)
            mention = next((index for cell, index in entries.items() if stage in cell), next(iter(entries.values())))
            text = (
                f"{f'in {year!r}, ' if year else ''}no row leads from the stage {stages[stage]!r}. Check the spelling "
                f"of {listed(stages.values())}. If all in that stage died without offspring, add a row from it with "
                "the value 0."
            )
            raise table.where(mention, origin).refusal("stage with no rates", text)


def read_matrix_rows(sheet: Sheet, options: Options) -> list[Block]:
    """The matrices on a sheet that has one in each row."""
    flat = flat_headings(sheet)
    if not flat and not has_entry_headings(sheet):
        text = (
            "the table has no headings that name entries. Name each by its row and column with compute, as in "
            "'a11 = stasis'; or set layout to 'auto'."
        )
        raise sheet.place.refusal("not a matrix", text, "compute", "layout")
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
        _doubt_blanks(table, values)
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
            if chosen:
                table.sheet.note("one part alone", text, warn=True)
            else:
                table.sheet.fail(
                    "one part alone", f"{text} If it is the whole matrix, set value_column to it.", "value_column"
                )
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
    groups, labels = _name_rows(table, options, values)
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
    starts, ends, stages = _stage_positions(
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
            text = "the row has no rates. Set keep_if to leave it out."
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
    if len(headings) > 1 and not all(parts.values()):
        text = f"each of {listed(headings)} holds matrices. Set value_column to the one to read."
        raise sheet.place.refusal("two columns for one role", text, "value_column")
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
            cell, named = cells[heading][index], stages if is_named else None
            if isinstance(cell, MatrixCell):
                named = named or cell.stages or None
            yield Block(sheet, (title,), named, values, places, origin, parts[heading], group, from_table=True)


def kept_table(table: Table, options: Options) -> Table:
    """The table of the rows that meet `keep_if`."""
    kept = rows_kept(table, options.keep_if, options.group_column)
    for heading in table.headings:
        if (kept[1:] & ~kept[:-1] & (np.array(table.written(heading)[1:], dtype=object) == "")).any():
            require_in_every_row(table, heading, options.group_column)  # a row that is kept has lost the one above it
    return table.take(kept)


def group_names(table: Table, headings: Sequence[str]) -> list[str]:
    """The name of each row's group, from its labels under all of these headings."""
    return [" ".join(labels) for labels in zip(*map(table.filled_down, headings), strict=True)] or [""] * len(table)


def _name_rows(
    table: Table, options: Options, values: Sequence[str], entries: Sequence[Sequence[object]] = ()
) -> tuple[list[str], list[list[str]]]:
    """Each row's group, and the columns of labels that make its title. Other columns are checked.

    `values` are the headings of the rates. In a long table, `entries` are the columns that place a row in its matrix.
    """
    grouping = options.group_headings(table)
    titles = list(dict.fromkeys([table.find(YEAR), table.find(PART, shared=True)]))
    titles = [name for name in titles if name and name not in (*values, *grouping) and any(table.text(name))]
    has_years = table.roles.get("year") in titles
    if not grouping:
        for heading in telling_matrices_apart(table, titles, table.unused(*values), entries):
            parts = set(map(part_named, as_parts(list(set(table.text(heading))))))
            is_beside_year = has_years and not {"survival", "fecundity"} <= parts
            (grouping if GROUP.fits(heading) or is_beside_year else titles).append(heading)
    groups, labels = group_names(table, grouping), [table.filled_down(name) for name in titles]
    matrices = list(zip(groups, *labels, strict=True))
    account_for_entries(table, table.unused(*values, *grouping, *titles), values, matrices, options)
    is_year = [name == table.roles.get("year") and not PART.fits(name) for name in titles]
    return groups, [own if dated else as_parts(own) for own, dated in zip(labels, is_year, strict=True)]
