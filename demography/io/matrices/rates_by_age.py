"""Survival from each age to the next, from whichever columns a life table has.

Of n(0) newborn females, n(x) reach the age of x steps, and each then has m(x) daughters. So

    l(x) = n(x) / n(0),    p(x) = l(x + 1) / l(x) = 1 - q(x),

and λ solves the Euler-Lotka equation, Σ l(x) m(x) / λ^x = 1 (Caswell 2001, Matrix Population Models, chapter 2).
"""

from dataclasses import replace

import numpy as np

from demography.checks import ROUNDING, Array
from demography.io.matrices.rate_columns import STEP_TOLERANCE, SURVIVAL, Schedule, YearOfRates, years_in_unit


def from_ages(years: list[YearOfRates], interval: float) -> tuple[list[str], list[Schedule]]:
    """The ages of the longest table, and a schedule for each with all those ages."""
    table, size = years[0].table, max(map(len, years))
    years = [replace(rates, rows=rates.rows[rates["age"].argsort()]) for rates in years]
    step = _age_step(years, interval)
    schedules = [_schedule(rates, size) for rates in years]
    stages = [f"age {step * index:g}" for index in range(size)]
    if any(schedule.survival[-1] for schedule in schedules):
        stages[-1] += "+"
    text = (
        f"read as a life table, with {table['fertility']!r} as the newborn daughters that a female has on reaching "
        "each age, for the whole step. If it counts sons too, halve it."
    )
    table.sheet.note("read as a life table", text, "layout")
    return stages, schedules


def _age_step(years: list[YearOfRates], interval: float) -> float:
    """The difference from each age to the next, which must be the same throughout and agree with `interval`."""
    step = years[0]["age"][1]
    for rates in years:
        text = (
            "a life table starts at birth. Add a row for age 0, with the survival from birth (1, if the births count "
            "only daughters who reach this age). If this row is the newborns, number the ages from 0"
        )
        rates.refuse("not from birth", rates["age"][:1] != 0, "age", text)
        text = (
            "the ages must go up evenly, and alike in every table. Give a row for each step. For classes of unequal "
            "length, give the columns stage, duration, survival and fertility"
        )
        rates.refuse("uneven ages", np.abs(rates["age"] - step * np.arange(len(rates))) >= 0.05 * step, "age", text)
    unit = years_in_unit(years[0].table["age"])
    length = step * (unit or 1)
    counts_steps = step == 1 and not unit
    if not counts_steps and abs(length - interval) > STEP_TOLERANCE * length:
        text = (
            f"one step is then {length:.4g} year(s), but interval is {interval:g}. Set interval to {length:.4g}; or, "
            "if the unit is wrong, name it in the heading, as in 'age (months)'"
        )
        years[0].refuse("another interval", years[0]["age"] == step, "age", text, "interval")
    return float(step)


def _schedule(rates: YearOfRates, size: int) -> Schedule:
    """The schedule of one year, with its last rates repeated for as many as `size` ages if any live on."""
    sheet, survival, is_open = rates.table.sheet, _agreed_survival(rates), rates["open"]
    reached = np.append(True, np.cumsum(survival[:-1] == 0) == 0)
    rates.refuse("open age", is_open[:-1], "age", "only the last age can hold all older ones. Take out the +")
    text = "the chance of surviving from this age for one more step is not known. Give it in a column px"
    rates.refuse("unknown rate", np.isnan(survival) & reached & (is_open | ~rates.is_last), "age", text)
    text = "with a px of 1 at the last age, nobody would die. Correct it"
    rates.refuse("nobody dies", rates.is_last & (survival == 1), "age", text)
    fertility = rates.fertility(reached)
    text = (
        "newborns cannot breed. This column must hold the daughters that a mother has on reaching each age, and not "
        "death rates. If each row has the births at the next birthday, of those who live to it, move the column down "
        "a row. If it is the top row of a Leslie matrix, give that matrix instead"
    )
    rates.refuse("newborns breed", fertility[:1] > 0, "fertility", text)
    if fertility[~reached].any():
        text = "there are births at an age that nobody reaches. If a 0 is rounded, give more digits."
        sheet.note("age that nobody reaches", text, warn=True)
    if np.isnan(survival[-1]) and reached[-1]:
        text = "all were taken to die after the last age. If some live on, λ is too low: give its px."
        sheet.note("all die at the last age", text, warn=True)
    lives_on = survival[-1] > 0
    if lives_on and not is_open[-1]:
        text = "some survive the last age, so its rates hold for all older ones. If so, write it with a +, as 5+."
        sheet.note("some outlive the last age", f"{text} If none do, make its px 0.", warn=True)
    padded = np.pad([np.nan_to_num(survival), fertility], [(0, 0), (0, size - len(rates))], "edge")
    padded[:, len(rates) :] *= lives_on
    return Schedule(survival=padded[0], growth=np.append(np.ones(size - 1), 0), fertility=padded[1])


def _agreed_survival(rates: YearOfRates) -> Array:
    """The survival p(x) by the first column that gives it, or NaN. All must agree, as far as rounding allows."""
    readings = {role: _survival(rates, role) for role in SURVIVAL if role in rates.table}
    survival = np.full(len(rates), np.nan)
    for role, (own, error) in readings.items():
        for other, (theirs, their_error) in readings.items():
            differs = np.abs(own - theirs) > error + their_error + ROUNDING
            at = differs.argmax()
            text = (
                f"by this column, {own[at]:.4g} survive from this age to the next, but by {rates.table[other]!r}, "
                f"{theirs[at]:.4g} do. Correct the wrong one, or delete its column"
            )
            rates.refuse("columns disagree", differs, role, text)
        survival = np.where(np.isnan(survival), own, survival)
    return survival


def _survival(rates: YearOfRates, role: str) -> tuple[Array, Array]:
    """The survival p(x) by one column, and how far the rounding of that column could take it from the truth."""
    if role in ("px", "qx"):
        chances = rates.chances(role)
        return chances if role == "px" else 1 - chances, _rounding(chances, 2)
    alive, advice = rates[role], "If these are the chances of surviving each step, head the column px"
    text = "the survivors are missing. Write an estimate, or 0 if there are none"
    rates.refuse("unknown rate", np.isnan(alive), role, text)
    text = f"the survivors must start at 1, or at the number born. {advice}"
    rates.refuse("not from birth", alive[:1] < 1, role, text)
    if role == "nx" and rates["open"][-1]:
        alive[-1] = np.nan  # a count of all older ages is not the number that reach this one
    text = f"more are alive than at the age before. Correct it, or smooth the counts of different cohorts. {advice}"
    rates.refuse("survivors increase", np.diff(alive, prepend=alive[0]) > 0, role, text)
    error = _rounding(alive, 2 if alive[0] == 1 else 0)
    with np.errstate(all="ignore"):
        survival = np.append(alive[1:], np.nan) / alive
        return survival, (np.append(error[1:], np.nan) + survival * error) / np.maximum(alive - error, 0)


def _rounding(values: Array, fewest_decimals: int) -> Array:
    """Half of each value's last digit. A spreadsheet saves 0.50 as 0.5, hence `fewest_decimals`."""
    decimals = [len(np.format_float_positional(value).partition(".")[2]) for value in values]
    return 0.5 * 10.0 ** -np.maximum(decimals, fewest_decimals)
