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
from demography.io.formats.cells import is_number, is_text
from demography.io.formats.sheet import Sheet
from demography.io.guess.columns import named_like_groups
from demography.io.matrices.block import MOST_STAGES, Block, check_count
from demography.io.matrices.in_rows import TELLING_APART, group_names, kept_table
from demography.io.matrices.schedules import (
    STEP_TOLERANCE,
    SURVIVAL,
    Schedule,
    YearOfRates,
    from_ages,
    from_stages,
    years_in_unit,
)
from demography.io.options import Options
from demography.io.table.from_sheet import read_table
from demography.io.table.roles import RATE_ROLES, YEAR
from demography.io.table.table import Table
from demography.models.life_cycle import LifeCycle
from demography.names import listed

_LABELS = {"life_table": "age", "vital_rates": "stage"}  # the role that names the rows of each layout
_RATES = {"age": ("fertility", *SURVIVAL), "stage": ("fertility", "survival", "growth", "duration")}
_NEEDS = {
    "age": "a life table needs the columns age; mx, the daughters of a female of that age; and lx (the share of "
    "newborns that reach it), nx (their number) or px (the chance of living from it to the next)",
    "stage": "a table of vital rates needs the columns stage, survival, fertility, and growth or duration",
}


def read_rates(sheet: Sheet, layout: str, options: Options) -> list[Block]:
    """The survival and the fecundity of each year and group, on a sheet whose `layout` is one of these two."""
    label = _LABELS[layout]
    table = kept_table(read_table(sheet, {"year": options.year_column, label: options.stage_column}), options)
    _find_columns(table, label, options.interval)
    divided = _divided(table, label, options)
    if options.timing == "unknown":
        text = (
            f"the sheet holds {'a life table' if label == 'age' else 'vital rates'}, and the matrix depends on when "
            "the population is counted. Set timing to 'postbreeding' if that is just after the births, so that the "
            "youngest counted are newborn; or to 'prebreeding' if it is just before, so that they are nearly a year "
            "(one step) old. Either way, the table's first row must start at birth."
        )
        raise sheet.place.refusal("no timing", text, "timing")
    numbers = {role: table.counts(table[role]) for role in _RATES[label] if role in table}
    if label == "age":
        numbers["age"], numbers["open"] = _ages(table)
    years = [YearOfRates(table, numbers, np.array(rows), group, year) for (group, year), rows in divided.items()]
    stages, schedules = (from_ages if label == "age" else from_stages)(years, options.interval)
    first = 0
    if options.timing == "prebreeding":
        # Nobody is counted in a first class that lasts only one step.
        first = int(all(schedule.growth[0] == 1 for schedule in schedules))
        text = (
            "the young are first counted a step after birth, so fertility was multiplied by the survival of "
            f"{stages[0]!r}. If it counts only those who live that long, the first row must be for newborns with a "
            "survival of 1, who all move on."
        )
        sheet.note("newborns not counted", text, "timing", warn=label == "stage")
    blocks, counted = [], tuple(stages[first:])
    for rates, schedule in zip(years, schedules, strict=True):
        place = np.array([table.rows[rates.rows[0]], table.position(table[label])])
        places = np.broadcast_to(place, (len(counted), len(counted), 2))
        model = _model(schedule, stages, first, options.timing)
        # Otherwise the first row's survival is two of the model's rates, which could then be changed apart.
        cycle = model if first or options.timing == "postbreeding" else None
        for part, values in zip(("survival", "fecundity"), model.parts, strict=True):
            block = Block(sheet, (rates.year,), counted, values, places, "columns", has_durations="duration" in table)
            blocks.append(replace(block, part=part, group=rates.group, from_table=True, life_cycle=cycle))
    return blocks


def _model(schedule: Schedule, names: list[str], first: int, timing: str) -> LifeCycle:
    """The life cycle of the classes from `first` on. If all move on, they are ages, with no rate of growth."""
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


