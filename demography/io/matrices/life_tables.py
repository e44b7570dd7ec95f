"""Life tables, and tables of vital rates by stage: a matrix for each year and group in them.

Both give a schedule from birth: a step of survival and growth, U, and a pulse of births, B. The census falls between
the two. Just after the births the matrix is (I + B) U, and just before them it is U (I + B), which has the same λ
(Caswell 2001, Matrix Population Models, chapter 2).
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from demography.checks import Array
from demography.io.columns import Columns
from demography.io.formats.cells import is_number, is_text
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.guess import vocabulary as words
from demography.io.matrices.block import MOST_STAGES, Block, check_count
from demography.io.matrices.rate_columns import STEP_TOLERANCE, SURVIVAL, RateTable, Schedule, role_of, years_in_unit
from demography.io.matrices.rates_by_age import from_ages
from demography.io.matrices.rates_by_stage import from_stages
from demography.io.options import YEAR, Options
from demography.io.records import Records, column_key, header_row
from demography.io.table.conditions import rows_kept
from demography.models.life_cycle import LifeCycle
from demography.names import key, listed

_LABELS = {"life_table": "age", "vital_rates": "stage"}  # the role that names the rows of each layout
_RATES = {"age": ("fertility", *SURVIVAL), "stage": ("fertility", "survival", "growth", "duration")}
_NEEDS = {
    "age": "a life table needs the columns age; mx, the daughters of a female of that age; and lx (the share of "
    "newborns that reach it), nx (their number) or px (the chance of living from it to the next)",
    "stage": "a table of vital rates needs the columns stage, survival, fertility, and growth or duration",
}


def read_rates(sheet: Sheet, options: Options) -> list[Block]:
    """Survival and fecundity from such a table; nothing if the sheet holds something else."""
    label = _recognised(sheet, options) if sheet.rows else ""
    if not label:
        return []
    records = Records(sheet)
    columns = _columns(records.take(rows_kept(records, options.keep_if)), label, options)
    divided = _divided(columns, label, options)
    if options.timing == "unknown":
        raise Unreadable(
            f"{sheet.title} holds {'a life table' if label == 'age' else 'vital rates'}, and the matrix depends on "
            "when the population is counted. Set timing to 'postbreeding' if that is just after the births, so that "
            "the youngest counted are newborn; or to 'prebreeding' if it is just before, so that they are nearly a "
            "year (one step) old. Either way, the table's first row must start at birth."
        )
    numbers = {role: columns.counts(columns[role]) for role in _RATES[label] if role in columns}
    if label == "age":
        numbers["age"], numbers["open"] = _ages(columns)
    tables = [RateTable(columns, numbers, np.array(rows), group, year) for (group, year), rows in divided.items()]
    stages, schedules = (from_ages if label == "age" else from_stages)(tables, options.interval)
    first = 0
    if options.timing == "prebreeding":
        # Nobody is counted in a first class that lasts only one step.
        first = int(all(schedule.growth[0] == 1 for schedule in schedules))
        sheet.note(
            f"the young are first counted a step after birth, so fertility was multiplied by the survival of "
            f"{stages[0]!r}. If it counts only those who live that long, the first row must be for newborns with a "
            "survival of 1, who all move on.",
            warn=label == "stage",
        )
    blocks, counted = [], tuple(stages[first:])
    for table, schedule in zip(tables, schedules, strict=True):
        place = np.array([columns.records.row(table.rows[0]), columns.records.position(columns[label])])
        places = np.broadcast_to(place, (len(counted), len(counted), 2))
        model = _model(schedule, stages, first, options.timing)
        # Otherwise the first row's survival is two of the model's rates, which could then be changed apart.
        cycle = model if first or options.timing == "postbreeding" else None
        for part, values in zip(("survival", "fecundity"), model.parts, strict=True):
            block = Block(
                sheet, (table.year,), counted, values, places, origin="columns", has_durations="duration" in columns
            )
            blocks.append(replace(block, part=part, group=table.group, from_table=True, life_cycle=cycle))
    return blocks


def _model(schedule: Schedule, names: list[str], first: int, timing: str) -> LifeCycle:
    """Of the classes from `first` on. Where everyone moves on, they are ages, and growth is no rate of its own."""
    survival, growth, fertility = schedule
    steps = zip(pairwise(names[first:]), growth[first:-1], strict=True)
    is_before = timing == "prebreeding"
    entering = {names[1]: 1} if first else {names[0]: 1 - growth[0], names[1]: growth[0]}
    return LifeCycle(
        survival=survival[first:],
        fertility=fertility[first:],
        growth=None if (growth[first:-1] == 1).all() else {origin: {to: chance} for (origin, to), chance in steps},
        timing=timing,
        newborn_survival=survival[0] if is_before else None,
        recruit_shares=entering if is_before else None,
        stages=names[first:],
    )


def _recognised(sheet: Sheet, options: Options) -> str:
    """The role that names the rows, "age" or "stage"; or "" for another layout."""
    if options.layout != "auto":
        return _LABELS.get(options.layout, "")
    start = header_row(sheet)
    names = {column_key(cell) for cell in sheet.rows[start] if cell}
    down = {column_key(sheet.cell(row, 0)) for row in range(start + 1, len(sheet.rows))[:50]}
    # A matrix has its stages on both sides, whatever else is beside it. A square DataFrame has any headings there.
    is_matrix = len(names & down) > 1 and not any(role_of(name) == "fertility" for name in names & down)
    if is_matrix or names & {*words.TO, *words.FATE} or options.fate_column or options.id_column:
        return ""
    roles = set(map(role_of, names))
    has_rates = "survival" in roles and ("fertility" in roles or names & set(words.OFFSPRING))
    if has_rates and roles & {"growth", "duration"} and "lx" not in roles:
        return "stage"
    markers = ("age" in roles, bool(has_rates) or "fertility" in roles, bool(roles & set(SURVIVAL)))
    if sum(markers) > 1:
        return "age"
    if has_rates and "stage" in roles:
        return "stage"
    roles_down = set(map(role_of, down))
    if "fertility" in roles_down and roles_down & set(SURVIVAL):
        raise Unreadable(f"{sheet.title} holds a life table on its side. Transpose it, to give each age a row.")
    return ""


def _columns(records: Records, label: str, options: Options) -> Columns:
    columns, title = Columns(records, {"year": options.year_column}), records.sheet.title
    for role in (label, *_RATES[label]):
        found = [heading for heading in records.columns if role_of(heading) == role]
        if role == label and options.stage_column:
            found = [records.heading(options.stage_column)]
        if role == "lx":  # beside lx, Lx is the years lived
            found = [heading for heading in found if not re.match(r"L[\W_]*x", heading)] or found
        if len(found) > 1:
            raise Unreadable(f"{title}: {listed(found)} all seem to be {role}. Rename all but one.")
        if found:
            columns.headings[role] = found[0]
            unit = None if role in (label, "duration") else years_in_unit(found[0])
            if unit and abs(unit - options.interval) > STEP_TOLERANCE * unit:
                raise Unreadable(
                    f"{title}: {found[0]!r} is a rate for {unit:.4g} year(s), but interval is {options.interval:g}. "
                    f"Set interval to {unit:.4g}, or give the rates for a whole step and take the unit out."
                )
    if not (label in columns and "fertility" in columns and any(role in columns for role in ("survival", *SURVIVAL))):
        raise Unreadable(
            f"{title}: {_NEEDS[label]}. Add or rename what is missing. Set stage_column to the heading of the "
            f"{label}s, if that is another."
        )
    return columns


def _ages(columns: Columns) -> tuple[Array, Array]:
    """The age in each row, and whether it is marked as holding all older ones, as 5+ and ≥5 are."""
    cells = columns.records.cells(columns["age"])
    bare = [cell.removeprefix("≥").removeprefix(">=").removesuffix("+").strip() for cell in cells]
    columns.refuse(
        np.array([not is_number(cell) for cell in bare]),
        columns["age"],
        "an age must be one number: that at which the survivors are counted and the mothers give birth. The last may "
        f"be written as 5+. For stages, {_NEEDS['stage']}",
    )
    is_open = np.array([cell != number for cell, number in zip(cells, bare, strict=True)])
    return np.array([columns.sheet.number(cell) for cell in bare]), is_open


def _divided(columns: Columns, label: str, options: Options) -> dict[tuple[str, str], list[int]]:
    """The rows of each group and year."""
    records, blank = columns.records, [""] * len(columns.records)
    is_ungrouped = options.is_one_population or (options.groups_by_name and not records.has("name"))
    grouping = [] if is_ungrouped else [records.heading(name) for name in options.group_column]
    groups = [" ".join(names) for names in zip(*map(columns.years, grouping), strict=True)] or blank
    classes = records.text(columns[label])
    columns.refuse(np.array([not name for name in classes]), columns[label], f"the row needs its {label}. Fill it in")
    # One cohort may have a calendar year beside each age.
    repeats = len(set(zip(groups, classes, strict=True))) < len(records)
    years = columns.years(columns["year"]) if (repeats or options.year_column) and columns.find(YEAR) else blank
    divided: dict[tuple[str, str], list[int]] = {}
    for row, name in enumerate(zip(groups, years, strict=True)):
        divided.setdefault(name, []).append(row)
    for rows in divided.values():
        place, own = records.where(rows[-1], columns[label]), [classes[row] for row in rows]
        if len(rows) < 2 or len(set(own)) < len(rows):
            raise Unreadable(
                f"{place}: a table needs two or more {label}s, with one row for each, but this has {listed(own)}. Set "
                "year_column or group_column to the columns that tell the tables apart, and no others; or set keep_if "
                "to choose one. If each row is an individual, set fate_column or id_column."
            )
        if len(rows) > MOST_STAGES:
            raise Unreadable(f"{place}: there are {len(rows):,} {label}s, and the limit is {MOST_STAGES}. Merge some.")
    check_count(columns.sheet.title, max(map(len, divided.values())), 2 * len(divided))
    _mention_unused(columns, label, columns.unused(*grouping))
    return divided


def _mention_unused(columns: Columns, label: str, unused: list[str]) -> None:
    """The other numbers in a life table follow from those used. Other rates by stage, or a site, change the answer."""
    records = columns.records
    sites = [name for name in unused if words.GROUPING.search(key(name)) and len(set(records.text(name))) > 1]
    has_rates = label == "stage" and any(not any(map(is_text, records.cells(name))) for name in unused)
    advice = f" If {sites[0]!r} tells populations apart, set group_column." if sites else ""
    if unused:
        columns.sheet.note(f"did not use {listed(unused, 20)}.{advice}", warn=bool(sites) or has_rates)
