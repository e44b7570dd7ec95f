"""Matrices written with one entry to a row: from, to, and a value."""

import re
from itertools import pairwise, product

import numpy as np

from demography.io.formats.cells import is_text
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.matrices.block import Block, check_count, entry
from demography.io.matrices.row_names import TELL_APART, TELLING_APART, kept_table, name_rows
from demography.io.options import Options
from demography.io.table.roles import heading_key
from demography.io.table.table import Table
from demography.names import key, listed

_Members = dict[tuple[str, ...], dict[tuple[int, int], int]]  # by title and entry, the record


def read_long_table(table: Table, values: list[str], options: Options) -> list[Block]:
    """The matrices in a table of moves whose rates are under the headings `values`."""
    table = kept_table(table, options)
    sheet, origin, target = table.sheet, table["stage"], table["fate"]
    for name in (origin, target):
        if "" in table.text(name):
            raise table.where(table.text(name).index(""), name).refusal("no stage", "the stage is missing. Fill it in.")
    starts, ends, stages = stage_positions(sheet, table.text(origin), table.text(target))
    text = (
        f"read as a long table of {len(table):,} rows, from {origin!r} to {target!r}, with rates in {listed(values)}."
    )
    sheet.note("read as a long table", f"{text} Entries that it does not list are zeros.", "layout")
    doubt_blanks(table, [name for name in values if not words.part_named(name)])
    groups, labels = name_rows(table, options, values, [starts, ends])
    members: dict[str, _Members] = {}
    for index, (start, end, group, *title) in enumerate(zip(starts, ends, groups, *labels, strict=True)):
        if start < 0 or end < 0:
            continue
        earlier = members.setdefault(group, {}).setdefault(tuple(title), {}).setdefault((end, start), index)
        if earlier != index:
            text = f"the entry from {stages[start]!r} to {stages[end]!r} is also in row {table.row_names[earlier]}."
            raise table.where(index, origin).refusal("repeated entry", f"{text} {TELL_APART}", *TELLING_APART)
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


def doubt_blanks(table: Table, headings: list[str]) -> None:
    """Warn of a blank in a column that has rates elsewhere, as it may be a rate that was not measured."""
    for heading in headings:
        cells = table.written(heading)
        if "" in cells and any(cells):
            place = table.where(cells.index(""), heading)
            text = f"a blank rate was read as 0 (first at {place}). If it is unknown, estimate it."
            table.sheet.note("blank rate", text, warn=True)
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
