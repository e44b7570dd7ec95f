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
from demography.findings import Refusal
from demography.io.formats.cells import is_number, number_or_nan
from demography.io.formats.sheet import Sheet
from demography.io.matrices.block import MOST_STAGES, Block, check_count
from demography.io.matrices.in_rows import TELLING_APART, group_names, kept_table
from demography.io.matrices.other_columns import account_for_rates
from demography.io.matrices.schedules import (
    STEP_TOLERANCE,
    SURVIVAL,
    TO_AGE,
    Schedule,
    YearOfRates,
    from_ages,
    from_stages,
    years_in_unit,
)
from demography.io.named_rates.vital_formulas import find_spreads, vital_formulas
from demography.io.options import Options
from demography.io.table.from_sheet import read_table
from demography.io.table.roles import RATE_ROLES, YEAR, Role
from demography.io.table.table import Table
from demography.models.life_cycle import LifeCycle
from demography.names import counted, in_formula, key, listed

_LABELS = {"life_table": "age", "vital_rates": "stage"}  # the role that names the rows of each layout
_RATES = {"age": ("fertility", *SURVIVAL), "stage": ("fertility", "survival", "growth", "duration")}
# What each layout needs: roles of which one will do, and what they hold.
_NEEDS = {
    "age": {
        ("age",): "the age",
        ("px", *SURVIVAL): "survival, as px (the chance of living from that age to the next), lx (the share of "
        "newborns that reach it) or nx (their number)",
        ("fertility",): "the daughters of one female of that age",
    },
    "stage": {
        ("stage",): "the stage",
        ("survival",): "the chance of surviving for one step",
        ("growth", "duration"): "growth (the share of survivors that move on) or duration (the stage's length)",
        ("fertility",): "the daughters of one female in that stage",
    },
}
_TIMING = (
    "The matrix depends on when the population is counted. Set timing to 'postbreeding' if that is just after the "
    "births, so that the youngest counted are newborn; or to 'prebreeding' if it is just before, so that they are "
    "nearly a year (one step) old."
)
_ENDLESS = ("inf", "infinity", "∞")  # as R, Python and print write a duration that lasts until death


def read_rates(sheet: Sheet, layout: str, options: Options) -> list[Block]:
    """The survival and the fecundity of each year and group, on a sheet whose `layout` is one of these two."""
    label = _LABELS[layout]
    table = kept_table(read_table(sheet, {"year": options.year_column, label: options.stage_column}), options)
    try:
        years = _years_of_rates(table, label, options)
        if label == "age":
            stages, schedules = from_ages(years, options.interval, options.timing)
        else:
            stages, schedules = from_stages(years, options.interval)
    except Refusal as refusal:
        if options.timing != "unknown" or "timing" in refusal.parameters:
            raise
        raise refusal.reworded(f"{refusal.text}\n{_TIMING}", "timing") from None
    if options.timing == "unknown":
        raise sheet.place.refusal("no timing", f"the sheet holds rates by {label}. {_TIMING}", "timing")
    if label == "stage":  # with sample_sizes, the errors are those of a bootstrap
        find_spreads(table, ("sd",) if options.sample_sizes else ("se", "sd"))
    account_for_rates(table, years, options)
    first = 0
    if options.timing == "prebreeding":
        # Nobody is counted in a first class that lasts only one step.
        first = int(all(schedule.growth[0] == 1 for schedule in schedules))
        text = (
            "the young are first counted a step after birth, so fertility was multiplied by the survival of "
            f"{stages[0]!r}. If it counts only those who live that long, the first row must be for newborns with a "
            "survival of 1, who all move on."
        )
        if any(schedule.survival[0] < 1 for schedule in schedules):
            sheet.note("newborns not counted", text, "timing", warn=label == "stage")
    blocks, counted = [], tuple(stages[first:])
    named = vital_formulas(years, schedules, stages, first, options.timing) if label == "stage" else [None] * len(years)
    for rates, schedule, formulas in zip(years, schedules, named, strict=True):
        has_durations = "duration" in table and bool((schedule.growth % 1).any())
        place = np.array([table.rows[rates.rows[0]], table.position(table[label])])
        places = np.broadcast_to(place, (len(counted), len(counted), 2))
        model = _model(schedule, stages, first, options.timing)
        # Otherwise the first row's survival is two of the model's rates, which could then be changed apart.
        cycle = model if first or options.timing == "postbreeding" else None
        for part, values in zip(("survival", "fecundity"), model.parts, strict=True):
            block = Block(sheet, (rates.year,), counted, values, places, "columns", has_durations=has_durations)
            blocks.append(
                replace(block, part=part, group=rates.group, from_table=True, life_cycle=cycle, formulas=formulas)
            )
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


