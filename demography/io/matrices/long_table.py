"""Matrices written with one entry to a row: from, to, and a value."""

import re
from itertools import pairwise, product

import numpy as np

from demography.io.columns import Columns, thing_counted
from demography.io.formats.cells import is_number, is_text
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.guess import vocabulary as words
from demography.io.matrices.block import Block, check_count, entry
from demography.io.matrices.row_names import TELL_APART, keep_rows, name_rows
from demography.io.options import COUNT, VALUE, YEAR, Options
from demography.io.records import Records, column_key
from demography.names import key, listed

_Members = dict[tuple[str, ...], dict[tuple[int, int], int]]  # by title and entry, the record
_NOT_VALUES = (*words.OFFSPRING, *words.EFFORT, *words.SURVIVED, "id", "tag", "plant", "individual", "plot", "site")


def is_fraction(cell: str) -> bool:
    return is_number(cell) and bool(re.search(r"[.,]\d*[1-9]|%|e-", cell))


def value_columns(columns: Columns) -> list[str]:
    """The columns that hold rates. A table with none is one of individuals."""
    records = columns.records
    if "offspring" in columns.named:
        return []
    if chosen := columns.find(VALUE):
        if "value" not in columns.named:
            _refuse_unused_births(records, chosen)
        return [chosen]
    columns.find(YEAR)
    if column_key(columns["fate"]) in words.FATE and not _lists_entries(columns):
        return []
    others = [name for name in columns.unused() if any(map(is_number, records.cells(name)[:1000]))]

    def has_fractions(name: str) -> bool:
        return any(map(is_fraction, records.cells(name)))

    parts = [name for name in others if words.part_named(name)]
    if any(map(has_fractions, parts)):
        return parts
    if years := [name for name in others if re.search(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)", name)]:
        return years
    return [name for name in others if column_key(name) not in _NOT_VALUES and has_fractions(name)]


def _lists_entries(columns: Columns) -> bool:
    """Whether each move comes once in a year, and nobody dies or is counted. Individuals' moves would repeat."""
    records = columns.records
    deaths = {"", *words.DEAD} & set(map(key, records.text(columns["fate"])))
    return records.all_differ(columns.headings.values()) and not deaths and not COUNT.matches(records.columns)


def _refuse_unused_births(records: Records, value: str) -> None:
    births = [name for name in records.columns if thing_counted(name) in (*words.OFFSPRING, *words.EFFORT)]
    if births and not any(words.part_named(name) == "survival" for name in records.columns):
        raise Unreadable(
            f"{records.sheet.title} has rates in {value!r}, and {births[0]!r} as well. If {value!r} includes the "
            "births, set value_column to it. If not, name the two columns survival and fecundity, and put each "
            "fecundity in the row from the parent's stage to the newborn's."
        )


def read_long_table(columns: Columns, values: list[str], options: Options) -> list[Block]:
    columns = keep_rows(columns, options)
    records, sheet, origin, target = columns.records, columns.sheet, columns["stage"], columns["fate"]
    for name in (origin, target):
        if "" in records.text(name):
            raise Unreadable(f"{records.where(records.text(name).index(''), name)}: the stage is missing. Fill it in.")
    starts, ends, stages = stage_positions(sheet, records.text(origin), records.text(target))
    sheet.note(
        f"read as a long table of {len(records):,} rows, from {origin!r} to {target!r}, with rates in "
        f"{listed(values)}. Entries that it does not list are zeros."
    )
    doubt_blanks(records, [name for name in values if not words.part_named(name)])
    groups, labels = name_rows(columns, options, values, [starts, ends])
    members: dict[str, _Members] = {}
    for index, (start, end, group, *title) in enumerate(zip(starts, ends, groups, *labels, strict=True)):
        if start < 0 or end < 0:
            continue
        earlier = members.setdefault(group, {}).setdefault(tuple(title), {}).setdefault((end, start), index)
        if earlier != index:
            raise Unreadable(
                f"{records.where(index, origin)}: the entry from {stages[start]!r} to {stages[end]!r} is also in row "
                f"{sheet.row_name(records.row(earlier))}. {TELL_APART}"
            )
    check_count(sheet.title, len(stages), sum(map(len, members.values())) * len(values))
    if not members:
        raise Unreadable(f"{sheet.title} has no entry between living stages. Check {origin!r} and {target!r}.")
    blocks = []
    known = "" if column_key(origin) in ("col", "column", "var2") else "columns"
    for group, matrices in members.items():
        # Each species may have stages of its own.
        mentioned = {stage for entries in matrices.values() for cell in entries for stage in cell}
        present = sorted(mentioned) if len(members) > 1 else list(range(len(stages)))
        _check_stages(records, origin, matrices, {stage: stages[stage] for stage in present})
        for (names, entries), name in product(matrices.items(), values):
            position = records.position(name)
            matrix = np.zeros((len(stages), len(stages)))
            places = np.full((*matrix.shape, 2), (records.row(next(iter(entries.values()))), position))
            for cell, index in entries.items():
                matrix[cell], places[cell][0] = entry(sheet, records.row(index), position), records.row(index)
            own = [name] if len(values) > 1 or words.part_named(name) in ("survival", "fecundity") else []
            block = Block(sheet, (" ".join([*names, *own]),), None, matrix, places, known, group=group, from_table=True)
            blocks.append(block.reordered(present, tuple(stages[stage] for stage in present)))
    return blocks


def doubt_blanks(records: Records, headings: list[str]) -> None:
    """In a column that has rates elsewhere, a blank may be a rate that was not measured."""
    for heading in headings:
        cells = records.cells(heading)
        if "" in cells and any(cells):
            place = records.where(cells.index(""), heading)
            records.sheet.note(
                f"a blank rate was read as 0 (first at {place}). If it is unknown, estimate it.", warn=True
            )
            return


def stage_positions(sheet: Sheet, *columns: list[str]) -> tuple[list[int], list[int], list[str]]:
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
        sheet.note(f"death is not a stage, so its entries were left out: {deaths:,} in all.")
    return starts, ends, [names[label] for label in keys]


def _is_listed_by_row(starts: list[str], ends: list[str]) -> bool:
    """Whether "to" changes more slowly than "from", so that it is the one that shows the stages in order."""
    changes = [sum(one != other for one, other in pairwise(labels)) for labels in (starts, ends)]
    return changes[1] < changes[0]


def _check_stages(records: Records, origin: str, members: _Members, stages: dict[int, str]) -> None:
    """Unlisted entries are zeros, so a misspelt or forgotten stage would pass for one with no rates."""
    years: dict[str, dict[tuple[int, int], int]] = {}
    for title, entries in members.items():
        years.setdefault(words.without_part(" ".join(title)) if len(title) > 1 else "".join(title), {}).update(entries)
    if all(words.part_named(year) for year in years):
        years = {"": {cell: index for entries in years.values() for cell, index in entries.items()}}
    if len(years) == 1 and words.part_named(f"{records.sheet.file} {records.sheet.name}") in ("fecundity", "clonal"):
        return
    for year, entries in years.items():
        if dead_ends := stages.keys() - {start for _, start in entries}:
            stage = min(dead_ends)
            mention = next((index for cell, index in entries.items() if stage in cell), next(iter(entries.values())))
            raise Unreadable(
                f"{records.where(mention, origin)}: {f'in {year!r}, ' if year else ''}no row leads from the stage "
                f"{stages[stage]!r}. Check the spelling of {listed(list(stages.values()))}. If all in that stage "
                "died without offspring, add a row from it with the value 0."
            )
