"""A schedule of survival, growth and fertility from birth, from the columns of a life table or of rates by stage.

Of n(0) newborn females, n(x) reach the age of x steps, and each then has m(x) daughters. So

    l(x) = n(x) / n(0),    p(x) = l(x + 1) / l(x) = 1 - q(x),

and λ solves the Euler-Lotka equation, Σ l(x) m(x) / λ^x = 1 (Caswell 2001, Matrix Population Models, chapter 2).
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from demography import matching
from demography.checks import ROUNDING, Array
from demography.estimation.stages.durations import growth_from_durations, growth_rate_by_age
from demography.io.matrices.block import MOST_STAGES, check_count
from demography.io.table.roles import YEARS_IN, heading_key
from demography.io.table.table import Table
from demography.names import in_formula, listed

TO_AGE = "survival_to_age"  # p(x - 1), in the row of age x. It has no usual heading, and is named with `compute`
SURVIVAL = ("nx", "lx", TO_AGE, "px", "qx")  # where a life table has several, the earliest is used
STEP_TOLERANCE = 0.02  # a month may be written as 0.083 years
_ORDER = "Put the rows in the order of life"


class Schedule(NamedTuple):
    """For each class from birth on: survival for a step, the share of survivors that move on, and daughters."""

    survival: Array
    growth: Array
    fertility: Array


def years_in_unit(heading: str) -> float | None:
    """The years in the unit that a heading names, as "age (months)" and "annual survival" do."""
    unit = re.search(rf"\b({'|'.join(YEARS_IN)})(s|ly)?\b", heading_key(heading))
    return YEARS_IN[unit[1]] if unit else None


@dataclass(frozen=True)
class YearOfRates:
    """The `rows` of one year and group in a table. `numbers` has the whole of each column, by role."""

    table: Table
    numbers: dict[str, Array]
    rows: Array
    group: str
    year: str

    def __getitem__(self, role: str) -> Array:
        return self.numbers[role][self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_last(self) -> Array:
        """A mark on the last of the rows."""
        return self.rows == self.rows[-1]

    @property
    def is_from_birth(self) -> bool:
        """Whether the first row of a life table is that of the newborns."""
        return self["age"][0] == 0

    def column(self, role: str) -> str:
        """A role's heading, as a formula names it."""
        return in_formula(self.table[role])

    def refuse(self, name: str, wrong: Array, role: str, text: str, *parameters: str) -> None:
        """Refuse a role's cell in the first of the rows that `wrong` marks. The marks may stop short of the last."""
        if wrong.any():
            marked = np.arange(len(self.table)) == self.rows[wrong.argmax()]
            self.table.refuse(name, marked, self.table[role], text, *parameters)

    def chances(self, role: str) -> Array:
        """A role's numbers, none of which may be above 1."""
        text = f"a chance cannot be above 1. For percentages, set compute to '{role} = {self.column(role)} / 100'"
        self.refuse("chance above 1", self[role] > 1, role, text, "compute")
        return self[role]

    def fertility(self, reached: Array | bool = True) -> Array:
        """The daughters in each row. A blank is 0 for those too young to breed, and in a row that is not `reached`."""
        values = self["fertility"]
        blank, too_young = np.isnan(values), np.arange(len(self)) < (values > 0).argmax()
        text = "the births are missing. Write an estimate, or 0"
        self.refuse("unknown rate", blank & reached & ~too_young, "fertility", text)
        if blank.any():
            self.table.sheet.note("blank rate", f"blanks in {self.table['fertility']!r} were read as 0.")
        return np.nan_to_num(values)


def from_ages(years: list[YearOfRates], interval: float, timing: str) -> tuple[list[str], list[Schedule]]:
    """The ages of the longest table, and a schedule for each with all those ages, from birth."""
    years = [replace(rates, rows=rates.rows[rates["age"].argsort()]) for rates in years]
    first, step = years[0], _age_step(years, interval)
    size = max(map(len, years)) + (not first.is_from_birth)
    newborn = [] if first.is_from_birth else [_newborn_survival(rates, step, timing) for rates in years]
    schedules = [_schedule_by_age(rates, size, newborn[at : at + 1]) for at, rates in enumerate(years)]
    stages = [f"age {step * index:g}" for index in range(size)]
    if any(schedule.survival[-1] for schedule in schedules):
        stages[-1] += "+"
    text = (
        f"read as a life table, with {first.table['fertility']!r} as the daughters that a female has on reaching each "
        f"age, for the whole step. If it counts sons too, set compute to 'mx = {first.column('fertility')} / 2'."
    )
    first.table.sheet.note("read as a life table", text, "layout")
    if first.is_from_birth and all(schedule.survival[0] == 1 for schedule in schedules):
        _doubt_survival_from_birth(first, schedules[0].survival)
    return stages, schedules


