"""Matrices written with one entry to a row: from, to, and a value."""

import re
from itertools import pairwise

import numpy as np

from demography.io import vocabulary as words
from demography.io.block import Block, check_count, entry
from demography.io.columns import Columns, thing_counted
from demography.io.options import COUNT, PART, VALUE, YEAR
from demography.io.records import Records, column_key
from demography.io.sheet import Unreadable, is_number, is_text, key, listed

_NOT_VALUES = (*words.OFFSPRING, *words.EFFORT, *words.SURVIVED, "id", "tag", "plant", "individual", "plot", "site")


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
        return any(re.search(r"[.,]\d*[1-9]|%|e-", cell) for cell in records.cells(name) if is_number(cell))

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


def read_long_table(columns: Columns, values: list[str]) -> list[Block]:
    records, sheet, origin, target = columns.records, columns.sheet, columns["stage"], columns["fate"]
    groups = [columns.find(YEAR), columns.find(PART, shared=True)]
    groups = [name for name in dict.fromkeys(groups) if name and column_key(name) not in map(column_key, values)]
    labels = [columns.years(name) for name in groups]
    if groups and column_key(groups[-1]) in words.PART:
        labels[-1] = _as_parts(labels[-1])
    starts, ends, stages = _stages(records, origin, target)
    unused = columns.unused(*values)
    sheet.note(
        f"read as a long table of {len(records):,} rows, from {origin!r} to {target!r}, with rates in "
        f"{listed(values)}. "
        "Entries that it does not list are zeros." + (f" Not used: {listed(unused)}." if unused else "")
    )
    members: dict[tuple[str, ...], dict[tuple[int, int], int]] = {}
    for index, (start, end, *group) in enumerate(zip(starts, ends, *labels, strict=True)):
        if start < 0 or end < 0:
            continue
        earlier = members.setdefault(tuple(group), {}).setdefault((end, start), index)
        if earlier != index:
            raise Unreadable(
                f"{records.where(index, origin)}: the entry from {stages[start]!r} to {stages[end]!r} is also in row "
                f"{sheet.row_name(records.row(earlier))}. Keep one; or set year_column to the column that tells them "
                "apart."
            )
    check_count(sheet.title, len(stages), len(members) * len(values))
    if not members:
        raise Unreadable(f"{sheet.title} has no entry between living stages. Check {origin!r} and {target!r}.")
    _check_stages(records, origin, members, stages, labels)
    blocks = []
    known = "" if column_key(origin) in ("col", "column", "var2") else "columns"
    for group_names, entries in members.items():
        for name in values:
            position = records.position(name)
            matrix = np.zeros((len(stages), len(stages)))
            places = np.full((*matrix.shape, 2), (records.row(next(iter(entries.values()))), position))
            for cell, index in entries.items():
                matrix[cell], places[cell][0] = entry(sheet, records.row(index), position), records.row(index)
            own = [name] if len(values) > 1 or words.part_named(name) in ("survival", "fecundity") else []
            title = " ".join([*group_names, *own])
            blocks.append(Block(sheet, (title,), tuple(stages), matrix, places, known, from_table=True))
    return blocks


def _as_parts(labels: list[str]) -> list[str]:
    """Processes such as stasis, growth and recruitment as survival or fecundity; any other labels as they are."""
    parts = dict.fromkeys(labels, "")
    for label in parts:
        if words.BREEDING.search(key(label)):
            parts[label] = "fecundity"
        elif words.SURVIVING.search(key(label)):
            parts[label] = "survival"
    named_otherwise = any(re.search(r"\d|(?i:clonal)", label) for label in parts)
    is_process = set(parts.values()) == {"survival", "fecundity"} and not named_otherwise
    return [parts[label] for label in labels] if is_process else labels


def _stages(records: Records, origin: str, target: str) -> tuple[list[int], list[int], list[str]]:
    """Each row's two stages as positions (-1 for death), and the names in the order of first appearance."""
    columns = [records.text(origin), records.text(target)]
    for name, labels in zip((origin, target), columns, strict=True):
        if "" in labels:
            raise Unreadable(f"{records.where(labels.index(''), name)}: the stage is missing. Fill it in.")
    names: dict[str, str] = {}
    for label in dict.fromkeys(columns[0] + columns[1]):
        if key(label) not in words.DEAD:
            names.setdefault(words.stage_key(label), words.stage_name(label))
    check_count(records.sheet.title, len(names))
    keys = list(names)
    if not any(map(is_text, keys)):
        keys.sort(key=lambda label: records.sheet.number(names[label]))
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
        records.sheet.note(f"death is not a stage, so its rows were left out: {deaths:,} in all.")
    return starts, ends, [names[label] for label in keys]


def _is_listed_by_row(starts: list[str], ends: list[str]) -> bool:
    """Whether "to" changes more slowly than "from", so that it is the one that shows the stages in order."""
    changes = [sum(one != other for one, other in pairwise(labels)) for labels in (starts, ends)]
    return changes[1] < changes[0]


def _check_stages(
    records: Records,
    origin: str,
    members: dict[tuple[str, ...], dict[tuple[int, int], int]],
    stages: list[str],
    labels: list[list[str]],
) -> None:
    """Unlisted entries are zeros, so a misspelt or forgotten stage would pass for one with no rates."""
    years: dict[str, dict[tuple[int, int], int]] = {}
    for group, entries in members.items():
        years.setdefault(words.without_part(" ".join(group)) if len(labels) > 1 else "".join(group), {}).update(entries)
    if all(words.part_named(year) for year in years):
        years = {"": {cell: index for entries in years.values() for cell, index in entries.items()}}
    if len(years) == 1 and words.part_named(f"{records.sheet.file} {records.sheet.name}") in ("fecundity", "clonal"):
        return
    for year, entries in years.items():
        if dead_ends := set(range(len(stages))) - {start for _, start in entries}:
            stage = min(dead_ends)
            mention = next((index for cell, index in entries.items() if stage in cell), next(iter(entries.values())))
            raise Unreadable(
                f"{records.where(mention, origin)}: {f'in {year!r}, ' if year else ''}no row leads from the stage "
                f"{stages[stage]!r}. Check the spelling of {listed(stages)}. If all in that stage died without "
                "offspring, add a row from it with the value 0."
            )
