"""Matrices written with one entry to a row: from, to, and a value."""

import re
from itertools import pairwise

import numpy as np

from demography.io import vocabulary as words
from demography.io.block import Block, check_count, entry
from demography.io.options import Options, column, years_of
from demography.io.records import Records, column_key
from demography.io.sheet import is_number, is_text, key, listed

_NOT_VALUES = (*words.OFFSPRING, *words.EFFORT, *words.SURVIVED, "id", "tag", "plant", "individual", "plot", "site")


def value_columns(records: Records, origin: str, target: str, options: Options) -> list[str]:
    """The columns that hold rates. A table with none is one of individuals."""
    if options.offspring_column:
        return []
    if chosen := column(records, options.value_column, words.VALUE):
        if not options.value_column:
            _refuse_unused_births(records, chosen)
        return [chosen]
    if column_key(target) in words.FATE and not _lists_entries(records, origin, target, options):
        return []
    taken = {column_key(name) for name in (origin, target, column(records, options.year_column, words.YEAR))}
    others = [name for name in records.columns if column_key(name) not in taken]
    others = [name for name in others if any(map(is_number, records.cells(name)[:1000]))]

    def has_fractions(name: str) -> bool:
        return any(re.search(r"[.,]\d*[1-9]|%|e-", cell) for cell in records.cells(name) if is_number(cell))

    parts = [name for name in others if words.part_named(name)]
    if any(map(has_fractions, parts)):
        return parts
    if years := [name for name in others if re.search(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)", name)]:
        return years
    return [name for name in others if column_key(name) not in _NOT_VALUES and has_fractions(name)]


def _lists_entries(records: Records, origin: str, target: str, options: Options) -> bool:
    """Whether each move comes once in a year, and nobody dies or is counted. Individuals' moves would repeat."""
    names = filter(None, (origin, target, column(records, options.year_column, words.YEAR)))
    moves = set(zip(*map(records.cells, names), strict=True))
    deaths = {"", *words.DEAD} & set(map(key, records.text(target)))
    return len(moves) == len(records) and not deaths and not column(records, "", words.COUNT)


def _refuse_unused_births(records: Records, value: str) -> None:
    births = [name for name in records.columns if words.thing_counted(name) in (*words.OFFSPRING, *words.EFFORT)]
    if births and not any(words.part_named(name) == "survival" for name in records.columns):
        raise ValueError(
            f"{records.sheet.title} has rates in {value!r}, and {births[0]!r} as well. If {value!r} includes the "
            "births, set value_column to it. If not, name the two columns survival and fecundity, and put each "
            "fecundity in the row from the parent's stage to the newborn's."
        )


def read_long_table(records: Records, origin: str, target: str, values: list[str], options: Options) -> list[Block]:
    sheet = records.sheet
    groups = [column(records, options.year_column, words.YEAR), column(records, "", words.PART)]
    groups = [name for name in dict.fromkeys(groups) if name and column_key(name) not in map(column_key, values)]
    labels = [years_of(records, name) for name in groups]
    if groups and column_key(groups[-1]) in words.PART:
        labels[-1] = _as_parts(labels[-1])
    starts, ends, stages = _stages(records, origin, target)
    used = {column_key(name) for name in (origin, target, *groups, *values)}
    unused = [name for name in records.columns if column_key(name) not in used]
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
            raise ValueError(
                f"{records.where(index, origin)}: the entry from {stages[start]!r} to {stages[end]!r} is also in row "
                f"{sheet.lines[records.row(earlier)]}. Keep one; or set year_column to the column that tells them "
                "apart."
            )
    check_count(sheet.title, len(stages), len(members) * len(values))
    if not members:
        raise ValueError(f"{sheet.title} has no entry between living stages. Check {origin!r} and {target!r}.")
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
            blocks.append(Block(sheet, (" ".join([*group_names, *own]),), tuple(stages), matrix, places, known))
    return blocks


def _as_parts(labels: list[str]) -> list[str]:
    """Processes such as stasis, growth and recruitment as survival or fecundity; any other labels as they are."""
    parts = {
        label: "fecundity"
        if words.BREEDING.search(key(label))
        else "survival"
        if words.SURVIVING.search(key(label))
        else ""
        for label in set(labels)
    }
    is_process = set(parts.values()) == {"survival", "fecundity"} and not any(
        re.search(r"\d|(?i:clonal)", x) for x in parts
    )
    return [parts[label] for label in labels] if is_process else labels


def _stages(records: Records, origin: str, target: str) -> tuple[list[int], list[int], list[str]]:
    """Each row's two stages as positions (-1 for death), and the names in the order of first appearance."""
    columns = [records.text(origin), records.text(target)]
    for name, labels in zip((origin, target), columns, strict=True):
        if "" in labels:
            raise ValueError(f"{records.where(labels.index(''), name)}: the stage is missing. Fill it in.")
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
        for stage in sorted(set(range(len(stages))) - {start for _, start in entries}):
            mention = next((index for cell, index in entries.items() if stage in cell), next(iter(entries.values())))
            raise ValueError(
                f"{records.where(mention, origin)}: {f'in {year!r}, ' if year else ''}no row leads from the stage "
                f"{stages[stage]!r}. Check the spelling of {listed(stages)}. If all in that stage died without "
                "offspring, add a row from it with the value 0."
            )