def _newborn_survival(rates: YearOfRates, step: float, timing: str) -> float:
    """The survival to the first age of a table with no row for birth. It is 1 if the births allow for it already."""
    if known := [rates[role][0] for role in ("lx", TO_AGE) if role in rates.table and rates[role][0] < 1]:
        return known[0]
    births = f"{rates.table['fertility']!r} counts only the daughters that reach age {step:g}"
    otherwise = (
        f"If it counts newborns, multiply it by their survival: set compute to 'mx = {rates.column('fertility')} * "
        "S', with that chance in place of S"
    )
    if not rates["fertility"][0] > 0:
        otherwise += f". If the first row is the newborns, set compute to 'age = {rates.column('age')} - {step:g}'"
    text = f"the table has no row for birth. Set timing to 'prebreeding' if {births}. {otherwise}"
    rates.refuse("not from birth", np.array([timing != "prebreeding"]), "age", text, "timing", "compute")
    if "lx" in rates.table:
        text = f"if this is out of 1,000 newborns, set compute to 'lx = {rates.column('lx')} / 1000', or the like"
        rates.refuse("not from birth", np.log10(rates["lx"][:1]) % 1 > 0, "lx", text, "compute")
    text = f"the table has no row for birth, so it is taken that {births}. {otherwise}."
    rates.table.sheet.note("births that reach the census", text, "compute", warn=True)
    return 1


def _doubt_survival_from_birth(rates: YearOfRates, survival: Array) -> None:
    """A first px of 1 is more often the mark of another kind of column than of newborns that never die."""
    if not (roles := [role for role in SURVIVAL if role in rates.table]) or roles[0] not in ("px", "qx"):
        return
    column = rates.column(roles[0]) if roles[0] == "px" else f"1 - {rates.column('qx')}"
    readings = {f"{TO_AGE} = {column}": "the chance of living to that age from the one before"}
    if roles == ["px"] and (np.diff(survival) < 0).all():
        readings = {f"lx = {column}": "the share of newborns that reach that age", **readings}
    text = (
        f"By {rates.table[roles[0]]!r} in {rates.table.sheet.title}, no newborn dies. "
        + "".join(f"If each row has {meaning}, set compute to '{line}'. " for line, meaning in readings.items())
        + "If the births count only those who live for a step, set timing to 'prebreeding' and keep_if to "
        f"'{rates.table['age']} > 0'."
    )
    place, otherwise = rates.table.where(rates.rows[0], rates.table[roles[0]]), {"compute": list(readings)[:1]}
    rates.table.sheet.notes.fail("survival from birth", text, "compute", "keep_if", place=place, otherwise=otherwise)


def _age_step(years: list[YearOfRates], interval: float) -> float:
    """The difference from each age to the next, which must be the same throughout and agree with `interval`."""
    start, step = years[0]["age"][0], np.diff(years[0]["age"])[0]
    text = (
        "a life table starts at birth, or one step later. Add the younger ages; or, if this row is the newborns, set "
        f"compute to 'age = {years[0].column('age')} - {start:g}'"
    )
    is_late = start != 0 and abs(start - step) >= 0.05 * step
    years[0].refuse("not from birth", np.array([is_late]), "age", text, "compute")
    for rates in years:
        text = (
            "the ages must go up evenly, and alike in every table. Give a row for each step. For classes of unequal "
            "length, give the columns stage, duration, survival and fertility"
        )
        expected = start + step * np.arange(len(rates))
        rates.refuse("uneven ages", np.abs(rates["age"] - expected) >= 0.05 * step, "age", text)
    unit = years_in_unit(years[0].table["age"])
    length = step * (unit or 1)
    counts_steps = step == 1 and not unit
    if not counts_steps and abs(length - interval) > STEP_TOLERANCE * length:
        text = (
            f"one step is then {length:.4g} year(s), but interval is {interval:g}. Set interval to {length:.4g}; or, "
            f"if the ages are in another unit, set compute to '`age (months)` = {years[0].column('age')}', or the like"
        )
        years[0].refuse("another interval", np.array([False, True]), "age", text, "interval", "compute")
    return float(step)


