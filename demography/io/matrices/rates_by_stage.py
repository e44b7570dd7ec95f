"""A schedule of stages, from a column of survival and one of growth or of durations."""

import numpy as np

from demography import matching
from demography.checks import Array
from demography.estimation.stages.durations import growth_from_durations, growth_rate_by_age
from demography.io.matrices.block import MOST_STAGES, check_count
from demography.io.matrices.rate_columns import STEP_TOLERANCE, Schedule, YearOfRates, years_in_unit
from demography.names import listed

_ORDER = "Put the rows in the order of life"


def from_stages(years: list[YearOfRates], interval: float) -> tuple[list[str], list[Schedule]]:
    """The stages, and a schedule for each of the `years` of every group."""
    table = years[0].table
    labels = np.array(table.text(table["stage"]), dtype=object)
    stages = labels[years[0].rows].tolist()
    if ("growth" in table) == ("duration" in table):
        text = (
            "the table must have one of these columns, and not both: growth, the share of a stage's survivors that "
            "move on to the next; or duration, its length in years. Leave the last stage's cell blank if it lasts "
            "until death."
        )
        raise table.sheet.place.refusal("growth or duration", text)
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
        rates.refuse(
            "unknown rate", np.isnan(rates[role][:-1]), role, f"only the last stage can do without this. {_ORDER}"
        )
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
        return stages, [_schedule(rates, np.nan_to_num(rates.chances("growth"))) for rates in years]
    growth = {group: _growth(own, interval, len(years)) for group, own in groups.items()}
    return stages, [_schedule(rates, growth[rates.group]) for rates in years]


def _schedule(rates: YearOfRates, growth: Array) -> Schedule:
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
            f"as interval is {interval:g}, the durations could be in years or in steps. Name their unit in the "
            "heading, as in 'duration (years)' or 'duration (months)'."
        )
        raise rates.table.sheet.place.refusal("durations with no unit", text)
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
    sheet.note("growth from durations", text, warn=True)
    return growth_from_durations(steps, survival.mean(axis=0), growth_rate)
