"""Survival from each age to the next, from whichever columns a life table has.

Of n(0) newborn females, n(x) reach the age of x steps, and each then has m(x) daughters. So

    l(x) = n(x) / n(0),    p(x) = l(x + 1) / l(x) = 1 - q(x),

and λ solves the Euler-Lotka equation, Σ l(x) m(x) / λ^x = 1 (Caswell 2001, Matrix Population Models, chapter 2).
"""

from dataclasses import replace

import numpy as np

from demography.checks import ROUNDING, Array
from demography.io.matrices.rate_columns import STEP_TOLERANCE, SURVIVAL, RateTable, Schedule, years_in_unit


def from_ages(tables: list[RateTable], interval: float) -> tuple[list[str], list[Schedule]]:
    """The ages of the longest table, and a schedule for each with all those ages."""
    columns, size = tables[0].columns, max(map(len, tables))
    tables = [replace(table, rows=table.rows[table["age"].argsort()]) for table in tables]
    step = _age_step(tables, interval)
    schedules = [_schedule(table, size) for table in tables]
    stages = [f"age {step * index:g}" for index in range(size)]
    if any(schedule.survival[-1] for schedule in schedules):
        stages[-1] += "+"
    columns.sheet.note(
        f"read as a life table, with {columns['fertility']!r} as the newborn daughters that a female has on reaching "
        "each age, for the whole step. If it counts sons too, halve it."
    )
    return stages, schedules


def _age_step(tables: list[RateTable], interval: float) -> float:
    step = tables[0]["age"][1]
    for table in tables:
        table.refuse(
            table["age"][:1] != 0,
            "age",
            "a life table starts at birth. Add a row for age 0, with the survival from birth (1, if the births count "
            "only daughters who reach this age). If this row is the newborns, number the ages from 0",
        )
        table.refuse(
            np.abs(table["age"] - step * np.arange(len(table))) >= 0.05 * step,
            "age",
            "the ages must go up evenly, and alike in every table. Give a row for each step. For classes of unequal "
            "length, give the columns stage, duration, survival and fertility",
        )
    unit = years_in_unit(tables[0].columns["age"])
    years = step * (unit or 1)
    counts_steps = step == 1 and not unit
    if not counts_steps and abs(years - interval) > STEP_TOLERANCE * years:
        tables[0].refuse(
            tables[0]["age"] == step,
            "age",
            f"one step is then {years:.4g} year(s), but interval is {interval:g}. Set interval to {years:.4g}; or, if "
            "the unit is wrong, name it in the heading, as in 'age (months)'",
        )
    return float(step)


def _schedule(table: RateTable, size: int) -> Schedule:
    sheet, survival, is_open = table.columns.sheet, _agreed_survival(table), table["open"]
    reached = np.append(True, np.cumsum(survival[:-1] == 0) == 0)
    table.refuse(is_open[:-1], "age", "only the last age can hold all older ones. Take out the +")
    table.refuse(
        np.isnan(survival) & reached & (is_open | ~table.is_last),
        "age",
        "the chance of surviving from this age for one more step is not known. Give it in a column px",
    )
    table.refuse(table.is_last & (survival == 1), "age", "with a px of 1 at the last age, nobody would die. Correct it")
    fertility = table.fertility(reached)
    table.refuse(
        fertility[:1] > 0,
        "fertility",
        "newborns cannot breed. This column must hold the daughters that a mother has on reaching each age, and not "
        "death rates. If each row has the births at the next birthday, of those who live to it, move the column down "
        "a row. If it is the top row of a Leslie matrix, give that matrix instead",
    )
    if fertility[~reached].any():
        sheet.note("there are births at an age that nobody reaches. If a 0 is rounded, give more digits.", warn=True)
    if np.isnan(survival[-1]) and reached[-1]:
        sheet.note("all were taken to die after the last age. If some live on, λ is too low: give its px.", warn=True)
    lives_on = survival[-1] > 0
    if lives_on and not is_open[-1]:
        sheet.note(
            "some survive the last age, so its rates hold for all older ones. If so, write it with a +, as 5+. If none "
            "do, make its px 0.",
            warn=True,
        )
    rates = np.pad([np.nan_to_num(survival), fertility], [(0, 0), (0, size - len(table))], "edge")
    rates[:, len(table) :] *= lives_on
    return Schedule(survival=rates[0], growth=np.append(np.ones(size - 1), 0), fertility=rates[1])


def _agreed_survival(table: RateTable) -> Array:
    """p by the first column that gives it, or NaN. All must agree, as far as rounding allows."""
    readings = {role: _survival(table, role) for role in SURVIVAL if role in table.columns}
    survival = np.full(len(table), np.nan)
    for role, (own, error) in readings.items():
        for other, (theirs, their_error) in readings.items():
            differs = np.abs(own - theirs) > error + their_error + ROUNDING
            at = differs.argmax()
            table.refuse(
                differs,
                role,
                f"by this column, {own[at]:.4g} survive from this age to the next, but by {table.columns[other]!r}, "
                f"{theirs[at]:.4g} do. Correct the wrong one, or delete its column",
            )
        survival = np.where(np.isnan(survival), own, survival)
    return survival


def _survival(table: RateTable, role: str) -> tuple[Array, Array]:
    """p by one column, and how far the rounding of that column could take it from the truth."""
    if role in ("px", "qx"):
        chances = table.chances(role)
        return chances if role == "px" else 1 - chances, _rounding(chances, 2)
    alive, advice = table[role], "If these are the chances of surviving each step, head the column px"
    table.refuse(np.isnan(alive), role, "the survivors are missing. Write an estimate, or 0 if there are none")
    table.refuse(alive[:1] < 1, role, f"the survivors must start at 1, or at the number born. {advice}")
    if role == "nx" and table["open"][-1]:
        alive[-1] = np.nan  # a count of all older ages is not the number that reach this one
    table.refuse(
        np.diff(alive, prepend=alive[0]) > 0,
        role,
        f"more are alive than at the age before. Correct it, or smooth the counts of different cohorts. {advice}",
    )
    error = _rounding(alive, 2 if alive[0] == 1 else 0)
    with np.errstate(all="ignore"):
        survival = np.append(alive[1:], np.nan) / alive
        return survival, (np.append(error[1:], np.nan) + survival * error) / np.maximum(alive - error, 0)


def _rounding(values: Array, fewest_decimals: int) -> Array:
    """Half of each value's last digit. A spreadsheet saves 0.50 as 0.5, hence `fewest_decimals`."""
    decimals = [len(np.format_float_positional(value).partition(".")[2]) for value in values]
    return 0.5 * 10.0 ** -np.maximum(decimals, fewest_decimals)