def _schedule_by_age(rates: YearOfRates, size: int, newborn: list[float]) -> Schedule:
    """The schedule of one year, with its last rates repeated for as many as `size` ages if any live on.

    `newborn` has the survival from birth, if the table has no row for that.
    """
    sheet, survival, is_open = rates.table.sheet, _agreed_survival(rates), rates["open"]
    reached = np.append(True, np.cumsum(survival[:-1] == 0) == 0)
    rates.refuse("open age", is_open[:-1], "age", "only the last age can hold all older ones. Take out the +")
    text = "the chance of surviving from this age for one more step is not known. Give it in a column px"
    rates.refuse("unknown rate", np.isnan(survival) & reached & (is_open | ~rates.is_last), "age", text)
    text = "with a px of 1 at the last age, nobody would die. Correct it"
    rates.refuse("nobody dies", rates.is_last & (survival == 1), "age", text)
    fertility = rates.fertility(reached)
    text = (
        "newborns cannot breed. This column must hold the daughters that a mother has on reaching each age. If it is "
        f"the top row of a Leslie matrix, set timing to 'prebreeding' and compute to 'age = {rates.column('age')} + "
        f"{np.diff(rates['age'])[0]:g}'. If it has the births at the next birthday, of those who live to it, also "
        f"compute 'mx = {rates.column('fertility')} * px'"
    )
    rates.refuse("newborns breed", (fertility[:1] > 0) & rates.is_from_birth, "fertility", text, "compute", "timing")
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
    from_birth = [[*newborn, *np.nan_to_num(survival)], [0] * len(newborn) + [*fertility]]
    padded = np.pad(from_birth, [(0, 0), (0, size - len(from_birth[0]))], "edge")
    padded[:, len(from_birth[0]) :] *= lives_on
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
                f"{theirs[at]:.4g} do. Set ignore_columns to the wrong one"
            )
            rates.refuse("columns disagree", differs, role, text, "ignore_columns")
        survival = np.where(np.isnan(survival), own, survival)
    return survival


def _survival(rates: YearOfRates, role: str) -> tuple[Array, Array]:
    """The survival p(x) by one column, and how far the rounding of that column could take it from the truth."""
    if role in ("px", "qx"):
        chances = rates.chances(role)
        return chances if role == "px" else 1 - chances, _rounding(chances, 2)
    if role == TO_AGE:
        rates.refuse("not from birth", (rates[role][:1] < 1) & rates.is_from_birth, role, "this must be 1 at birth")
        chances = np.append(rates.chances(role)[1:], np.nan)
        return chances, _rounding(chances, 2)
    alive = rates[role]
    advice = f"If these are the chances of surviving each step, set compute to 'px = {rates.column(role)}'"
    text = "the survivors are missing. Write an estimate, or 0 if there are none"
    rates.refuse("unknown rate", np.isnan(alive), role, text)
    text = f"the survivors must start at 1, or at the number born. {advice}"
    rates.refuse("not from birth", (alive[:1] < 1) & rates.is_from_birth, role, text, "compute")
    if role == "nx" and rates["open"][-1]:
        alive[-1] = np.nan  # a count of all older ages is not the number that reach this one
    text = f"more are alive than at the age before. Correct it, or smooth the counts of different cohorts. {advice}"
    rates.refuse("survivors increase", np.diff(alive, prepend=alive[0]) > 0, role, text, "compute")
    error = _rounding(alive, 2 if alive[0] <= 1 else 0)
    with np.errstate(all="ignore"):
        survival = np.append(alive[1:], np.nan) / alive
        return survival, (np.append(error[1:], np.nan) + survival * error) / np.maximum(alive - error, 0)


def _rounding(values: Array, fewest_decimals: int) -> Array:
    """Half of each value's last digit. A spreadsheet saves 0.50 as 0.5, hence `fewest_decimals`."""
    decimals = [len(np.format_float_positional(value).partition(".")[2]) for value in values]
    return 0.5 * 10.0 ** -np.maximum(decimals, fewest_decimals)