def _years_of_rates(table: Table, label: str, options: Options) -> list[YearOfRates]:
    """The numbers of each group and year. `label` is the role that names the rows, "age" or "stage"."""
    _find_columns(table, label, options.interval)
    _require_columns(table, label)
    divided, numbers = _divided(table, label, options), {}
    for role in (role for role in _RATES[label] if role in table):
        is_endless = np.array([role == "duration" and key(cell) in _ENDLESS for cell in table.written(table[role])])
        numbers[role] = table.numbers(table[role], skip=is_endless, signed=False)
    if label == "age":
        numbers["age"], numbers["open"] = _ages(table)
    return [YearOfRates(table, numbers, np.array(rows), group, year) for (group, year), rows in divided.items()]


def _find_columns(table: Table, label: str, interval: float) -> None:
    """Give each role its column."""
    table.parameter_hint = ""
    if label in table.declared:
        table.heading(table.declared[label], "stage_column")
    survivors = [name for name in RATE_ROLES["lx"].likeliest(table.unused()) if not re.match(r"L[\W_]*x", name)]
    if len(survivors) == 1:  # beside lx, Lx is the years lived
        table.declared["lx"] = survivors[0]
    for role in (label, *_RATES[label]):
        if role in ("px", "qx") and TO_AGE in table:
            continue  # that was computed from one of these, to read it another way
        heading = table.find(RATE_ROLES.get(role, Role(role, ())))
        unit = None if role in (label, "duration") else years_in_unit(heading)
        if unit and abs(unit - interval) > STEP_TOLERANCE * unit:
            text = (
                f"{heading!r} is a rate for {unit:.4g} year(s), but interval is {interval:g}. Set interval to "
                f"{unit:.4g}; or, if it is for a whole step, set compute to '{role} = {in_formula(heading)}'."
            )
            raise table.sheet.place.refusal("another interval", text, "interval", "compute")


def _require_columns(table: Table, label: str) -> None:
    """Refuse a table that lacks any of its columns, and name them all."""
    lacking = {roles: meaning for roles, meaning in _NEEDS[label].items() if not any(role in table for role in roles)}
    if not lacking:
        return
    unused, lines = table.unused(), []
    for roles, meaning in lacking.items():
        line = f"{roles[0]} = HEADING"
        if len(lacking) == len(unused) == 1:
            line = f"{_kind_of_survival(table, unused[0]) if 'px' in roles else roles[0]} = {in_formula(unused[0])}"
        lines.append(f"None is known to hold {meaning}. If one does, add '{line}' to compute.")
        if "px" in roles:
            lines[-1] += (
                " Name it for what it holds: nx for numbers alive, lx for the share of newborns alive, px for the "
                "chance of living a step more, or qx for that of dying. Divide percentages by 100."
            )
    text = "\n".join([f"a table of rates by {label} lacks {counted(len(lacking), 'column')}.", *lines])
    raise table.sheet.place.refusal("missing column", text, "compute")


def _kind_of_survival(table: Table, heading: str) -> str:
    """The role that a column of survivors fits by its values: they fall from 1 in lx, and from more in nx."""
    values = np.array([number_or_nan(cell.replace(",", ".")) for cell in table.written(heading)])
    if values[0] < 1 or (np.diff(values) > 0).any():
        return "px"
    return "lx" if values[0] == 1 else "nx"


def _ages(table: Table) -> tuple[Array, Array]:
    """The age in each row, and whether it is marked as holding all older ones, as 5+ and ≥5 are."""
    cells = table.written(table["age"])
    bare = [cell.removeprefix("≥").removeprefix(">=").removesuffix("+").strip() for cell in cells]
    text = (
        "an age must be one number: that at which the survivors are counted and the mothers give birth. The last may "
        "be written as 5+. For stages, set layout to 'vital_rates', and stage_column to this column"
    )
    table.refuse("not an age", np.array([not is_number(cell) for cell in bare]), table["age"], text, "layout")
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
    return divided