def _find_columns(table: Table, label: str, interval: float) -> None:
    """Give each role its column. `label` is the role that names the rows, "age" or "stage"."""
    table.parameter_hint = ""
    if label in table.declared:
        table.heading(table.declared[label], "stage_column")
    survivors = [name for name in RATE_ROLES["lx"].likeliest(table.headings) if not re.match(r"L[\W_]*x", name)]
    if len(survivors) == 1:  # beside lx, Lx is the years lived
        table.declared["lx"] = survivors[0]
    for role in (label, *_RATES[label]):
        heading = table.find(RATE_ROLES[role])
        unit = None if role in (label, "duration") else years_in_unit(heading)
        if unit and abs(unit - interval) > STEP_TOLERANCE * unit:
            text = (
                f"{heading!r} is a rate for {unit:.4g} year(s), but interval is {interval:g}. Set interval to "
                f"{unit:.4g}, or give the rates for a whole step and take the unit out."
            )
            raise table.sheet.place.refusal("another interval", text, "interval")
    if not (label in table and "fertility" in table and any(role in table for role in ("survival", *SURVIVAL))):
        remedy = f"Add or rename what is missing. Set stage_column to the heading of the {label}s, if that is another."
        raise table.sheet.place.refusal("missing column", f"{_NEEDS[label]}. {remedy}", "stage_column")


def _ages(table: Table) -> tuple[Array, Array]:
    """The age in each row, and whether it is marked as holding all older ones, as 5+ and ≥5 are."""
    cells = table.written(table["age"])
    bare = [cell.removeprefix("≥").removeprefix(">=").removesuffix("+").strip() for cell in cells]
    text = (
        "an age must be one number: that at which the survivors are counted and the mothers give birth. The last may "
        f"be written as 5+. For stages, {_NEEDS['stage']}"
    )
    table.refuse("not an age", np.array([not is_number(cell) for cell in bare]), table["age"], text)
    is_open = np.array([cell != number for cell, number in zip(cells, bare, strict=True)])
    return np.array([table.sheet.number(cell) for cell in bare]), is_open


def _divided(table: Table, label: str, options: Options) -> dict[tuple[str, str], list[int]]:
    """The rows of each group and year."""
    grouping, classes = options.group_headings(table), table.text(table[label])
    groups = group_names(table, grouping)
    table.refuse("no stage", np.array(classes) == "", table[label], f"the row needs its {label}. Fill it in")
    # One cohort may have a calendar year beside each age.
    repeats = len(set(zip(groups, classes, strict=True))) < len(table)
    has_years = (repeats or options.year_column) and table.find(YEAR)
    divided: dict[tuple[str, str], list[int]] = {}
    for row, name in enumerate(zip(groups, group_names(table, [table["year"]] if has_years else []), strict=True)):
        divided.setdefault(name, []).append(row)
    for rows in divided.values():
        place, own = table.where(rows[-1], table[label]), [classes[row] for row in rows]
        if len(rows) < 2 or len(set(own)) < len(rows):
            text = (
                f"a table needs two or more {label}s, with one row for each, but this has {listed(own)}. Set "
                "year_column or group_column to the columns that tell the tables apart, and no others; or set keep_if "
                "to choose one. If each row is an individual, set fate_column or id_column."
            )
            raise place.refusal("not one row for each stage", text, *TELLING_APART, "fate_column", "id_column")
        if len(rows) > MOST_STAGES:
            text = f"there are {len(rows):,} {label}s, and the limit is {MOST_STAGES}. Merge some."
            raise place.refusal("past a limit", text)
    check_count(table.sheet.title, max(map(len, divided.values())), 2 * len(divided))
    _note_unused(table, label, table.unused(*grouping))
    return divided


def _note_unused(table: Table, label: str, unused: list[str]) -> None:
    """The other numbers in a life table follow from those used. Other rates by stage, or a site, change the answer."""
    text = f"did not use {listed(unused, 20)}."
    if sites := list(named_like_groups(table, unused)):
        text += f" If {sites[0]!r} tells populations apart, set group_column."
        table.sheet.note("columns not used", text, "group_column", warn=True)
    elif unused:
        has_rates = label == "stage" and any(not any(map(is_text, table.written(name))) for name in unused)
        table.sheet.note("columns not used", text, warn=has_rates)