def from_stages(years: list[YearOfRates], interval: float) -> tuple[list[str], list[Schedule]]:
    """The stages, and a schedule for each of the `years` of every group."""
    table = years[0].table
    labels = np.array(table.text(table["stage"]), dtype=object)
    stages = labels[years[0].rows].tolist()
    if "growth" in table and "duration" in table:
        text = f"{table['growth']!r} and {table['duration']!r} each say how soon a stage is left. "
        raise table.sheet.place.refusal("growth or duration", f"{text}Set ignore_columns to one.", "ignore_columns")
    role = "growth" if "growth" in table else "duration"
    groups: dict[str, list[YearOfRates]] = {}
    for rates in years:
        groups.setdefault(rates.group, []).append(rates)
        if (own := labels[rates.rows].tolist()) != stages:
            text = (
                f"the stages are {listed(own, 20)}, but above they are {listed(stages, 20)}. {_ORDER}, with the same "
            )
            raise table.where(rates.rows[0], table["stage"]).refusal("stages differ", text + "stages each time.")
        unknown = np.isnan(rates.chances("survival"))
        rates.refuse("unknown rate", unknown, "survival", "the survival is missing. Write an estimate")
        text = f"only the last stage can do without this. {_ORDER}"
        rates.refuse("unknown rate", np.isnan(rates[role][:-1]), role, text)
    breeds = np.any([rates.fertility() > 0 for rates in years], axis=0)
    is_sorted = matching.is_alphabetical(stages) and not any(map(str.isdigit, "".join(stages)))
    text = f"the first stage breeds, and the next does not. {_ORDER}, from birth"
    years[0].refuse("stages out of order", breeds[:1] & ~breeds[1:2].all() & is_sorted, "fertility", text)
    text = (
        f"read as vital rates, with a life that runs from birth through {listed(stages, 20)} in that order. Survival "
        "is for one step, whether or not the survivor moves on, and growth is a share of the survivors. Fertility is "
        "the newborn daughters of a female that is in the stage when she breeds."
    )
    table.sheet.note("read as vital rates", text, "layout", warn=is_sorted)
    if role == "growth":
        return stages, [_schedule_by_stage(rates, np.nan_to_num(rates.chances("growth"))) for rates in years]
    growth = {group: _growth(own, interval, len(years)) for group, own in groups.items()}
    return stages, [_schedule_by_stage(rates, growth[rates.group]) for rates in years]


def _schedule_by_stage(rates: YearOfRates, growth: Array) -> Schedule:
    survival, fertility = rates["survival"], rates.fertility()
    if "growth" in rates.table:
        text = f"no later stage follows. {_ORDER}, or leave this blank"
        rates.refuse("stages out of order", rates.is_last & (growth > 0), "growth", text)
    survival[-1] *= 1 - growth[-1]  # to outlast the last stage is to die
    text = (
        "the first row starts at birth, and all have left it by the next births. Give each fertility to the stage "
        "that the parents have reached when they breed, or add a first row for the newborns"
    )
    rates.refuse("newborns breed", (growth[:1] == 1) & (fertility[:1] > 0), "fertility", text)
    return Schedule(survival, growth, fertility)


def _steps(rates: YearOfRates, interval: float) -> Array:
    """The durations in steps, with NaN for a last stage that has no end."""
    unit = years_in_unit(rates.table["duration"])
    if not unit and interval != 1:
        text = (
            f"as interval is {interval:g}, the durations could be in years or in steps. Name their unit: set "
            f"compute to '`duration (years)` = {rates.column('duration')}', or the same with months, weeks or days."
        )
        raise rates.table.sheet.place.refusal("durations with no unit", text, "compute")
    with np.errstate(over="ignore"):
        steps = rates["duration"] * (unit or 1) / interval
        too_long = np.nan_to_num(steps.round(), nan=1).cumsum() > MOST_STAGES
    text = f"the limit is {MOST_STAGES} steps in all. Leave the last stage's duration blank, or give growth instead"
    rates.refuse("past a limit", too_long, "duration", text)
    text = (
        f"a stage must last a whole number of steps, of {interval:g} year(s) each. Set interval to the years in the "
        "step that the rates are for; or merge a short stage with the next; or give growth in place of durations"
    )
    rates.refuse(
        "part of a step", np.abs(steps - steps.round()) >= STEP_TOLERANCE * steps, "duration", text, "interval"
    )
    return steps.round()


def _growth(years: list[YearOfRates], interval: float, table_count: int) -> Array:
    """The share of each stage's survivors that move on, from the durations in the years of one population."""
    first, sheet, steps = years[0], years[0].table.sheet, _steps(years[0], interval)
    check_count(f"{sheet.title}, counted by age,", int(np.nan_to_num(steps, nan=1).sum()), table_count)
    for rates in years:
        differs = np.nan_to_num(_steps(rates, interval)) != np.nan_to_num(steps)
        text = "a stage must last as long in every year. Correct it, or give growth instead"
        rates.refuse("durations differ", differs, "duration", text)
    survival = np.array([rates["survival"] for rates in years])
    growth_rate = growth_rate_by_age(steps, survival, np.array([rates.fertility() for rates in years]))
    text = "nobody lives to give birth. Correct the rates"
    first.refuse("no reproduction", first.is_last & (growth_rate == 0), "fertility", text)
    text = (
        "each duration became a chance of moving on, which keeps the λ and stable structure of a model with every age "
        "(with several years in this table, those of their mean). R0, lifespans, sensitivities, single years and risk "
        "are only approximate: for those, give a life table."
    )
    if (steps > 1).any():  # a stage of one step is an age, which is exact
        sheet.note("growth from durations", text, warn=True)
    return growth_from_durations(steps, survival.mean(axis=0), growth_rate)
